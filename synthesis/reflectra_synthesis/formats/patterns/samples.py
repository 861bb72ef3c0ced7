"""A solver's rows, in whichever parts, angles and order it chose, made into a Pattern."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.pattern import (
    Pattern,
    from_circular,
    from_ludwig3,
    normalise_angles,
)

Scale = Literal["gain", "directivity", "volts", "relative"]

_PAIRS = (("theta", "phi"), ("x", "y"), ("right", "left"), ("co", "cross"))
_FLOOR_DB = -200.0  # what solvers write for no field at all
_SAME_RAD = 1e-6
_LARGEST = 1e100


def amplitude(level_db: Reals) -> Reals:
    """The amplitude for `level_db`. Overflow is left for `PatternSamples.pattern` to refuse."""
    return np.where(level_db == _FLOOR_DB, 0.0, 10 ** (np.minimum(level_db, 2100) / 20))


def angles_of(u: Reals, v: Reals) -> tuple[Reals, Reals]:
    """θ and φ in radians for direction cosines `u` and `v`. θ is NaN outside the unit circle."""
    sine = np.hypot(u, v)
    return np.where(sine <= 1 + 1e-6, np.arcsin(np.minimum(sine, 1)), np.nan), np.arctan2(v, u)


@dataclass
class PatternSamples:
    """R rows, for all frequencies together. Angles are in radians, as the file has them."""

    path: Path
    format: str
    theta: Reals
    phi: Reals
    scale: Scale
    # Amplitudes by the names in _PAIRS: complex where the phase is known, and real where not.
    parts: dict[str, Complexes | Reals]
    total: Reals | None = None  # the whole field's amplitude in `scale`, which the parts are fit to
    frequency_ghz: Reals | None = None
    copolar: Literal["x", "y"] = "x"  # the Ludwig-3 axis that holds a part named co
    warnings: list[str] = field(default_factory=list)

    def pattern(self) -> Pattern:
        given = [*self.parts.values(), *([] if self.total is None else [self.total])]
        if not all((np.abs(values) < _LARGEST).all() for values in given):
            raise self._fault("it holds a level too large to be a field")
        frequencies, rows = self._by_frequency()
        theta, phi = self.theta[rows[0]], self.phi[rows[0]]
        pair = max(_PAIRS, key=self._completeness)
        present = [name for name in pair if name in self.parts]
        phase = bool(present) and all(np.iscomplexobj(self.parts[name]) for name in present)
        total = None if self.total is None else self.total[rows]
        if len(present) == 1 and total is not None:
            phase = False  # the other part's size follows from the total, but not its phase
        elif len(present) == 1 and pair[0] != "co":
            self._warn(f"it holds only the {present[0]} part, so the other is taken as zero")
        values = np.zeros((len(rows), 2, len(theta)), complex)
        for name in present:
            values[:, pair.index(name)] = self.parts[name][rows]
        if total is not None and len(present) < 2:
            rest = np.maximum(total**2 - (np.abs(values) ** 2).sum(axis=1), 0)
            values[:, 1 - pair.index(present[0]) if present else 0] = np.sqrt(rest)
        elif total is not None:
            values = self._scaled_to_total(values, total)
        if phase:
            values = self._spherical(pair[0], values, theta, phi)
        theta, phi, values = normalise_angles(theta, phi, values)
        return Pattern(
            self.format,
            theta,
            phi,
            values if phase else np.abs(values).astype(complex),
            self.scale,
            frequencies,
            phase,
            warnings=tuple(self.warnings),
            rows=len(self.theta) // len(rows) if np.isnan(self.theta).any() else None,
            copolar=self.copolar if phase and pair[0] == "co" else None,
        )

    def _fault(self, message: str) -> InputError:
        return InputError(f"{self.path}: {message}")

    def _warn(self, message: str) -> None:
        self.warnings.append(f"{self.path}: {message}")

    def _completeness(self, pair: tuple[str, str]) -> tuple[int, int]:
        present = [self.parts[name] for name in pair if name in self.parts]
        return len(present), sum(map(np.iscomplexobj, present))

    def _by_frequency(self) -> tuple[tuple[float, ...] | None, Integers]:
        """The frequencies in the file's order, and each one's rows, (F, M)."""
        visible = np.flatnonzero(~np.isnan(self.theta))
        if not visible.size:
            raise self._fault("it has no direction with u² + v² of 1 or less")
        if outside := len(self.theta) - len(visible):
            self._warn(f"{outside} rows with u² + v² above 1 are left out")
        if np.abs(self.theta[visible]).max() > 7 or np.abs(self.phi[visible]).max() > 13:
            raise self._fault("its angles run past a full turn: check their unit")
        if self.frequency_ghz is None:
            return None, visible[None]
        each = self.frequency_ghz[visible]
        if each.min() <= 0:
            raise self._fault(f"a frequency cannot be {each.min():g} GHz")
        values, firsts, counts = np.unique(each, return_index=True, return_counts=True)
        order, starts = np.argsort(firsts), np.cumsum(counts) - counts
        places = starts[order, None] + np.arange(counts.min())
        rows = visible[np.argsort(each, kind="stable")][places]
        differ = (counts[order] > counts.min() + 1) | (
            np.ptp(counts) > 0 and counts[order][0] == counts.min()
        )
        for angle in (self.theta, self.phi):
            differ |= (np.abs(angle[rows] - angle[rows[0]]) > _SAME_RAD).any(axis=1)
        if differ.any():
            raise self._fault(
                "its frequencies do not all have the same directions: export one at a time"
            )
        if np.ptp(counts):
            self._warn("the last direction is missing at some frequencies, and is left out of all")
        return tuple(values[order].tolist()), rows

    def _scaled_to_total(self, values: Complexes, total: Reals) -> Complexes:
        """The parts, scaled at each frequency to the total's peak."""
        size = np.linalg.norm(values, axis=1)
        peak, wanted = size.max(axis=1, keepdims=True), total.max(axis=1, keepdims=True)
        if ((peak < 1 / _LARGEST) & (wanted > 1e-9)).any():
            raise self._fault("its parts are all zero, but its total is not")
        factor = wanted / np.maximum(peak, 1 / _LARGEST)
        if (np.abs(size * factor - total) > 0.03 * wanted + 1e-9).any():
            self._warn("its parts do not add up to its total: they are scaled to the total's peak")
        scaled: Complexes = values * factor[:, None]
        return scaled

    def _spherical(self, first: str, values: Complexes, theta: Reals, phi: Reals) -> Complexes:
        a, b = values[:, 0], values[:, 1]
        if first == "co" and self.copolar == "y":
            return from_ludwig3(b, a, phi)
        if first in ("x", "co"):
            return from_ludwig3(a, b, phi)
        if first == "right":
            if self._circular_is_ludwig3(values, theta, phi):
                return from_circular(a, b, phi)
            values = from_circular(a, b, np.zeros_like(phi))
        return _continuous_through_axis(values, theta, phi)

    def _circular_is_ludwig3(self, values: Complexes, theta: Reals, phi: Reals) -> bool:
        """On the axis, parts referred to x keep their phase; those referred to θ turn with φ."""
        axis = np.abs(theta) < _SAME_RAD
        parts, turn = values[:, :, axis], np.exp(1j * np.outer([1, -1], phi[axis]))
        steady, turning = ((np.abs(p.sum(axis=2)) ** 2).sum() for p in (parts, parts * turn))
        faint = 1e-6 * np.abs(values).max() ** 2
        if abs(steady - turning) > max(0.01 * (steady + turning), faint):
            return bool(steady > turning)
        if np.abs(phi).max() > _SAME_RAD:
            self._warn("the phases of its circular parts are taken as referred to θ, not Ludwig-3")
        return False


