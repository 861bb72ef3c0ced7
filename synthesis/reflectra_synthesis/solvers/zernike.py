"""Phases as a reference state plus a few Zernike polynomials, after Angeletti and others."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.solvers.variables import FreePhases

DEFAULT_ORDER, MAX_ORDER = 6, 30
_OsaIndex = Annotated[int, Field(ge=1, le=MAX_ORDER * (MAX_ORDER + 3) // 2)]


class ZernikeSpec(Schema):
    """Terms by their OSA index, or all of them up to a radial `order` (6 by default)."""

    order: Annotated[int, Field(ge=1, le=MAX_ORDER)] | None = None
    terms: Annotated[list[_OsaIndex], Field(min_length=1, max_length=500)] | None = None
    symmetry: Literal["none", "rotational", "even-u", "even-v", "even"] = "none"
    max_slope_deg: Annotated[float, Field(gt=0, le=1e6)] = 1440.0
    then_free: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("order", "terms")) > 1:
            raise ValueError("give order or terms, not both")
        return self


def orders_of(term: int) -> tuple[int, int]:
    """The radial and azimuthal orders n and m of an OSA index, (n(n + 2) + m)/2."""
    n = (math.isqrt(8 * term + 1) - 1) // 2
    return n, 2 * term - n * (n + 2)


def zernike(term: int, rho: Reals, angle: Reals) -> Reals:
    """With unit variance over the disc. A negative m takes the sine."""
    from scipy.special import eval_jacobi

    n, m = orders_of(term)
    radial = rho ** abs(m) * eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * rho**2 - 1)
    return np.asarray(_norm(n, m) * radial * (np.cos(m * angle) if m >= 0 else np.sin(-m * angle)))


def _norm(n: int, m: int) -> float:
    return math.sqrt((n + 1) * (2 if m else 1))


def terms_of(spec: ZernikeSpec) -> list[int]:
    order = spec.order or DEFAULT_ORDER
    terms = sorted(set(spec.terms or range(1, order * (order + 3) // 2 + 1)))

    def allowed(m: int) -> bool:
        even_v, even_u = m >= 0, (m >= 0) == (m % 2 == 0)
        rules = {
            "rotational": m == 0,
            "even-u": even_u,
            "even-v": even_v,
            "even": even_u and even_v,
        }
        return rules.get(spec.symmetry, True)

    if not (terms := [term for term in terms if allowed(orders_of(term)[1])]):
        raise Fault(("zernike", "symmetry"), "none of the terms has this symmetry")
    return terms


def _centre(positions_m: Reals) -> complex:
    import shapely

    circle = shapely.minimum_bounding_circle(shapely.MultiPoint(positions_m[:, :2]))
    return complex(*np.reshape(circle.bounds, (2, 2)).mean(axis=0))


class ZernikePhases(FreePhases):
    """Coefficients in radians, over the least circle that holds every element.

    Each is bounded so that its term's slope at the rim is within `max_slope_deg` per radius.
    """

    def __init__(self, spec: ZernikeSpec, positions_m: Reals, reference: Reals) -> None:
        super().__init__(reference)
        places = positions_m @ np.array([1, 1j, 0]) - _centre(positions_m)
        rho, self.terms = np.abs(places) / (np.abs(places).max() or 1), terms_of(spec)
        self._basis = np.array([zernike(term, rho, np.angle(places)) for term in self.terms])
        self._fit = np.linalg.pinv(
            self._basis - self._basis.mean(axis=1, keepdims=True), rcond=1e-6
        )
        slopes = [_norm(n, m) * (n * (n + 2) - m * m) / 2 for n, m in map(orders_of, self.terms)]
        most = np.tile(np.radians(spec.max_slope_deg) / np.array(slopes), len(reference))
        self.bounds = self.box = (-most, most)

    def start(self, phase: Reals) -> Reals:
        return np.clip(((phase - self.reference) @ self._fit).ravel(), *self.box)

    def phase(self, x: Reals) -> Reals:
        return np.asarray(
            self.reference + x.reshape(*x.shape[:-1], len(self.reference), -1) @ self._basis
        )

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        on_phases = super().adjoint(x, state, state_gradient).reshape(self.reference.shape)
        return np.asarray((on_phases @ self._basis.T).ravel())

    def adjoint_each(self, x: Reals, state: Complexes, row: int, gradients: Complexes) -> Reals:
        on_phases = (
            super().adjoint_each(x, state, row, gradients).reshape(-1, *self.reference.shape)
        )
        return np.asarray((on_phases @ self._basis.T).reshape(len(gradients), -1))

    def report(self, x: Reals) -> dict[str, object]:
        sets = x.reshape(len(self.reference), -1).tolist()
        return {
            "zernike": {"terms": self.terms, "coefficients_rad": sets if len(sets) > 1 else sets[0]}
        }
