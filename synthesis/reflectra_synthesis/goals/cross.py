"""A whole beam's cross-polar limits."""

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.goals.limit import Limit, keyed_limit
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

_HALF_POWER_LOBES = 0.45  # the radius of a pencil beam, in λ/D
_AROUND_LOBES = 4
_MOST_SAMPLES = 301


def cross_limits(spec: BeamSpec, aim: complex, lit: Complexes, antenna: Antenna) -> list[Limit]:
    """XPD holds where the beam is `lit`, or over a pencil at `aim`; a ceiling holds around it."""
    if not spec.given("min_xpd_db", "max_cross_db"):
        return []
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
            "", key, areas[key], np.full((rows, len(areas[key])), getattr(spec, key))
        ).binding()
        for key in spec.given(*areas)
    ]
