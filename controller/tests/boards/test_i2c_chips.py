"""The direct-I2C drivers, byte by byte. Expected bytes are worked out from the data sheets."""

import adafruit_pca9685
import numpy as np
import pytest

from controller.tests.boards.case import SERVO, Case, Wired, bench_table, shifter
from controller.tests.boards.cases_i2c import varactor
from controller.tests.boards.dialogue import Script
from controller.tests.boards.rig import GO
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.emulator.boards.i2c import EmulatedPca9685
from reflectra_controller.errors import DeviceError
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

PCA, DAC, EXPANDER = ({"driver": name} for name in ("pca9685", "mcp4728", "mcp23017"))


def turn(address, written, read=""):
    written, read = bytes.fromhex(written), bytes.fromhex(read)
    return bytes([address, len(written), len(read)]) + written, b"\0" + read


def scripted(board, cell, count, *turns):
    (wiring,) = parse(BenchSpec, bench_table(count, cell, [board])).wirings()
    script = Script(*turns)
    return wiring.spec.board(script, wiring), script


def wired(board, cell, count):
    rig = Wired(Case("", board, cell, count))
    rig.board.connect(GO)
    return rig


def latch(board, *outputs):
    board.latch(np.array(outputs, float), GO)


def test_pca9685_dialogue():
    found = [("00", "11"), ("01", "04"), ("fe", "1e")]
    set_up = [("fd 10",), ("00 30",), ("fe 79",), ("01 04",), ("00 20",), ("fe", "79")]
    # 1000, 1500 and 2000 µs are 205, 307 and 410 counts; channel n starts at 224·n.
    moves = [
        ("06 0000 3301 e000 ad01 c001 5a03 a002 d303",),
        ("06 0000 cd00",),
        ("0e c001 0010 a002 3a04",),
        ("fd 10",),
    ]
    turns = [turn(0x40, *each) for each in found + set_up + moves]
    board, script = scripted(PCA, SERVO, 4, *turns)
    assert board.connect(GO) == "PCA9685"
    latch(board, 1500, 1000, 2000, 1500)
    latch(board, 1000, 1000, 0, 2000)
    latch(board, 1000, 1000, 0, 2000)
    board.stop(release=True)
    assert not script.turns


class MockBus:
    """The part of CircuitPython's `busio.I2C` that Adafruit's driver uses, onto one chip."""

    def __init__(self, chip):
        self.chip = chip

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, buffer, *, start=0, end=None):
        self.chip.write(bytes(buffer[start:end]))

    def writeto_then_readfrom(self, address, out, into, *, out_start, out_end, in_start, in_end):
        self.chip.write(bytes(out[out_start:out_end]))
        into[in_start:in_end] = self.chip.read(len(into[in_start:in_end]))


def adafruit(chip, pulse_hz, oscillator_mhz=25.0):
    clock_hz = round(oscillator_mhz * 1e6)
    peer = adafruit_pca9685.PCA9685(MockBus(chip), reference_clock_speed=clock_hz)
    peer.frequency = pulse_hz
    return peer


@pytest.mark.parametrize(("pulse_hz", "mhz"), [(50, 25.0), (60, 26.4), (200, 25.0), (333, 24.1)])
def test_pca9685_registers_agree_with_adafruit(pulse_hz, mhz):
    keys = {"pulse_hz": pulse_hz, "chips": [{"address": 0x40, "oscillator_mhz": mhz}]}
    rig = wired(PCA | keys, SERVO, 16)
    pulses_us = rig.outputs(0)
    pulses_us[5] = 0
    rig.board.latch(pulses_us, GO)
    ours, theirs = rig.device.chips[0x40], EmulatedPca9685(mhz, lambda pulses: None)
    peer = adafruit(theirs, pulse_hz, mhz)
    for channel, pulse_us in zip(peer.channels, pulses_us, strict=False):
        channel.duty_cycle = round(pulse_us * 1e-6 * peer.frequency * 4096) << 4
    assert ours.registers[:10] == theirs.registers[:10]  # modes, addresses and channel 0
    assert ours.registers[0xFE] == theirs.registers[0xFE]
    # Adafruit starts every pulse at count 0, so the other channels agree once unstaggered.
    on, off = np.frombuffer(ours.registers[6:70], "<u2").reshape(-1, 2).T.astype(int)
    assert on.tolist() == list(range(0, 16 * 224, 224))
    widths = np.where(off == 0x1000, off, (off - on) % 4096)
    assert widths.tolist() == [peer.pwm_regs[channel][1] for channel in range(16)]


