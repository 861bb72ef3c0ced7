"""Simulated time is the same on every machine, so it can be held to limits."""

import pytest

from benchmarks.firmware import baseline_image, switch
from firmware.sim.board import SimulatedBoard
from firmware.sim.host import OK, Host, servo_bus
from reflectra_controller.boards.firmware.frames import frame
from reflectra_controller.emulator.boards.spi import ShiftRegisters
from reflectra_controller.firmware.image import flash_image

pytestmark = pytest.mark.usefixtures("simavr")

I2C_BYTE_MS = 9 / 400  # eight bits and an acknowledge at 400 kHz
LATCH_FRAME_MS = 161 * 10 / 500


def test_100_servos_switch_within_15_ms_but_no_faster_than_the_wires():
    shipped = switch()
    assert (shipped.writes, shipped.i2c_bytes) == (7, 28 + 414)
    assert LATCH_FRAME_MS + shipped.i2c_bytes * I2C_BYTE_MS < shipped.time_ms <= 15


def test_the_baseline_writes_each_channel_alone(require_tool):
    require_tool("avr-gcc")
    baseline = switch(baseline_image())
    assert (baseline.writes, baseline.i2c_bytes) == (100, 28 + 600)
    assert baseline.time_ms > switch().time_ms + (600 - 414) * I2C_BYTE_MS


@pytest.mark.parametrize("baud", [250_000, 115_200, 9600])
def test_a_slower_rate_works_once_it_is_flashed(baud):
    wires = servo_bus([0x40]), ShiftRegisters(0, lambda pins: None)
    host = Host(SimulatedBoard(*wires, baud))
    assert host.configure_servos(16) == host.latch([307] * 16) == OK

    as_shipped = SimulatedBoard(*wires, baud, flash_image(500_000))
    as_shipped.receive(frame(b"\x07\x01"))
    assert as_shipped.transmit() == b""
