"""A bare host for tests and benchmarks: single requests, with no retries to hide a fault."""

from collections.abc import Iterable, Sequence

import numpy as np

from reflectra_controller.boards.drivers import pca9685
from reflectra_controller.boards.firmware import protocol
from reflectra_controller.boards.firmware.frames import (
    MAX_BODY,
    MAX_REPLY,
    FrameReader,
    crc16,
    frame,
)
from reflectra_controller.boards.firmware.protocol import REPLY, U16, Command, OutputKind, Result
from reflectra_controller.emulator.boards.i2c import EmulatedPca9685, I2cBus
from reflectra_controller.emulator.device import Device

OK = bytes([Result.OK])
PRESCALE_50_HZ = 121
_BLOCK = MAX_BODY - 2 * U16.size


def servo_bus(addresses: Iterable[int]) -> I2cBus:
    return I2cBus({address: EmulatedPca9685(25.0, lambda pulses_us: None) for address in addresses})


def servo_addresses(channels: int) -> range:
    return range(pca9685.FIRST_ADDRESS, pca9685.FIRST_ADDRESS + -(-channels // pca9685.CHANNELS))


def table_requests(table: bytes) -> list[tuple[Command, bytes]]:
    """The fewest requests that stage and latch a table."""
    *early, last = (
        U16.pack(offset) + table[offset : offset + _BLOCK]
        for offset in range(0, len(table), _BLOCK)
    )
    staging = [(Command.STAGE, body) for body in early]
    return [*staging, (Command.LATCH, U16.pack(crc16(table)) + last)]


class Host:
    """Each call gives the reply's result and body."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def ask(self, command: Command, body: bytes = b"") -> bytes:
        self._device.receive(frame(bytes([command, 1]) + body))
        match FrameReader(MAX_REPLY).feed(self._device.transmit()):
            case [bytes(reply)] if reply[:2] == bytes([command | REPLY, 1]):
                return reply[2:]
            case replies:
                raise AssertionError(f"{command.name} was answered with {replies}")

    def configure(
        self, kind: OutputKind, channels: int, parameters: bytes, silence: int = 0
    ) -> bytes:
        header = protocol.CONFIGURATION.pack(silence, kind, channels)
        return self.ask(Command.CONFIGURE, header + parameters)

    def configure_servos(self, channels: int, silence: int = 0) -> bytes:
        chips = b"".join(bytes([each, PRESCALE_50_HZ]) for each in servo_addresses(channels))
        return self.configure(OutputKind.PCA9685, channels, chips, silence)

    def latch(self, values: Sequence[int], width: int = protocol.COUNT_BITS) -> bytes:
        for command, body in table_requests(protocol.pack(np.array(values), width)):
            if (reply := self.ask(command, body)) != OK:
                break
        return reply
