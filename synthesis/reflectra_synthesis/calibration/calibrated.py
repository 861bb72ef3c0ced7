"""A calibration as an ordinary antenna, which every goal and solver can work on."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.derived import DerivedAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.calibration import HARMONICS, Calibration, ports
from reflectra_synthesis.calibration.coupling import couplings_of
from reflectra_synthesis.calibration.faults import Miswiring
from reflectra_synthesis.calibration.gain import gain_warning
from reflectra_synthesis.calibration.interpolation import (
    Kriging,
    MixedModel,
    equivalent_sources,
    mixing_of,
    nearest_measured,
)
from reflectra_synthesis.calibration.report import useless_warning
from reflectra_synthesis.calibration.setup import Setup, reading_points
from reflectra_synthesis.calibration.setup_report import near_probe_warning
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.cells.measured import MeasuredCell
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import MatrixModel, Model


def learnt_cell(antenna: Antenna, words: Complexes | None) -> Cell:
    """The `antenna`'s cell with the responses `words` (F, L), or its own cell for None."""
    if words is None or (levels := antenna.cell.levels) is None:
        return antenna.cell
    return MeasuredCell(antenna.cell.setting, levels, words, antenna.middle)


class CalibratedAntenna(DerivedAntenna):
    """Fields are scaled so that a typical cell has its nominal gain.

    They are those that the probe sees, unless `far_field` takes the probe to infinity.
    A polarimetric antenna keeps the rest of its nominal field, for the cells as they were found.
    """

    calibrated = True

    def __init__(
        self, nominal: Antenna, calibration: Calibration, *, far_field: bool = False
    ) -> None:
        super().__init__(nominal)
        self.nominal, self.calibration = nominal, calibration
        self.cell = learnt_cell(nominal, calibration.words)
        self.setup = calibration.setup.far_field() if far_field else calibration.setup
        self.as_measured = self.setup == calibration.setup
        self.measured_directions = calibration.directions
        self.channels = calibration.fixed.shape[1]
        if nominal.polarimetric:
            self.channels = nominal.channels
        self.couplings = (
            couplings_of(nominal, calibration.hand, calibration.single_scattering)
            if calibration.coupling.size
            else []
        )

    @property
    def calibration_report(self) -> Mapping[str, Any]:
        return self.calibration.report

    def calibration_warnings(self) -> list[str]:
        """Sentences for a near probe, a calibration that predicts nothing, and a wrong gain."""
        report = self.calibration.report
        found = (
            near_probe_warning(self.setup, self, report),
            useless_warning(report),
            self._gain_warning,
        )
        return [warning for warning in found if warning]

    @cached_property
    def _gain_warning(self) -> str | None:
        return gain_warning(self.at_probe(), self.nominal, self.calibration)

    def figures(self, state: Complexes) -> dict[str, Any]:
        scale = {"gain_scale": "relative"} if self.calibration.report else {}
        return super().figures(state) | scale

    def at_probe(self) -> Antenna:
        return self if self.as_measured else CalibratedAntenna(self.nominal, self.calibration)

    def in_far_field(self) -> Antenna:
        return self.far_field if self.setup.is_near(self.nominal) else self

    @cached_property
    def far_field(self) -> "CalibratedAntenna":
        """The same calibration with the probe at infinity."""
        return CalibratedAntenna(self.nominal, self.calibration, far_field=True)

    def reading_scale(self, points: Points) -> Complexes:
        nearest, _ = nearest_measured(self.calibration.directions, points.uv)
        return self.calibration.scale[:, nearest]

    def readings(self, state: Complexes, points: Points) -> Complexes:
        field = self.radiate(state, points)[..., : self.calibration.fixed.shape[1], :]
        values = np.asarray(field * self.reading_scale(points)[:, None])
        if (floor := self.calibration.floor) is not None:
            own = floor[:, nearest_measured(self.calibration.directions, points.uv)[0]]
            co_polar = values[..., 0, :]
            co_polar[:] = np.sqrt(np.abs(co_polar) ** 2 + own) * np.exp(1j * np.angle(co_polar))
        return values

    def predict(self, settings: Reals, points: Points) -> Complexes:
        """Predict the receiver's co-polar readings, in its own scale.

        Args:
            settings: (S, N) in the unit of the cell's `setting`.
            points: The M directions of the readings.

        Returns:
            (S, F, M). If the fit had power alone, they are magnitudes, and include the noise floor.
        """
        values = self.at_probe().readings(self.cell.response(settings), points)[..., 0, :]
        return np.abs(values) + 0j if self.calibration.report.get("method") == "power" else values

    def contributions(self, u: float, v: float) -> Complexes:
        columns = CalibratedModel(self, Points(np.array([complex(u, v)]))).plain_columns()
        return self.calibration.miswiring.undo(columns)

    def uncoupled(self, points: Points) -> Model:
        return self.setup.model(self.nominal, points)

    def reference_phase(self, u: float, v: float) -> Reals:
        """The nominal state, with what the cells were found to add taken off again."""
        apart = self.nominal.reference_phase(u, v) + np.angle(self.nominal.contributions(u, v))
        columns = CalibratedModel(self, Points(np.array([complex(u, v)]))).plain_columns()
        return np.asarray(-np.angle(self.calibration.miswiring.undo(columns * np.exp(-1j * apart))))

    def _plan_far(self, points: Points) -> Model:
        return CalibratedModel(self, points)

    @cached_property
    def kriging(self) -> Kriging:
        return Kriging(self.calibration.directions, 2 * float(self.lobe_uv.max()))

    @cached_property
    def between(self) -> tuple[Complexes, Complexes, Complexes]:
        """For unmeasured directions: the fixed term's sources, kriged gains, and the residue.

        That is kriged too or, for cells that are not points, attributed to a mixing of the cells.
        """
        found = self.calibration
        ideal = found.setup.model(self.nominal, reading_points(self.nominal, found.directions))
        gains = found.gains.copy()
        gains[:, 0, 0] -= 1
        # With its own place's phase taken out, a cell's residue is as smooth as its pattern.
        residue = found.residue * np.exp(-1j * np.angle(ideal.columns()[:, :1]))
        weights = self.kriging.weights
        return (
            equivalent_sources(ideal, found.fixed),
            weights(gains.swapaxes(2, 3)),
            weights(residue) if self.point_cells else mixing_of(ideal, found.residue),
        )


