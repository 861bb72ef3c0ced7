"""The driver for a board that runs Reflectra's firmware."""

import threading
from functools import lru_cache

import numpy as np

from reflectra_controller.boards import pca9685, protocol
from reflectra_controller.boards.board import SelfStaging
from reflectra_controller.boards.exchange import RequestChannel
from reflectra_controller.boards.frames import MAX_BODY, crc16
from reflectra_controller.boards.outputs import Outputs
from reflectra_controller.boards.protocol import U16, Command, Kind, OutputState
from reflectra_controller.errors import DeviceError
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals

_BLOCK = MAX_BODY - 2 * U16.size  # what fits in a LATCH, after its digest and offset
_KEPT_TABLES = 256


class ReflectraBoard(SelfStaging):
    def __init__(
        self,
        link: Transport,
        exchange: RequestChannel,
        outputs: Outputs,
        channels: Integers,
        silence_s: float | None,
    ) -> None:
        self._link = link
        self._exchange = exchange
        self._outputs = outputs
        self._channels = channels
        self._count = int(channels.max()) + 1
        self._silence = round((silence_s or 0) / protocol.SILENCE_UNIT_S)
        self._staged: bytes | None = None
        self._latched: bytes | None = None
        self._packed = lru_cache(_KEPT_TABLES)(self._pack)

    def connect(self, halt: threading.Event) -> str:
        self.close()
        self._link.open()
        firmware = self._check_description(self._exchange.greet(halt))
        header = protocol.CONFIGURATION.pack(self._silence, self._outputs.kind, self._count)
        self._exchange.ask(Command.CONFIGURE, header + self._outputs.parameters(), halt)
        return firmware

    def close(self) -> None:
        self._staged = self._latched = None
        self._link.close()

    def stage(self, outputs: Reals, halt: threading.Event) -> None:
        table, self._staged = self.encode(outputs), None
        self._send(table, halt)
        self.poll()
        self._staged = table

    def latch(self, outputs: Reals, halt: threading.Event) -> None:
        table = self.encode(outputs)
        staged, self._staged, self._latched = self._staged, None, None
        # The last block rides in the LATCH itself, so up to 130 servos take one round trip.
        tail = len(table)
        if table != staged:
            tail = max(len(table) - _BLOCK, 0)
            self._send(table[:tail], halt)
        body = U16.pack(crc16(table)) + U16.pack(tail) + table[tail:]
        self._exchange.ask(Command.LATCH, body, halt)
        self._latched = table

    def stop(self, *, release: bool) -> None:
        self._staged = None
        if release:
            self._latched = None
        self._exchange.ask(Command.STOP, bytes([release]))

    def poll(self) -> None:
        reply = _at_least(protocol.STATE.size, self._exchange.ask(Command.STATUS, b""))
        flags, digest, _ = protocol.STATE.unpack_from(reply)
        if not flags & OutputState.CONFIGURED:
            raise DeviceError(
                "it has restarted and its outputs are off: check its supply and cable"
            )
        if self._latched is None:
            return
        if flags & OutputState.TIMED_OUT:
            raise DeviceError(
                "it released its outputs when the host fell silent: raise release_after_silence_s"
            )
        if not flags & OutputState.LATCHED or digest != crc16(self._latched):
            raise DeviceError("its outputs are not those last sent: is another program using it?")

    def encode(self, outputs: Reals) -> bytes:
        """The board's table for these outputs. The latest are remembered."""
        return self._packed(np.asarray(outputs, float).tobytes())

    def _pack(self, outputs: bytes) -> bytes:
        values = np.zeros(self._count, np.int64)
        values[self._channels] = self._outputs.values(np.frombuffer(outputs))
        return protocol.pack(values, self._outputs.width)

    def _send(self, table: bytes, halt: threading.Event) -> None:
        for offset in range(0, len(table), _BLOCK):
            block = table[offset : offset + _BLOCK]
            self._exchange.ask(Command.STAGE, U16.pack(offset) + block, halt)

    def _check_description(self, description: bytes) -> str:
        """Refuse a board that cannot serve this bench. Returns the name of its firmware."""
        if (version := _at_least(1, description)[0]) != protocol.VERSION:
            raise DeviceError(
                f"it speaks protocol {version}, not {protocol.VERSION}: flash the matching firmware"
            )
        size = protocol.DESCRIPTION.size
        _, kinds, table_bytes, chips, lines = protocol.DESCRIPTION.unpack_from(
            _at_least(size, description)
        )
        kind = self._outputs.kind
        room = table_bytes * 8 // self._outputs.width if kinds & kind.mask else 0
        if kind is Kind.PCA9685:
            room = min(room, chips * pca9685.CHANNELS)
        elif kind is Kind.PE44820:
            room = min(room, lines * protocol.PE44820_ADDRESSES)
        if self._count > room:
            raise DeviceError(
                f"its firmware has {room} {kind.name} channels, and the bench needs {self._count}"
            )
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in description[size:])


def _at_least(size: int, reply: bytes) -> bytes:
    if len(reply) < size:
        raise DeviceError("its reply is too short: flash the matching firmware")
    return reply
