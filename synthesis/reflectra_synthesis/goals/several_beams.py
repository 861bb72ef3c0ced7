"""`steer` as a list: several beams at once, at given levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.goals.objectives import Objective

LEVEL_TOLERANCE_DB = 0.3
_POINTING_LOBES = 0.15  # a lobe that rises no further this near is within about 0.3 dB of its top
_POINTING_RISE_DB = 0.3


@dataclass(frozen=True)
class SharedGain(Objective):
    """The mean gain in dB of several beams, each weighted by its wanted share of the power.

    With a fixed total power, that mean is highest at the wanted shares.
    """

    points: Points
    target_db: Reals
    name = "steer"
    is_gain = True
    gain_over_shape = True

    @property
    def lobes(self) -> Complexes:
        return self.points.uv

    def error(self, power: Reals, sharpness: float) -> Reals:
        return np.asarray(-(np.log(power) @ self._shares).mean(axis=-1))

    def error_and_gradient(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        return float(self.error(power, sharpness)), -self._shares / (len(power) * power)

    def part(self, keep: Flags) -> "SharedGain":
        return SharedGain(self.points[keep], self.target_db[keep])

    @cached_property
    def _shares(self) -> Reals:
        return np.asarray(self.magnitudes**2 / (self.magnitudes**2).sum())


def beam_limits(beams: SharedGain, antenna: Antenna) -> Iterator[Limit]:
    """Hold each beam's level against each of the strongest, and keep a lobe in its direction."""
    points, wanted_db, rows = beams.points, beams.target_db, len(antenna.frequencies_hz)
    for own, strongest in permutations(range(len(points)), 2):
        if wanted_db[strongest] < 0:
            continue
        name, level_db = f"steer[{own}].level_db", np.full((rows, 1), wanted_db[own])
        at, reference = points[own], points[strongest]
        yield Limit(name, "min", at, level_db - LEVEL_TOLERANCE_DB, reference, of_lobes=True)
        if wanted_db[own] < 0:  # between two of the strongest, one's floor is the other's ceiling
            yield Limit(name, "max", at, level_db + LEVEL_TOLERANCE_DB, reference, of_lobes=True)
    around = np.exp(2j * np.pi * np.arange(8) / 8)
    for own, uv in enumerate(points.uv):
        yield pointing_limit(f"steer[{own}].pointing", uv, around, antenna)


def pointing_limit(name: str, uv: complex, headings: Complexes, antenna: Antenna) -> Limit:
    """Keep the top of a lobe near a direction. Beams squint, so it is for the middle frequency.

    Args:
        name: The limit's name.
        uv: The direction, as u + jv.
        headings: Unit steps in u + jv, along which the pattern may not rise much.
        antenna: The antenna. Nothing is asked along an axis on which it has no beam, or on which
            its groups cannot move the beam.
    """
    steerable = antenna.lobe_uv < 1
    if antenna.groups:
        steerable &= antenna.groups.differ_along(antenna.positions_m[:, :2])
    step_u, step_v = _POINTING_LOBES * np.where(steerable, antenna.lobe_uv, 0)
    near = uv + step_u * headings.real + 1j * step_v * headings.imag
    near = near[(np.abs(near) <= 1) & antenna.known(near)]
    level_db = np.full((len(antenna.frequencies_hz), len(near)), np.nan)
    level_db[antenna.middle] = _POINTING_RISE_DB
    return Limit(name, "max", Points(near), level_db, Points(np.array([uv])), of_lobes=True)
