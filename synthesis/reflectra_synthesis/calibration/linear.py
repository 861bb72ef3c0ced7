"""The linear estimator: each cell's own pattern by regression, from more states than cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration import faults
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.calibration import HARMONICS, Calibration, ports
from reflectra_synthesis.calibration.coupling_fit import CouplingFit, fit_coupling
from reflectra_synthesis.calibration.gain import with_nominal_gain
from reflectra_synthesis.calibration.held_out import HeldOut
from reflectra_synthesis.calibration.patterns import estimate_columns, fit_patterns
from reflectra_synthesis.calibration.plan import StateRoles, roles_of
from reflectra_synthesis.calibration.readings import Readings, arrange, overflowed
from reflectra_synthesis.calibration.regression import DesignMatrix, blocks_of, reusing_inverses
from reflectra_synthesis.calibration.report import (
    Evidence,
    cell_report,
    error_db,
    judged_findings,
    left_out_warning,
    listed,
    predicts,
    unexplained_share,
    useless_warning,
)
from reflectra_synthesis.calibration.retrieval import recover_phases
from reflectra_synthesis.calibration.screening import OutlierScreen
from reflectra_synthesis.calibration.setup import Setup, reading_points
from reflectra_synthesis.calibration.setup_fit import SetupFit, fit_setup
from reflectra_synthesis.calibration.setup_report import near_probe_warning, setup_report
from reflectra_synthesis.calibration.structure import factorise
from reflectra_synthesis.calibration.swaps import find_swapped
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.threads import one_thread

_PASSES = 3
# Recovered phases hide half of the noise, and magnitudes have half of the information.
_POWER_INFLATION = 4.0
_MOST_FITS = 4  # each may show outliers that the one before was bent by


@dataclass(frozen=True)
class _Data:
    """States (F, S, N), and readings (F, C, S, M) with the drift taken out.

    `known` (F, S, M) is false for an outlier, and `unread` (N,) marks cells that only those saw.
    """

    z: Complexes
    values: Complexes
    directions: Complexes
    roles: StateRoles
    known: Flags
    unread: Flags
    has_phase: bool = True
    with_coupling: bool = True

    def only(self, keep: Flags) -> "_Data":
        if keep.all():
            return self
        roles = StateRoles(
            self.roles.reference[keep], self.roles.held_out[keep], self.roles.by_flips
        )
        z, values, known = self.z[:, keep], self.values[:, :, keep], self.known[:, keep]
        return replace(self, z=z, values=values, roles=roles, known=known)


def fit_linear(
    antenna: Antenna,
    states: Complexes,
    readings: Readings,
    roles: StateRoles,
    *,
    probe_distance_mm: float | None = None,
    rough: bool = False,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Calibration:
    """Fit the readings of states (S, 1 or F, N), which are in the order that they were measured.

    The states that their `roles` hold out never reach the fit, so their error is what to expect of
    any new state. Outliers are left out, and named in the report. A `rough` fit has no coupling,
    and looks for outliers only once.
    """
    overflows = np.asarray(overflowed(readings.values).any(axis=1))
    grid = arrange(readings, antenna.frequencies_ghz, overflows)
    own = states if len(states) == len(grid.states) else states[grid.states]
    z = np.broadcast_to(own, (len(grid.states), len(grid.values), antenna.count))
    if len(z) <= antenna.count:
        raise InputError(
            f"{len(z)} states were read in every direction, "
            f"and {antenna.count} elements need at least {antenna.count + 1}"
        )
    if not grid.values[:, 0].any(axis=(1, 2)).all():
        raise InputError("every reading is zero")
    roles = StateRoles(roles.reference[grid.states], roles.held_out[grid.states], roles.by_flips)
    if not roles.reference[0] or len(z) != len(np.unique(readings.state)):
        roles = roles_of(z[:, antenna.middle])  # some states were not read in every direction
    stated = Setup.at_distance(probe_distance_mm)
    with one_thread(), reusing_inverses():
        nominal = stated.model(antenna, reading_points(antenna, grid.directions)).columns()[:, 0]
        screening = OutlierScreen(readings, antenna.frequencies_ghz, z, roles, nominal)
        for done in range(1, _MOST_FITS + 1):
            _check_enough(antenna, readings, screening, roles)
            values, drift = screening.corrected()
            unread = screening.unread_cells(antenna.middle)
            data = _Data(
                z.swapaxes(0, 1), values, grid.directions, roles, ~screening.outlying, unread
            )
            data = replace(data, with_coupling=not rough)
            shown = progress if done == 1 else lambda fraction: None
            calibration = _fit_readings(antenna, stated, data, readings.has_phase, shown)
            fitted = CalibratedAntenna(antenna, calibration)
            points = reading_points(antenna, grid.directions)
            parts = [fitted.readings(z[rows], points) for rows in blocks_of(len(z), z[0].size)]
            predicted = np.moveaxis(np.concatenate(parts), 0, 2)[:, : values.shape[1]]
            if rough or done == _MOST_FITS or not screening.revise(predicted):
                break
    if not readings.has_phase:
        predicted, values = np.abs(predicted) + 0j, np.abs(values) + 0j
    predicted, measured = (each * data.known[:, None] for each in (predicted, values))
    varied = ~roles.held_out & ~roles.reference
    judged = roles.held_out if data.known[:, roles.held_out].any() else varied
    report: dict[str, Any] = {
        "method": _method(roles, antenna.count) if readings.has_phase else "power",
        "states": len(z),
        "held_out_states": int(roles.held_out.sum()),
        "directions": len(grid.directions),
        "readings_left_out": grid.left_out,
        "held_out_error_db": error_db(
            predicted[:, 0, roles.held_out], measured[:, 0, roles.held_out]
        ),
        "fit_error_db": error_db(predicted[:, 0, varied], measured[:, 0, varied]),
        "cross_held_out_error_db": error_db(
            predicted[:, 1:, roles.held_out], measured[:, 1:, roles.held_out]
        ),
        "drift_db": float(np.abs(drift.real).max() * 20 / np.log(10)),
        "drift_deg": float(np.degrees(np.abs(drift.imag).max())),
        "outliers": readings.names(screening.rows()),
        "usable": predicts(predicted[:, 0, judged], measured[:, 0, judged], data.known[:, judged]),
    }
    warnings = (
        left_out_warning(report["outliers"]),
        useless_warning(report),
        near_probe_warning(calibration.setup, antenna, calibration.report),
    )
    report["warnings"] = [warning for warning in warnings if warning]
    progress(1.0)
    missed = unexplained_share(
        predicted[:, 0, judged], measured[:, 0, judged], data.known[:, judged]
    )
    fold = np.where(roles.held_out, 0, -1)
    held_out = HeldOut(
        grid.states,
        z,
        grid.directions,
        measured[:, 0],
        predicted[:, 0],
        data.known,
        fold,
        readings.has_phase,
    )
    return replace(
        calibration, report=judged_findings(report | calibration.report, missed), held_out=held_out
    )


def _check_enough(
    antenna: Antenna, readings: Readings, screening: OutlierScreen, roles: StateRoles
) -> None:
    """Refuse readings whose outliers leave some direction with too few states to fit."""
    kept = ~screening.outlying
    if roles.by_flips:
        enough = kept[:, roles.reference].any(axis=1) & (kept.mean(axis=1) > 0.5)
    else:
        fitted = ~roles.held_out & ~roles.reference
        states = kept[:, fitted].sum(axis=1) + kept[:, roles.reference].any(axis=1)
        enough = (states > antenna.count) | kept.all(axis=1)
    if not enough.all():
        raise InputError(
            f"too few states are left for {antenna.count} elements without the outliers: "
            f"measure {listed(readings.names(screening.rows()))} again"
        )


def _fit_readings(
    antenna: Antenna, stated: Setup, data: _Data, has_phase: bool, progress: Callable[[float], None]
) -> Calibration:
    keep = ~data.roles.held_out
    if has_phase and not data.roles.by_flips:  # as `_fit` does, so that the states are copied once
        keep &= ~data.roles.reference | (np.cumsum(data.roles.reference) == 1)
    fitted = data.only(keep)
    if not has_phase:
        fitted = _with_phases(antenna, stated, fitted)
    if leakage := antenna.leakage(reading_points(antenna, fitted.directions)):
        return _fit_linear_part(antenna, leakage, stated, fitted, progress)
    return _fit(antenna, stated, fitted, progress)


def _method(roles: StateRoles, count: int) -> str:
    if roles.by_flips:
        return "flip"
    return "quick" if (~roles.held_out & ~roles.reference).sum() <= 1.5 * count else "random"


def _with_phases(antenna: Antenna, stated: Setup, data: _Data) -> _Data:
    if data.roles.by_flips:
        raise InputError(
            "flips need readings with phase: for power alone, plan with the method power"
        )
    nominal = stated.model(antenna, reading_points(antenna, data.directions)).columns()[:, 0]
    values = [
        [recover_phases(z, np.abs(channel), columns, known) for channel in channels]
        for z, channels, columns, known in zip(
            data.z, data.values, nominal, data.known, strict=True
        )
    ]
    return replace(data, values=np.array(values), has_phase=False)


def _fit_linear_part(
    antenna: Antenna, leakage: Model, stated: Setup, data: _Data, progress: Callable[[float], None]
) -> Calibration:
    """Each pass takes from the readings the leakage that the pass before predicts."""
    linear = data

    def fit(done: int) -> Calibration:
        return _fit(antenna, stated, linear, lambda share: progress((done + share) / _PASSES))

    found = fit(0)
    for done in range(1, _PASSES):
        z = found.cells * found.miswiring.apply(data.z.swapaxes(0, 1))
        field = np.moveaxis(leakage.radiate(z) * found.scale[:, None], 0, 2)
        linear = replace(data, values=data.values - field[:, : data.values.shape[1]])
        found = fit(done)
    return found


def _fit(
    antenna: Antenna, stated: Setup, data: _Data, progress: Callable[[float], None]
) -> Calibration:
    if not data.roles.by_flips:
        # One pencil beam among random states says little, and its repeats would outweigh them.
        data = data.only(~data.roles.reference | (np.cumsum(data.roles.reference) == 1))
    geometry, miswiring, evidence = _inspect(antenna, stated, data)
    z = miswiring.apply(data.z)
    hand = antenna.cell.hand
    coupled = _coupled(antenna, z, data, progress)
    if coupled.coefficients.size:  # with the coupling taken out, weaker cells show their reversal
        more = _reversed(antenna, coupled.excitations, data)
        evidence = replace(evidence, reversal=more)
        if more.found.any():
            backwards = miswiring.reversed ^ more.found[np.argsort(miswiring.source)]
            miswiring = replace(miswiring, reversed=backwards)
            z = miswiring.apply(data.z)
            coupled = _coupled(antenna, z, data, lambda done: None)
    if coupled.readings is not None:
        data = replace(
            data, values=np.concatenate([coupled.readings[:, None], data.values[:, 1:]], axis=1)
        )
    coupling, x = coupled.coefficients, coupled.excitations
    if coupling.size:  # the set-up shows more clearly with the coupling taken out
        columns = DesignMatrix(x[antenna.middle]).columns(data.values[antenna.middle, 0])
        geometry = fit_setup(antenna, stated, data.directions, columns)
    setup = geometry.setup
    nominal = setup.model(antenna, reading_points(antenna, data.directions)).columns()[:, 0]
    harmonics = len(HARMONICS) if hand and coupling.size else 1
    fits = [
        fit_patterns(ports(z[f], x[f], harmonics), data.values[f], nominal[f], data.roles)
        for f in range(len(z))
    ]
    middle = fits[antenna.middle]
    variance: Reals = np.where(data.unread, 1e12, middle.variance)
    inflation = middle.estimate.inflation * (1 if data.has_phase else _POWER_INFLATION)
    evidence = replace(
        evidence, inflation=inflation, degrees_of_freedom=middle.estimate.degrees_of_freedom
    )
    cells = cell_report(
        middle.raw, variance, middle.fixed[0], nominal[antenna.middle], miswiring, evidence
    )
    range_ = setup_report(geometry)
    report = {"coupling_db": error_db(x, z) if coupling.size else None} | range_ | cells
    report["checks"] = cells["checks"] | range_["checks"]
    scale = np.array([fit.scale for fit in fits])
    found = Calibration(
        directions=data.directions,
        scale=scale,
        fixed=np.array([fit.fixed for fit in fits]) / scale[:, None],
        gains=np.array([fit.gains for fit in fits]) / scale[:, None, None],
        cells=np.array([fit.cells for fit in fits]),
        residue=np.array([fit.residue for fit in fits]) / scale[:, None, :, None],
        coupling=coupling,
        hand=coupled.hand,
        single_scattering=coupled.single_scattering,
        miswiring=miswiring,
        setup=setup,
        report=report,
    )
    return with_nominal_gain(found, nominal, z, x)


def _inspect(
    antenna: Antenna, stated: Setup, data: _Data
) -> tuple[SetupFit, faults.Miswiring, Evidence]:
    """Find how the bench differs from its file, at the middle frequency."""
    z, values = data.z[antenna.middle], data.values[antenna.middle, 0]
    backwards = _reversed(antenna, data.z, data)
    z = np.where(backwards.found, z.conj(), z) if backwards.found.any() else z
    estimate = estimate_columns(z, values, data.roles)
    if not data.has_phase:
        estimate = replace(estimate, variance=estimate.variance * _POWER_INFLATION)
    columns = estimate.columns
    geometry = fit_setup(antenna, stated, data.directions, columns)
    nominal = geometry.setup.model(antenna, reading_points(antenna, data.directions)).columns()[
        antenna.middle, 0
    ]
    swaps = find_swapped(estimate, factorise(columns, nominal).directions[:, None] * nominal)
    if (swaps.likeliest != np.arange(antenna.count)).any():
        geometry = fit_setup(antenna, stated, data.directions, columns[:, swaps.likeliest])
    evidence = Evidence(swaps, backwards)
    return geometry, faults.Miswiring(swaps.source, backwards.found), evidence


def _reversed(antenna: Antenna, z: Complexes, data: _Data) -> faults.Finding:
    if data.roles.by_flips:
        return faults.Finding.untested(antenna.count)
    power = np.abs(antenna.incident[antenna.middle]) ** 2
    return faults.find_reversed(
        z[antenna.middle], data.values[antenna.middle, 0], power / power.sum()
    )


def _coupled(
    antenna: Antenna, z: Complexes, data: _Data, progress: Callable[[float], None]
) -> CouplingFit:
    if data.roles.by_flips or not data.with_coupling:
        return CouplingFit(np.zeros((len(z), 0), dtype=complex), z, antenna.cell.hand)
    values = data.values[:, 0]
    return fit_coupling(antenna, z, values, data.has_phase, lambda done: progress(0.2 + 0.7 * done))
