"""A pattern over the antenna's field of view, and the peaks of its lobes."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.geometry.points import on_sphere

MAIN_LOBE_SHARE = 0.1  # a main lobe reaches as far as the pattern stays within 10 dB of its top
_MAX_SIDE = 1025
_BLOCK = 2**17  # directions at a time, which bounds the memory that a model takes
_TIE = 1 + 1e-6  # gains nearer than this ratio are equal, as along a ridge
_ZOOM = np.arange(-3, 4) / 3


@dataclass(frozen=True)
class GainGrid:
    """Gain (F, C, v, u) on a u–v grid, and zero beyond the horizon."""

    u: Reals
    v: Reals
    gain: Reals

    @property
    def directions(self) -> Complexes:
        return np.asarray(self.u[None, :] + 1j * self.v[:, None])

    @property
    def step(self) -> complex:
        return complex(self.u[1] - self.u[0], self.v[1] - self.v[0])

    def local_maxima(self, frequency: int) -> Flags:
        """The grid points that no neighbour exceeds."""
        gain = self.gain[frequency, 0]
        padded = np.pad(gain, 1)
        across = np.maximum(np.maximum(padded[:, :-2], padded[:, 2:]), padded[:, 1:-1])
        around = np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])
        return np.asarray((gain >= around * (1 - 1e-7)) & (gain > 0))

    def marked(self, among: Flags) -> Complexes:
        """The directions of the points marked, row by row."""
        rows, columns = np.nonzero(among)
        return np.asarray(self.u[columns] + 1j * self.v[rows])

    def places(self, directions: Complexes) -> Integers:
        """The flat index of the grid point nearest to each direction."""
        column = np.rint((directions.real - self.u[0]) / self.step.real).clip(0, len(self.u) - 1)
        row = np.rint((directions.imag - self.v[0]) / self.step.imag).clip(0, len(self.v) - 1)
        return np.asarray(row * len(self.u) + column, dtype=int)

    def uphill(self, frequency: int) -> Integers:
        """For each grid point, the flat index of the maximum that steepest ascent reaches."""
        gain = self.gain[frequency, 0]
        (height, width), padded = gain.shape, np.pad(gain, 1)
        best, step = gain * _TIE, np.zeros(gain.shape, dtype=int)
        # Side steps come first and win a tie, so that a walk does not drift along a ridge.
        for down, across in sorted(np.ndindex(3, 3), key=lambda step: 1 not in step):
            beside = padded[down : down + height, across : across + width]
            step[beside > best] = (down - 1) * width + across - 1
            best = np.where(beside > best, beside * _TIE, best)
        tops = np.arange(gain.size) + step.ravel()
        while not np.array_equal(further := tops[tops], tops):
            tops = further
        return tops

    def interpolated_peaks(self, frequency: int, maxima: Flags) -> tuple[Complexes, Reals]:
        """The direction and the gain of each marked maximum, by a parabola along u and along v."""
        size = np.pad(np.sqrt(self.gain[frequency, 0]), 1)
        rows, columns = (each + 1 for each in np.nonzero(maxima))
        uv, centre = self.marked(maxima), size[rows, columns]
        top = centre.copy()
        for down, across, step in ((0, 1, self.step.real), (1, 0, 1j * self.step.imag)):
            before, after = size[rows - down, columns - across], size[rows + down, columns + across]
            slope = (after - before) / 2 * (before * after > 0)  # none at the edge of the view
            shift = (slope / np.maximum(2 * centre - before - after, 1e-6 * centre)).clip(-0.5, 0.5)
            uv, top = uv + shift * step, top + slope * shift / 2
        return uv / np.maximum(np.abs(uv), 1), top**2

    def highest(self, frequency: int, among: Flags, count: int) -> Complexes:
        """The directions of the highest of the points marked."""
        order = np.argsort(-self.gain[frequency, 0][among], kind="stable")
        return np.asarray(self.marked(among)[order[:count]])


def region(marked: Flags, row: int, column: int) -> Flags:
    """The marked points that join this one, side to side or corner to corner."""
    padded = np.pad(marked, ((0, 0), (1, 0)))
    width = padded.shape[1]
    edges = np.flatnonzero(np.diff(padded.ravel(), prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]  # of each run along a row
    inside = np.zeros(padded.size, dtype=bool)
    pending = [int(np.searchsorted(ends, row * width + column + 1, "right"))]
    while pending:
        run = pending.pop()
        if not inside[starts[run]]:
            inside[starts[run] : ends[run]] = True
            for shift in (-width, width):
                first = ends.searchsorted(starts[run] + shift)
                pending += range(first, starts.searchsorted(ends[run] + shift, "right"))
    return inside.reshape(padded.shape)[:, 1:]


def gain_grid(
    antenna: Antenna, state: Complexes, *, least_side: int = 65, distance_m: float | None = None
) -> GainGrid:
    """Four samples to a lobe, which miss no peak by more than about 0.5 dB.

    Here and below, a `distance_m` gives the pattern on that sphere in place of the far field.
    """
    view = antenna.view_uv
    sides = np.clip(2 * np.ceil(4 * view / antenna.lobe_uv).astype(int) + 1, least_side, _MAX_SIDE)
    u, v = (np.linspace(-view, view, side) for side in sides)
    blocks = []
    for rows in np.array_split(v[:, None], -(-len(u) * len(v) // _BLOCK)):
        uv: Complexes = np.asarray(u + 1j * rows, dtype=complex)
        uv = uv if distance_m is None else uv / np.maximum(np.abs(uv), 1)
        field = antenna.radiate(state, on_sphere(uv, distance_m))
        gain = np.abs(field.reshape(*field.shape[:2], len(rows), len(u))) ** 2
        blocks.append(gain * (u * u + rows * rows <= 1 + 1e-12))
    return GainGrid(u, v, np.concatenate(blocks, axis=2))


def refine_peaks(
    antenna: Antenna,
    state: Complexes,
    frequency: int,
    starts: Complexes,
    step: complex,
    distance_m: float | None = None,
) -> tuple[Complexes, Reals]:
    """Zoom in on the peak near each start. Returns the directions and their gains."""
    offsets = (_ZOOM[None, :] * step.real + 1j * _ZOOM[:, None] * step.imag).ravel()
    offsets = offsets[np.argsort(np.abs(offsets), kind="stable")]
    rows = np.arange(len(starts))
    for _ in range(5):
        trials = starts[:, None] + offsets
        trials /= np.maximum(np.abs(trials), 1)
        field = antenna.radiate(state, on_sphere(trials, distance_m))[frequency, 0]
        gain = np.abs(field.reshape(trials.shape)) ** 2
        # Along a ridge, as a line of elements makes, stay at the nearest of the equal points.
        best = (gain >= gain.max(axis=1, keepdims=True) * (1 - 1e-8)).argmax(axis=1)
        starts, offsets = trials[rows, best], offsets / 3
    return starts, gain[rows, best]


def highest_lobes(
    antenna: Antenna, state: Complexes, count: int = 4, distance_m: float | None = None
) -> Complexes:
    """The peaks of the highest few lobes at every frequency."""
    pattern = gain_grid(antenna, state, distance_m=distance_m)
    peaks = [np.zeros(1, dtype=complex)]
    for f in range(len(pattern.gain)):
        if (starts := pattern.highest(f, pattern.local_maxima(f), count)).size:
            peaks.append(refine_peaks(antenna, state, f, starts, pattern.step, distance_m)[0])
    return np.concatenate(peaks)
