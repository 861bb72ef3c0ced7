"""Calibrations judged by NEC-2: on states that they never saw, and on a Gaussian beam."""

import tomllib
from functools import cache

import numpy as np

from benchmarks.nec_range import NecRange, cone_grid, miss_db
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import Method, plan_states
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.calibration.refine import Refinement, Round, refine_directions
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.pipeline.synthesize import synthesize

RANGES = (NecRange(8, 0.55), NecRange(6, 0.5), NecRange(10, 0.65))
DIRECTIONS = cone_grid(0.1)
UNSEEN, ROUNDS = 20, 6


def design_of(range_: NecRange) -> DesignFile:
    return parse(DesignFile, tomllib.loads(range_.bench_text()))


@cache
def calibrate(range_: NecRange, method: Method) -> CalibratedAntenna:
    antenna = build_antenna(design_of(range_))
    settings = plan_states(antenna, method)
    values = range_.read(settings, DIRECTIONS)[:, 0]
    state, place = (axis.ravel() for axis in np.indices(values.shape))
    readings = Readings(state, np.zeros_like(state), DIRECTIONS[place], values.reshape(-1, 1))
    found = fit_calibration(antenna, antenna.cell.response(settings), readings)
    return CalibratedAntenna(antenna, found)


def refine(range_: NecRange, antenna: Antenna, settings: Reals | None) -> Reals:
    spec = design_of(range_).beam("gaussian")
    directions, rounds = refine_directions(antenna, spec), list[Round]()
    while settings is not None:
        rounds.append(Round(settings, range_.read(settings[None], directions)[:, 0]))
        refinement = Refinement(antenna, spec, directions, rounds)
        settings = refinement.next_settings() if len(rounds) < ROUNDS else None
    return refinement.beam().settings


def prediction_row(range_: NecRange) -> list[str]:
    unseen = range_.random_states(UNSEEN)
    solved, row = range_.read(unseen, DIRECTIONS)[:, 0], []
    for antenna in (calibrate(range_, "flip"), calibrate(range_, "random")):
        predicted = antenna.readings(antenna.cell.response(unseen), Points(DIRECTIONS))[:, 0, 0]
        report = antenna.calibration.report
        errors = miss_db(predicted, solved), report["held_out_error_db"]
        row += [str(report["states"]), *(f"{error:.1f}".replace("-", "−") for error in errors)]
    return row


def shape_row(range_: NecRange) -> list[str]:
    design, default = design_of(range_), calibrate(range_, "random")
    antennas = build_antenna(design), calibrate(range_, "flip"), default
    beams = [synthesize(antenna, design.beam("gaussian")).settings for antenna in antennas]
    beams.append(refine(range_, default, beams[-1]))
    return [f"{range_.shape_error(settings):.4f}" for settings in beams]


def table(columns: list[str], rows: list[list[str]]) -> str:
    names = [f"{each.side} × {each.side}, {each.pitch}λ" for each in RANGES]
    lines = [f"| Array | {' | '.join(columns)} |", "|---|" + "--:|" * len(columns)]
    lines += [f"| {name} | {' | '.join(row)} |" for name, row in zip(names, rows, strict=True)]
    return "\n".join(lines)


def run() -> str:
    parts = ("states", "error, dB", "own estimate, dB")
    predictions = table(
        [f"{method}: {part}" for method in ("Flips", "Default") for part in parts],
        [prediction_row(range_) for range_ in RANGES],
    )
    shapes = table(
        ["No calibration", "N + 2 flips", "Default", "Default, refined"],
        [shape_row(range_) for range_ in RANGES],
    )
    return f"Prediction error:\n\n{predictions}\n\nGaussian shape error:\n\n{shapes}"
