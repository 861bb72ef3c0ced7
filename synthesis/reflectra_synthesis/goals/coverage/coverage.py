"""What a beam's zones amount to. The geometry library loads only for a beam that needs it."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.goals.limit import Limit, Zone
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


@dataclass(frozen=True)
class Coverage:
    zones: tuple[Zone, ...] = ()
    limits: tuple[Limit, ...] = ()
    warnings: tuple[str, ...] = ()


def cover(spec: BeamSpec, antenna: Antenna) -> Coverage:
    if not spec.zones:
        return Coverage()
    from reflectra_synthesis.goals.coverage.zones import cover_zones

    return cover_zones(spec, antenna)


def steering_warnings(aim: complex, antenna: Antenna) -> list[str]:
    steps = antenna.lattice_m
    # No repeat is nearer than λ over the longest step.
    if (
        steps is None
        or np.hypot(*steps.T).max() * (1 + abs(aim)) < 2 * np.pi / antenna.wavenumbers.max()
    ):
        return []
    from shapely import Point

    from reflectra_synthesis.goals.coverage.grating import stray_lobes

    return stray_lobes(Point(aim.real, aim.imag), antenna)