def seen_from(antenna: Antenna, setup: Setup, *, far_field: bool) -> CalibratedAntenna:
    """The nominal antenna in a stated set-up, as a calibration that has measured nothing.

    Args:
        antenna: The nominal antenna.
        setup: Where the probe stands.
        far_field: Whether its fields are those of the far field, or those at the probe.
    """
    f, n = len(antenna.frequencies_hz), antenna.count
    ones = np.ones((f, 1, 1, n), dtype=complex)
    nothing = Calibration(
        directions=np.zeros(1, dtype=complex),
        scale=ones[:, 0, :, 0],
        fixed=0 * ones[..., 0],
        gains=ones[..., :1],
        cells=ones[:, 0, 0],
        residue=0 * ones,
        coupling=ones[:, 0, 0, :0],
        hand=0,
        miswiring=Miswiring(np.arange(n), np.zeros(n, dtype=bool)),
        setup=setup,
        report={},
    )
    return CalibratedAntenna(antenna, nothing, far_field=far_field)


class CalibratedModel(Model):
    def __init__(self, antenna: CalibratedAntenna, points: Points) -> None:
        super().__init__(antenna.count, points.shape)
        self._antenna, self._found = antenna, antenna.calibration
        self._points, self._directions = points, points.uv
        self._ideal = antenna.uncoupled(points)
        self._nearest, self._measured = nearest_measured(self._found.directions, self._directions)
        self._measured &= antenna.as_measured & (points.nearness_per_m == 0)
        self._fixed = self._found.fixed[..., self._nearest]
        self._gains = self._found.gains[..., self._nearest]
        if not self._measured.all():
            sources, weights, _ = antenna.between
            gains = (antenna.kriging.basis(self._directions) @ weights).swapaxes(2, 3)
            gains[:, 0, 0] += 1
            fixed = self._ideal.radiate(sources)[:, :, 0].swapaxes(0, 1)
            self._fixed = np.where(self._measured, self._fixed, fixed)
            self._gains = np.where(self._measured, self._gains, gains)
        self._residue = self._plan_residue() if self._found.residue.any() else None
        self._leakage = antenna.nominal.leakage(points)

    def radiate(self, state: Complexes) -> Complexes:
        z, x = self._excite(state)
        sent = self._ideal.radiate(self._found.cells * ports(z, x, self._gains.shape[2]))[..., 0, :]
        field = self._fixed + np.einsum("fchm,h...fm->...fcm", self._gains, sent)
        field = field + self._residue.radiate(x) if self._residue else field
        if self._leakage is None:
            return np.asarray(field)
        whole = self._leakage.radiate(self._found.cells * z)
        whole[..., : field.shape[-2], :] += field
        return whole

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        z, x = self._excite(state)
        on_z, safe, cells = np.zeros_like(x), np.where(z == 0, 1, z), self._found.cells
        if self._leakage:
            on_z += cells.conj() * self._leakage.adjoint(cells * z, field_gradient)
            field_gradient = field_gradient[:, : self._gains.shape[1]]
        on_x = self._residue.adjoint(x, field_gradient) if self._residue else np.zeros_like(x)
        for h, gains in zip(HARMONICS, np.moveaxis(self._gains, 2, 0), strict=False):
            on_sent = (gains[:, : field_gradient.shape[1]].conj() * field_gradient).sum(
                axis=1, keepdims=True
            )
            on_port = self._found.cells.conj() * self._ideal.adjoint(x, on_sent)
            on_x = on_x + (safe**h).conj() * on_port
            on_z += (h * x * safe ** (h - 1)).conj() * on_port
        for f, coupling in enumerate(self._antenna.couplings):
            on_x[f] = coupling.adjoint(z[f], self._found.coupling[f], on_x[f])
        return self._found.miswiring.undo(on_z + on_x)

    def plain_columns(self) -> Complexes:
        """(F, N): each place's co-polar field in the first direction, with no coupling."""
        columns = self._gains[:, 0, 0, :1] * self._found.cells * self._ideal.columns()[:, 0, 0]
        return np.asarray(columns + self._residue.columns()[:, 0, 0] if self._residue else columns)

    def cell_columns(self) -> Complexes:
        """(F, C, M, N): the same in every measured channel and every direction."""
        ideal = self._found.cells[:, None, None] * self._ideal.columns()[:, :1]
        columns = self._gains[:, :, 0, :, None] * ideal
        return np.asarray(columns + self._residue.columns() if self._residue else columns)

    def _excite(self, state: Complexes) -> tuple[Complexes, Complexes]:
        """What each place is set to, and its excitation with coupling: both (..., F, N)."""
        z = self._found.miswiring.apply(state)
        z = np.broadcast_to(z, (*z.shape[:-2], *self._found.cells.shape))
        x = z.astype(complex)
        for f, coupling in enumerate(self._antenna.couplings):
            excited = coupling.excite(z[..., f, :].reshape(-1, self.count), self._found.coupling[f])
            x[..., f, :] = excited.reshape(x[..., f, :].shape)
        return z, x

    def _plan_residue(self) -> Model:
        if self._antenna.point_cells or self._measured.all():
            return MatrixModel(self._residue_columns, self.count, self.shape)
        measured = self._found.residue[:, :, self._nearest[self._measured]]
        return MixedModel(self._ideal, self._antenna.between[2], self._measured, measured)

    def _residue_columns(self, part: slice) -> Complexes:
        measured = self._found.residue[:, :, self._nearest[part]]
        if self._measured[part].all():
            return measured
        antenna, directions = self._antenna, self._directions[part]
        ideal = antenna.uncoupled(self._points[part]).columns()[:, :1]
        kriged = (
            antenna.kriging.basis(directions) @ antenna.between[2] * np.exp(1j * np.angle(ideal))
        )
        return np.where(self._measured[part, None], measured, kriged)
