"""The board's side of the serial protocol: the reference for docs/reference/protocol.md."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from reflectra_controller.boards.firmware import protocol
from reflectra_controller.boards.firmware.frames import MAX_REQUEST, FrameReader, crc16, frame
from reflectra_controller.boards.firmware.protocol import (
    REPLY,
    U16,
    Command,
    OutputKind,
    OutputState,
    Result,
)
from reflectra_controller.emulator.boards import i2c
from reflectra_controller.emulator.boards.firmware_outputs import (
    ChainDrive,
    Drive,
    ErrorReply,
    Pe44820Drive,
    ServoDrive,
    require,
)
from reflectra_controller.emulator.boards.spi import SerialLoad
from reflectra_synthesis.arrays import Integers

NAME = b"reflectra emulator"


class Firmware:
    """One run of the firmware, from a reset to the next."""

    def __init__(self, bus: i2c.I2cBus, load: SerialLoad, now_s: Callable[[], float]) -> None:
        self._bus = bus
        self._load = load
        self._now_s = now_s
        self._reader = FrameReader(MAX_REQUEST)
        self._bad_frames = 0
        self._drive: Drive | None = None
        self._configuration = b""
        self._channels = 0
        self._staged = bytearray()
        self._live = b""
        self._latched = self._timed_out = False
        self._silence_s = 0.0
        self._release_at_s = math.inf
        self._handlers: dict[int, Callable[[bytes], bytes]] = {
            Command.HELLO: self._hello,
            Command.CONFIGURE: self._configure,
            Command.STAGE: self._stage,
            Command.LATCH: self._latch,
            Command.READ: self._read,
            Command.STOP: self._stop,
            Command.STATUS: self._status,
        }
        load.enable(False)
        with suppress(i2c.NoAcknowledge, i2c.BusStuck):
            bus.write(i2c.GENERAL_CALL, i2c.SOFTWARE_RESET)

    def receive(self, data: bytes) -> bytes:
        """Act on each request that `data` completes. Returns the replies."""
        self._check_host_timeout()
        replies = b""
        for packet in self._reader.feed(data):
            if packet is None or packet[0] & REPLY:
                self._bad_frames = (self._bad_frames + 1) & 0xFFFF
                continue
            replies += frame(bytes([packet[0] | REPLY, packet[1]]) + self._answer(packet))
            self._release_at_s = self._now_s() + (self._silence_s or math.inf)
        return replies

    def _check_host_timeout(self) -> None:
        if self._now_s() >= self._release_at_s:
            self._release_at_s = math.inf
            self._timed_out = True
            with suppress(ErrorReply):
                self._release()

    def _answer(self, packet: bytes) -> bytes:
        try:
            require(packet[0] in self._handlers, Result.UNKNOWN_COMMAND)
            return bytes([Result.OK]) + self._handlers[packet[0]](packet[2:])
        except ErrorReply as error:
            if error.reply[0] >= Result.CHIP_SILENT:
                self._latched = False
            return error.reply

    def _hello(self, body: bytes) -> bytes:
        require(len(body) == protocol.NONCE_BYTES, Result.BAD_LENGTH)
        kinds = sum(kind.mask for kind in OutputKind)
        limits = protocol.TABLE_BYTES, protocol.MAX_CHIPS, protocol.MAX_LATCH_LINES
        return body + protocol.DESCRIPTION.pack(protocol.VERSION, kinds, *limits) + NAME

    def _configure(self, body: bytes) -> bytes:
        require(len(body) >= protocol.CONFIGURATION.size, Result.BAD_LENGTH)
        silence, kind, channels = protocol.CONFIGURATION.unpack_from(body)
        drive = self._drive_for(kind, channels, body[protocol.CONFIGURATION.size :])
        self._silence_s = silence * protocol.SILENCE_UNIT_S
        reconfigured = body[U16.size :] != self._configuration
        if reconfigured:
            with suppress(ErrorReply):
                self._release()
            self._drive, self._channels, self._configuration = drive, channels, body[U16.size :]
            self._live = bytes(-(-channels * drive.width // 8))
        self._staged = bytearray(self._live)
        if drive.start(reconfigured=reconfigured):
            self._latched = False
        return b""

    def _drive_for(self, kind: int, channels: int, parameters: bytes) -> Drive:
        match kind:
            case OutputKind.PCA9685:
                return ServoDrive(self._bus, channels, parameters)
            case OutputKind.CHAIN:
                return ChainDrive(self._load, channels, parameters)
            case OutputKind.PE44820:
                return Pe44820Drive(self._load, channels, parameters)
        raise ErrorReply(Result.BAD_VALUE)

    def _stage(self, body: bytes) -> bytes:
        require(len(body) >= U16.size, Result.BAD_LENGTH)
        self._configured()
        (offset,), block = U16.unpack_from(body), body[U16.size :]
        require(offset + len(block) <= len(self._staged), Result.BAD_VALUE)
        self._staged[offset : offset + len(block)] = block
        return b""

    def _latch(self, body: bytes) -> bytes:
        require(len(body) >= 2 * U16.size, Result.BAD_LENGTH)
        drive = self._configured()
        self._stage(body[U16.size :])
        table = bytes(self._staged)
        require(U16.unpack_from(body)[0] == crc16(table), Result.WRONG_DIGEST)
        drive.check()
        values = self._values(table)
        drive.write(values, np.logical_or(values != self._values(self._live), not self._latched))
        self._live, self._latched, self._timed_out = table, True, False
        return b""

    def _read(self, body: bytes) -> bytes:
        require(len(body) == protocol.RANGE.size, Result.BAD_LENGTH)
        drive = self._configured()
        first, count = protocol.RANGE.unpack(body)
        require(1 <= count <= min(protocol.MAX_READ, self._channels - first), Result.BAD_VALUE)
        return b"".join(map(U16.pack, drive.read(self._values(self._live), first, count)))

    def _stop(self, body: bytes) -> bytes:
        require(len(body) == 1, Result.BAD_LENGTH)
        require(body[0] <= 1, Result.BAD_VALUE)
        self._staged = bytearray(self._live)
        if body[0]:
            self._release()
        return b""

    def _status(self, body: bytes) -> bytes:
        require(not body, Result.BAD_LENGTH)
        if self._drive:
            self._drive.check()
        flags = (
            OutputState.CONFIGURED * (self._drive is not None)
            | OutputState.LATCHED * self._latched
            | OutputState.TIMED_OUT * self._timed_out
        )
        return protocol.STATE.pack(flags, crc16(self._live), self._bad_frames)

    def _configured(self) -> Drive:
        if self._drive is None:
            raise ErrorReply(Result.NOT_CONFIGURED)
        return self._drive

    def _values(self, table: bytes) -> Integers:
        return protocol.unpack(table, self._configured().width, self._channels)

    def _release(self) -> None:
        self._latched = False
        self._live = bytes(len(self._live))
        self._staged = bytearray(self._live)
        if self._drive:
            self._drive.release()
