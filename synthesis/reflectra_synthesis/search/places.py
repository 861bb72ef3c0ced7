"""A grid of places where the receiver or an echo may be, and which of them suit the readings."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.directions import unit_vectors
from reflectra_synthesis.models.products import plan_product
from reflectra_synthesis.search.surface import Surface

_STEP = np.array([1 / 3, 1 / 3, 0.5])  # lobes
_COARSE_STEP = np.array([1 / 2, 1 / 2, 0.7])
_NEAREST = 1.3  # the least distance on the grid, over the surface's size
_MAX_DENSE = 2**23  # entries of the matrices from groups to places
_MAX_PLACES = 150_000
_MAX_FIELDS = 2**23  # readings times places that a scan keeps
_MAX_SCANNED = 256  # readings
_SHORTLIST = 48
_BLOCK = 2**18


class PlaceGrid:
    """P places in front of `surface`, from about its own size away to the far field.

    Attributes:
        places: (P, 3) u, v and one over the distance in metres.
    """

    def __init__(self, surface: Surface) -> None:
        self._surface = surface
        rows = range(len(surface.rows))
        directions, nearness = _axes(surface, _STEP)
        entries = len(directions) * len(nearness) * surface.count * len(rows)
        if entries > _MAX_DENSE or not surface.antenna.point_cells:  # A dish's paths are slow.
            directions, nearness = _axes(surface, _COARSE_STEP)
        self.places = np.array([[*uv, near] for near in nearness for uv in directions])
        entries = len(self.places) * max(surface.count, surface.antenna.count // 4) * len(rows)
        self._matrices: list[Complexes] = []
        if entries <= _MAX_DENSE or not surface.planar:
            blocks = np.array_split(
                self.places, 1 + len(self.places) * surface.antenna.count // _BLOCK
            )
            self._matrices = [
                np.vstack([surface.paths(row, part).astype(np.complex64) for part in blocks]).T
                for row in rows
            ]
        else:
            self._plan_products(directions, nearness)
        size = len(self.places) * len(rows)
        self._capacity = int(np.clip(_MAX_FIELDS // size, 48, _MAX_SCANNED))
        # For each frequency: the field of each reading at each place, and the regression's sums.
        self._fields: list[Complexes] = [
            np.empty((0, len(self.places)), np.complex64) for _ in rows
        ]
        self._gram = np.zeros((len(rows), 5, 5, len(self.places)))

    def _plan_products(self, directions: Reals, nearness: Reals) -> None:
        """For a large surface. Each distance takes the curvature that it has on the axis."""
        surface = self._surface
        positions = surface.antenna.positions_m
        toward = unit_vectors(directions[:, 0], directions[:, 1])
        bend = np.outer(nearness, (positions**2).sum(axis=1)) / 2
        self._products = [
            (plan_product(positions, k * toward), np.exp(-1j * k * bend) * incident / norm)
            for k, incident, norm in zip(
                surface.wavenumbers,
                surface.incident,
                np.linalg.norm(surface.incident, axis=1),
                strict=True,
            )
        ]

    def fields(self, row: int, states: Complexes) -> Complexes:
        """(S, P): the field of `states` (S, G) along a path of unit gain to each place."""
        if self._matrices:
            return states.astype(np.complex64) @ self._matrices[row]
        product, weights = self._products[row]
        each = states[:, self._surface.groups.index]
        return np.array([product.forward(one * weights).ravel() for one in each], np.complex64)

    def strongest(self, channels: list[Complexes], count: int) -> Reals:
        """(count, 3): the places whose paths are most like `channels`, (G,) at each frequency."""
        power = sum(
            np.abs(self.fields(row, channel.conj()[None])[0]) ** 2
            for row, channel in enumerate(channels)
        )
        return self.places[self._peaks(np.asarray(power), count)]

    def scan(
        self, choices: Integers, amplitudes: Reals, count: int
    ) -> list[tuple[Reals, Complexes, Complexes]]:
        """The places that best explain the readings with one path and a fixed field.

        Args:
            choices: (S, G) all that was read. Earlier calls must have had the first of these.
            amplitudes: (S, F) the readings, in units of their early rms.
            count: How many places to give, at most.

        Returns:
            For each, best first: the place (3,), the fixed field (F,) and the path's gain (F,).
        """
        amplitudes = amplitudes[: self._capacity]
        self._add(choices[: self._capacity], amplitudes)
        solved = [_regress(gram) for gram in self._gram]
        score = -sum(np.log(residual) for residual, _ in solved)
        best = self._peaks(np.asarray(score), _SHORTLIST)
        fits = [
            _polish(fields[:, best].T, amplitudes[:, row], solved[row][1][:, best])
            for row, fields in enumerate(self._fields)
        ]
        misfit, fixed, gain = (np.array(part) for part in zip(*fits, strict=True))
        order = np.argsort(np.log(misfit).sum(axis=0), kind="stable")[:count]
        return [(self.places[best[n]], fixed[:, n], gain[:, n]) for n in order]

    def _add(self, choices: Integers, amplitudes: Reals) -> None:
        """Power is linear in 1, Re f, Im f and |f|². Keep the sums that this regression needs."""
        known = len(self._fields[0])
        if known == len(choices):
            return
        for row, gram in enumerate(self._gram):
            new = self.fields(row, self._surface.states(row, choices[known:]))
            self._fields[row] = np.vstack([self._fields[row], new])
            for field, power in zip(new, amplitudes[known:, row] ** 2, strict=True):
                ones = np.ones(len(field))
                terms = np.array([ones, field.real, field.imag, np.abs(field) ** 2, power * ones])
                # The variance of a power grows with that power.
                terms /= np.sqrt(power + 0.5 + 0.05 * power**2)
                gram += terms[:, None] * terms

    def _peaks(self, score: Reals, count: int) -> Integers:
        """The best places, of which no two are within most of a lobe of each other."""
        top = np.argpartition(-score, min(8 * count + 32, len(score) - 1))[: 8 * count + 32]
        top = top[np.argsort(-score[top], kind="stable")]
        scaled = self.places[top] / self._surface.lobe
        kept, free = list[int](), np.ones(len(top), dtype=bool)
        while free.any() and len(kept) < count:
            kept.append(first := int(free.argmax()))
            free &= np.abs(scaled - scaled[first]).max(axis=1) > 0.6
        return top[kept]


def _axes(surface: Surface, step: Reals) -> tuple[Reals, Reals]:
    """Directions (M, 2) and values of nearness, `step` lobes apart."""
    antenna, step = surface.antenna, step * surface.lobe
    u, v = (np.arange(-(n := int(antenna.view_uv / size)), n + 1) * size for size in step[:2])
    grid = (u + 1j * v[:, None]).ravel()
    grid = grid[np.abs(grid) < 1]
    grid = grid[antenna.known(grid)]
    nearness = np.zeros(1)
    if antenna.models_near_field and antenna.point_cells:
        nearness = np.arange(step[2] / 4, 1 / (_NEAREST * surface.size_m) + step[2] / 4, step[2])
    most = _MAX_PLACES if surface.planar else 4 * _MAX_DENSE // surface.count
    if len(grid) > most:
        grid = grid[np.argsort(np.abs(grid), kind="stable")[:most]]
    return np.column_stack([grid.real, grid.imag]), nearness[: max(most // max(len(grid), 1), 1)]


def _regress(gram: Reals) -> tuple[Reals, Reals]:
    """Regress the last of 5 variables on the others, from their sums of products (5, 5, P).

    Returns:
        The residual sum of squares (P,) and the coefficients (4, P). That of |f|² is not negative.
    """
    gram, pivots = gram.copy(), np.empty((4, gram.shape[-1]))
    floor = 1e-9 * gram[4, 4] + 1e-300
    for n in range(4):
        pivots[n] = gram[n, n] + 1e-6 * gram[0, 0]
        if n == 3:
            gram[3, 4] = gram[3, 4].clip(0)
        for m in range(n + 1, 5):
            gram[m, m:] -= gram[n, m] / pivots[n] * gram[n, m:]
    coefficients = np.zeros_like(pivots)
    for n in reversed(range(4)):
        coefficients[n] = (gram[n, 4] - (gram[n, :4] * coefficients).sum(axis=0)) / pivots[n]
    return np.maximum(gram[4, 4], floor), coefficients


def _polish(
    fields: Complexes, amplitudes: Reals, coefficients: Reals
) -> tuple[Reals, Complexes, Complexes]:
    """Fit |fixed + gain · f| to `amplitudes` (S,) for each row of `fields` (C, S).

    It alternates between phases and least squares, from two readings of the regression: that the
    fixed field is the stronger, and that the path is.
    """
    constant, real, imaginary, square = coefficients
    cross = (real - 1j * imaginary) / 2  # conj(fixed) · gain
    size = np.sqrt(np.maximum([constant, square], 1e-3))
    fixed = np.concatenate([size[0] + 0j, cross.conj() / size[1]])
    gain = np.concatenate([cross / size[0], size[1] + 0j])
    fields = np.vstack([fields, fields])
    weights = 1 / (1 + 0.05 * amplitudes**2)
    weights /= weights.sum()
    mean = fields @ weights
    centred = fields - mean[:, None]
    inverse = centred.conj() * weights / (np.abs(centred) ** 2 @ weights + 1e-12)[:, None]
    for _ in range(6):
        field = fixed[:, None] + gain[:, None] * fields
        wanted = field * (amplitudes / (np.abs(field) + 1e-12))
        gain = (inverse * wanted).sum(axis=1)
        fixed = wanted @ weights - gain * mean
    misfit = (np.abs(fixed[:, None] + gain[:, None] * fields) - amplitudes) ** 2 @ weights + 1e-12
    half = len(cross)
    better = np.arange(half) + half * (misfit[half:] < misfit[:half])
    return misfit[better], fixed[better], gain[better]
