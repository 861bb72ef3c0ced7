"""What a beam makes as good as it can, within its limits: gain, or a shape."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.goals.levels import DB_PER_NEPER, decibels, soft_max, soft_max_and_slope
from reflectra_synthesis.pipeline.beam_spec import GaussianSpec

_GOOD_ENOUGH = 1e-6  # a mean squared error that no antenna could show
_SPARSE_ENOUGH = 1e-3  # of a sparse target's mean square: a miss of 3 % in field


class Objective(Protocol):
    """A cost on the co-polar power (..., F, K) at its K directions."""

    @property
    def directions(self) -> Complexes: ...

    def error(self, power: Reals, sharpness: float) -> Reals: ...

    def error_and_slope(self, power: Reals, sharpness: float) -> tuple[float, Reals]: ...

    def in_db(self, error: Reals) -> tuple[Reals, Reals]:
        """An error, with any smoothness term added, as a cost in dB; and that cost's slope."""


@dataclass(frozen=True)
class Gain:
    """The mean gain in dB, over some directions and all frequencies."""

    directions: Complexes

    def error(self, power: Reals, sharpness: float) -> Reals:
        return np.asarray(-np.log(power).mean(axis=(-2, -1)))

    def error_and_slope(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        return -float(np.log(power).sum()) / power.size, (-1 / power.size) / power

    def in_db(self, error: Reals) -> tuple[Reals, Reals]:
        return DB_PER_NEPER * error, np.array(DB_PER_NEPER)


@dataclass(frozen=True)
class Shape:
    """The mean squared difference between peak-normalised magnitudes and a target's.

    A `sparse` target leaves the sky around its peak free, so a faint pattern can fit it exactly.
    A `lobed` target is dense, and dark at its centre. The pattern is scaled to it by least squares,
    since scaling to the peak would reward raising one lobe above the others.
    """

    directions: Complexes
    target_db: Reals
    sparse: bool = False
    lobed: bool = False
    _targets: dict[float, Reals] = field(default_factory=dict, init=False, compare=False)

    @cached_property
    def magnitudes(self) -> Reals:
        """(K,): the field that is wanted, as a share of the highest."""
        return _normalised(self.target_db, np.inf)

    def half_power(self) -> Complexes:
        return np.asarray(self.directions[self.target_db >= self.target_db.max() - 3])

    def error(self, power: Reals, sharpness: float) -> Reals:
        if self.lobed:
            miss = self._best_scaled(power) - self.magnitudes
        else:
            miss = _normalised(decibels(power), sharpness) - self._target(sharpness)
        return np.asarray((miss**2).mean(axis=(-2, -1)))

    def error_and_slope(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        if self.lobed:
            scaled = self._best_scaled(power)
            miss = scaled - self.magnitudes
            return float(np.vdot(miss, miss)) / power.size, miss * scaled / (power * power.size)
        peak_db, shares = soft_max_and_slope(DB_PER_NEPER * np.log(power), sharpness)
        magnitude = np.sqrt(power * np.exp(peak_db / -DB_PER_NEPER)[..., None])
        miss = magnitude - self._target(sharpness)
        own = miss * magnitude
        own -= own.sum(axis=-1, keepdims=True) * shares
        return float(np.vdot(miss, miss)) / power.size, own / (power * power.size)

    def in_db(self, error: Reals) -> tuple[Reals, Reals]:
        # Below this floor a better fit counts for little, and gain decides.
        floor = _SPARSE_ENOUGH * np.mean(self.magnitudes**2) if self.sparse else _GOOD_ENOUGH
        return decibels(error + floor), DB_PER_NEPER / (error + floor)

    def _best_scaled(self, power: Reals) -> Reals:
        size = np.sqrt(power)
        return np.asarray(size * (size @ self.magnitudes / power.sum(axis=-1))[..., None])

    def _target(self, sharpness: float) -> Reals:
        if sharpness not in self._targets:
            self._targets[sharpness] = _normalised(self.target_db, sharpness)
        return self._targets[sharpness]


def _normalised(level_db: Reals, sharpness: float) -> Reals:
    below_peak = level_db - np.expand_dims(soft_max(level_db, sharpness), -1)
    return np.asarray(np.exp(below_peak / (2 * DB_PER_NEPER)))


def gaussian_shape(spec: GaussianSpec, centre: complex, antenna: Antenna) -> Shape:
    directions = gaussian_samples(spec, centre, antenna)
    directions = directions[np.abs(directions) <= 1]
    if not directions.size:
        raise Fault("gaussian", "none of its samples is a visible direction")
    offset = directions - centre
    exponent = (offset.real / spec.sigma_u) ** 2 + (offset.imag / spec.sigma_v) ** 2
    return Shape(directions, np.maximum(-DB_PER_NEPER * exponent, -600))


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
