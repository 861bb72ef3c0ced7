"""The shipped firmware's words on the clock, data, latch and enable lines."""

import random

import pytest

from firmware.sim.board import SimulatedBoard
from firmware.sim.host import OK, Host, servo_bus
from reflectra_controller.boards.firmware.protocol import Command, OutputKind
from reflectra_controller.emulator.boards.spi import Pe44820s, ShiftRegisters

pytestmark = pytest.mark.usefixtures("simavr")


class Analyser:
    """Notes each latch line that is pulsed, with the bits clocked out before it."""

    def __init__(self):
        self.words = []
        self._bits = ""

    def shift(self, bits):
        self._bits += "".join(map(str, bits))

    def latch(self, line):
        self.words.append((line, self._bits))
        self._bits = ""

    def enable(self, on):
        pass


def host_of(load):
    return Host(SimulatedBoard(servo_bus([]), load))


def test_pe44820_words_match_the_known_vectors():
    host = host_of(analyser := Analyser())
    assert host.configure(OutputKind.PE44820, 4, b"") == OK
    assert host.latch([0, 0x08D, 0, 0x08D], width=9) == OK
    words = [(line, int(bits[-13:], 2)) for line, bits in analyser.words]
    assert words == [(0, 0x0000), (0, 0x1628), (0, 0x0004), (0, 0x162C)]


def test_64_pe44820s_share_four_latch_lines():
    host = host_of(shifters := Pe44820s(64, lambda words: None))
    words = random.Random(0).sample(range(512), 64)
    assert host.configure(OutputKind.PE44820, 64, b"") == OK
    assert host.latch(words, width=9) == OK
    assert shifters.words.tolist() == words


@pytest.mark.parametrize(
    ("register_bits", "options", "expected"),
    [
        (6, 0, "0000 110100 000001"),
        (6, 1, "0000 001011 100000"),
        (6, 2, "0000 001011 111110"),
        (8, 0, "00110100 00000001"),
        (8, 3, "11010011 01111111"),
    ],
)
def test_a_chain_gets_its_last_channel_first(register_bits, options, expected):
    host = host_of(analyser := Analyser())
    assert host.configure(OutputKind.CHAIN, 2, bytes([6, register_bits, options])) == OK
    assert host.latch([0b000001, 0b110100], width=6) == OK
    assert analyser.words == [(0, expected.replace(" ", ""))]


def test_a_chain_of_pin_diodes_is_enabled_only_with_latched_values():
    seen = []
    board = SimulatedBoard(servo_bus([]), chain := ShiftRegisters(3072, seen.append))
    host, diodes = Host(board), random.Random(0).choices([0, 1], k=3072)
    assert host.configure(OutputKind.CHAIN, 3072, bytes([1, 1, 0])) == OK
    assert host.latch(diodes, width=1) == OK
    assert [pins.tolist() for pins in seen if pins is not None] == [diodes]

    assert host.ask(Command.STOP, b"\x01") == OK
    assert chain.pins is None
    assert host.latch(diodes, width=1) == OK
    seen.clear()
    board.opened()
    assert seen
    assert all(pins is None for pins in seen)
