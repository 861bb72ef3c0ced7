"""Mutual coupling as multiple scattering between cells, with a few shared coefficients.

Write s = √z, which for a rotating cell is exp(±jψ). Each cell carries one current I, driven by
the incident field e and by its neighbours: I = e·s + K·I, and it radiates as x = s·I/e. With
no coupling x = z. K between two cells is a sum of terms c·g(offset)·s_m^p·s_n^q, where odd p
and q are the harmonics of two turning dipoles. A cell that does not turn has I = e + K·I,
x = z·I/e, and only the term p = 0, q = 2. Single scattering keeps only the first order in K.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals

MAX_EXACT_ELEMENTS = 400  # beyond this, only single scattering is followed
_MOST_NEIGHBOURS, _FEWER_NEIGHBOURS = 80, 24
_OFFSET_REACH = 2.9  # in pitches: two cells out, diagonals included
_RING_SPREAD = 0.1  # for the nearest neighbours; it falls with the square of the distance
_BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class TermFamily:
    """Terms that share their powers of s. `shapes` is (N, D, T) over each cell's D neighbours."""

    p: int
    q: int
    shapes: Complexes
    spread: Reals  # (T,) how large each coefficient is expected to be
    rings: Reals | None = None  # (T,) in pitches, for terms that each belong to one offset


