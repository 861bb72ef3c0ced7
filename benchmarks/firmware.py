"""The time from the first serial byte to the last I2C stop, under simavr."""

import random
from dataclasses import dataclass

from firmware.sim.board import SimulatedBoard
from firmware.sim.chip import make
from firmware.sim.host import OK, PRESCALE_50_HZ, Host, servo_addresses, servo_bus
from reflectra_controller.boards.drivers import pca9685
from reflectra_controller.emulator.boards.spi import ShiftRegisters

SERVOS = 100


@dataclass(frozen=True)
class Switch:
    time_ms: float
    writes: int
    i2c_bytes: int  # addresses and the check of each chip included


def baseline_image() -> bytes:
    return make("build/baseline.bin").read_bytes()


def switch(image: bytes | None = None, moved: int = SERVOS) -> Switch:
    """One LATCH that moves this many of the servos. With no image, the shipped one runs."""
    bus = servo_bus(servo_addresses(SERVOS))
    board = SimulatedBoard(bus, ShiftRegisters(0, lambda pins: None), image=image)
    host, pick = Host(board), random.Random(0)
    counts = pick.choices(range(102, 512), k=SERVOS)
    assert host.configure_servos(SERVOS) == host.latch(counts) == OK
    for servo in pick.sample(range(SERVOS), moved):
        counts[servo] += 1

    start_s = board.chip.now_s
    assert host.latch(counts) == OK
    count_us = pca9685.count_us(pca9685.NOMINAL_OSCILLATOR_MHZ, PRESCALE_50_HZ)
    driven = [round(us / count_us) for chip in bus.chips.values() for us in chip.pulses_us()]
    assert driven[:SERVOS] == counts
    return Switch(
        time_ms=1e3 * (board.last_stop_s - start_s),
        writes=sum(len(transfer.data) > 1 for transfer in board.transfers),
        i2c_bytes=sum(1 + len(transfer.data) for transfer in board.transfers),
    )


def run() -> str:
    baseline = switch(baseline_image())
    cases = {
        "100 servos, one write a channel (baseline)": baseline,
        "100 servos, shipped firmware": switch(),
        "10 of the 100 servos, shipped firmware": switch(moved=10),
    }
    rows = [
        f"| {name} | {case.writes} | {case.i2c_bytes} | {case.time_ms:.2f} "
        f"| {case.time_ms / baseline.time_ms:.2f} |"
        for name, case in cases.items()
    ]
    header = "| Switch | I2C writes | I2C bytes | Time, ms | Ratio to baseline |"
    return "\n".join([header, "|---|--:|--:|--:|--:|", *rows])
