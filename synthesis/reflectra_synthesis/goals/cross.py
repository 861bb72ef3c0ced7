"""`max_cross_db` and `min_xpd_db`: cross-polar limits on a whole beam."""

from collections.abc import Iterable

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.description.quantities import Level
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.limit import Limit, keyed_limit
from reflectra_synthesis.goals.spec import GoalDraft, GoalSpec, Stage, Term

_HALF_POWER_LOBES = 0.45  # the radius of a pencil beam, in λ/D
_AROUND_LOBES = 4
_MOST_SAMPLES = 301


class CrossPolarGoal(GoalSpec):
    stage = Stage.AFTER_AIM
    modifiers = frozenset({"max_cross_db", "min_xpd_db"})

    max_cross_db: Level | None = None
    min_xpd_db: Level | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if draft.objective and draft.objective.target_db is not None:
            lit = draft.objective.half_power().uv
        else:
            floors = (k.points for k in draft.limits if k.kind == "min" and not k.at_peak)
            lit = np.unique(Points.concatenate(floors).uv)
        return _limits(self, draft.aim.uv, lit, antenna)


def _limits(spec: CrossPolarGoal, aim: complex, lit: Complexes, antenna: Antenna) -> list[Limit]:
    """XPD holds where the beam is `lit`, or over a pencil at `aim`; a ceiling holds around it."""
    lobe = antenna.lobe_uv
    if not lit.size:
        disc = np.outer([0, 0.35, 0.7, 1], np.exp(2j * np.pi * np.arange(24) / 24)).ravel()
        lit = np.unique(aim + _HALF_POWER_LOBES * (lobe[0] * disc.real + 1j * lobe[1] * disc.imag))
    axes = []
    for along, width in zip((lit.real, lit.imag), lobe, strict=True):
        low = max(along.min() - _AROUND_LOBES * width, -1)
        high = min(along.max() + _AROUND_LOBES * width, 1)
        axes.append(np.linspace(low, high, min(int(16 * (high - low) / width) + 2, _MOST_SAMPLES)))
    areas = {"min_xpd_db": lit, "max_cross_db": (axes[0] + 1j * axes[1][:, None]).ravel()}
    rows = len(antenna.frequencies_hz)
    return [
        keyed_limit(
            "", key, Points(areas[key]), np.full((rows, len(areas[key])), getattr(spec, key))
        ).binding()
        for key in spec.given(*areas)
    ]
