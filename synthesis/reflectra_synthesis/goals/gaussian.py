"""`gaussian`: a Gaussian shape about the aim."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.levels import DB_PER_NEPER
from reflectra_synthesis.goals.objectives import SHAPE_GAIN_WEIGHT, TIE_BREAK_GAIN_WEIGHT, Shape
from reflectra_synthesis.goals.spec import Aim, GoalDraft, GoalSpec, Term

Sigma = Annotated[float, Field(ge=1e-4, le=10)]


class GaussianSpec(Schema):
    sigma_u: Sigma
    sigma_v: Sigma
    span_uv: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    samples: Annotated[int, Field(ge=3, le=401)] | None = None


class GaussianGoal(GoalSpec):
    gaussian: GaussianSpec | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if self.gaussian:
            aim = draft.given_aim or Aim(0j)
            yield aim
            yield _gaussian_shape(self.gaussian, aim.uv, antenna)


def _gaussian_shape(spec: GaussianSpec, centre: complex, antenna: Antenna) -> Shape:
    directions = gaussian_samples(spec, centre, antenna)
    directions = directions[np.abs(directions) <= 1]
    if not directions.size:
        raise Fault("gaussian", "none of its samples is a visible direction")
    offset = directions - centre
    exponent = (offset.real / spec.sigma_u) ** 2 + (offset.imag / spec.sigma_v) ** 2
    weight = TIE_BREAK_GAIN_WEIGHT if spec.given("span_uv", "samples") else SHAPE_GAIN_WEIGHT
    return Shape(Points(directions), np.maximum(-DB_PER_NEPER * exponent, -600), "gaussian", weight)


def gaussian_samples(spec: GaussianSpec, centre: complex, antenna: Antenna) -> Complexes:
    """By default, all that is visible if that is affordable, so that no stray lobe goes unseen."""
    measured = antenna.measured_directions
    if (
        measured is not None
        and not spec.given("span_uv", "samples")
        and _covers(measured, spec, centre, antenna)
    ):
        return np.unique(measured)
    step = min(antenna.lobe_uv.min() / 3, 0.1)
    span = spec.span_uv
    if span is None:
        around = min(40 * step, antenna.view_uv + abs(centre))
        span = min(max(4 * spec.sigma_u, 4 * spec.sigma_v, around), 1 + abs(centre))
    samples = spec.samples or min(2 * int(np.ceil(span / step)) + 1, 301)
    axis = np.linspace(-span, span, samples)
    grid = (centre + axis[None, :] + 1j * axis[:, None]).ravel()
    return np.asarray(grid if spec.span_uv else grid[antenna.known(grid)])


def _covers(measured: Complexes, spec: GaussianSpec, centre: complex, antenna: Antenna) -> bool:
    """Whether measured directions lie closely enough, out to 2σ, to stand for the whole shape."""
    ring = np.exp(2j * np.pi * np.arange(16) / 16)
    probes = centre + np.outer(
        [0.5, 1, 1.5, 2], spec.sigma_u * ring.real + 1j * spec.sigma_v * ring.imag
    )
    gaps = np.abs(probes[np.abs(probes) <= 1][:, None] - measured).min(axis=1)
    return bool(
        gaps.size and gaps.max() < min(antenna.lobe_uv.min() / 2, spec.sigma_u, spec.sigma_v)
    )
