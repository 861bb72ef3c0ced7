"""The PCA9685 model against its data sheet."""

import pytest

from reflectra_controller.emulator.boards.i2c import EmulatedPca9685, I2cBus, NoAcknowledge


def bus_after(*writes):
    bus = I2cBus({0x40: EmulatedPca9685(25.0, lambda pulses: None)})
    for data in writes:
        bus.write(0x40, bytes.fromhex(data))
    return bus


def test_power_on_values_and_no_auto_increment():
    bus = bus_after()
    values = [bus.read(0x40, register, 2).hex() for register in (0, 1, 5, 9, 0xFE)]
    assert values == ["1111", "0404", "e0e0", "1010", "1e1e"]


def test_prescale_is_written_only_in_sleep():
    assert bus_after("fe 79").read(0x40, 0xFE, 1) == b"\x79"
    assert bus_after("00 00", "fe 79").read(0x40, 0xFE, 1) == b"\x1e"


@pytest.mark.parametrize(
    ("registers", "counts"),
    [("9901 cc04", 819), ("650e cb0c", 3686), ("0010 0000", 4096), ("0010 0010", 0)],
)
def test_high_time(registers, counts):
    chip = bus_after("00 20", f"06 {registers}").chips[0x40]
    assert chip.pulses_us()[0] == pytest.approx(counts * 31 / 25)


def test_sleep_stops_the_pulses_until_a_restart():
    writes = ["00 20", "06 0000 0001", "00 30", "00 20"]
    assert bus_after(*writes).read(0x40, 0, 1) == b"\xa0"
    assert not bus_after(*writes).chips[0x40].pulses_us().any()
    assert bus_after(*writes, "00 a0").chips[0x40].pulses_us().any()


def test_an_overlong_burst_overwrites_mode1():
    assert bus_after("00 20", "45 10 31").read(0x40, 0, 1) == b"\x31"


def test_all_call_answers_until_it_is_turned_off():
    bus = bus_after()
    bus.write(0x70, b"\x00\x20")
    with pytest.raises(NoAcknowledge):
        bus.write(0x70, b"\x00\x20")
    bus.write(0x00, b"\x06")
    assert bus.read(0x70, 0, 1) == b"\x11"


def test_invert_swaps_high_and_low():
    chip = bus_after("00 20", "01 14", "06 9901 cc04").chips[0x40]
    assert chip.pulses_us()[0] == pytest.approx((4096 - 819) * 31 / 25)


def test_reserved_bits_stay_clear():
    assert bus_after("00 20", "01 ff ff ff ff ff").read(0x40, 1, 5).hex() == "1ffefefefe"


def test_the_external_clock_is_chosen_in_sleep_and_kept_until_a_reset():
    assert bus_after("00 00", "00 40").read(0x40, 0, 1) == b"\x00"
    bus = bus_after("00 10", "00 50", "00 00")
    assert bus.read(0x40, 0, 1) == b"\x40"
    bus.write(0x00, b"\x06")
    assert bus.read(0x40, 0, 1) == b"\x11"
