"""How long a run will take, and which of its loops belongs outside."""

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.plan import RunPlan, points_per_state
from reflectra_controller.bench.messages.records import EstimateRecord, Loop
from reflectra_controller.bench.messages.requests import MAX_POINTS
from reflectra_controller.boards.panel import SHIFTER_SETTLE_S
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.plan import random_settings
from reflectra_synthesis.errors import InputError

MAX_SAMPLES = 10_000_000  # points times frequencies
EXCHANGE_S = 0.003  # for I/O with a device and the disk, which an emulator does not speed up
_TIMED_LEGS = 2000
_TIMED_SWITCHES = 16


def estimate_run(hardware: Hardware, kind: str, plan: RunPlan) -> EstimateRecord:
    """The quicker of the two orders. A run that is too large is refused."""
    states, directions = plan.states * plan.stages, len(plan.directions)
    chosen_hz = plan.frequencies_hz
    frequencies = len(hardware.frequencies_hz if chosen_hz is None else chosen_hz)
    points = states * points_per_state(plan)
    _check_size(points, frequencies)

    switch_s = _switch_s(hardware, plan.typical)
    approach_s, pass_s = _travel_s(hardware, plan.directions)
    orders: dict[Loop, tuple[float, float]] = {
        "cells": (states * switch_s, approach_s + states * pass_s)
    }
    if plan.states > 1:
        orders["turntable"] = states * directions * switch_s, approach_s + plan.stages * pass_s
    outer = min(orders, key=lambda loop: sum(orders[loop]))
    cells_s, turntable_s = orders[outer]
    sweep_s = hardware.receiver.sweep_s(frequencies) if hardware.receiver else 0.0
    receiver_s = points * _wall_s(hardware, sweep_s)
    return EstimateRecord(
        kind=kind,
        estimate_s=round(cells_s + turntable_s + receiver_s + plan.idle_s, 3),
        cells_s=round(cells_s, 3),
        turntable_s=round(turntable_s, 3),
        receiver_s=round(receiver_s, 3),
        outer_loop=outer,
        points_total=points,
        states=states,
        directions=directions,
        frequencies=frequencies,
        warnings=list(plan.warnings),
    )


def remaining_s(estimate_s: float, total: int, done: int, timed: int, elapsed_s: float) -> float:
    """Blends the estimate's rate with that of the last `timed` points, which took `elapsed_s`."""
    weight = max(3, total / 20)  # the estimate counts for this many points
    return round((total - done) * (weight * estimate_s / total + elapsed_s) / (weight + timed), 3)


def _check_size(points: int, frequencies: int) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"a run has at most {MAX_POINTS:,} points, and these states, directions and repeats "
            f"make {points:,}: take fewer"
        )
    if points * frequencies > MAX_SAMPLES:
        raise InputError(
            f"a run has at most {MAX_SAMPLES:,} readings, and {points:,} points at "
            f"{frequencies:,} frequencies make more: split it"
        )


def _wall_s(hardware: Hardware, bench_s: float) -> float:
    return bench_s / hardware.clock.speed + EXCHANGE_S


def _switch_s(hardware: Hardware, typical: Reals | None) -> float:
    """The mean time from one state to the next."""
    if typical is None:
        typical = random_settings(hardware.antenna, _TIMED_SWITCHES, np.random.default_rng(0))
    if not len(typical):
        return 0.0
    planner, settle_s = hardware.panel.planner, hardware.panel.motion.settle_s
    if planner is None:
        return _wall_s(hardware, SHIFTER_SETTLE_S if settle_s is None else settle_s)
    shafts = planner.servos.shaft_for(typical[:_TIMED_SWITCHES])
    start, goals = (shafts[:-1], shafts[1:]) if len(shafts) > 1 else (None, shafts)
    return _wall_s(hardware, float(planner.estimate_s(start, goals).mean()) + planner.settle_s)


def _travel_s(hardware: Hardware, directions: Reals) -> tuple[float, float]:
    """The time to reach the first direction, and from there through all the others."""
    turntable = hardware.turntable
    if turntable is None:
        return 0.0, 0.0

    def at(place: int) -> tuple[float, float]:
        return float(directions[place, 0]), float(directions[place, 1])

    legs = len(directions) - 1
    timed = np.random.default_rng(0).permutation(legs)[:_TIMED_LEGS].tolist()
    times_s = [_wall_s(hardware, turntable.travel_s(at(leg), at(leg + 1))) for leg in timed]
    approach_s = _wall_s(hardware, turntable.travel_s(None, at(0)))
    return approach_s, sum(times_s) * legs / max(len(timed), 1)
