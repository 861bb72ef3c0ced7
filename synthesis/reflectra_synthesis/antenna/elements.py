"""The field pattern of one element, scaled so that its square is gain."""

from collections.abc import Callable

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.description.antenna import RadiatorSpec
from reflectra_synthesis.description.pattern import PatternData
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.formats.patterns.interpolation import rays_of

Radiator = Callable[[Reals], Reals]  # cos θ (M,) to the field (F, M), or (1, M)

_LAST_COSINE = np.cos(np.radians(89.0))


def reflecting_cell(area_m2: float, wavenumbers: Reals) -> Radiator:
    """A small aperture: gain 4πa·cosθ/λ²."""
    return lambda cosine: wavenumbers[:, None] * np.sqrt(area_m2 * cosine / np.pi)


def fed_element(spec: RadiatorSpec | None, wavenumbers: Reals) -> Radiator:
    if spec is not None and spec.aperture_radius_mm is not None:
        return _disc(wavenumbers[:, None] * spec.aperture_radius_mm * 1e-3)
    q = np.reshape(np.array((spec and spec.q) or 0.0, dtype=float), (-1, 1))
    return lambda cosine: cosine_field(cosine, q)


class FileElement:
    """A file's co-polar field, in the element's own frame. It is zero where it is not known."""

    def __init__(self, data: PatternData) -> None:
        self._at, self._sets = data.interpolator(), data.sets or [0]
        self.peak_gain = float(np.abs(data.arrays()[2]).max() ** 2)

    def __call__(self, rays: Reals) -> Complexes:
        """(F, ...) along unit vectors (..., 3)."""
        return np.moveaxis(self._at(rays)[0][..., self._sets, 0], -1, 0)

    def known(self, rays: Reals) -> Flags:
        return self._at(rays)[1]

    def require_front(self) -> None:
        theta, phi = np.radians(np.mgrid[0:91:5, 0:360:5])
        if not self.known(rays_of(theta, phi)).all():
            raise Fault(
                ("antenna", "element", "pattern"),
                "with a dish, or where elements point apart, it must reach theta 90° all round",
            )


def cosine_field(cosine: Reals, q: Reals) -> Reals:
    # A negative q would be infinite on the horizon, so it stops rising at 89°.
    return np.asarray(np.maximum(cosine, np.where(q < 0, _LAST_COSINE, 0.0)) ** q)


def _disc(ka: Reals) -> Radiator:
    """A uniform disc: ka·2J₁(x)/x, with x = ka·sinθ."""
    from scipy.special import j1

    def pattern(cosine: Reals) -> Reals:
        x = np.maximum(ka * np.sqrt(1 - cosine**2), 1e-12)
        return np.asarray(ka * 2 * j1(x) / x)

    return pattern