@pytest.mark.parametrize(("left_at_hz", "pulse_us"), [(50, 307 * 4.88), (200, 0)])
def test_connecting_never_gives_a_running_pca9685_another_pulse(left_at_hz, pulse_us):
    rig = wired(PCA, SERVO, 1)
    adafruit(rig.device.chips[0x40], left_at_hz).channels[0].duty_cycle = 307 << 4
    seen = {rig.wires[0].round(6), pulse_us}
    rig.device.chips[0x40]._changed = lambda pulses: seen.add(pulses[0].round(6))
    rig.board.connect(GO)
    assert np.ptp([each for each in seen if each]) < 1e-6
    assert rig.device.chips[0x40].pulses_us()[0] == pytest.approx(pulse_us)


def test_no_pca9685_burst_is_too_long_for_a_cp2112():
    rig, lengths = wired(PCA, SERVO, 16), []
    chip = rig.device.chips[0x40]
    write = chip.write
    chip.write = lambda data: (lengths.append(len(data)), write(data))
    latch(rig.board, *[1500] * 16)
    assert max(lengths) <= 61  # Linux's hid-cp2112.c refuses more
    assert chip.pulses_us() == pytest.approx([307 * 4.88] * 16)


def test_a_pca9685_left_inverted_is_put_right():
    rig = wired(PCA, SERVO, 1)
    rig.device.chips[0x40].write(b"\x01\x14")
    rig.board.connect(GO)
    latch(rig.board, 1500)
    assert rig.device.chips[0x40].pulses_us()[:2] == pytest.approx([307 * 4.88, 0])


def test_mcp4728_dialogue():
    fresh = "".join(f"{status}8000" * 2 for status in ("c0", "d0", "e0", "f0"))
    turns = [
        turn(0x60, "", fresh),
        turn(0x60, "40 97d0 42 90c8 44 9fa0"),  # 5 mV a code: 2000, 200 and 4000
        turn(0x60, "42 9190"),
        turn(0x60, "40 90c8 42 90c8 44 90c8"),
    ]
    board, script = scripted(DAC | {"gain": 5}, varactor(1, 20), 3, *turns)
    assert board.connect(GO) == "MCP4728"
    latch(board, 10, 1, 20)
    latch(board, 10, 2, 20)
    board.stop(release=True)
    assert not script.turns


@pytest.mark.parametrize(
    ("keys", "register"),
    [({}, 0x93E8), ({"reference_v": 2.048}, 0x87D0), ({"supply_v": 5.0}, 0x0333)],
)
def test_one_volt_from_each_reference(keys, register):
    rig = wired(DAC | keys, varactor(0, 2), 1)
    latch(rig.board, 1)
    assert rig.device.chips[0x60].registers[0] == register


@pytest.mark.parametrize("keys", [{"gain": 7, "offset_v": -3}, {"gain": -7, "offset_v": 22}])
def test_bias_never_leaves_the_range_nor_reaches_the_eeprom(keys):
    rig = wired(DAC | keys, varactor(0.501, 17.999), 4)
    latch(rig.board, -1e30, 0.501, 17.999, 1e30)
    assert rig.wires.min() >= 0.501
    assert rig.wires.max() <= 17.999
    assert rig.wires == pytest.approx([0.501, 0.501, 17.999, 17.999], abs=0.007)
    with pytest.raises(InputError, match="finite"):
        latch(rig.board, 1, 1, 1, np.nan)
    rig.board.stop(release=True)
    assert 0.501 <= rig.wires.min() <= rig.wires.max() < 0.508
    assert rig.device.chips[0x60].eeprom == [0x8000] * 4


@pytest.mark.parametrize(
    ("keys", "first", "inputs", "second", "released"),
    [
        ({}, "6a 05", "00 70", "6a 00", "00 00"),
        ({"register_bits": 8}, "2a 15", "40 40", "2a 01", "00 00"),
        ({"register_bits": 8, "invert": True}, "95 aa", "40 40", "95 be", "bf bf"),
    ],
)
def test_mcp23017_dialogue(keys, first, inputs, second, released):
    """GPA7 and GPB7 must be outputs even with no cell, so bit 7 of each `inputs` is clear."""
    sent = [("05 00",), ("0a 00",), ("14" + first,), ("00" + inputs,), ("14" + second,)]
    sent += [("00", inputs), ("14", second), ("14" + released,)]
    board, script = scripted(EXPANDER | keys, shifter(6), 2, *(turn(0x20, *each) for each in sent))
    assert board.connect(GO) == "MCP23017"
    latch(board, 42, 21)
    latch(board, 42, 1)
    latch(board, 42, 1)
    board.poll()
    board.stop(release=True)
    assert not script.turns


