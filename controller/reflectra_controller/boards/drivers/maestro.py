"""`driver = "maestro"`: the bench-file keys of a Pololu Maestro servo controller."""

from typing import Literal

from pydantic import Field

from reflectra_controller.boards.maestro import Framing, Maestro
from reflectra_controller.boards.spec import BoardSpec
from reflectra_controller.boards.wiring import Wiring
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport

_LONGEST_EXCHANGE_BYTES = 300  # 24 targets and their read-back, addressed and with CRCs


class MaestroSpec(BoardSpec):
    emulator = "reflectra_controller.emulator.maestro:emulate"
    drives = frozenset({"servo"})

    channels: Literal[6, 12, 18, 24] = 24
    device: int | None = Field(default=None, ge=0, le=127)
    crc: bool = False
    baud: int = Field(default=115_200, ge=1200, le=200_000)
    reply_timeout_s: float = Field(default=0.1, ge=0.01, le=5)

    def capacity(self, bits: int | None) -> int:
        return self.channels

    def link(self) -> Transport:
        return SerialPort(self.port, self.baud)

    def board(self, link: Transport, wiring: Wiring) -> Maestro:
        reply_s = self.reply_timeout_s + 10 * _LONGEST_EXCHANGE_BYTES / self.baud
        return Maestro(link, wiring, Framing(self.device, self.crc), reply_s)


SPEC = MaestroSpec
