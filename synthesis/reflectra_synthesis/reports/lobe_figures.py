"""The report's figures for a focus, for several beams and for a difference pattern."""

from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.directions import angles_deg, separation_deg
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.difference import DifferenceGain
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels, field_db
from reflectra_synthesis.goals.several_beams import SharedGain
from reflectra_synthesis.goals.sidelobes import LobeMap

_NULL_SAMPLES = 401


def lobe_figures(
    antenna: Antenna, goal: Goal, state: Complexes, lobes: LobeMap | None, row: int
) -> dict[str, Any]:
    """The keys that these goals add to the figures of one frequency.

    Args:
        antenna: The antenna that `state` belongs to.
        goal: The beam's goal.
        state: (1 or F, N) each cell's complex response.
        lobes: The lobes of that state, if the goal names its main lobes.
        row: The frequency's row.
    """

    def level_dbi(points: Points) -> Reals:
        return field_db(antenna.radiate(state, points)[row, 0])

    if goal.focus_m is not None:
        level = float(level_dbi(goal.aim_point)[0])
        in_phase = float(decibels(antenna.in_phase_gain_at(goal.aim_point))[row])
        place = {"distance_mm": round(goal.focus_m * 1e3, 9), **_direction(goal.aim)}
        return {"focus": place | {"level_dbi": level, "loss_db": in_phase - level}}
    if not (lobes and isinstance(objective := goal.objective, SharedGain | DifferenceGain)):
        return {}
    (tops, top_gain), count = lobes.tops(row), len(objective.lobes)
    tops, top_gain = tops[:count], top_gain[:count]
    top_dbi, own_dbi = decibels(top_gain), level_dbi(objective.points)
    if isinstance(objective, SharedGain):
        beams = [
            {
                **_direction(top),
                "gain_dbi": float(peak),
                "steered_gain_dbi": float(level),
                "level_db": float(level - own_dbi.max()),
                "pointing_error_deg": separation_deg(wanted, top),
            }
            for wanted, level, top, peak in zip(
                objective.lobes, own_dbi, tops, top_dbi, strict=True
            )
        ]
        return {"beams": beams}
    line = goal.aim + (objective.lobes[0] - goal.aim) * np.linspace(-1, 1, _NULL_SAMPLES)
    null = complex(line[level_dbi(Points(line)).argmin()])
    difference = {
        "null_db": float(own_dbi[2] - top_dbi.max()),
        "balance_db": float(top_dbi[0] - top_dbi[1]),
        "pointing_error_deg": separation_deg(goal.aim, null),
        "lobes": [
            _direction(top) | {"gain_dbi": float(peak)}
            for top, peak in zip(tops, top_dbi, strict=True)
        ],
    }
    return {"difference": difference}


def _direction(uv: complex) -> dict[str, float]:
    theta, phi = angles_deg(uv.real, uv.imag)
    return {
        "theta_deg": float(theta),
        "phi_deg": float(phi),
        "u": float(uv.real),
        "v": float(uv.imag),
    }
