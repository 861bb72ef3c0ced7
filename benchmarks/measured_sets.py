"""Three public sets of readings from real surfaces, and the splits on which they are judged.

They have no open licence, so they are not in the repository. They are read from `shared/measured`
beside it, where each has a bench file.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.file import calibrated_antenna, calibration_text
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.geometry.pose import places_at
from reflectra_synthesis.pipeline.design_file import DesignFile, load_design

FOLDER = Path(__file__).parent.parent.parent / "shared" / "measured"
Split = tuple[Integers, Integers]  # the training states, and the test states


@dataclass(frozen=True)
class MeasuredSet:
    """Power readings of S states of N cells, in M directions.

    Attributes:
        design: The bench file.
        words: (S, N) the states.
        directions: (M,) u + jv.
        db: (S, M) the readings.
        strong: (S, M) the readings that count as strong. If None, the median split is reported.
        splits: The splits for a number of training states.
    """

    design: DesignFile
    words: Reals
    directions: Complexes
    db: Reals
    strong: Flags | None
    splits: Callable[[int], list[Split]]

    def fit(self, rows: Integers) -> Calibration:
        """Fit the states with these numbers, in this order."""
        antenna, db = build_antenna(self.design), self.db[rows]
        state, place = (axis.ravel() for axis in np.indices(db.shape))
        sizes = 10 ** (db.reshape(-1, 1) / 20) + 0j
        return fit_calibration(
            antenna,
            antenna.cell.response(self.words[rows]),
            Readings(state, 0 * state, self.directions[place], sizes, has_phase=False),
            probe_distance_mm=self.design.probe.distance_mm,
        )

    def predict_db(self, training: Integers, test: Integers) -> Reals:
        """(test, M): the levels that a calibration's file predicts."""
        antenna = calibrated_antenna(self.design, calibration_text(self.fit(training), self.design))
        sizes = antenna.predict(self.words[test], antenna.probe_points(self.directions))[:, 0]
        return np.asarray(20 * np.log10(np.abs(sizes)))

    def mean_db(self, training: Integers, test: Integers) -> Reals:
        """(test, M): each direction's mean level over the training states."""
        return np.tile(self.db[training].mean(axis=0), (len(test), 1))

    def errors_db(self, states: int, predict: Callable[[Integers, Integers], Reals]) -> list[float]:
        """The rms error over all test readings, and over the strong ones if the set has those."""
        splits = self.splits(states)
        misses = [predict(training, test) - self.db[test] for training, test in splits]
        if self.strong is None:
            return [float(np.median([_rms(each) for each in misses]))]
        strong = np.vstack([self.strong[test] for _, test in splits])
        return [_rms(np.vstack(misses)), _rms(np.vstack(misses)[strong])]


def _rms(values: Reals) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _rows(name: str) -> list[list[str]]:
    with (FOLDER / name).open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def _design(name: str) -> DesignFile:
    return load_design(FOLDER / name / "bench.toml")


def _bits(text: str, count: int) -> list[int]:
    return [int(bit) for bit in f"{int(text, 16):0{count}b}"]


def _directions(design: DesignFile, azimuth_deg: Reals, elevation_deg: Reals) -> Complexes:
    probe = places_at(design, np.radians(azimuth_deg), np.radians(elevation_deg)).probe
    return np.asarray(probe[:, 0] + 1j * probe[:, 1])


def darmstadt() -> MeasuredSet:
    """100 cells of 7 phases, with a horn that turns with them. 378 of 1,891 states are the test."""
    head, *rows = _rows("darmstadt/readings.csv")
    azimuth_deg = np.array([float(name.removeprefix("dbm_at_")) for name in head[1:]])
    used, tilt = np.abs(azimuth_deg) <= 87, np.radians(3)
    db = np.array(rows, dtype=float)[:, 1:][:, used]
    order = np.random.default_rng(0).permutation(len(db))
    return MeasuredSet(
        _design("darmstadt"),
        np.array([list(row[3][1:]) for row in _rows("darmstadt/states.csv")[1:]], dtype=float),
        np.sin(np.radians(azimuth_deg[used])) * np.cos(tilt) - 1j * np.sin(tilt),
        db,
        db > np.median(db, axis=0) + 3,
        lambda states: [(order[378 : 378 + states], order[:378])],
    )


def columns() -> MeasuredSet:
    """16 columns of one-bit cells, read at one place. 88 of 288 states are the test, ten times."""
    rows = [row for row in _rows("columns/readings.csv")[1:] if int(row[0]) < 1000]
    design = _design("columns")
    orders = [np.random.default_rng(seed).permutation(len(rows)) for seed in range(10)]
    return MeasuredSet(
        design,
        np.array([_bits(row[1], 16) * 16 for row in rows], dtype=float),
        _directions(design, np.zeros(1), np.zeros(1)),
        np.array([[float(row[2])] for row in rows]),
        None,
        lambda states: [(order[-states:], order[:88]) for order in orders],
    )


def poznan() -> MeasuredSet:
    """256 one-bit cells turning between two horns. Each quarter of 27 states is tested in turn."""
    rows = np.array(_rows("poznan/readings.csv")[1:], dtype=float)
    rows, design = rows[np.abs(rows[:, 0] - 90) <= 45], _design("poznan")
    db = rows[:, 2:].T
    # States that are alike are held out together.
    fold = np.concatenate([[0] * 4, np.repeat(np.arange(1, 9), 2), np.arange(9, 16)]) % 4
    return MeasuredSet(
        design,
        np.array([_bits(row[1], 256) for row in _rows("poznan/states.csv")[1:]], dtype=float),
        _directions(design, 90 - rows[:, 0], rows[:, 1]),
        db,
        db > db.max() - 10,
        lambda _: [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(4)],
    )
