"""The shipped firmware drives PCA9685s as their data sheet and docs/reference/protocol.md say."""

import random
import struct

import pytest

from firmware.sim.board import SimulatedBoard
from firmware.sim.host import OK, Host, servo_addresses, servo_bus
from reflectra_controller.boards.firmware.protocol import Command, OutputState, Result
from reflectra_controller.emulator.boards.i2c import NoAcknowledge
from reflectra_controller.emulator.boards.spi import ShiftRegisters

pytestmark = pytest.mark.usefixtures("simavr")

COUNT_US = 4.88  # prescale 121 at 25 MHz


def running(channels, silence=0):
    """A board whose servos all have pulses, its host, and their counts."""
    board = SimulatedBoard(servo_bus(servo_addresses(channels)), ShiftRegisters(0, lambda _: None))
    host, counts = Host(board), random.Random(0).choices(range(102, 513), k=channels)
    assert host.configure_servos(channels, silence) == OK
    assert host.latch(counts) == OK
    return board, host, counts


def pulses(board):
    return [round(us / COUNT_US) for chip in board.bus.chips.values() for us in chip.pulses_us()]


def bursts(board):
    """The chip, first pin and number of pins of each write to the channels' registers."""
    return [
        (each.address, (each.data[0] - 6) / 4, (len(each.data) - 1) / 4)
        for each in board.transfers
        if not each.reading and len(each.data) > 1
    ]


def flags(host):
    reply = host.ask(Command.STATUS)
    assert reply[:1] == OK
    return reply[1]


def test_256_channels_take_one_burst_a_chip_and_read_back():
    board, host, counts = running(256)
    assert pulses(board) == counts
    assert bursts(board) == [(address, 0, 16) for address in range(0x40, 0x50)]
    reply = host.ask(Command.READ, struct.pack("<HB", 156, 100))
    assert reply == OK + struct.pack("<100H", *counts[156:])


def test_only_changed_channels_are_written():
    board, host, counts = running(48)
    for channel in (3, 4, 5, 15, 16, 47):
        counts[channel] += 1
    assert host.latch(counts) == OK
    assert bursts(board) == [(0x40, 3, 3), (0x40, 15, 1), (0x41, 0, 1), (0x42, 15, 1)]
    assert pulses(board) == counts
    assert host.latch(counts) == OK
    assert bursts(board) == []


def test_pulses_start_in_turn_and_the_longest_does_not_wrap():
    board, host, _ = running(16)
    assert host.latch([512] * 16) == OK
    edges = list(struct.iter_unpack("<HH", board.bus.chips[0x40].registers[0x06:0x46]))
    assert edges == [(224 * pin, 224 * pin + 512) for pin in range(16)]


def test_a_count_of_zero_sets_the_full_off_bit():
    board, host, counts = running(16)
    assert host.latch([0, *counts[1:]]) == OK
    assert board.bus.chips[0x40].registers[0x09] & 0x10
    assert pulses(board) == [0, *counts[1:]]


def test_a_running_chip_is_shut_down_in_order_before_it_sleeps():
    # Section 7.3.1.1: bit 4 of ALL_LED_OFF_H, and then SLEEP.
    board, host, _ = running(16)
    board.bus.write(0x40, b"\x00\x21")  # It is no longer as it was set up, but still runs.
    assert host.configure_servos(16) == OK
    writes = [each.data.hex() for each in board.transfers if len(each.data) > 1]
    assert writes == ["fd10", "0030", "fe79", "002004"]


def test_allcall_is_turned_off():
    board, _, _ = running(32)
    with pytest.raises(NoAcknowledge):
        board.bus.write(0x70, b"\xfd\x10")


def test_a_reset_turns_the_outputs_off():
    board, host, _ = running(32)
    board.opened()
    assert pulses(board) == [0] * 32
    assert flags(host) == 0


@pytest.mark.parametrize("interrupts", [True, False])
def test_the_watchdog_restarts_a_hung_program_with_its_outputs_off(interrupts):
    board, host, _ = running(32)
    board.chip.hang(interrupts=interrupts)
    board.chip.run(2.5)
    assert board.restarts == 1
    assert pulses(board) == [0] * 32
    assert flags(host) == 0


@pytest.mark.parametrize("clocks", [1, 9])
def test_a_stuck_bus_is_reported_and_freed(clocks):
    board, host, counts = running(32)
    board.chip.hold_sda(clocks)
    assert host.latch(counts[::-1]) == bytes([Result.BUS_STUCK, 0x40])
    assert pulses(board) == counts
    assert host.latch(counts[::-1]) == OK
    assert pulses(board) == counts[::-1]


def test_a_shorted_bus_neither_hangs_nor_restarts_the_board():
    board, host, _ = running(256)
    board.chip.hold_sda(-1)
    assert host.ask(Command.STOP, b"\x01") == bytes([Result.BUS_STUCK, 0x40])
    assert board.restarts == 0
    board.opened()
    assert flags(host) == 0


@pytest.mark.parametrize("result", [Result.CHIP_RESET, Result.CHIP_SILENT])
def test_a_failed_chip_is_named_before_anything_moves(result):
    board, host, counts = running(48)
    chip = board.bus.chips[0x42]
    chip.reset()
    chip.answering = result == Result.CHIP_RESET
    assert host.ask(Command.STATUS) == host.latch(counts[::-1]) == bytes([result, 0x42])
    assert pulses(board)[:32] == counts[:32]

    chip.answering = True
    assert host.configure_servos(48) == OK
    assert host.latch(counts) == OK
    assert pulses(board) == counts


def test_a_silent_host_has_its_servos_released_on_time():
    board, host, counts = running(16, silence=10)
    board.chip.run(0.9)
    assert flags(host) == OutputState.CONFIGURED | OutputState.LATCHED
    board.chip.run(0.95)
    board.receive(b"\x00damaged\x00")
    assert pulses(board) == counts
    board.chip.run(0.1)
    assert pulses(board) == [0] * 16
    assert flags(host) == OutputState.CONFIGURED | OutputState.TIMED_OUT


def test_with_no_silence_limit_the_servos_are_held():
    board, _, counts = running(16)
    board.chip.run(3)
    assert (pulses(board), board.restarts) == (counts, 0)
