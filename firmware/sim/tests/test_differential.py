"""The firmware and the emulator get the same frames and faults, and must do the same."""

import random
import re

import pytest

from firmware.sim.board import SimulatedBoard
from firmware.sim.host import servo_bus, table_requests
from reflectra_controller.boards.firmware.frames import MAX_REPLY, FrameReader, frame
from reflectra_controller.boards.firmware.protocol import (
    CONFIGURATION,
    DESCRIPTION,
    RANGE,
    REPLY,
    U16,
    Command,
    OutputKind,
    Result,
)
from reflectra_controller.emulator.boards.reflectra import EmulatedBoard
from reflectra_controller.emulator.boards.spi import Pe44820s, ShiftRegisters

pytestmark = pytest.mark.usefixtures("simavr")

ADDRESSES = [*range(0x40, 0x4E), 0x6F, 0x7F]
HELLO_UP_TO_NAME = 3 + 4 + DESCRIPTION.size


class Shifters:
    """Both kinds of shifter on the same lines."""

    def __init__(self):
        self.chain = ShiftRegisters(4096, lambda pins: None)
        self.addressed = Pe44820s(64, lambda words: None)

    def shift(self, bits):
        self.chain.shift(bits)
        self.addressed.shift(bits)

    def latch(self, line):
        self.chain.latch(line)
        self.addressed.latch(line)

    def enable(self, on):
        self.chain.enable(on)


class Traffic:
    """Seeded requests, most of which fit the last configuration."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self._configure()

    def frames(self):
        pick = self.random
        makers = [self._configure, self._reconfigure, self._latch, self._read, self._other]
        for command, body in pick.choices(makers, [1, 2, 5, 2, 4])[0]():
            packet = bytes([command, pick.randrange(256)]) + body
            if pick.random() < 0.15:
                packet = self._damage(packet)
            yield self._damage(frame(packet)) if pick.random() < 0.15 else frame(packet)

    def _damage(self, data):
        pick = self.random
        at = pick.randrange(len(data) if pick.random() < 0.5 else min(len(data), 10))
        flipped = bytes([data[at] ^ 1 << pick.randrange(8)])
        middle = pick.choice([flipped, flipped, b"", b"\0", b"\xff", pick.randbytes(2)])
        tail = pick.choice([data[at + 1 :]] * 4 + [b"", data[at + 1 :] + b"\x55" * 200])
        return data[:at] + middle + tail

    def _configure(self):
        pick = self.random
        kind = pick.choice([OutputKind.PCA9685, *OutputKind])
        if kind == OutputKind.PCA9685:
            width, channels = 12, pick.choice([1, 16, 17, 256, pick.randint(1, 256)])
            chips = pick.sample(ADDRESSES, -(-channels // 16))
            parameters = b"".join(bytes([chip, pick.randint(3, 255)]) for chip in chips)
        elif kind == OutputKind.CHAIN:
            width = pick.randint(1, 12)
            channels = pick.choice([1, 3072 // width, pick.randint(1, 64), pick.randint(1, 64)])
            parameters = bytes([width, pick.randint(width, 16), pick.randrange(4)])
        else:
            width, channels, parameters = 9, pick.randint(1, 64), b""
        self._channels, self._table = channels, bytearray(pick.randbytes(-(-channels * width // 8)))
        self._configuration = CONFIGURATION.pack(0, kind, channels) + parameters
        return self._reconfigure()

    def _reconfigure(self):
        return [(Command.CONFIGURE, self._configuration)]

    def _latch(self):
        pick = self.random
        for _ in range(pick.randrange(6)):
            at = pick.randrange(len(self._table))
            length = len(self._table[at : at + pick.randint(1, 9)])
            self._table[at : at + length] = pick.choice([bytes, pick.randbytes])(length)
        return table_requests(bytes(self._table))

    def _read(self):
        first = self.random.randrange(self._channels)
        count = self.random.choice([0, 1, 100, 101, min(100, self._channels - first)])
        return [(Command.READ, RANGE.pack(first, count))]

    def _other(self):
        pick = self.random
        offset = pick.choice([0, len(self._table) - 1, len(self._table), 0xFFFF])
        requests = [
            (Command.HELLO, pick.randbytes(4)),
            (Command.STATUS, b""),
            (Command.STOP, bytes([pick.randrange(3)])),
            (Command.STAGE, U16.pack(offset) + pick.randbytes(pick.randrange(3))),
            (pick.randrange(10), pick.randbytes(pick.choice([0, 1, 3, 4, 5, 200, 201]))),
            (pick.randrange(256), b""),
        ]
        return [pick.choice(requests)]


def cause_fault(pick, emulated, simulated):
    """Most turns put the last fault right."""
    fault = pick.choices(["none", "reset", "silent", "stuck", "restart"], [50, 4, 4, 1, 1])[0]
    address = pick.choice(ADDRESSES)
    emulated.bus.stuck = fault == "stuck"
    simulated.chip.hold_sda(-1 if fault == "stuck" else 0)
    for board in (emulated, simulated):
        for own, chip in board.bus.chips.items():
            chip.answering = (fault, own) != ("silent", address)
        if fault == "reset":
            board.bus.chips[address].reset()
        if fault == "restart":
            board.opened()
            board.transmit()


def replies(board, run):
    """Whole reply packets. Only the name in HELLO may differ, so it is cut off."""
    board.receive(run)
    packets = FrameReader(MAX_REPLY).feed(board.transmit())
    return [p[:HELLO_UP_TO_NAME] if p[0] == Command.HELLO | REPLY else p for p in packets]


def outputs(board):
    pins = board.load.chain.pins
    return {
        **{address: chip.registers.hex(" ") for address, chip in board.bus.chips.items()},
        "chain": None if pins is None else pins.tobytes(),
        "addressed": board.load.addressed.words.tolist(),
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_firmware_and_the_emulator_agree(seed):
    emulated = EmulatedBoard(servo_bus(ADDRESSES), Shifters(), now_s=lambda: 0.0)
    simulated = SimulatedBoard(servo_bus(ADDRESSES), Shifters())
    traffic, results = Traffic(seed), set()
    for turn in range(600):
        cause_fault(traffic.random, emulated, simulated)
        # A host waits for each reply, so a run of bytes is sent only once the last has been met.
        for run in re.findall(rb"\0*[^\0]+\0?|\0+", b"".join(traffic.frames())):
            expected = replies(emulated, run)
            assert replies(simulated, run) == expected, f"turn {turn}: {run.hex(' ')}"
            assert outputs(simulated) == outputs(emulated), f"turn {turn}: {run.hex(' ')}"
            results.add(expected[0][2] if expected else None)
    assert results == {None, *Result}
    assert simulated.restarts == 0
    assert simulated.chip.untouched_ram_bytes >= 256, "the stack has too little headroom"
