"""`driver = "reflectra"`: a board that runs Reflectra's firmware."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal, Protocol

import numpy as np
from pydantic import Field

from reflectra_controller.boards.board import SelfStaging
from reflectra_controller.boards.drivers import pca9685
from reflectra_controller.boards.drivers.pca9685 import Chips, ChipSpec, PulseScale, pulse_scale
from reflectra_controller.boards.firmware import protocol
from reflectra_controller.boards.firmware.frames import MAX_BODY, MAX_REPLY, crc16
from reflectra_controller.boards.firmware.protocol import (
    COUNT_BITS,
    PE44820_BITS,
    U16,
    ChainOption,
    Command,
    OutputKind,
    OutputState,
)
from reflectra_controller.boards.firmware.requests import RequestChannel, Timeouts
from reflectra_controller.boards.spec import BoardSpec, Wiring
from reflectra_controller.errors import DeviceError
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import InputError

_BLOCK = MAX_BODY - 2 * U16.size  # what fits in a LATCH, after its digest and offset
_CACHED_TABLES = 256


class Outputs(Protocol):
    """One kind of output that the firmware drives, and the value that each channel is sent."""

    @property
    def kind(self) -> OutputKind: ...

    @property
    def width(self) -> int:
        """Bits per channel in the board's table."""

    def parameters(self) -> bytes:
        """The end of the CONFIGURE request."""

    def values(self, outputs: Reals) -> Integers:
        """The table's value for each wired element's pulse or word."""


@dataclass(frozen=True)
class ServoOutputs:
    scale: PulseScale
    kind = OutputKind.PCA9685
    width = COUNT_BITS

    def parameters(self) -> bytes:
        return b"".join(map(bytes, self.scale.chips))

    def values(self, outputs: Reals) -> Integers:
        return self.scale.counts(outputs)  # the firmware takes 0 for full-off


@dataclass(frozen=True)
class ChainOutputs:
    width: int
    register_bits: int
    options: ChainOption
    kind = OutputKind.CHAIN

    def parameters(self) -> bytes:
        return bytes([self.width, self.register_bits, self.options])

    def values(self, outputs: Reals) -> Integers:
        return outputs.astype(np.int64)


@dataclass(frozen=True)
class Pe44820Outputs:
    bits: int
    kind = OutputKind.PE44820
    width = PE44820_BITS

    def parameters(self) -> bytes:
        return b""

    def values(self, outputs: Reals) -> Integers:
        """A short word fills the top of the phase byte, and OPT follows the 90° bit, D6."""
        phase = outputs.astype(np.int64) << (8 - self.bits)
        return phase | ((phase & 0x40) << 2)


