"""`driver = "opensourceris"`: the bench-file keys of a 16 x 16 one-bit OpenSourceRIS."""

from pydantic import Field

from reflectra_controller.boards.open_source_ris import ELEMENTS, OpenSourceRis
from reflectra_controller.boards.spec import BoardSpec
from reflectra_controller.boards.wiring import Wiring
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.errors import InputError

_BAUD = 115_200


class OpenSourceRisSpec(BoardSpec):
    emulator = "reflectra_controller.emulator.open_source_ris:emulate"
    drives = frozenset({"word"})

    reply_timeout_s: float = Field(default=0.3, ge=0.01, le=5)

    def capacity(self, bits: int | None) -> int:
        if bits != 1:
            raise InputError(
                'an OpenSourceRIS has one-bit cells: set [cell] to kind = "shifter" and bits = 1'
            )
        return ELEMENTS

    def link(self) -> Transport:
        return SerialPort(self.port, _BAUD)

    def board(self, link: Transport, wiring: Wiring) -> OpenSourceRis:
        count = len(wiring.elements)
        if count < ELEMENTS and not self.given("wiring", "elements"):
            raise InputError(
                f"an OpenSourceRIS has 16 x 16 cells, but the antenna leaves it {count}: "
                "correct the lattice, or say which cells are used with a wiring table"
            )
        return OpenSourceRis(link, wiring.channels, self.reply_timeout_s)


SPEC = OpenSourceRisSpec
