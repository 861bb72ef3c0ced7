"""How the firmware checks a configuration, and drives each kind of output."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from reflectra_controller.boards.drivers import pca9685
from reflectra_controller.boards.firmware import protocol
from reflectra_controller.boards.firmware.protocol import ChainOption, Result
from reflectra_controller.emulator.boards import i2c
from reflectra_controller.emulator.boards.spi import PE44820_FRAME_BITS, SerialLoad
from reflectra_synthesis.arrays import Flags, Integers

STAGGER_COUNTS = 224
_RUNNING = i2c.AUTO_INCREMENT  # MODE1: awake, with ALLCALL off
_ALL_OFF = bytes([i2c.ALL_LED + 3, i2c.FULL >> 8])
_LED = struct.Struct("<HH")


class ErrorReply(Exception):
    """Ends a request with an error reply."""

    def __init__(self, result: Result, chip: int = 0) -> None:
        self.reply = bytes([result, chip])


def require(condition: object, otherwise: Result) -> None:
    if not condition:
        raise ErrorReply(otherwise)


class Drive:
    """One kind of output. Making one checks its part of CONFIGURE and touches nothing."""

    width: int

    def start(self, *, reconfigured: bool) -> bool:
        """Set up every chip, or only those that need it. Returns whether any did."""
        return False

    def check(self) -> None:
        """Raise `ErrorReply` if a chip has lost its configuration."""

    def write(self, values: Integers, changed: Flags) -> None:
        raise NotImplementedError

    def read(self, live: Integers, first: int, count: int) -> list[int]:
        return list(live[first : first + count].tolist())

    def release(self) -> None:
        """Switch the outputs off, where they can be."""


class ServoDrive(Drive):
    width = protocol.COUNT_BITS

    def __init__(self, bus: i2c.I2cBus, channels: int, parameters: bytes) -> None:
        require(1 <= channels <= protocol.MAX_CHIPS * pca9685.CHANNELS, Result.BAD_VALUE)
        require(len(parameters) == 2 * -(-channels // pca9685.CHANNELS), Result.BAD_LENGTH)
        self._bus = bus
        self._addresses, self._prescales = parameters[::2], parameters[1::2]
        for index, address in enumerate(self._addresses):
            if (
                not pca9685.FIRST_ADDRESS <= address <= pca9685.LAST_ADDRESS
                or address == pca9685.ALL_CALL_ADDRESS
                or address in self._addresses[:index]
                or self._prescales[index] < pca9685.MIN_PRESCALE
            ):
                raise ErrorReply(Result.BAD_VALUE, address)

    def start(self, *, reconfigured: bool) -> bool:
        restarted = False
        for address, prescale in zip(self._addresses, self._prescales, strict=True):
            with _chip_errors(address):
                if (
                    not reconfigured
                    and self._is_running(address)
                    and self._bus.read(address, i2c.PRE_SCALE, 1)[0] == prescale
                ):
                    continue
                restarted = True
                self._bus.write(address, _ALL_OFF)
                self._bus.write(address, bytes([i2c.MODE1, _RUNNING | i2c.SLEEP]))
                self._bus.write(address, bytes([i2c.PRE_SCALE, prescale]))
                self._bus.write(address, bytes([i2c.MODE1, _RUNNING, i2c.TOTEM_POLE]))
        return restarted

    def check(self) -> None:
        for address in self._addresses:
            with _chip_errors(address):
                if not self._is_running(address):
                    raise ErrorReply(Result.CHIP_RESET, address)

    def write(self, values: Integers, changed: Flags) -> None:
        """One burst for each run of changed channels on a chip."""
        for index, address in enumerate(self._addresses):
            base = index * pca9685.CHANNELS
            edges = np.diff(changed[base : base + pca9685.CHANNELS], prepend=False, append=False)
            for start, end in np.flatnonzero(edges).reshape(-1, 2).tolist():
                burst = b"".join(_led(pin, int(values[base + pin])) for pin in range(start, end))
                with _chip_errors(address):
                    self._bus.write(address, bytes([i2c.LED0 + 4 * start]) + burst)

    def read(self, live: Integers, first: int, count: int) -> list[int]:
        self.check()
        counts = []
        for channel in range(first, first + count):
            index, pin = divmod(channel, pca9685.CHANNELS)
            with _chip_errors(address := self._addresses[index]):
                on, off = _LED.unpack(self._bus.read(address, i2c.LED0 + 4 * pin, _LED.size))
            counts.append(0 if off & i2c.FULL else (off - on) % pca9685.COUNTS)
        return counts

    def release(self) -> None:
        errors = []
        for address in self._addresses:
            try:
                with _chip_errors(address):
                    self._bus.write(address, _ALL_OFF)
            except ErrorReply as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _is_running(self, address: int) -> bool:
        return self._bus.read(address, i2c.MODE1, 1)[0] & ~i2c.RESTART == _RUNNING


class ChainDrive(Drive):
    def __init__(self, load: SerialLoad, channels: int, parameters: bytes) -> None:
        require(channels >= 1, Result.BAD_VALUE)
        require(len(parameters) == 3, Result.BAD_LENGTH)
        self._load = load
        self.width, self._register_bits, self._options = parameters
        require(
            1 <= self.width <= protocol.MAX_WORD_BITS
            and self.width <= self._register_bits <= protocol.MAX_REGISTER_BITS
            and self._options <= ChainOption.LSB_FIRST | ChainOption.INVERT
            and channels * self.width <= 8 * protocol.TABLE_BYTES,
            Result.BAD_VALUE,
        )

    def write(self, values: Integers, changed: Flags) -> None:
        order = np.arange(self._register_bits)
        if not self._options & ChainOption.LSB_FIRST:
            order = order[::-1]
        bits = (values[::-1, None] >> order & 1).ravel() ^ bool(self._options & ChainOption.INVERT)
        self._load.shift(np.pad(bits, (-len(bits) % 8, 0)))
        self._load.latch(0)
        self._load.enable(True)

    def release(self) -> None:
        self._load.enable(False)


class Pe44820Drive(Drive):
    width = protocol.PE44820_BITS

    def __init__(self, load: SerialLoad, channels: int, parameters: bytes) -> None:
        most = protocol.MAX_LATCH_LINES * protocol.PE44820_ADDRESSES
        require(1 <= channels <= most, Result.BAD_VALUE)
        require(not parameters, Result.BAD_LENGTH)
        self._load = load

    def write(self, values: Integers, changed: Flags) -> None:
        for channel, word in enumerate(values.tolist()):
            line, address = divmod(channel, protocol.PE44820_ADDRESSES)
            self._load.shift((word | address << self.width) >> np.arange(PE44820_FRAME_BITS) & 1)
            self._load.latch(line)


def _led(pin: int, count: int) -> bytes:
    on = STAGGER_COUNTS * pin
    return _LED.pack(on, (on + count) % pca9685.COUNTS if count else i2c.FULL)


@contextmanager
def _chip_errors(address: int) -> Iterator[None]:
    try:
        yield
    except i2c.NoAcknowledge:
        raise ErrorReply(Result.CHIP_SILENT, address) from None
    except i2c.BusStuck:
        raise ErrorReply(Result.BUS_STUCK, address) from None
