"""A cell known from the user's own sweep of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.axes import Axis, CubicAxis, FourierAxis
from reflectra_synthesis.cells.printed.cell import (
    ROTATION,
    Approximation,
    GeometryParameter,
    PrintedCell,
    Progress,
    Response,
)
from reflectra_synthesis.cells.printed.grid import MIRROR, grid_of, turned
from reflectra_synthesis.cells.printed.resonance import between, finer
from reflectra_synthesis.cells.printed.table import CellTable
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.description.sweep import SweepSpec
from reflectra_synthesis.formats.sweeps.sweep import SIZES, reflections

_TURNS = FourierAxis(ROTATION, 13, np.pi)
_COARSE = np.radians(150)
_ISOTROPIC = 0.1  # how far a matrix at normal incidence may be from a number


@dataclass(frozen=True)
class SweptTable:
    """With `any_theta`, normal incidence stands for every angle. φ runs up from `first_phi`."""

    table: CellTable
    any_theta: bool
    first_phi: float

    def at(self, theta: Reals, phi: Reals) -> Response:
        phi = np.where(theta > 1e-9, (phi - self.first_phi + 1e-9) % (2 * np.pi) - 1e-9, 0)
        return self.table.at(0 * theta if self.any_theta else theta, self.first_phi + phi)


class SweptCell(PrintedCell):
    """With a `hand`, +1 for RHCP and −1 for LHCP, a servo sets its rotation."""

    source = "sweep"

    def __init__(self, spec: SweepSpec, frequencies_ghz: Sequence[float], hand: int = 0) -> None:
        self._spec = spec
        self._assumed: list[str] = []
        grid, table = grid_of(spec, float(np.median(frequencies_ghz)))
        self._sizes = {name: grid[name] * 1e-3 for name in SIZES if name in grid}
        thetas, phis, turns = (np.radians(grid[n]) for n in ("theta_deg", "phi_deg", ROTATION))
        self._turn = float(turns[0])
        own = _own_axes(table, phis, turns)
        table = self._at_frequencies(grid["frequency_ghz"], turned(table, -own), frequencies_ghz)
        table = turned(table, own)
        if len(entries := reflections(spec.columns)) == 1:
            table = self._from_one(table, next(iter(entries)), phis, turns, hand)
        axes: list[Axis] = []
        for place, (name, nodes) in enumerate(self._sizes.items(), 3):
            if len(nodes) > 1:
                nodes, table = self._refined(name, nodes, turned(table, -own), place)
                table = turned(table, own)
                axes.append(CubicAxis(name, nodes))
        phi, table = self._all_round(thetas, phis, table)
        self.parameters = tuple(GeometryParameter(a.name, a.nodes[0], a.nodes[-1]) for a in axes)
        if hand or len(turns) > 1:
            rotation, table = self._rotations(turns, phi, table, hand)
            ends = (0, np.pi) if hand else (-np.pi / 2, np.pi / 2)
            ends = ends if isinstance(rotation, FourierAxis) else (turns[0], turns[-1])
            axes, self.parameters = (
                [*axes, rotation],
                (*self.parameters, GeometryParameter(ROTATION, *ends)),
            )
        shape = (*table.shape[:3], *(len(axis.nodes) for axis in axes), 2, 2)
        table = np.moveaxis(table.reshape(shape), 0, -3)
        whole = CellTable(CubicAxis("theta_deg", thetas), phi, axes, table)
        self._table = SweptTable(whole, not thetas.any(), float(phi.nodes[0]))

    def matrices(self, geometry: Reals, theta: Reals, phi: Reals) -> Complexes:
        return self._table.at(theta, phi)(geometry)[0]

    def approximation(self, most_theta: float, progress: Progress) -> Approximation:
        return self._table

    def warnings(self, geometry: Reals, theta: Reals, phi: Reals) -> list[str]:
        return list(self._assumed)

    def outlines(self, geometry: Reals) -> dict[int, Reals]:
        if not self._spec.shape:
            return {}
        fixed = {name: nodes[0] for name, nodes in self._sizes.items()} | {ROTATION: self._turn}
        given = {name: np.full(geometry.shape[1], value) for name, value in fixed.items()}
        given |= zip(self.names, geometry, strict=True)
        x, y = (given.get(name, given.get("size_mm")) for name in SIZES[1:])
        corners = np.outer(np.asarray(x), [-1, 1, 1, -1]) + np.outer(
            np.asarray(y), [-1j, -1j, 1j, 1j]
        )
        corners = corners * np.exp(1j * given[ROTATION])[:, None] / 2
        return {1: np.stack([corners.real, corners.imag], axis=-1)[:, None]}

    def _warn(self, message: str) -> None:
        self._assumed.append(f"the cell's sweep {message}")

    def _at_frequencies(self, known: Reals, table: Complexes, wanted: Sequence[float]) -> Complexes:
        low, high = known[0], known[-1]
        if not high and len(wanted) > 1:
            self._warn("names no frequency, and is used at all of them")
        for f in (f for f in wanted if high and not low * (1 - 1e-6) <= f <= high * (1 + 1e-6)):
            raise Fault("response", f"it covers {low:g} to {high:g} GHz, and not {f:g} GHz")
        return between(known, table, np.clip(wanted, low, high))

    def _from_one(
        self, table: Complexes, entry: str, phis: Reals, turns: Reals, hand: int
    ) -> Complexes:
        """The matrices that one reflection implies."""
        if hand and len(turns) > 1:
            self._warn("has one reflection, taken as the co-polar one with nothing cross-polar")
            plates = turned(np.diag([1.0 + 0j, -1.0]), turns)
            return np.asarray(
                table[..., :1, :1] * plates / np.exp(2j * hand * turns)[:, None, None]
            )
        if len(turns) > 1 or hand:
            raise Fault("response", "an element that turns needs the reflections of both axes")
        if len(self._sizes) == 2:
            along_x, along_y = self._sizes.values()
            if table.shape[1] > 1 or phis.any() or not np.array_equal(along_x, along_y):
                raise Fault("response", "with these two sizes, give the reflections of x and y")
            self._warn("has one reflection; the other axis's is that with the sizes exchanged")
            other = int(entry not in ("yy", "te_te"))
            table[..., other, other] = table[..., other, other].swapaxes(3, 4).copy()
        elif table.shape[1] > 1 or self._spec.shape != "square":
            self._warn("has one reflection, which is used for both polarisations")
        return table

    def _refined(
        self, name: str, nodes: Reals, table: Complexes, place: int
    ) -> tuple[Reals, Complexes]:
        values = np.moveaxis(table, place, 0)
        steps = values[1:] * values[:-1].conj()
        turns = np.angle(steps)
        # A step of over half a turn shows as a large one against the usual way.
        backward = turns * np.sign(np.median(turns, axis=0)) < -_COARSE / 3
        coarse = ((np.abs(turns) > _COARSE) | backward) & (np.abs(steps) > 0.25)
        for first in np.flatnonzero(coarse.reshape(len(steps), -1).any(axis=1))[:1]:
            low, high = nodes[first : first + 2] * 1e3
            self._warn(f"turns by over 150° from {name} {low:g} to {high:g}: add sizes there")
        fine = finer(nodes, values)
        return fine, np.moveaxis(between(nodes, values, fine), 0, place)

    def _all_round(self, thetas: Reals, phis: Reals, table: Complexes) -> tuple[Axis, Complexes]:
        """The axis of φ, filled out by reciprocity and any symmetry."""
        if not thetas.any():
            self._warn("is at normal incidence only, and is used at every angle")
            return FourierAxis("phi_deg", 1, 2 * np.pi), table
        if np.abs(np.sin(phis - phis[0])).max() < 1e-6:
            normal, table = table[:, 0], table[:, :, :1]
            self._warn(f"is in the plane φ = {np.degrees(phis[0]):g}° only, and is used in all")
            if np.abs(normal - normal[..., :1, :1] * np.eye(2)).max() > _ISOTROPIC:
                return FourierAxis("phi_deg", 1, 2 * np.pi), table
            axis = FourierAxis("phi_deg", 5, 2 * np.pi)  # TE and TM follow the plane of incidence
            return axis, turned(table, (axis.nodes - phis[0]).reshape(-1, *[1] * (table.ndim - 5)))
        nodes, whole = phis, table
        if (self._spec.mirrored or self._spec.shape) and table.shape[-3] == 1 and not self._turn:
            nodes, whole = np.append(nodes, -nodes), np.concatenate([whole, whole * MIRROR], 2)
        nodes = np.append(nodes, nodes + np.pi)
        whole = np.concatenate([whole, whole.swapaxes(-1, -2)], axis=2)
        if found := _periodic("phi_deg", nodes, 2 * np.pi, whole, 2):
            if len(found[0].nodes) < 6:
                self._warn("has only two planes of φ, and so misses the cross terms between them")
            return found
        first = int(np.diff(phis, prepend=phis[-1] - 2 * np.pi).argmax())
        arc = np.append(phis[first:] - 2 * np.pi * (first > 0), phis[:first])
        return CubicAxis("phi_deg", arc), np.roll(table, -first, axis=2)

    def _rotations(
        self, turns: Reals, phi: Axis, table: Complexes, hand: int
    ) -> tuple[Axis, Complexes]:
        if len(turns) == 1:
            if not isinstance(phi, FourierAxis):
                raise Fault("response", "an element that turns needs φ all round, or `mirrored`")
            self._warn("has one rotation, so its neighbours are taken to turn with the element")
            parts = []
            for angle in _TURNS.nodes - turns[0]:
                seen = np.tensordot(phi.stencil(phi.nodes - angle)[1], table, (1, 2))
                parts.append(turned(np.moveaxis(seen, 0, 2), np.array(angle)))
            return _TURNS, np.concatenate(parts, axis=-3)
        found = _periodic(ROTATION, turns, np.pi, table, table.ndim - 3)
        if not hand:
            return found or (CubicAxis(ROTATION, turns), table)
        if not found or len(found[0].nodes) < 3:
            raise Fault("response", "rotation_deg must cover 180°, in steps of 45° or less")
        # An element that turns gives its own hand the phase ±2ψ.
        wave = np.array([1, 1j * hand])
        series = np.fft.fft(found[1] @ wave @ wave, axis=-1)
        power = (np.abs(series) ** 2).reshape(-1, series.shape[-1]).sum(axis=0)
        if power[hand] < 0.6 * power.sum():
            raise Fault(
                "response",
                f"its co-polar phase does not follow {2 * hand:+d} × rotation_deg: give the whole "
                "matrix, check the sense of rotation, or set cross_sign = -1",
            )
        return found


def _own_axes(table: Complexes, phis: Reals, turns: Reals) -> Reals:
    """The angles of the axes in which the matrices are nearest diagonal, and resonances apart."""
    choices = [np.zeros(1), phis.reshape(-1, *[1] * (table.ndim - 5)), turns]
    return min(choices, key=lambda own: round(np.abs(turned(table, -own)[..., 0, 1]).mean(), 9))


def _periodic(
    name: str, nodes: Reals, period: float, table: Complexes, place: int
) -> tuple[FourierAxis, Complexes] | None:
    """The table at even steps, if the nodes go all round. The first of any repeats is kept."""
    from scipy.interpolate import CubicSpline

    shares, kept = np.unique(np.round(nodes / period % 1, 7) % 1, return_index=True)
    gaps = np.diff(shares, append=shares[0] + 1)
    even = np.ptp(gaps) < 1e-5
    if gaps.max() > (0.2501 if even else 0.24):
        return None
    count = len(shares)
    axis = FourierAxis(name, count | 1, period)
    if even:
        weights = FourierAxis(name, count, period).stencil(axis.nodes - shares[0] * period)[1]
    else:
        closed = np.eye(count)[np.arange(count + 1) % count]
        spline = CubicSpline(np.append(shares, shares[0] + 1), closed, bc_type="periodic")
        weights = spline(axis.nodes / period)
    return axis, np.moveaxis(np.tensordot(weights, table.take(kept, place), (1, place)), 0, place)