class Coupling:
    """The terms for one layout at one frequency. `hand` is ±1 for rotating cells, else 0."""

    def __init__(
        self,
        positions_m: Reals,
        wavenumber: float,
        incident: Complexes,
        hand: int,
        single_scattering: bool = False,
    ) -> None:
        from scipy.spatial import KDTree

        count = len(positions_m)
        self._exact = count <= MAX_EXACT_ELEMENTS and not single_scattering
        most = min(count - 1, _MOST_NEIGHBOURS if self._exact else _FEWER_NEIGHBOURS)
        distance, index = KDTree(positions_m).query(positions_m, k=list(range(2, most + 2)))
        self._neighbours: Integers = index
        offset = (positions_m[:, None] - positions_m[index]) @ np.array([1, 1j, 0])
        pitch = float(np.median(distance[:, 0]))
        # Working in I/e leaves the ratio of the incident fields in K.
        level = np.maximum(np.abs(incident), 1e-2 * np.abs(incident).max())
        lit = level * np.exp(1j * np.angle(incident))
        ratio = lit[index] / lit[:, None]
        # Cut at one radius for every cell, so that ties in distance cannot break the symmetry.
        ratio = ratio * (distance < (distance[:, -1].min() - 1e-6 if most < count - 1 else np.inf))
        self._turns = 1 if hand else 0
        near = distance / pitch < _OFFSET_REACH
        if single_scattering and most < count - 1:  # two cells out along a long pitch too
            near |= ratio != 0
        self.families = list(
            _families(offset / pitch, distance / pitch, wavenumber * pitch, ratio, hand, near)
        )
        self.spread = np.concatenate([family.spread for family in self.families])

    @cached_property
    def shared_basis(self) -> Reals:
        """(T, P): coefficients of the expected size, alike for offsets of the same length."""
        from scipy.linalg import block_diag

        blocks = []
        for family in self.families:
            if family.rings is None:
                blocks.append(np.diag(family.spread))
            else:
                radii = np.unique(family.rings)
                blocks.append(
                    (family.rings[:, None] == radii) * _RING_SPREAD / np.maximum(radii, 0.5) ** 2
                )
        return np.asarray(block_diag(*blocks))

    def excite(self, z: Complexes, c: Complexes) -> Complexes:
        """States (S, N) to the cells' effective excitations x (S, N)."""
        return np.concatenate([self._scatter(block, c).excitation for block in self._blocks(z)])

    def adjoint(self, z: Complexes, c: Complexes, x_gradient: Complexes) -> Complexes:
        """Carry a gradient from one state's x (N,) back to z (N,)."""
        wave = self._scatter(z[None], c)
        s, current, near = wave.s[0], wave.current[0], self._neighbours
        back = wave.solve(x_gradient.conj()[None, None] * s ** (2 - self._turns), transposed=True)[
            0, 0
        ]
        # Each part is the change of Σ conj(gradient)·x with log s; all of it is analytic in s.
        slope = (2 - self._turns) * x_gradient.conj() * wave.excitation[0]
        slope += self._turns * back * s
        source = current if self._exact else s**self._turns
        ahead = back if self._exact else x_gradient.conj() * s ** (2 - self._turns)
        for family, strength in self._strengths(c):
            flow = (ahead * s**family.p)[:, None] * strength * (s**family.q * source)[near]
            slope += family.p * flow.sum(axis=1)
            np.add.at(slope, near, family.q * flow)
        return np.asarray((slope / (2 * s**2)).conj())

    def slopes(self, z: Complexes, c: Complexes, weights: Complexes) -> Complexes:
        """(S, T, K): how x·weights, for weights (N, K), changes with each coefficient."""
        return np.concatenate([part @ weights for part in self.cell_slopes(z, c)])

    def cell_slopes(self, z: Complexes, c: Complexes) -> Iterator[Complexes]:
        """(S, T, N), a few states at a time: how x changes with each coefficient."""
        for block in self._blocks(z):
            wave = self._scatter(block, c)
            s = wave.s
            source = wave.current if self._exact else s**self._turns
            drives = np.concatenate(
                [
                    ((s**f.q * source).T[self._neighbours].swapaxes(1, 2) @ f.shapes).transpose(
                        1, 2, 0
                    )
                    * (s**f.p)[:, None]
                    for f in self.families
                ],
                axis=1,
            )
            drives = wave.solve(drives) if self._exact else drives
            yield drives * s[:, None] ** (2 - self._turns)

    def _blocks(self, z: Complexes) -> list[Complexes]:
        width = max(z.shape[1] if self._exact else 0, self._neighbours.shape[1], len(self.spread))
        return np.array_split(z, min(len(z), 1 + z.size * width // _BLOCK_VALUES))

    def _strengths(self, c: Complexes) -> Iterator[tuple[TermFamily, Complexes]]:
        ends = np.cumsum([len(family.spread) for family in self.families])
        for family, own in zip(self.families, np.split(c, ends[:-1]), strict=True):
            yield family, family.shapes @ own

    def _scatter(self, z: Complexes, c: Complexes) -> "_CoupledCurrents":
        s = np.sqrt(np.where(z == 0, 1e-12, z))
        powers = sorted({family.q for family in self.families})
        left = sorted({family.p for family in self.families})
        table = np.zeros((len(left), len(powers), *self._neighbours.shape), dtype=complex)
        for family, strength in self._strengths(c):
            table[left.index(family.p), powers.index(family.q)] += strength
        # (N, S, p) @ (N, p, q·D) sums over p for every cell at once.
        own = s.T[..., None] ** np.array(left)
        summed = own @ table.transpose(2, 0, 1, 3).reshape(s.shape[1], len(left), -1)
        summed = summed.reshape(*own.shape[:2], len(powers), -1).transpose(2, 1, 0, 3)
        links = sum(
            part * (s**q)[:, self._neighbours] for q, part in zip(powers, summed, strict=True)
        )
        return _CoupledCurrents(
            s, np.asarray(links), self._neighbours, self._turns, self._exact and bool(c.any())
        )


def couplings_of(
    antenna: Antenna, hand: int, single_scattering: bool = False, rows: Iterable[int] | None = None
) -> list[Coupling]:
    """The terms at each frequency.

    Args:
        antenna: The nominal antenna.
        hand: ±1 if the coupling turns with the cells, else 0.
        single_scattering: Whether a wave is followed to only one other cell.
        rows: The numbers of the frequencies, or None for all.
    """
    return [
        Coupling(
            antenna.positions_m,
            antenna.wavenumbers[f],
            antenna.incident[f],
            hand,
            single_scattering,
        )
        for f in (range(len(antenna.wavenumbers)) if rows is None else rows)
    ]


@dataclass(frozen=True)
class _CoupledCurrents:
    """The currents of S states, given each cell's links (S, N, D) to its neighbours."""

    s: Complexes
    links: Complexes
    neighbours: Integers
    turns: int
    exact: bool

    @cached_property
    def current(self) -> Complexes:
        return self.solve((self.s**self.turns)[:, None])[:, 0]

    @property
    def excitation(self) -> Complexes:
        return np.asarray(self.s ** (2 - self.turns) * self.current)

    def solve(self, drives: Complexes, *, transposed: bool = False) -> Complexes:
        """(1 − K)⁻¹, or to first order 1 + K, on drives (S, T, N)."""
        if self.exact:
            states, count, _ = self.links.shape
            system = np.tile(np.eye(count, dtype=complex), (states, 1, 1))
            system[:, np.arange(count)[:, None], self.neighbours] = -self.links
            system = system.swapaxes(1, 2) if transposed else system
            return np.asarray(np.linalg.solve(system, drives.swapaxes(1, 2)).swapaxes(1, 2))
        if not self.links.any():
            return drives
        if not transposed:
            return np.asarray(
                drives + (self.links[:, None] * drives[..., self.neighbours]).sum(axis=-1)
            )
        result = drives.copy()
        np.add.at(
            result.T,
            self.neighbours,
            (self.links[:, None] * drives[..., None]).transpose(2, 3, 1, 0),
        )
        return result


def _families(
    offset: Complexes, distance: Reals, phase: float, ratio: Complexes, hand: int, near: Flags
) -> Iterator[TermFamily]:
    """Distances are in pitches, and `phase` is the wave's over one pitch. `near` marks offsets."""

    def waves(p: int, q: int, decays: tuple[int, ...], spread: float) -> TermFamily:
        # Turning the pair of cells together changes nothing, which fixes the bearing's power.
        wave = ratio * np.exp(-1j * (phase * distance + (p + q) * hand * np.angle(offset)))
        shapes = wave[..., None] / np.maximum(distance, 0.5)[..., None] ** np.array(decays)
        return TermFamily(p, q, shapes, np.full(len(decays), spread))

    pairs = [(p, q) for p in (1, -1, 3, -3) for q in (1, -1, 3, -3)] if hand else [(0, 2)]
    for p, q in pairs:
        yield waves(p, q, (2, 6), 0.02) if 3 in (abs(p), abs(q)) else waves(p, q, (1, 2, 3, 4), 0.1)
    # On a lattice, each near offset also gets a coefficient of its own.
    rounded = np.round(offset * 50)
    offsets = np.unique(rounded[near])
    if len(offsets) <= 40:
        shapes = ratio[..., None] * (rounded[..., None] == offsets)
        spread = np.full(len(offsets), 0.01 if hand else 0.03)
        yield TermFamily(*pairs[0], shapes, spread, np.round(np.abs(offsets) / 50, 1))
