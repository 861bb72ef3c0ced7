"""`difference`: a monopulse null in the steered direction, between two balanced lobes."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.quantities import Phi
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.goals.objectives import Objective
from reflectra_synthesis.goals.several_beams import pointing_limit
from reflectra_synthesis.goals.spec import GoalDraft, GoalSpec, Term

NULL_DB, BALANCE_DB = -30.0, 0.5
# Each lobe is this over kσ from the null, where σ is the rms width of the aperture's field.
# It is 1.35 for a uniform aperture and 1.31 for a Gaussian one.
_LOBE_OFFSET = 1.33
_ALONG_LOBE = np.linspace(0.7, 1.6, 10)  # where a lobe's top is sought, as multiples of its offset
_NULL_WEIGHT = 30.0  # a null at −30 dB then costs as much as 0.13 dB of gain


class DifferenceSpec(Schema):
    """The φ along which the two lobes lie."""

    phi_deg: Phi = 0.0


@dataclass(frozen=True)
class DifferenceGain(Objective):
    """The mean gain in dB of two lobes, less a cost on the null's power as a share of theirs.

    Attributes:
        points: The lobe towards φ, the opposite lobe, and the null.
        split_rad: (N,) the phase to add to a pencil beam, which is π on one side of the aperture.
    """

    points: Points
    split_rad: Reals
    target_db: Reals = field(default_factory=lambda: np.array([0.0, 0.0, -300.0]))
    name = "difference"
    is_gain = True

    @property
    def lobes(self) -> Complexes:
        return self.points.uv[:2]

    def shaping(self) -> Reals:
        return self.split_rad

    def error(self, power: Reals, sharpness: float) -> Reals:
        lobes = np.sqrt(power[..., 0] * power[..., 1])
        null = np.log1p(_NULL_WEIGHT * power[..., 2] / lobes)
        return np.asarray((null - np.log(lobes)).mean(axis=-1))

    def error_and_gradient(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        ratio = _NULL_WEIGHT * power[:, 2] / np.sqrt(power[:, 0] * power[:, 1])
        on_null = ratio / (1 + ratio)
        on_logs = np.column_stack([-(1 + on_null) / 2, -(1 + on_null) / 2, on_null])
        return float(self.error(power, sharpness)), on_logs / (len(power) * power)


class DifferenceGoal(GoalSpec):
    modifiers = frozenset({"difference"})
    excludes = frozenset({"focus", "gaussian", "target"})

    difference: DifferenceSpec | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if not (self.difference and (aim := draft.given_aim)):
            return
        heading = complex(np.exp(1j * np.radians(self.difference.phi_deg)))
        split_rad, offset_uv = _split_aperture(antenna, aim.uv, heading)
        offsets = np.array([1, -1]) * offset_uv * heading
        lobes = aim.uv + offsets
        if not ((np.abs(lobes) < 1).all() and antenna.known(lobes).all()):
            raise Fault(
                ("difference", "phi_deg"),
                "a lobe would be out of view: the antenna is too narrow along this φ, "
                "or the beam is steered too far",
            )
        yield replace(aim, brightest=complex(lobes[0]))
        yield DifferenceGain(Points(np.append(lobes, aim.uv)), split_rad)

        rows = len(antenna.frequencies_hz)
        lines = aim.uv + np.outer(offsets, _ALONG_LOBE)
        sides = [Points(line[(np.abs(line) <= 1) & antenna.known(line)]) for line in lines]
        null, both = Points(np.array([aim.uv])), Points.concatenate(sides)
        yield Limit(
            "difference.null", "max", null, np.full((rows, 1), NULL_DB), both, of_lobes=True
        )
        for side, other, lobe in zip(sides, sides[::-1], lobes, strict=True):
            level_db = np.full((rows, len(side)), BALANCE_DB)
            yield Limit("difference.balance", "max", side, level_db, other, of_lobes=True)
            across = np.array([1j, -1j]) * heading
            yield pointing_limit("difference.phi_deg", lobe, across, antenna)


def _split_aperture(antenna: Antenna, aim: complex, heading: complex) -> tuple[Reals, float]:
    """Phases (N,) that cancel the field at `aim`, and how far from it the lobes then are in u–v."""
    lit = np.abs(antenna.contributions(aim.real, aim.imag)[antenna.middle]) + 1e-30
    along_m = antenna.aperture_m @ [heading.real, heading.imag]
    order = np.argsort(along_m, kind="stable")
    split_rad = np.zeros(antenna.count)
    split_rad[order] = np.pi * (np.cumsum(lit[order]) - lit[order] / 2 > lit.sum() / 2)
    centred_m = along_m - np.average(along_m, weights=lit)
    width_m = np.sqrt(np.average(centred_m**2, weights=lit)) + 1e-12
    return split_rad, float(_LOBE_OFFSET / (antenna.wavenumbers[antenna.middle] * width_m))
