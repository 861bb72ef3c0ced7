"""`driver = "pca9685"`: servos on PCA9685s on an I2C bus of the host.

The `reflectra` driver, whose firmware drives the same chips, shares `chips` and `PulseScale`.
"""

import struct
import time
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from reflectra_controller.boards.i2c_board import I2cBoard, I2cSpec, Values, check_addresses
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.links.i2c_bus import I2cTarget
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.description.schema import Schema
from reflectra_synthesis.errors import InputError

# From the data sheet.
CHANNELS = 16
COUNTS = 4096
FIRST_ADDRESS = 0x40
LAST_ADDRESS = 0x7F
ALL_CALL_ADDRESS = 0x70
MIN_PRESCALE = 3
NOMINAL_OSCILLATOR_MHZ = 25.0


_ADDRESSES = range(FIRST_ADDRESS, LAST_ADDRESS + 1)
_MODE1, _MODE2, _LED0, _ALL_LED_OFF_H, _PRE_SCALE = 0x00, 0x01, 0x06, 0xFD, 0xFE
_RESTART, _EXTERNAL_CLOCK, _AUTO_INCREMENT, _SLEEP = 0x80, 0x40, 0x20, 0x10
_TOTEM_POLE = 0x04
_FULL = 0x1000  # in ON, always high; in OFF, always low
_CHANNEL = struct.Struct("<HH")  # ON and OFF
_STAGGER_COUNTS = 224  # at 50 Hz, a pulse of 2500 µs on the last channel still ends in its period
_BURST_CHANNELS = 15  # 61 bytes, the most that a CP2112 USB adapter writes at once
_WAKE_S = 0.0005
_DEFAULT_CHIPS = 16


def prescale(oscillator_mhz: float, rate_hz: float) -> int:
    """The PRE_SCALE register that gives the nearest pulse rate."""
    return round(oscillator_mhz * 1e6 / (COUNTS * rate_hz)) - 1


def count_us(oscillator_mhz: float, prescale: int) -> float:
    """How long one count lasts."""
    return (prescale + 1) / oscillator_mhz


class ChipSpec(Schema):
    address: int
    oscillator_mhz: float = Field(default=NOMINAL_OSCILLATOR_MHZ, ge=20, le=30)

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: int) -> int:
        if address == ALL_CALL_ADDRESS:
            raise ValueError("every PCA9685 answers 0x70 at power-on: jumper another address")
        if address not in _ADDRESSES:
            raise ValueError(f"a PCA9685's address is from 0x40 to 0x7F, not {address:#x}")
        return address


def _bare_addresses(chips: object) -> object:
    if not isinstance(chips, list):
        return chips
    return [{"address": chip} if isinstance(chip, int) else chip for chip in chips]


def _distinct(chips: list[ChipSpec]) -> list[ChipSpec]:
    check_addresses([chip.address for chip in chips], _ADDRESSES)
    return chips


Chips = Annotated[list[ChipSpec], BeforeValidator(_bare_addresses), AfterValidator(_distinct)]


@dataclass(frozen=True)
class PulseScale:
    """Converts the pulses of one board's servos to PCA9685 counts."""

    chips: list[tuple[int, int]]  # address and prescale
    count_us: Reals  # the length of one count; this and the limits are per wired element
    lower_us: Reals
    upper_us: Reals

    def counts(self, pulse_us: Reals) -> Integers:
        """The nearest count to each pulse that stays within its limits, or 0 for no pulse."""
        least, most = (
            np.ceil(self.lower_us / self.count_us),
            np.floor(self.upper_us / self.count_us),
        )
        within = np.clip(np.rint(pulse_us / self.count_us), least, most)
        return np.where(pulse_us > 0, within.astype(np.int64), 0)


