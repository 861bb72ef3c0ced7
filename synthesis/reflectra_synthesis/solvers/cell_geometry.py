"""Cell geometry as a method's variables: sizes, rotations, and the distortion of the grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.cell_matrices import port_state
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.cell import ROTATION, SCALE, GeometryParameter, Response
from reflectra_synthesis.geometry.distortion import Distortion
from reflectra_synthesis.solvers.variables import Variables

_EVEN_SHARE = 0.25  # of a size's variable that goes by length, and not by change of phase
_COEFFICIENT_UNIT, _STEP = 1e-3, 1e-4


class ArcLength:
    """A size, measured by how far the cell's matrix has moved, so that all steps act alike."""

    def __init__(self, values: Reals, change: Reals) -> None:
        from scipy.interpolate import PchipInterpolator

        steps = change + _EVEN_SHARE * max(change.mean(), 1 / len(change))
        self.lengths = np.append(0, np.cumsum(steps))
        self.values = values
        self.curve = PchipInterpolator(self.lengths, values)

    def length_at(self, values: Reals) -> Reals:
        lengths = np.linspace(0, self.lengths[-1], 4096)
        return np.asarray(np.interp(values, self.curve(lengths), lengths))


def arc_lengths(
    parameters: Sequence[GeometryParameter], response: Response, nominal: Reals
) -> list[ArcLength]:
    """One for each parameter but the scale, from the cells' mean change about geometry (D, N)."""
    arcs = []
    for d, parameter in enumerate(parameters):
        if parameter.name != SCALE:
            values, geometry, change = (
                np.linspace(parameter.low, parameter.high, 49),
                nominal.copy(),
                [],
            )
            for middle in (values[1:] + values[:-1]) / 2:
                geometry[d] = middle
                slope = np.abs(response(geometry)[1][d]).max(axis=(2, 3)).mean()
                change.append(
                    (2.0 if parameter.name == ROTATION else slope) * (values[1] - values[0])
                )
            arcs.append(ArcLength(values, np.array(change)))
    return arcs


@dataclass
class _Evaluation:
    """What has been worked out at the last variables."""

    x: Reals
    matrices: Complexes
    slopes: Complexes
    changes: Reals | None = None
    moves: Reals | None = None


