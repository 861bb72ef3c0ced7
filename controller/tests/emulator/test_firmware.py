"""The emulated firmware against docs/reference/protocol.md."""

import random

import pytest

from controller.tests.boards.dialogue import crc, documented, framed
from controller.tests.boards.rig import GO, Rig
from reflectra_controller.emulator.boards.firmware import Firmware
from reflectra_controller.emulator.boards.spi import ShiftRegisters

SERVOS = "0000 01 0200 4079"
TABLE = "33 61 06"


def latch(table):
    return f"04 00 {crc(bytes.fromhex(table)).hex()} 0000 {table}"


class Probe(Firmware):
    def __init__(self, load=None):
        self.time_s = 0.0
        self.bus = Rig(2).device.bus
        self.chip = self.bus.chips[0x40]
        super().__init__(self.bus, load or ShiftRegisters(0, bool), lambda: self.time_s)

    def expect(self, request, result="00"):
        reply = f"{int(request[:2], 16) | 0x80:02x} 00 {result}"
        assert self.receive(framed(request)).hex(" ") == framed(reply).hex(" ")

    def running(self, configuration=SERVOS, table=TABLE):
        self.expect(f"02 00 {configuration}")
        self.expect(latch(table))
        return self

    def expect_status(self, flags, table, bad_frames=0):
        self.expect("07 00", f"00 {flags:02x} {crc(bytes.fromhex(table)).hex()} {bad_frames:02x}00")


class Recorder:
    def __init__(self):
        self.seen = ""

    def shift(self, bits):
        self.seen += "".join(map(str, bits))

    def latch(self, line):
        self.seen += f" L{line} "

    def enable(self, on):
        pass


def test_the_documented_dialogue():
    board, turns = Probe(), documented()
    assert len(turns) == 11
    assert [board.receive(request) for request, _ in turns] == [reply for _, reply in turns]


@pytest.mark.parametrize(
    ("packet", "result"),
    [
        ("00 00", "01 00"),
        ("7f 00" + "11" * 200, "01 00"),
        ("01 00 010203", "02 00"),
        ("02 00 0000 01 02", "02 00"),
        ("02 00 0000 04 0100", "03 00"),
        ("02 00 0000 01 0000", "03 00"),
        ("02 00 0000 01 0101", "03 00"),
        ("02 00 0000 01 1100 7079", "02 00"),
        ("02 00 0000 01 1100 4079 7079", "03 70"),
        ("02 00 0000 01 1100 4179 4179", "03 41"),
        ("02 00 0000 01 0100 3f79", "03 3f"),
        ("02 00 0000 01 0100 4002", "03 40"),
        ("02 00 0000 02 0100 0d0d", "02 00"),
        ("02 00 0000 02 0100 0d0d00", "03 00"),
        ("02 00 0000 02 0100 060500", "03 00"),
        ("02 00 0000 02 0100 060604", "03 00"),
        ("02 00 0000 02 010c 010100", "03 00"),
        ("02 00 0000 03 4100", "03 00"),
        ("02 00 0000 03 4000 00", "02 00"),
        ("03 00 00", "02 00"),
        ("03 00 0100 aabbcc", "03 00"),
        ("03 00 ffff aa", "03 00"),
        ("04 00 0000 00", "02 00"),
        ("04 00 0000 0400", "03 00"),
        ("05 00 0000", "02 00"),
        ("05 00 0000 00", "03 00"),
        ("05 00 0100 02", "03 00"),
        ("06 00", "02 00"),
        ("06 00 02", "03 00"),
        ("07 00 00", "02 00"),
    ],
)
def test_a_refusal_changes_nothing(packet, result):
    board = Probe().running()
    registers = bytes(board.chip.registers)
    board.expect(packet, result)
    board.expect_status(3, TABLE)
    board.expect(f"04 00 {crc(bytes.fromhex(TABLE)).hex()} 0000")
    assert board.chip.registers == registers


