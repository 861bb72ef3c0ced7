"""Whether a finished pattern has a beam where its objective asks for one."""

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.lobes import highest_lobes
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.geometry.points import Points, on_sphere
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels, power_of
from reflectra_synthesis.goals.limit import Limit

_TOLERANCE_DB = 6.0
_LOBE_RANGE_DB = 20.0  # rows of a sparse target that are lower are sidelobes or nulls
_FEW_ROWS = 25


def pointing_misses(goal: Goal, antenna: Antenna, state: Complexes) -> list[tuple[Limit, Reals]]:
    """Check `steer`, `focus`, `gaussian` or `target` at the middle frequency.

    Their best direction must come within 6 dB of the pattern's peak or, if that is less, of
    all cells in phase there. A target of a few rows must do so in each of its lobes, less the
    row's level.

    Args:
        goal: The beam's goal.
        antenna: The antenna that `state` belongs to.
        state: The cells' final state, (1 or F, N).

    Returns:
        Nothing if the check holds. Otherwise a floor in dBi, with its excess (F, K) in dB.
    """
    shape, row = goal.objective, antenna.middle

    def gain_dbi(points: Points) -> Reals:
        return decibels(power_of(antenna.radiate(state, points)[row, 0]))

    wanted_db: Reals
    if shape is None or (target_db := shape.target_db) is None:
        if not goal.steered and goal.focus_m is None:
            return []
        name, points, wanted_db = "steer" if goal.steered else "focus", goal.aim_point, np.zeros(1)
    elif shape.lobes is not None:
        name, points, wanted_db = shape.name, Points(shape.lobes), target_db[: len(shape.lobes)]
    elif shape.sparse and len(shape.points) < _FEW_ROWS:
        lobes = target_db >= target_db.max() - _LOBE_RANGE_DB
        name, points, wanted_db = (
            shape.name,
            shape.points[lobes],
            target_db[lobes] - target_db.max(),
        )
    else:
        lit = shape.half_power()
        name, points, wanted_db = shape.name, lit[int(gain_dbi(lit).argmax())], np.zeros(1)
    level_dbi = gain_dbi(points)
    best_dbi = decibels(
        np.array([antenna.in_phase_gain_at(points[k])[row] for k in range(len(points))])
    )
    if (level_dbi >= best_dbi + wanted_db - _TOLERANCE_DB).all():
        return []  # and the peak need not be sought
    peaks = highest_lobes(antenna, state, distance_m=goal.focus_m)
    peak_dbi = gain_dbi(on_sphere(peaks, goal.focus_m)).max()
    floor_dbi = np.full((len(antenna.frequencies_hz), len(points)), np.nan)
    floor_dbi[row] = np.minimum(best_dbi, peak_dbi) + wanted_db - _TOLERANCE_DB
    excess = np.where(np.isnan(floor_dbi), -np.inf, floor_dbi - level_dbi)
    return [(Limit(name, "min", points, floor_dbi), excess)] if excess.max() > 0 else []
