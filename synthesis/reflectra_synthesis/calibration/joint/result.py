"""From joint fits to a calibration, and to what its report says of the words, cells and range."""

from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.calibration import HARMONICS, Calibration
from reflectra_synthesis.calibration.faults import Miswiring
from reflectra_synthesis.calibration.joint.estimator import JointEstimator, JointFit
from reflectra_synthesis.calibration.joint.solver import JointSolver
from reflectra_synthesis.calibration.joint.terms import SETUP_TERMS, setup_at
from reflectra_synthesis.calibration.joint.words import HARMONIC_SIZE, in_nominal_scale
from reflectra_synthesis.calibration.regression import energy, inflation_of
from reflectra_synthesis.calibration.report import Evidence, cell_report, error_db
from reflectra_synthesis.calibration.setup import Setup, reading_points
from reflectra_synthesis.calibration.setup_fit import WIDER, SetupFit
from reflectra_synthesis.calibration.setup_report import setup_report
from reflectra_synthesis.calibration.structure import Factors, factorise

# A real surface's misses are not independent, and the posterior is narrower than the truth.
_INFLATION = 4.0
_FIXED = 0.35  # of the prior's deviation: a value of the set-up that is less sure is not kept
_DRAWS, _MOST_LISTED_WORDS = 200, 64
_TINY = 1e-300


def calibration_of(estimator: JointEstimator, fits: list[JointFit], rows: Integers) -> Calibration:
    """The calibration that predicts as the `fits` do, with no report.

    Args:
        estimator: What made the fits.
        fits: One for each frequency.
        rows: The numbers of the states that they fitted.
    """
    antenna, terms = estimator.antenna, estimator.words
    setup = _setup_fit(estimator, fits[antenna.middle].solver).setup
    nominal = setup.model(antenna, reading_points(antenna, estimator.directions)).columns()[:, 0]
    models = [fit.solver.model for fit in fits]
    words, sizes = None, np.ones(len(fits), dtype=complex)
    if terms.is_table:
        sizes = np.array([in_nominal_scale(m.responses, m.data.responses) for m in models])
        words = np.array([model.responses for model in models]) / sizes[:, None]
    parts = [
        _one_frequency(estimator, f, fit, rows, nominal[f], sizes[f]) for f, fit in enumerate(fits)
    ]
    scale, fixed, gains, cells, residue = (np.array(each) for each in zip(*parts, strict=True))
    coupling = np.zeros((len(fits), 0), dtype=complex)
    if estimator.couplings and any(model.scattered is not None for model in models):
        coupling = np.zeros((len(fits), len(estimator.couplings[0].spread)), dtype=complex)
        for f, model in enumerate(models):
            if model.scattered is not None:
                found = model.shared[model.data.coupling].view(complex)
                coupling[f] = found * estimator.couplings[f].spread * sizes[f]
    return Calibration(
        directions=estimator.directions,
        scale=scale,
        fixed=fixed,
        gains=gains,
        cells=cells,
        residue=residue,
        coupling=coupling,
        hand=0,
        miswiring=Miswiring(np.arange(antenna.count), np.zeros(antenna.count, dtype=bool)),
        setup=setup,
        report={"method": "random" if estimator.has_phase else "power"},
        single_scattering=bool(coupling.size),
        words=words,
        floor=None if estimator.has_phase else np.array([fit.floor for fit in fits]),
    )


def _one_frequency(
    estimator: JointEstimator,
    f: int,
    fit: JointFit,
    rows: Integers,
    nominal: Complexes,
    word_scale: complex,
) -> tuple[Complexes, Complexes, Complexes, Complexes, Complexes]:
    """A calibration's scale, fixed term, gains, cells and residue at the frequency number `f`."""
    columns, fixed = fit.columns * word_scale, fit.fixed
    factors = factorise(columns, nominal)
    size = np.sqrt(energy(factors.directions[:, None] * nominal) / (energy(nominal) + _TINY))
    scale = (size + _TINY) * np.exp(1j * np.angle(factors.directions))
    harmonics = np.ones(1, dtype=complex)
    if not estimator.words.is_table:
        harmonics = np.append(1, HARMONIC_SIZE * fit.solver.model.word_terms)
        fixed = fixed + harmonics[HARMONICS.index(-1)] * columns.sum(axis=1)
    # A cross-polar channel is a constant, plus a multiple of the cells' co-polar field.
    constants, shares = [fixed], [np.ones(len(fixed), dtype=complex)]
    for channel in estimator.values[f, 1:]:
        constant, share = _regressed(channel[rows], fit.radiated, estimator, f, rows)
        constants.append(constant + share * (fixed - fit.fixed))
        shares.append(share)
    relative = np.array(shares) / scale
    gains = (relative * factors.directions)[:, None] * harmonics[:, None]
    residue = relative[..., None] * (columns - factors.times(nominal))
    return scale, np.array(constants) / scale, gains, factors.cells, residue


def _regressed(
    values: Complexes, radiated: Complexes, estimator: JointEstimator, f: int, rows: Integers
) -> tuple[Complexes, Complexes]:
    """The constant (M,) and the multiple (M,) of `radiated` (S, M) that best give `values`."""
    known = estimator.known[f, rows]
    if not estimator.has_phase:
        values, radiated = np.abs(values) ** 2 + 0j, np.abs(radiated) ** 2 + 0j
    weights = known / np.maximum(known.sum(axis=0), 1)
    mean, centre = ((weights * each).sum(axis=0) for each in (values, radiated))
    varying = (radiated - centre) * known
    share = (varying.conj() * values).sum(axis=0) / (energy(varying, 0) + _TINY)
    if estimator.has_phase:
        return mean - share * centre, share
    share = share.real.clip(0, mean.real / (centre.real + _TINY))
    return np.sqrt(np.abs(mean - share * centre)) + 0j, np.sqrt(share) + 0j


