"""The emulated hardware, outside the service: it outlives a kill, and says what really happened."""

import binascii
import random
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np
from cobs import cobs

from controller.tests.instruments.serving import on_socket
from hil_tests.campaign.benches import OFF
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.boards.i2c import EmulatedPca9685, I2cBus
from reflectra_controller.emulator.boards.reflectra import EmulatedBoard
from reflectra_controller.emulator.boards.serial_line import SerialLine
from reflectra_controller.emulator.boards.spi import ShiftRegisters
from reflectra_controller.emulator.instruments.rotctld import EmulatedRotator
from reflectra_controller.emulator.instruments.scpi import EmulatedScpi
from reflectra_controller.emulator.links import PseudoTerminal
from reflectra_controller.instruments.receivers.pna import PnaSpec
from reflectra_controller.instruments.turntables.rotctld import RotctldSpec

TABLE_DEG_PER_S = 1000
_KINDS = {4: "target", 6: "stop"}  # LATCH and STOP, in docs/reference/protocol.md


class Socket:
    """A board behind a path that stays the same when it is plugged in again.

    It reads the host's frames as they leave the host, before any fault of the line.
    """

    def __init__(self, rig, path, board, seed):
        self.path, self.board, self.repeats = path, board, 0
        self._rig, self._unfinished, self._last, self._terminal = rig, b"", b"", None
        board.inbound, board.outbound = (
            SerialLine(time.monotonic, seed),
            SerialLine(time.monotonic, seed + 1),
        )

    def plug(self):
        self._terminal = PseudoTerminal(self)
        self.path.symlink_to(self._terminal.path)

    def unplug(self):
        self.path.unlink(missing_ok=True)
        self._terminal.close()

    def opened(self):
        self._rig.acting(self.board.opened)

    def receive(self, data):
        now_s = time.monotonic()
        *frames, self._unfinished = (self._unfinished + data).split(b"\0")
        for frame in filter(None, frames):
            with suppress(cobs.DecodeError):
                packet = cobs.decode(frame)
                if binascii.crc_hqx(packet[:-2], 0xFFFF) == int.from_bytes(packet[-2:], "little"):
                    self.repeats, self._last = self.repeats + (packet == self._last), packet
                    self._rig.sent(now_s, self.path.name, _KINDS.get(packet[0]))
        self._rig.acting(partial(self.board.receive, data))

    def transmit(self):
        return self._rig.acting(self.board.transmit)


class _Table(EmulatedRotator):
    def receive(self, data):
        for line in data.splitlines():
            self.sent(time.monotonic(), "turntable", {b"P": "target", b"S": "stop"}.get(line[:1]))
        super().receive(data)


class Rig(ExitStack):
    """`changed(now_s, outputs)` says when the cells will be still. `swept` hears each sweep."""

    def __init__(self, bench, folder, seed, changed, swept):
        super().__init__()
        self._bench, self._changed, self._swept = bench, changed, swept
        self._lock, self._noise = threading.RLock(), random.Random(seed)
        self._pins = np.full(bench.count, OFF)
        self.outputs, self._still_s = self._pins.copy(), 0.0
        self._wire = deque(maxlen=20_000)
        self._cue = 0, None
        self.sockets = [
            Socket(self, folder / f"board-{number}", self._board(number), seed + 2 * number)
            for number in range(len(bench.chips))
        ]
        self.sockets[-1].board.resets_on_open = False  # an adapter with no line to the reset pin
        for socket in self.sockets:
            socket.plug()
            self.callback(socket.unplug)
        self.analyser = EmulatedScpi(PnaSpec(driver="pna", address="rig"), self._signal, Clock())
        mount = RotctldSpec(driver="rotctld", address="rig", speed_deg_per_s=TABLE_DEG_PER_S)
        self.table = _Table(mount, Clock())
        self.table.sent = self.sent
        self._ports = [self.enter_context(on_socket(one)) for one in (self.analyser, self.table)]

    def bench_file(self):
        return self._bench.text([socket.path for socket in self.sockets], *self._ports)

    def acting(self, action):
        """Let a board or a chip act, and tell of any change before the host can hear of it."""
        with self._lock:
            result = action()
            if not np.array_equal(self._pins, self.outputs):
                self.outputs = self._pins.copy()
                self._still_s = self._changed(time.monotonic(), self.outputs)
            return result

    def sent(self, now_s, device, kind):
        if kind:
            self._wire.append((now_s, device, kind))

    def wire(self, since_s, kind=None):
        return [each for each in list(self._wire) if each[0] > since_s and kind in (None, each[2])]

    def cue(self, sweeps, action):
        """Call `action` in the middle of the sweep that is so many from now."""
        self._cue = sweeps, action

    def _signal(self, frequencies_hz):
        theta_deg = self.table.position_deg()[0]
        with self._lock:
            outputs, still = self.outputs, time.monotonic() >= self._still_s
        value = self._bench.field(outputs, theta_deg)
        value += complex(self._noise.gauss(0, 1e-3), self._noise.gauss(0, 1e-3))
        value = complex(round(value.real, 10), round(value.imag, 10))  # as SCPI will carry it
        self._swept(value, theta_deg, outputs, still)
        left, action = self._cue
        self._cue = left - 1, action
        if left == 1:
            action()
        return np.full((2, len(frequencies_hz)), value)

    def _board(self, number):
        if addresses := self._bench.chips[number]:
            chips = {
                address: EmulatedPca9685(25.0, partial(self._pulses, number, place))
                for place, address in enumerate(addresses)
            }
            return EmulatedBoard(I2cBus(chips), ShiftRegisters(0, lambda pins: None))
        return EmulatedBoard(
            I2cBus({}), ShiftRegisters(self._bench.bits * len(self._pins), self._words)
        )

    def _pulses(self, board, chip, pulses_us):
        for element, (own, channel) in enumerate(self._bench.wires):
            if (own, channel // 16) == (board, chip):
                self._pins[element] = pulses_us[channel % 16] or OFF

    def _words(self, pins):
        bits = self._bench.bits
        self._pins[:] = OFF if pins is None else pins.reshape(-1, bits) @ 2 ** np.arange(bits)
