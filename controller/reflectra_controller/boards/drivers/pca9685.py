"""`driver = "pca9685"`: servos on PCA9685s, straight on an I2C bus of the host."""

import struct
import time
from itertools import groupby
from typing import ClassVar

from pydantic import Field

from reflectra_controller.boards import pca9685
from reflectra_controller.boards.i2c_board import I2cBoard, I2cSpec, Values
from reflectra_controller.boards.servo_chips import Chips, ChipSpec, servo_outputs
from reflectra_controller.boards.wiring import Wiring
from reflectra_controller.links.i2c_bus import I2cTarget
from reflectra_controller.links.transport import Transport

_MODE1, _MODE2, _LED0, _ALL_LED_OFF_H, _PRE_SCALE = 0x00, 0x01, 0x06, 0xFD, 0xFE
_RESTART, _EXTERNAL_CLOCK, _AUTO_INCREMENT, _SLEEP = 0x80, 0x40, 0x20, 0x10
_TOTEM_POLE = 0x04
_FULL = 0x1000  # in ON, always high; in OFF, always low
_CHANNEL = struct.Struct("<HH")  # ON and OFF
_STAGGER_COUNTS = 224  # at 50 Hz, a pulse of 2500 µs on the last channel still ends in its period
_BURST_CHANNELS = 15  # 61 bytes, the most that a CP2112 USB adapter writes at once
_WAKE_S = 0.0005
_DEFAULT_CHIPS = 16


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
        found = self.target.transfer(bytes([_MODE1]), _LED0 + _CHANNEL.size * pca9685.CHANNELS)
        if found[_MODE1] & _SLEEP:
            raise self.target.fault(
                "has reset and its outputs are off: check its supply, which servos can pull down"
            )
        set_up = (found[_MODE1] & ~_RESTART, found[_MODE2], self._get(_PRE_SCALE))
        if set_up != (_AUTO_INCREMENT, _TOTEM_POLE, self._prescale):
            raise self.target.fault("has been set up anew: is another program using it?")
        return [_count(on, off) for on, off in _CHANNEL.iter_unpack(found[_LED0:])]

    def _all_off(self) -> None:
        self._set(_ALL_LED_OFF_H, _FULL >> 8)

    def _get(self, register: int) -> int:
        return self.target.transfer(bytes([register]), 1)[0]

    def _set(self, register: int, value: int) -> None:
        self.target.transfer(bytes([register, value]))


def _registers(channel: int, count: int) -> bytes:
    on = _STAGGER_COUNTS * channel
    return _CHANNEL.pack(on, (on + count) % pca9685.COUNTS if count else _FULL)


def _count(on: int, off: int) -> int:
    if off & _FULL:
        return 0
    return pca9685.COUNTS if on & _FULL else (off - on) % pca9685.COUNTS


class Pca9685Spec(I2cSpec):
    emulator: ClassVar[str] = "reflectra_controller.emulator.i2c_adapter:emulate_pca9685"
    drives = frozenset({"servo"})

    chips: Chips = Field(
        default=[ChipSpec(address=pca9685.FIRST_ADDRESS + n) for n in range(_DEFAULT_CHIPS)],
        min_length=1,
        max_length=pca9685.LAST_ADDRESS - pca9685.FIRST_ADDRESS,
    )
    pulse_hz: float = Field(default=50.0, ge=30, le=400)

    def addresses(self) -> list[int]:
        return [chip.address for chip in self.chips]

    def capacity(self, bits: int | None) -> int:
        return pca9685.CHANNELS * len(self.chips)

    def board(self, link: Transport, wiring: Wiring) -> I2cBoard:
        outputs = servo_outputs(self.chips, self.pulse_hz, wiring)
        chips = [Pca9685(I2cTarget(link, address), prescale) for address, prescale in outputs.chips]
        return I2cBoard(link, "PCA9685", chips, pca9685.CHANNELS, wiring.channels, outputs.values)


SPEC = Pca9685Spec