def _setup_fit(estimator: JointEstimator, solver: JointSolver) -> SetupFit:
    """The values that the readings fix. The cells and the residue take up the others."""
    antenna, stated = estimator.antenna, estimator.stated
    first = solver.model.data.geometry.start
    own = slice(first, first + SETUP_TERMS)
    steps = 1e-3 * np.eye(SETUP_TERMS)
    slopes = np.array([setup_at(antenna, stated, t).values - stated.values for t in steps]) * 1e3
    slopes[~solver.model.data.terms.logs[:SETUP_TERMS].any(axis=(1, 2))] = 0
    priors = np.linalg.norm(slopes, axis=0)
    variance = np.einsum("ti,tu,ui->i", slopes, solver.covariance[own, own], slopes)
    deviations = np.minimum(np.sqrt(_INFLATION * np.abs(variance)), priors)
    found = setup_at(antenna, stated, solver.model.shared[own]).values
    kept = np.where(deviations < _FIXED * priors, found, stated.values).tolist()
    setup = Setup(tuple(kept[:3]), tuple(kept[3:6]), max(kept[6], 0.0), kept[7])
    # For the report, one value must not seem fixed by the prior of another.
    unit = np.eye(SETUP_TERMS)
    information = (np.linalg.inv(solver.covariance[own, own]) - unit) / _INFLATION
    wide = np.einsum("ti,tu,ui->i", slopes, np.linalg.inv(information + unit / WIDER**2), slopes)
    reported = np.where(deviations < _FIXED * priors, np.sqrt(np.abs(wide)), WIDER * priors)
    return SetupFit(setup, stated, reported, priors)


def findings(estimator: JointEstimator, fit: JointFit, calibration: Calibration) -> dict[str, Any]:
    """The report's keys for the words, cells, coupling and range, from one frequency's `fit`."""
    antenna, solver, model = estimator.antenna, fit.solver, fit.solver.model
    points = reading_points(antenna, estimator.directions)
    nominal = calibration.setup.model(antenna, points).columns()[antenna.middle, 0]
    groups = model.data.terms.groups
    index = np.arange(antenna.count) if groups is None else groups.index
    # The report wants what the readings alone say, before the prior drew it towards nominal.
    shares = solver.cell_shares[index].clip(1e-6, 1 - 1e-12)
    factors = factorise(fit.columns, nominal)
    raw = Factors(factors.directions, factors.cells + (model.cells[index] - 1) * (1 / shares - 1))
    variance = 2 * solver.widths.cells**2 * (1 - shares) / shares
    misses = (model.data.values - model.readings) * model.data.known
    evidence = Evidence(inflation=max(_INFLATION, inflation_of(misses, len(misses))))
    cells = cell_report(raw, variance, fit.fixed, nominal, calibration.miswiring, evidence)
    range_ = setup_report(_setup_fit(estimator, solver))
    coupled = None if model.scattered is None else error_db(model.excitations, model.states)
    report = {"coupling_db": coupled} | range_ | cells
    return report | {"checks": cells["checks"] | range_["checks"]} | word_report(estimator, solver)


def _word_draws(solver: JointSolver) -> Complexes:
    """(1 + draws, L): the learnt responses and draws of their posterior, in nominal scale."""
    model, own = solver.model, solver.model.data.words
    values, vectors = np.linalg.eigh(solver.covariance[own, own])
    draws = np.random.default_rng(0).normal(size=(1 + _DRAWS, len(values)))
    draws[0] = 0
    errors = ((draws * np.sqrt(values.clip(0))) @ vectors.T).view(complex)
    responses = model.responses + errors @ model.data.basis.T
    return np.asarray(responses / in_nominal_scale(responses, model.data.responses)[:, None])


def word_report(estimator: JointEstimator, solver: JointSolver) -> dict[str, Any]:
    """The key `words`: each setting's learnt phase and gain, if the cell takes words or a bias."""
    cell = estimator.antenna.cell
    if not estimator.words.is_table or (levels := cell.levels) is None:
        return {}
    draws, nominal = _word_draws(solver), solver.model.data.responses
    found: Complexes = draws[0]
    deviations: Reals = draws.std(axis=0) / np.sqrt(2) / (np.abs(found) + 1e-9)
    listed = np.unique(np.linspace(0, len(levels) - 1, _MOST_LISTED_WORDS).round().astype(int))
    return {
        "words": [
            {
                cell.setting: setting,
                "phase_deg": float(np.angle(found[k], deg=True) % 360),
                "gain_db": float(20 * np.log10(abs(found[k]) + 1e-9)),
                "phase_error_deg": float(np.angle(found[k] * nominal[k].conj(), deg=True)),
                "uncertainty_deg": min(float(np.degrees(deviations[k])), 180.0),
            }
            for k, setting in zip(listed, cell.plain(levels[listed]), strict=True)
        ]
    }


def words_differ(solver: JointSolver) -> bool:
    """Whether the learnt responses clearly differ from any constant plus multiple of nominal."""
    draws, nominal = _word_draws(solver).T, solver.model.data.responses
    plain = np.column_stack([np.ones(len(nominal)), nominal])
    rest = draws - plain @ np.linalg.lstsq(plain, draws)[0]
    own, by_chance = energy(rest[:, 0]), energy(rest - rest[:, :1]) / _DRAWS
    return bool(own > max(9 * by_chance, 1e-5 * energy(nominal)))