class GeometryVariables(Variables):
    """Each cell's own parameters, then any distortion's coefficients. Bounds hold every range.

    `correction` is added to the matrices, to make them exact at some geometry nearby.
    """

    def __init__(
        self,
        response: Response,
        arcs: Sequence[ArcLength],
        nominal: Reals,
        distortion: Distortion | None = None,
        correction: Complexes | float = 0.0,
    ) -> None:
        self._response, self._arcs, self._nominal = response, arcs, nominal
        self._distortion, self._correction = distortion, correction
        self._own = len(arcs) * nominal.shape[1]
        ends = np.repeat([arc.lengths[-1] for arc in arcs], nominal.shape[1])
        reach = np.full(distortion.count if distortion else 0, 1 / _COEFFICIENT_UNIT)
        self.bounds = self.box = np.append(0 * ends, -reach), np.append(ends, reach)
        self._last: _Evaluation | None = None

    def of(self, geometry: Reals) -> Reals:
        """The variables of a geometry (D, N), in a regular grid."""
        lengths = [arc.length_at(values) for arc, values in zip(self._arcs, geometry, strict=False)]
        return np.append(lengths, np.zeros(len(self.box[0]) - self._own))

    def hold_near(self, x: Reals, reach: Reals) -> None:
        """Let each cell's own variables go no further from `x` than its `reach` (N,)."""
        (low, high), shared = self.box, np.zeros(len(x) - self._own)
        reaches = np.append(np.tile(reach, len(self._arcs)), shared)
        self.bounds = np.maximum(x - reaches, low), np.minimum(x + reaches, high)

    def geometry(self, x: Reals) -> tuple[Reals, Reals | None]:
        """(D, N), and positions (N, 3) if they move."""
        geometry, positions_m = self._nominal.copy(), None
        for d, (arc, lengths) in enumerate(zip(self._arcs, self._lengths(x), strict=True)):
            geometry[d] = np.clip(arc.curve(lengths), *arc.values[[0, -1]])
        if self._distortion:
            positions_m, geometry[-1] = self._distortion(x[self._own :] * _COEFFICIENT_UNIT)
        return geometry, positions_m

    def start(self, phase: Reals) -> Reals:
        """A search starts from variables here, since phases alone do not settle a geometry."""
        return phase

    def phase(self, x: Reals) -> Reals:
        return np.angle(self._at(x).matrices[..., 0, 0])

    def state(self, x: Reals) -> Complexes:
        geometry, positions_m = self.geometry(x)
        matrices = self._at(x).matrices + self._correction
        # A larger cell catches and sends more, in proportion to its area.
        area = geometry[-1, :, None, None] ** 2 if self._distortion else 1
        return port_state(matrices * area, positions_m)

    def tangents(self, x: Reals) -> Complexes:
        """(parameters, F, N, 2, 2): how each cell's part of the state follows its own variables."""
        pairs = zip(self._arcs, self._lengths(x), strict=True)
        rates = np.array([arc.curve(lengths, 1) for arc, lengths in pairs])
        if self._distortion:
            rates = rates * self.geometry(x)[0][-1] ** 2
        return np.asarray(self._at(x).slopes[: len(rates)] * rates[:, None, :, None, None])

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        rows = enumerate(state_gradient)
        return np.asarray(sum(self.adjoint_each(x, state, f, row[None])[0] for f, row in rows))

    def adjoint_each(self, x: Reals, state: Complexes, row: int, gradients: Complexes) -> Reals:
        count, here = self._nominal.shape[1], self._at(x)
        if here.changes is None:
            here.changes = self._changes(x)
        # Re(conj(g)·t) is a dot product of real and imaginary parts: one small product per cell.
        parts = np.ascontiguousarray(gradients).view(gradients.real.dtype)
        on_matrices = parts[:, : 8 * count].reshape(-1, count, 8).swapaxes(0, 1)
        own = (on_matrices @ here.changes[row].astype(parts.dtype)).transpose(1, 2, 0)
        on_own = own[:, : len(self._arcs)].reshape(len(gradients), -1)
        if not self._distortion:
            return np.asarray(on_own)
        if here.moves is None:
            here.moves = self._moves(self._distortion, x[self._own :] * _COEFFICIENT_UNIT)
        return np.hstack([on_own, np.hstack([parts[:, 8 * count :], own[:, -1]]) @ here.moves])

    def _changes(self, x: Reals) -> Reals:
        """(F, N, 8, parameters): real and imaginary parts of the tangents, and of any scale's."""
        tangents, here = self.tangents(x), self._at(x)
        if self._distortion:
            side = self.geometry(x)[0][-1, :, None, None]
            growth = side**2 * here.slopes[-1] + 2 * side * (here.matrices + self._correction)
            tangents = np.concatenate([tangents, growth[None]])
        parts = np.ascontiguousarray(tangents, dtype=complex).view(float)
        return np.ascontiguousarray(np.moveaxis(parts.reshape(*parts.shape[:3], 8), 0, -1))

    @staticmethod
    def _moves(distortion: Distortion, coefficients: Reals) -> Reals:
        """(3N, terms): how each cell's x and y, then the scales, follow the shared variables."""

        def placed(step: Reals) -> Reals:
            positions_m, scale = distortion(coefficients + step)
            return np.append(positions_m[:, :2], scale)

        steps = np.eye(len(coefficients)) * _STEP * _COEFFICIENT_UNIT
        return np.asarray(
            (np.array([placed(step) for step in steps]) - placed(0 * steps[0])).T / _STEP
        )

    def _lengths(self, x: Reals) -> Reals:
        return x[: self._own].reshape(len(self._arcs), -1)

    def _at(self, x: Reals) -> _Evaluation:
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = _Evaluation(x.copy(), *self._response(self.geometry(x)[0]))
        return self._last