def _continuous_through_axis(values: Complexes, theta: Reals, phi: Reals) -> Complexes:
    """Eθ and Eφ with unit vectors that run on smoothly through the axis into negative θ.

    A file may instead use those of the direction (-θ, φ + 180°). Its field then changes sign
    between the axis and the first negative θ, and not towards the first positive one.
    """
    behind = theta < -_SAME_RAD
    ahead = theta > _SAME_RAD
    if not behind.any() or not ahead.any():
        return values
    below, above = theta[behind].max(), theta[ahead].min()
    if (
        _correlation(values, theta, phi, 0, below) > -0.5
        or _correlation(values, theta, phi, 0, above) < 0.5
    ):
        return values
    values = values * np.where(behind, -1, 1)
    # The far pole is its own mirror image, so it may have been written either way.
    pole = np.abs(theta + np.pi) < _SAME_RAD
    if _correlation(values, theta, phi, -np.pi, theta[~pole].min()) < -0.5:
        values = values * np.where(pole, -1, 1)
    return values


def _correlation(values: Complexes, theta: Reals, phi: Reals, one: float, other: float) -> float:
    """From 1 if the rings at two θ hold the same field, to -1 if opposite. 0 if one is a null."""
    rings = [np.flatnonzero(np.abs(theta - angle) < _SAME_RAD) for angle in (one, other)]
    _, first, second = np.intersect1d(phi[rings[0]], phi[rings[1]], return_indices=True)
    a, b = values[:, :, rings[0][first]], values[:, :, rings[1][second]]
    power = (np.vdot(a, a) + np.vdot(b, b)).real
    return float(2 * np.vdot(a, b).real / power) if power else 0.0
