"""`driver = "mcp23017"`: parallel shifters on MCP23017s on an I2C bus of the host."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator

from reflectra_controller.boards.i2c_board import I2cBoard, I2cSpec, Values, check_addresses
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.links.i2c_bus import I2cTarget
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.errors import InputError

PINS = 16  # GPA0 to GPA7, then GPB0 to GPB7
_ALL_PINS = (1 << PINS) - 1
_OUTPUT_ONLY = 0x8080  # GPA7 and GPB7: a level that changes at either as an input can corrupt SDA
_ADDRESSES = range(0x20, 0x28)
_IODIR, _IOCON, _OLAT = 0x00, 0x0A, 0x14  # of port A, with port B's next, while IOCON.BANK = 0
_BANKED_IOCON = 0x05  # otherwise this is GPINTENB, where zero does no harm


@dataclass(frozen=True)
class PinLayout:
    """Each word takes `stride` pins of one chip, with its lowest bit on the lowest pin."""

    bits: int
    stride: int
    invert: bool

    @property
    def per_chip(self) -> int:
        return PINS // self.stride

    def pins(self, words: Values) -> int:
        return sum(word << self.stride * channel for channel, word in words.items())

    def words(self, levels: int) -> list[int]:
        pins = levels ^ _ALL_PINS * self.invert
        return [(pins >> self.stride * each) % (1 << self.bits) for each in range(self.per_chip)]


class Mcp23017:
    def __init__(self, target: I2cTarget, layout: PinLayout) -> None:
        self.target = target
        self._layout = layout
        self._inputs: int | None = None  # IODIR, once this has set it

    def prepare(self) -> None:
        """Undo any banking that another program left. The pins stay as they are."""
        self._inputs = None
        self.target.transfer(bytes([_BANKED_IOCON, 0]))
        self.target.transfer(bytes([_IOCON, 0]))

    def write(self, values: Values, changed: list[int]) -> None:
        layout = self._layout
        driven = layout.pins(dict.fromkeys(values, (1 << layout.bits) - 1)) | _OUTPUT_ONLY
        self._set(_OLAT, layout.pins(values) ^ driven * layout.invert)
        if self._inputs is None:  # only now, so that the pins never show an old latch
            self._set(_IODIR, _ALL_PINS ^ driven)
            self._inputs = _ALL_PINS ^ driven

    def release(self, channels: list[int]) -> Values:
        """Word 0, still driven, since a shifter's inputs must not float."""
        values = dict.fromkeys(channels, 0)
        self.write(values, channels)
        return values

    def read(self) -> list[int]:
        if self._inputs is not None and self._get(_IODIR) != self._inputs:
            raise self.target.fault(
                "has reset and no longer drives its pins: check its supply and its RESET pin"
            )
        return self._layout.words(self._get(_OLAT))

    def _get(self, register: int) -> int:
        return int.from_bytes(self.target.transfer(bytes([register]), 2), "little")

    def _set(self, register: int, value: int) -> None:
        self.target.transfer(bytes([register]) + value.to_bytes(2, "little"))


class Mcp23017Spec(I2cSpec):
    emulator: ClassVar[str] = "reflectra_controller.emulator.boards.i2c_adapter:emulate_mcp23017"
    drives = frozenset({"word"})

    chips: list[int] = Field(default=list(_ADDRESSES), min_length=1, max_length=len(_ADDRESSES))
    register_bits: int | None = Field(default=None, ge=1, le=PINS)
    invert: bool = False

    @field_validator("chips")
    @classmethod
    def _addresses(cls, chips: list[int]) -> list[int]:
        return check_addresses(chips, _ADDRESSES)

    def addresses(self) -> list[int]:
        return self.chips

    def layout(self, bits: int | None) -> PinLayout:
        assert bits is not None
        stride = self.register_bits or bits
        if stride < bits:
            raise InputError(f"register_bits must be at least the cell's {bits} bits")
        return PinLayout(bits, stride, self.invert)

    def capacity(self, bits: int | None) -> int:
        return self.layout(bits).per_chip * len(self.chips)

    def board(self, link: Transport, wiring: Wiring) -> I2cBoard:
        layout = self.layout(wiring.bits)
        chips = [Mcp23017(I2cTarget(link, address), layout) for address in self.chips]
        return I2cBoard(
            link, "MCP23017", chips, layout.per_chip, wiring.channels, lambda w: w.astype(np.int64)
        )


SPEC = Mcp23017Spec
