"""Switch times with and without shortening, on the demo's 100 servos."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from reflectra_controller.boards.motion.planner import Planner
from reflectra_controller.boards.motion.shortcuts import Shortcuts
from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.boards.spec import BoardSpec
from reflectra_controller.boards.wiring import wire_boards
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.pipeline.equivalents import Equivalents
from reflectra_synthesis.pipeline.synthesize import synthesize

SWITCHES = 60
DESIGN = {
    "format": 1,
    "name": "motion",
    "antenna": {
        "frequency_ghz": 7.0,
        "lattice": {"kind": "rectangular", "pitch_mm": 15.75, "columns": 10, "rows": 10},
        "feed": {"position_mm": [0.0, 51.76, 193.19], "q": 6.9},
    },
    "cell": {"kind": "rotation", "step_deg": 1.0},
}


@dataclass(frozen=True)
class _Tour:
    switch_s: float  # the mean
    choosing_s: float  # the median


def _steered(antenna: Antenna, theta_deg: float, phi_deg: float) -> Equivalents:
    spec = parse(BeamSpec, {"steer": {"theta_deg": float(theta_deg), "phi_deg": float(phi_deg)}})
    settings = synthesize(antenna, spec).settings
    return Equivalents(antenna, build_goal(spec, antenna), settings, MotionSpec().tolerance_db)


def _tour(beams: Sequence[Equivalents], travel_deg: int, motion: MotionSpec) -> _Tour:
    board = parse(BoardSpec, {"port": "none", "servo": {"travel_deg": travel_deg}})
    servos = wire_boards([board], len(beams[0].settings), None)[0].servos
    assert servos
    planner, shaft = Planner(servos, motion), servos.shaft_for(beams[0].settings)
    switch_s, choosing_s = [], []
    for beam in beams[1:]:
        shortcuts = Shortcuts(planner, beam)
        began = time.thread_time()
        goal = servos.shaft_for(shortcuts.choose(shaft, threading.Event()), shaft)
        steps = planner.plan(shaft, goal)
        choosing_s.append(time.thread_time() - began)
        switch_s.append(planner.duration_s(steps))
        shaft = goal
    return _Tour(float(np.mean(switch_s)), float(np.median(choosing_s)))


def run() -> str:
    antenna, random = build_antenna(parse(DesignFile, DESIGN)), np.random.default_rng(0)
    anywhere = random.uniform([0, 0], [45, 360], (SWITCHES + 1, 2))
    tours = {
        "1° steps": [_steered(antenna, step - SWITCHES / 2, 0) for step in range(SWITCHES + 1)],
        "Unrelated": [_steered(antenna, theta, phi) for theta, phi in anywhere],
    }
    rows = [
        "| Beams | Servo | Budget | `shorten = false` | Shortened | Faster by | Planning |",
        "|---|---|---|---|---|---|---|",
    ]
    for (name, beams), travel_deg, budget_a in product(tours.items(), (180, 270), (None, 3.0)):
        plain, short = (
            _tour(beams, travel_deg, MotionSpec(current_budget_a=budget_a, shorten=shorten))
            for shorten in (False, True)
        )
        rows.append(
            f"| {name} | {travel_deg}° | {f'{budget_a:g} A' if budget_a else 'None'} "
            f"| {plain.switch_s * 1e3:.0f} ms | {short.switch_s * 1e3:.0f} ms "
            f"| {plain.switch_s / short.switch_s:.2f}× | {short.choosing_s * 1e3:.1f} ms |"
        )
    return "\n".join(rows)
