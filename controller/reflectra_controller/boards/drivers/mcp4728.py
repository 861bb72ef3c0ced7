"""`driver = "mcp4728"`: varactor bias from MCP4728 DACs on an I2C bus of the host."""

import math
import struct
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from reflectra_controller.boards.i2c_board import I2cBoard, I2cSpec, Values, check_addresses
from reflectra_controller.boards.spec import BiasRange, Wiring
from reflectra_controller.links.i2c_bus import I2cTarget
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import InputError

# From the data sheet.
CHANNELS = 4
CODES = 4096
FIRST_ADDRESS = 0x60
LAST_ADDRESS = 0x67
INTERNAL_REFERENCE_V = 2.048
INTERNAL_FULL_SCALE_V = 2 * INTERNAL_REFERENCE_V

MULTI_WRITE = 0x40  # plus twice the channel. Unlike 0x50 and 0x58, it leaves the EEPROM alone.
READ_SIZE = 24  # for each channel: a status byte and the register, then the same for its EEPROM

# In a channel's register, above its code. The two bits between these power it down.
INTERNAL_REFERENCE, DOUBLE = 0x8000, 0x1000
INTERNAL_SCALES = {
    INTERNAL_REFERENCE_V: INTERNAL_REFERENCE,
    INTERNAL_FULL_SCALE_V: INTERNAL_REFERENCE | DOUBLE,
}


_ADDRESSES = range(FIRST_ADDRESS, LAST_ADDRESS + 1)
_WRITTEN = struct.Struct(">BH")  # command and register
_READ = struct.Struct(">BH3x")  # status and register; the EEPROM's copy is skipped
_ROUNDING = 1e-6  # of a code


class Mcp4728:
    def __init__(self, target: I2cTarget, released: int) -> None:
        self.target = target
        self._released = released

    def prepare(self) -> None:
        """Every write carries its own reference and gain, so there is nothing to set up."""
        self.read()

    def write(self, values: Values, changed: list[int]) -> None:
        writes = (_WRITTEN.pack(MULTI_WRITE | each << 1, values[each]) for each in changed)
        self.target.transfer(b"".join(writes))

    def release(self, channels: list[int]) -> Values:
        """Not power-down: an amplifier with an offset could turn 0 V into forward bias."""
        values = dict.fromkeys(channels, self._released)
        self.write(values, channels)
        return values

    def read(self) -> list[int]:
        found = list(_READ.iter_unpack(self.target.transfer(b"", READ_SIZE)))
        if any(status >> 4 & 3 != channel for channel, (status, _) in enumerate(found)):
            raise self.target.fault("does not behave as an MCP4728: check `chips`")
        return [register for _, register in found]


@dataclass(frozen=True)
class BiasScale:
    """Volts at the varactor are `offset_v` + `step_v` · code."""

    offset_v: float
    step_v: float
    least: int  # this code and the next keep the bias within the varactor's range
    most: int
    reference: int  # the register's top bits

    def registers(self, bias_v: Reals) -> Integers:
        if not np.isfinite(bias_v).all():
            raise InputError("a bias must be a finite number of volts")
        codes = np.rint((bias_v - self.offset_v) / self.step_v).clip(self.least, self.most)
        return np.asarray(codes, np.int64) | self.reference


class Mcp4728Spec(I2cSpec):
    emulator: ClassVar[str] = "reflectra_controller.emulator.boards.i2c_adapter:emulate_mcp4728"
    drives = frozenset({"bias"})

    chips: list[int] = Field(default=list(_ADDRESSES), min_length=1, max_length=len(_ADDRESSES))
    reference_v: float | None = None
    supply_v: float | None = Field(default=None, ge=2.7, le=5.5)
    gain: float = Field(default=1.0, ge=-1000, le=1000)
    offset_v: float = Field(default=0.0, ge=-1000, le=1000)
    release_v: float | None = None

    @field_validator("chips")
    @classmethod
    def _addresses(cls, chips: list[int]) -> list[int]:
        return check_addresses(chips, _ADDRESSES)

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if self.reference_v not in (None, *INTERNAL_SCALES):
            raise Fault(
                "reference_v", "must be 2.048 or 4.096; to refer to the supply, set supply_v"
            )
        if self.reference_v and self.supply_v:
            raise Fault("supply_v", "this makes the supply the reference: drop it or reference_v")
        if abs(self.gain) < 1e-6:
            raise Fault("gain", "must not be zero")
        return self

    def addresses(self) -> list[int]:
        return self.chips

    def capacity(self, bits: int | None) -> int:
        return CHANNELS * len(self.chips)

    def board(self, link: Transport, wiring: Wiring) -> I2cBoard:
        assert wiring.bias_v is not None
        low, high = wiring.bias_v
        scale = self._scale(wiring.bias_v)
        if self.release_v is not None and not low <= self.release_v <= high:
            raise InputError(f"release_v must be within the cell's {low:g} to {high:g} V")
        released = int(scale.registers(np.array([self.release_v or 0.0]))[0])
        chips = [Mcp4728(I2cTarget(link, address), released) for address in self.chips]
        return I2cBoard(link, "MCP4728", chips, CHANNELS, wiring.channels, scale.registers)

    def _scale(self, bias_v: BiasRange) -> BiasScale:
        full_scale_v = self.supply_v or self.reference_v or INTERNAL_FULL_SCALE_V
        step_v = self.gain * full_scale_v / CODES
        first, last = sorted((volts - self.offset_v) / step_v for volts in bias_v)
        least, most = math.ceil(first - _ROUNDING), math.floor(last + _ROUNDING)
        wanted = f"the cell's {bias_v[0]:g} to {bias_v[1]:g} V"
        # One step short is allowed, since the top code is one step below full scale.
        if least < 0 or most > CODES:
            ends = sorted([self.offset_v, self.offset_v + step_v * CODES])
            raise InputError(
                f"it gives {ends[0]:g} to {ends[1]:g} V, which does not cover {wanted}: "
                "set `gain` and `offset_v` to the amplifier's, or shorten the cell's table"
            )
        most = min(most, CODES - 1)
        if least >= most:
            raise InputError(f"steps of {abs(step_v):g} V are too coarse for {wanted}")
        reference = 0 if self.supply_v else INTERNAL_SCALES[full_scale_v]
        return BiasScale(self.offset_v, step_v, least, most, reference)


SPEC = Mcp4728Spec