def test_an_mcp23017_left_banked_is_recovered():
    rig = wired(EXPANDER, shifter(6), 2)
    rig.device.chips[0x20].write(b"\x0a\xa0")
    rig.board.connect(GO)
    latch(rig.board, 42, 21)
    assert rig.wires.tolist() == [42, 21]


EACH_KIND = pytest.mark.parametrize(
    ("board", "cell", "count", "address", "stray"),
    [
        (PCA, SERVO, 20, 0x40, "08 07"),
        (DAC, varactor(0, 4), 6, 0x60, "40 9007"),
        (EXPANDER, shifter(6), 4, 0x20, "14 07"),
    ],
)


@EACH_KIND
def test_a_silent_chip_is_named_and_the_others_are_released(board, cell, count, address, stray):
    rig = wired(board, cell, count)
    rig.board.latch(rig.outputs(0), GO)
    assert rig.wires[-1]
    rig.device.chips[address].answering = False
    with pytest.raises(DeviceError, match=f"0x{address:X} did not acknowledge"):
        rig.board.stop(release=True)
    assert rig.wires[-1] == 0


@EACH_KIND
def test_a_stray_write_and_a_stuck_bus_are_found(board, cell, count, address, stray):
    rig = wired(board, cell, count)
    rig.board.latch(rig.outputs(0), GO)
    rig.device.chips[address].write(bytes.fromhex(stray))
    with pytest.raises(DeviceError, match=f"0x{address:X} no longer holds"):
        rig.board.poll()
    rig.device.stuck = True
    with pytest.raises(DeviceError, match="pull-ups"):
        rig.board.poll()


def test_another_kind_of_chip_is_not_taken_for_a_dac():
    rig = wired(DAC, varactor(0, 4), 1)
    rig.device.chips[0x60] = EmulatedPca9685(25.0, lambda pulses: None)
    with pytest.raises(DeviceError, match="0x60 does not behave as an MCP4728"):
        rig.board.connect(GO)


@pytest.mark.parametrize(
    ("boards", "cell", "message"),
    [
        ([PCA | {"chips": [0x70]}], SERVO, "answers 0x70"),
        ([PCA | {"chips": []}], SERVO, "at least 1"),
        ([PCA], shifter(6), "is for servos, but the cells are phase shifters"),
        ([{}], varactor(0, 4), "but the cells are varactors"),
        ([DAC], varactor(0, 20), "0 to 4.096 V, which does not cover the cell's 0 to 20 V"),
        ([DAC | {"gain": 0}], varactor(0, 4), "must not be zero"),
        ([DAC | {"gain": 1000}], varactor(0.1, 0.2), "too coarse"),
        ([DAC | {"release_v": 4.05}], varactor(0, 4), "release_v must be within"),
        ([DAC | {"reference_v": 5}], varactor(0, 4), "set supply_v"),
        ([DAC | {"reference_v": 2.048, "supply_v": 5}], varactor(0, 2), "drop it"),
        ([DAC | {"chips": [0x60, 0x60]}], varactor(0, 4), "two chips have the address 0x60"),
        ([EXPANDER | {"chips": [20]}], shifter(6), "from 0x20 to 0x27, not 0x14"),
        ([EXPANDER | {"register_bits": 4}], shifter(6), "at least the cell's 6 bits"),
        (
            [PCA | {"port": 1, "elements": 1}, PCA | {"port": "/dev/i2c-1", "chips": [0x40]}],
            SERVO,
            "both have address 0x40 on /dev/i2c-1",
        ),
    ],
)
def test_a_bad_board_is_refused(boards, cell, message):
    with pytest.raises(InputError, match=message):
        assemble(parse(BenchSpec, bench_table(2, cell, boards)), emulate=True)


@pytest.mark.parametrize("link", ["in-process", "pty"])
def test_two_boards_share_a_bus(link):
    boards = [EXPANDER | {"port": 1, "chips": [address]} for address in (0x27, 0x20)]
    table = bench_table(4, shifter(6), boards) | {"emulator": {"link": link}}
    hardware = assemble(parse(BenchSpec, table), emulate=True)
    try:
        hardware.panel.connect(GO)
        hardware.panel.move(np.array([1.0, 20, 42, 63]), GO)
        assert hardware.emulation.array.cells.settings().tolist() == [1, 20, 42, 63]
    finally:
        hardware.close()
