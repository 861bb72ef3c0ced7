"""A file's pattern as Ludwig-3 parts: its dominant polarisation, missing planes and power."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.interpolation import (
    ANGLE_TOLERANCE,
    Interpolator,
    PolarGrid,
    polar_grid,
    rays_of,
    upsample_phi,
)
from reflectra_synthesis.formats.patterns.pattern import Pattern

Sense = Literal["x", "y", "rhcp", "lhcp"] | float  # a number is a linear slant from x, in degrees
_NAMED = {"x": (1, 0), "y": (0, 1), "rhcp": (1, -1j), "lhcp": (1, 1j)}
_QUARTER = np.pi / 2
_REPEATS_AGREE = 0.2  # of the strongest field, which leaves room for a range's drift


def jones(sense: Sense) -> Complexes:
    """The x and y parts of a unit wave along +z, whose polarisation is `sense`."""
    if isinstance(sense, str):
        return np.asarray(np.array(_NAMED[sense], dtype=complex) / np.linalg.norm(_NAMED[sense]))
    return np.array([np.cos(np.radians(sense)), np.sin(np.radians(sense))], dtype=complex)


@dataclass(frozen=True)
class LudwigSamples:
    theta: Reals
    phi: Reals
    field: Complexes  # (M, sets, 2): x and y. With no phase, the whole magnitude is in x.

    @classmethod
    def of(cls, pattern: Pattern, sets: list[int]) -> "LudwigSamples":
        """The samples of `pattern` at the frequencies whose indices are `sets`."""
        along, around = np.moveaxis(pattern.field[sets], 0, -1)
        cosine, sine = np.cos(pattern.phi)[:, None], np.sin(pattern.phi)[:, None]
        parts = [along * cosine - around * sine, along * sine + around * cosine]
        if not pattern.phase:
            parts = [np.hypot(np.abs(along), np.abs(around)), np.zeros_like(along)]
        samples = cls(pattern.theta, pattern.phi, np.stack(parts, axis=-1))
        samples._check_repeats()
        return samples

    def _check_repeats(self) -> None:
        places = np.round(self.theta * np.exp(1j * self.phi), 6)
        first, place = np.unique(places, return_index=True, return_inverse=True)[1:]
        spread = np.abs(self.field - self.field[first[place]]).max(axis=(1, 2))
        if spread.max() > _REPEATS_AGREE * np.abs(self.field).max():
            theta, phi = np.degrees([self.theta[spread.argmax()], self.phi[spread.argmax()]])
            raise InputError(
                f"it gives different fields at theta {theta:.4g}°, phi {phi:.4g}°: "
                "it must hold one pattern for each frequency"
            )

    def coherency(self) -> Complexes:
        """(2, 2), weighted to where the field in front is strong. Its trace is 1, or else 0."""
        front = self.field[self.theta <= _QUARTER + ANGLE_TOLERANCE].reshape(-1, 2)
        front = front / (np.abs(front).max(initial=0) or 1)
        matrix = (front.T * (np.abs(front) ** 2).sum(axis=1)) @ front.conj()
        return np.asarray(matrix / (np.trace(matrix).real or 1))

    def radiated(self) -> tuple[Reals, float]:
        """(sets,): field power averaged over the sphere; and the fraction of the front known."""
        power = (np.abs(self.field) ** 2).sum(axis=-1)
        low, high = self.theta.min(), self.theta.max()
        if polar_grid(self.theta, self.phi, power[:, :1] + 0j) is None:
            low = 0.0
        step = (high - low) / 720
        theta = low + step * (np.arange(720) + 0.5)
        rays = rays_of(theta[:, None], np.radians(np.arange(1.5, 360, 3)))
        values, known = Interpolator(self.theta, self.phi, power + 0j)(rays)
        weights = np.sin(theta) * step / 2
        front = 2 * float((weights * (theta < _QUARTER)) @ known.mean(axis=1))
        return weights @ values.real.mean(axis=1), front

    def completed(
        self, sense: Sense, *, keep_cut: bool = False
    ) -> tuple["LudwigSamples", str | None]:
        """Add the half-planes that symmetry gives.

        Args:
            sense: The antenna's polarisation, which decides the symmetry.
            keep_cut: Leave a single cut as it is, and do not repeat it in every plane.

        Returns:
            The samples, and a note of what was assumed, if anything was.
        """
        grid = polar_grid(self.theta, self.phi, self.field)
        if grid is None or (keep_cut and grid.one_cut):
            return self, None
        note, count = None, len(grid.phi)
        if grid.one_cut:
            grid, note = (
                upsample_phi(grid),
                "it has one cut, so it is taken as alike in every plane",
            )
        elif not grid.closed and (whole := _mirrored(grid, sense)):
            first, last = np.degrees(grid.phi[[0, -1]])
            note = (
                f"its {count} half-planes, from phi {first:.0f}° to {last:.0f}°, "
                "are completed by symmetry"
            )
            grid = whole
        if len(grid.phi) == 4 and grid.even and abs(np.sin(2 * grid.phi[0])) < 10 * ANGLE_TOLERANCE:
            grid = _with_diagonals(grid)
        elif note is None:
            return self, None
        theta, phi = (each.ravel() for each in np.meshgrid(grid.theta, grid.phi, indexing="ij"))
        return LudwigSamples(theta, phi, grid.values.reshape(len(theta), -1, 2)), note


def power_fraction_in(sense: Sense, coherency: Complexes) -> float:
    """The fraction of power in the polarisation `sense`, from a `coherency` matrix (2, 2)."""
    return float((jones(sense).conj() @ coherency @ jones(sense)).real)


def dominant_sense(coherency: Complexes) -> Sense:
    """The polarisation with most power in `coherency`. A slant within 13° of x or y is that."""
    if not coherency.any():
        raise InputError("it has no field in front, where theta is under 90°")
    senses: list[Sense] = ["x", "y", "rhcp", "lhcp"]
    named = max(senses, key=lambda sense: power_fraction_in(sense, coherency))
    twice = np.arctan2(2 * coherency[0, 1].real, (coherency[0, 0] - coherency[1, 1]).real)
    slant = round(float(np.degrees(twice / 2)), 2)
    return (
        named
        if power_fraction_in(named, coherency) > 0.95 * power_fraction_in(slant, coherency)
        else slant
    )


def _mirrored(grid: PolarGrid, sense: Sense) -> PolarGrid | None:
    """A quarter or a half of the planes, between principal ones, taken all the way round."""
    quarters = (grid.phi[-1] - grid.phi[0]) / _QUARTER
    if (
        abs(quarters - round(quarters)) > ANGLE_TOLERANCE
        or abs(np.sin(2 * grid.phi[0])) > 10 * ANGLE_TOLERANCE
    ):
        return _half_turned(grid)
    if round(quarters) > 2 or not isinstance(sense, str):
        return None
    phi, values = grid.phi, grid.values
    for _ in range(3 - round(quarters)):
        span = phi[-1] - phi[0]
        if sense in ("x", "y"):  # about a principal plane, co-polar is even and cross-polar odd
            more_phi = 2 * phi[-1] - phi[-2::-1]
            more = values[:, -2::-1] * ([1, -1] if sense == "x" else [-1, 1])
        else:  # a circular horn, turned about its axis, changes only in phase
            turn = np.array([[np.cos(span), -np.sin(span)], [np.sin(span), np.cos(span)]])
            more_phi = phi[1:] + span
            more = values[:, 1:] @ turn.T / (jones(sense).conj() @ turn @ jones(sense))
        phi, values = np.concatenate([phi, more_phi]), np.concatenate([values, more], axis=1)
    return PolarGrid(grid.theta, phi[:-1], values[:, :-1])


def _half_turned(grid: PolarGrid) -> PolarGrid | None:
    """Planes that stop one step short of a half turn, such as 0°, 45°, 90° and 135°."""
    whole = replace(
        grid, phi=np.concatenate([grid.phi, grid.phi + np.pi]), values=np.hstack([grid.values] * 2)
    )
    return whole if whole.even else None


def _with_diagonals(grid: PolarGrid) -> PolarGrid:
    """E and H planes alone. Their difference is a round horn's cross-polar field between them."""
    fine = upsample_phi(grid)
    change = np.tensordot(np.cos(2 * grid.phi) / 4, grid.values, (0, 1))
    cross = change[..., ::-1] * [-1, 1]
    return replace(fine, values=fine.values + cross[:, None] * np.sin(2 * fine.phi)[:, None, None])