def pulse_scale(specs: list[ChipSpec], pulse_hz: float, wiring: Wiring) -> PulseScale:
    """The scale of the wired servos at a pulse rate. Raises `InputError` if one does not fit."""
    servos = wiring.servos
    assert servos is not None
    chips, chip_us = [], []
    for chip in specs:
        divider = prescale(chip.oscillator_mhz, pulse_hz)
        chips.append((chip.address, divider))
        chip_us.append(count_us(chip.oscillator_mhz, divider))
    each_us = np.array(chip_us)[wiring.channels // CHANNELS]
    upper_us = servos.pulse_for(servos.max_deg)
    if (upper_us / each_us >= COUNTS).any():
        raise InputError(
            f"a pulse of {upper_us.max():g} µs does not fit in a period: lower pulse_hz"
        )
    lower_us = servos.pulse_for(servos.min_deg)
    for element in wiring.elements[upper_us - lower_us < each_us]:
        raise InputError(f"the limits of element {element + 1} are less than one count apart")
    return PulseScale(chips, each_us, lower_us, upper_us)


class Pca9685:
    def __init__(self, target: I2cTarget, prescale: int) -> None:
        self.target = target
        self._prescale = prescale

    def prepare(self) -> None:
        """A chip that already runs at this rate keeps its pulses. Any other starts with none."""
        mode1, mode2, prescale = (self._get(each) for each in (_MODE1, _MODE2, _PRE_SCALE))
        if mode1 & _EXTERNAL_CLOCK:
            raise self.target.fault("is set to an external clock: switch it off and on")
        if mode1 & (_SLEEP | _RESTART) or (mode2, prescale) != (_TOTEM_POLE, self._prescale):
            self._all_off()  # or old counts would come back as pulses of another width
            self._set(_MODE1, _AUTO_INCREMENT | _SLEEP)
            self._set(_PRE_SCALE, self._prescale)
            self._set(_MODE2, _TOTEM_POLE)
        self._set(_MODE1, _AUTO_INCREMENT)  # awake, with ALLCALL off
        time.sleep(_WAKE_S)
        if self._get(_PRE_SCALE) != self._prescale:
            raise self.target.fault("does not behave as a PCA9685: check `chips`")

    def write(self, values: Values, changed: list[int]) -> None:
        """Neighbouring channels share a burst."""
        for _, run in groupby(enumerate(changed), lambda pair: pair[1] - pair[0]):
            neighbours = [channel for _, channel in run]
            for start in range(0, len(neighbours), _BURST_CHANNELS):
                channels = neighbours[start : start + _BURST_CHANNELS]
                burst = b"".join(_registers(channel, values[channel]) for channel in channels)
                self.target.transfer(bytes([_LED0 + _CHANNEL.size * channels[0]]) + burst)

    def release(self, channels: list[int]) -> Values:
        self._all_off()
        return dict.fromkeys(channels, 0)

    def read(self) -> list[int]:
        found = self.target.transfer(bytes([_MODE1]), _LED0 + _CHANNEL.size * CHANNELS)
        if found[_MODE1] & _SLEEP:
            raise self.target.fault(
                "has reset and its outputs are off: check its supply, which servos can pull down"
            )
        set_up = (found[_MODE1] & ~_RESTART, found[_MODE2], self._get(_PRE_SCALE))
        if set_up != (_AUTO_INCREMENT, _TOTEM_POLE, self._prescale):
            raise self.target.fault("has been reconfigured: is another program using it?")
        return [_count(on, off) for on, off in _CHANNEL.iter_unpack(found[_LED0:])]

    def _all_off(self) -> None:
        self._set(_ALL_LED_OFF_H, _FULL >> 8)

    def _get(self, register: int) -> int:
        return self.target.transfer(bytes([register]), 1)[0]

    def _set(self, register: int, value: int) -> None:
        self.target.transfer(bytes([register, value]))


def _registers(channel: int, count: int) -> bytes:
    on = _STAGGER_COUNTS * channel
    return _CHANNEL.pack(on, (on + count) % COUNTS if count else _FULL)


def _count(on: int, off: int) -> int:
    if off & _FULL:
        return 0
    return COUNTS if on & _FULL else (off - on) % COUNTS


class Pca9685Spec(I2cSpec):
    emulator: ClassVar[str] = "reflectra_controller.emulator.boards.i2c_adapter:emulate_pca9685"
    drives = frozenset({"servo"})

    chips: Chips = Field(
        default=[ChipSpec(address=FIRST_ADDRESS + n) for n in range(_DEFAULT_CHIPS)],
        min_length=1,
        max_length=LAST_ADDRESS - FIRST_ADDRESS,
    )
    pulse_hz: float = Field(default=50.0, ge=30, le=400)

    def addresses(self) -> list[int]:
        return [chip.address for chip in self.chips]

    def capacity(self, bits: int | None) -> int:
        return CHANNELS * len(self.chips)

    def board(self, link: Transport, wiring: Wiring) -> I2cBoard:
        scale = pulse_scale(self.chips, self.pulse_hz, wiring)
        chips = [Pca9685(I2cTarget(link, address), divider) for address, divider in scale.chips]
        return I2cBoard(link, "PCA9685", chips, CHANNELS, wiring.channels, scale.counts)


SPEC = Pca9685Spec