class ReflectraBoard(SelfStaging):
    def __init__(
        self,
        link: Transport,
        requests: RequestChannel,
        outputs: Outputs,
        channels: Integers,
        silence_s: float | None,
    ) -> None:
        self._link = link
        self._requests = requests
        self._outputs = outputs
        self._channels = channels
        self._count = int(channels.max()) + 1
        self._silence_units = round((silence_s or 0) / protocol.SILENCE_UNIT_S)
        self._staged: bytes | None = None
        self._latched: bytes | None = None
        self._packed = lru_cache(_CACHED_TABLES)(self._pack)

    def connect(self, halt: threading.Event) -> str:
        self.close()
        self._link.open()
        firmware = self._check_description(self._requests.handshake(halt))
        header = protocol.CONFIGURATION.pack(self._silence_units, self._outputs.kind, self._count)
        self._requests.ask(Command.CONFIGURE, header + self._outputs.parameters(), halt)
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
        # The last block is sent in the LATCH, so up to 130 servos take one round trip.
        tail = len(table)
        if table != staged:
            tail = max(len(table) - _BLOCK, 0)
            self._send(table[:tail], halt)
        body = U16.pack(crc16(table)) + U16.pack(tail) + table[tail:]
        self._requests.ask(Command.LATCH, body, halt)
        self._latched = table

    def stop(self, *, release: bool) -> None:
        self._staged = None
        if release:
            self._latched = None
        self._requests.ask(Command.STOP, bytes([release]))

    def poll(self) -> None:
        reply = _at_least(protocol.STATE.size, self._requests.ask(Command.STATUS, b""))
        flags, digest, _ = protocol.STATE.unpack_from(reply)
        if not flags & OutputState.CONFIGURED:
            raise DeviceError(
                "it has restarted and its outputs are off: check its supply and cable"
            )
        if self._latched is None:
            return
        if flags & OutputState.TIMED_OUT:
            raise DeviceError(
                "it released its outputs after a host timeout: raise release_after_silence_s"
            )
        if not flags & OutputState.LATCHED or digest != crc16(self._latched):
            raise DeviceError("its outputs are not those last sent: is another program using it?")

    def encode(self, outputs: Reals) -> bytes:
        """The board's table for these outputs. The latest tables are cached."""
        return self._packed(np.asarray(outputs, float).tobytes())

    def _pack(self, outputs: bytes) -> bytes:
        values = np.zeros(self._count, np.int64)
        values[self._channels] = self._outputs.values(np.frombuffer(outputs))
        return protocol.pack(values, self._outputs.width)

    def _send(self, table: bytes, halt: threading.Event) -> None:
        for offset in range(0, len(table), _BLOCK):
            block = table[offset : offset + _BLOCK]
            self._requests.ask(Command.STAGE, U16.pack(offset) + block, halt)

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
        available = table_bytes * 8 // self._outputs.width if kinds & kind.mask else 0
        if kind is OutputKind.PCA9685:
            available = min(available, chips * pca9685.CHANNELS)
        elif kind is OutputKind.PE44820:
            available = min(available, lines * protocol.PE44820_ADDRESSES)
        if self._count > available:
            raise DeviceError(
                f"its firmware has {available} {kind.name} channels, "
                f"and the bench needs {self._count}"
            )
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in description[size:])


def _at_least(size: int, reply: bytes) -> bytes:
    if len(reply) < size:
        raise DeviceError("its reply is too short: flash the matching firmware")
    return reply


class ReflectraSpec(BoardSpec):
    emulator: ClassVar[str] = "reflectra_controller.emulator.boards.reflectra:emulate"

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
        self._refuse_unused_keys(bits)
        if bits is None:
            return pca9685.CHANNELS * (len(self.chips) if self.chips else protocol.MAX_CHIPS)
        if self.shifter == "pe44820":
            return protocol.MAX_LATCH_LINES * protocol.PE44820_ADDRESSES
        return protocol.TABLE_BYTES * 8 // bits

    def link(self) -> Transport:
        return SerialPort(self.port, self.baud)

    def board(self, link: Transport, wiring: Wiring) -> ReflectraBoard:
        on_the_wire_s = 10 * MAX_REPLY / self.baud
        requests = RequestChannel(link, Timeouts(reply_s=self.reply_timeout_s + on_the_wire_s))
        outputs = self.outputs(wiring)
        return ReflectraBoard(
            link, requests, outputs, wiring.channels, self.release_after_silence_s
        )

    def chips_in_use(self, wiring: Wiring) -> list[ChipSpec]:
        needed = -(-wiring.channel_count // pca9685.CHANNELS)
        if self.chips:
            return self.chips[:needed]
        return [ChipSpec(address=pca9685.FIRST_ADDRESS + index) for index in range(needed)]

    def outputs(self, wiring: Wiring) -> Outputs:
        if wiring.servos is not None:
            return ServoOutputs(pulse_scale(self.chips_in_use(wiring), self.pulse_hz, wiring))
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

    def _refuse_unused_keys(self, bits: int | None) -> None:
        servo_keys, chain_keys = ["chips", "pulse_hz"], ["register_bits", "lsb_first", "invert"]
        if bits is None:
            unused, cells = ["shifter", *chain_keys], "servos"
        elif self.shifter == "pe44820":
            unused, cells = servo_keys + chain_keys, "PE44820s"
        else:
            unused, cells = servo_keys, "a chain of shift registers"
        for key in unused:
            if getattr(self, key) != ReflectraSpec.model_fields[key].default:
                raise InputError(f"`{key}` does not apply to {cells}: remove it")


SPEC = ReflectraSpec