@pytest.mark.parametrize(
    "stream", [framed("07 00" + "11" * 201), framed("87 00"), framed("07"), b"\5\7\0", b"\1\0"]
)
def test_a_bad_frame_is_only_counted(stream):
    board = Probe()
    assert board.receive(stream) == b""
    board.expect_status(0, "", bad_frames=1)


def test_no_flipped_bit_or_lost_byte_moves_anything():
    board, good = Probe().running(), framed(latch("00 01 10"))
    registers = bytes(board.chip.registers)
    for at in range(1, len(good) - 1):
        for damaged in [b"", *(bytes([good[at] ^ 1 << bit]) for bit in range(8))]:
            assert board.receive(good[:at] + damaged + good[at + 1 :]) == b""
    assert board.chip.registers == registers


def test_any_sound_frame_gets_one_reply():
    board, chance = Probe().running(), random.Random(1)
    for _ in range(4000):
        body = bytes(chance.choices([0, 0, 0, 1, 1, 2, 3, 12, 0x40, 255], k=chance.randrange(9)))
        assert board.receive(framed(f"{chance.randrange(9):02x} 00 {body.hex()}")).count(0) == 2


def test_registers_after_a_latch():
    registers = Probe().running().chip.registers
    assert registers[0:2].hex() == "2004"
    assert registers[0xFE] == 121
    assert registers[6:18].hex(" ", 4) == "00003301 e0004601 00000010"  # 224 + 102 = 0x146


def test_only_changed_channels_are_written():
    board = Probe().running()
    for table, burst in ((TABLE, 0), ("33 71 06", 6)):
        before = board.bus.bytes_moved
        board.expect(latch(table))
        assert board.bus.bytes_moved - before == 4 + burst


@pytest.mark.parametrize("between", ["06 00 00", f"02 00 {SERVOS}"])
def test_a_dropped_stage_cannot_be_latched(between):
    board = Probe().running()
    board.expect("03 00 0000 000110")
    board.expect(between)
    board.expect(f"04 00 {crc(bytes.fromhex('000110')).hex()} 0000", "05 00")
    board.expect_status(3, TABLE)


def test_a_frame_that_a_dead_host_left_unfinished_never_runs():
    rig = Rig(2)
    rig.device.resets_on_open = False
    rig.move([10, 10])
    before = rig.pulses_us().tolist()
    rig.device.receive(framed(latch(TABLE))[:-1])
    rig.panel.close()
    rig.panel.connect(GO)
    assert rig.pulses_us().tolist() == before


def test_silence_releases_the_outputs_when_asked_to():
    holding, board = Probe().running(), Probe().running("1400 01 0200 4079")
    board.time_s = 1.9
    board.expect_status(3, TABLE)
    board.time_s = 3.8
    board.receive(b"\1\0")
    assert board.chip.pulses_us().any()
    board.time_s = holding.time_s = 4.0
    board.expect_status(5, "000000", bad_frames=1)
    assert not board.chip.pulses_us().any()
    holding.expect_status(3, TABLE)


@pytest.mark.parametrize(
    ("parameters", "bits"),
    [
        ("06 06 00", "0000 000011 100001"),
        ("06 08 00", "00000011 00100001"),
        ("06 06 01", "0000 110000 100001"),
        ("06 07 02", "00 1111100 1011110"),
    ],
)
def test_chain_bits_in_time_order(parameters, bits):
    load = Recorder()
    Probe(load).running(f"0000 02 0200 {parameters}", "e1 00")  # the words 33 and 3
    assert load.seen == bits.replace(" ", "") + " L0 "


def test_pe44820_words_in_time_order():
    load, table = Recorder(), (0x08D << 9 | 0x08D << 27).to_bytes(20, "little")
    Probe(load).running("0000 03 1100", table.hex())
    seen = load.seen.split()
    assert [int(seen[2], 2), int(seen[6], 2)] == [0x1628, 0x162C]
    assert seen[1::2] == ["L0"] * 16 + ["L1"]
