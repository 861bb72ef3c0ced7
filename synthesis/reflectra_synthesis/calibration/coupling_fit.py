"""Choosing a model of the coupling by its evidence, and fitting its coefficients.

A model with more coefficients than the readings can fix still fits them. It then moves part of each
cell's own field into the coupling, and is wrong in every direction that was not read.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.coupling import MAX_EXACT_ELEMENTS, Coupling, couplings_of
from reflectra_synthesis.calibration.regression import DesignMatrix, energy, independent_directions

_MOST_PATTERNS = 24  # the coupling is fitted to this many principal mixtures of the directions
_MOST_STEPS = 30
_PHASE_ROUNDS = 8  # each about halves the coupling that recovered phases still hide
_STEPS_TO_CATCH_UP = 8  # a fit ends if this many steps like its last would leave it behind


@dataclass(frozen=True)
class CouplingFit:
    """Coefficients (F, T), with T zero for no coupling, and the excitations (F, S, N) they give.

    For power alone, `readings` (F, S, M) have the phases that agree with the coupling.
    """

    coefficients: Complexes
    excitations: Complexes
    hand: int
    single_scattering: bool = False
    readings: Complexes | None = None


@dataclass(frozen=True)
class _Candidate:
    """A model to try. With `shared`, cells that are equally far apart couple alike."""

    hand: int
    single_scattering: bool
    shared: bool


@dataclass(frozen=True)
class _Solution:
    """The coefficients are basis·a, and each a has a normal prior of variance 1.

    `cost` is minus the log of the evidence against no coupling, by Laplace's approximation.
    """

    coupling: Coupling
    basis: Reals
    a: Complexes
    cost: float = 0.0

    def excite(self, z: Complexes) -> Complexes:
        return self.coupling.excite(z, self.basis @ self.a)


def fit_coupling(
    antenna: Antenna,
    z: Complexes,
    readings: Complexes,
    has_phase: bool,
    progress: Callable[[float], None],
) -> CouplingFit:
    """Fit the model that has the most evidence at the middle frequency.

    Args:
        antenna: The nominal antenna.
        z: (F, S, N) the cells' responses.
        readings: (F, S, M) the co-polar readings.
        has_phase: False if their phases were recovered from power, with no coupling assumed.
        progress: Called with the share of the work that is done.

    Returns:
        The fit. It has no coefficients if coupling explains no more than it would of pure noise.
    """
    hand, middle = antenna.cell.hand, antenna.middle
    none = CouplingFit(np.zeros((len(z), 0), dtype=complex), z, hand)
    if antenna.count < 4 or z.shape[1] < antenna.count + 8:
        return none
    chosen = _Candidate(hand, single_scattering=False, shared=False)
    candidates = [chosen]
    if antenna.count <= MAX_EXACT_ELEMENTS:
        candidates = [_Candidate(0, single, shared=True) for single in (True, False)] + candidates

    def fit(candidate: _Candidate, f: int, rival: float = np.inf) -> _Solution:
        (coupling,) = couplings_of(antenna, candidate.hand, candidate.single_scattering, [f])
        basis = coupling.shared_basis if candidate.shared else np.diag(coupling.spread)
        start = _Solution(coupling, basis, np.zeros(basis.shape[1], dtype=complex))
        return _improved(start, z[f], readings[f], rival, _MOST_STEPS)

    best = None
    for candidate in candidates:
        trial = fit(candidate, middle, best.cost if best else np.inf)
        if best is None or trial.cost <= best.cost:
            best, chosen = trial, candidate
    assert best
    fits, phased = [], readings.copy()
    for f in range(len(z)):
        progress(f / len(z))
        found = best if f == middle else fit(chosen, f)
        if not has_phase and found.a.any() and z.shape[1] >= 4 * antenna.count:
            for _ in range(_PHASE_ROUNDS):
                phased[f] = _with_phases_of(found.excite(z[f]), phased[f])
                found = _improved(found, z[f], phased[f], np.inf, 1)
        fits.append(found)
    coefficients = np.array([found.basis @ found.a for found in fits])
    if not coefficients.any():
        return none
    x = np.array([found.excite(own) for found, own in zip(fits, z, strict=True)])
    return CouplingFit(
        coefficients, x, chosen.hand, chosen.single_scattering, None if has_phase else phased
    )


def _with_phases_of(x: Complexes, readings: Complexes) -> Complexes:
    """The magnitudes of `readings` (S, M), with phases that excitations `x` (S, N) can give."""
    design, magnitudes = DesignMatrix(x), np.abs(readings)
    for _ in range(10):
        readings = magnitudes * np.exp(1j * np.angle(readings - design.unexplained(readings)))
    return readings


def _improved(
    start: _Solution, z: Complexes, readings: Complexes, rival: float, steps: int
) -> _Solution:
    """Levenberg–Marquardt, with each cell's own pattern projected out.

    It ends early if it cannot bring the cost below `rival`.
    """
    coupling, basis, a = start.coupling, start.basis, start.a
    left, strength, _ = np.linalg.svd(readings - readings.mean(axis=0), full_matrices=False)
    readings = (left * strength)[:, :_MOST_PATTERNS]
    design = DesignMatrix(start.excite(z) if a.any() else z)
    rest = design.unexplained(readings)
    first = float(energy(rest))
    if first <= 1e-12 * energy(readings):
        return start
    samples = design.degrees_of_freedom * independent_directions(rest)
    damping, cost = 1e-3 if a.any() else 0.3, np.inf
    for step in range(steps):
        noise = float(energy(rest)) / samples
        slopes = design.unexplained(coupling.slopes(z, basis @ a, design.columns(readings).T))
        jacobian = slopes.swapaxes(1, 2).reshape(-1, len(basis)) @ basis
        curvature = np.asarray(jacobian.conj().T @ jacobian + noise * np.eye(len(a)), complex)
        push = jacobian.conj().T @ rest.ravel() - noise * a
        if not a.any() and not _significant(curvature, push, noise):
            return start
        before = float(energy(rest) + noise * energy(a))
        for _ in range(8):
            trial = a + np.linalg.solve(curvature + damping * np.diag(curvature.diagonal()), push)
            trial_design = DesignMatrix(coupling.excite(z, basis @ trial))
            trial_rest = trial_design.unexplained(readings)
            after = float(energy(trial_rest) + noise * energy(trial))
            if after < before:
                a, design, rest, damping = trial, trial_design, trial_rest, damping / 8
                break
            damping *= 8
        previous = cost
        cost = float(samples * np.log(energy(rest) / first + 1e-300) + energy(a))
        cost += float(np.linalg.slogdet(curvature / noise)[1])
        if after > 0.98 * before and (damping < 1e-3 or after >= before):
            break
        if step >= 3 and cost - _STEPS_TO_CATCH_UP * max(previous - cost, 0) > rival:
            break
    return _Solution(coupling, basis, a, cost)


def _significant(curvature: Complexes, push: Complexes, noise: float) -> bool:
    inverse = np.linalg.inv(curvature)
    gained = float((push.conj() @ inverse @ push).real) / noise
    by_chance = len(push) - noise * float(inverse.trace().real)
    return bool(gained > by_chance + 3 * np.sqrt(by_chance))
