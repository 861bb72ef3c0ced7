"""`driver = "reflectra"`: the bench-file keys of a board that runs our own firmware."""

from typing import ClassVar, Literal

from pydantic import Field

from reflectra_controller.boards import pca9685, protocol
from reflectra_controller.boards.exchange import RequestChannel, Timeouts
from reflectra_controller.boards.frames import MAX_REPLY
from reflectra_controller.boards.outputs import ChainOutputs, Outputs, Pe44820Outputs
from reflectra_controller.boards.protocol import ChainOption
from reflectra_controller.boards.reflectra_board import ReflectraBoard
from reflectra_controller.boards.servo_chips import Chips, ChipSpec, servo_outputs
from reflectra_controller.boards.spec import BoardSpec
from reflectra_controller.boards.wiring import Wiring
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.errors import InputError


class ReflectraSpec(BoardSpec):
    emulator: ClassVar[str] = "reflectra_controller.emulator.reflectra_board:emulate"

    baud: int = Field(default=500_000, ge=9600, le=2_000_000)
    reply_timeout_s: float = Field(default=Timeouts.reply_s, ge=0.01, le=5)
    release_after_silence_s: float | None = Field(default=None, ge=1, le=6500)

    chips: Chips | None = Field(default=None, min_length=1, max_length=protocol.MAX_CHIPS)
    pulse_hz: float = Field(default=50.0, ge=30, le=400)

    shifter: Literal["chain", "pe44820"] | None = None
    register_bits: int | None = Field(default=None, ge=1, le=protocol.MAX_REGISTER_BITS)
    lsb_first: bool = False
    invert: bool = False

    def capacity(self, bits: int | None) -> int:
        self._refuse_idle_keys(bits)
        if bits is None:
            return pca9685.CHANNELS * (len(self.chips) if self.chips else protocol.MAX_CHIPS)
        if self.shifter == "pe44820":
            return protocol.MAX_LATCH_LINES * protocol.PE44820_ADDRESSES
        return protocol.TABLE_BYTES * 8 // bits

    def link(self) -> Transport:
        return SerialPort(self.port, self.baud)

    def board(self, link: Transport, wiring: Wiring) -> ReflectraBoard:
        on_the_wire_s = 10 * MAX_REPLY / self.baud
        exchange = RequestChannel(link, Timeouts(reply_s=self.reply_timeout_s + on_the_wire_s))
        outputs = self.outputs(wiring)
        return ReflectraBoard(
            link, exchange, outputs, wiring.channels, self.release_after_silence_s
        )

    def chips_in_use(self, wiring: Wiring) -> list[ChipSpec]:
        needed = -(-wiring.channel_count // pca9685.CHANNELS)
        if self.chips:
            return self.chips[:needed]
        return [ChipSpec(address=pca9685.FIRST_ADDRESS + index) for index in range(needed)]

    def outputs(self, wiring: Wiring) -> Outputs:
        if wiring.servos is not None:
            return servo_outputs(self.chips_in_use(wiring), self.pulse_hz, wiring)
        assert wiring.bits is not None
        if self.shifter == "pe44820":
            if wiring.bits > 8:
                raise InputError(f"a PE44820 has 8 bits, but the cell has {wiring.bits}")
            return Pe44820Outputs(wiring.bits)
        register_bits = self.register_bits or wiring.bits
        if register_bits < wiring.bits:
            raise InputError(f"register_bits must be at least the cell's {wiring.bits} bits")
        options = ChainOption.LSB_FIRST * self.lsb_first | ChainOption.INVERT * self.invert
        return ChainOutputs(wiring.bits, register_bits, ChainOption(options))

    def _refuse_idle_keys(self, bits: int | None) -> None:
        servo_keys, chain_keys = ["chips", "pulse_hz"], ["register_bits", "lsb_first", "invert"]
        if bits is None:
            idle, cells = ["shifter", *chain_keys], "servos"
        elif self.shifter == "pe44820":
            idle, cells = servo_keys + chain_keys, "PE44820s"
        else:
            idle, cells = servo_keys, "a chain of shift registers"
        for key in idle:
            if getattr(self, key) != ReflectraSpec.model_fields[key].default:
                raise InputError(f"`{key}` does not apply to {cells}: remove it")


SPEC = ReflectraSpec
