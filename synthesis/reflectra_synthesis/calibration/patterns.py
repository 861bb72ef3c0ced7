"""Each cell's pattern at one frequency, and the fixed term, once its excitations are known."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.plan import StateRoles
from reflectra_synthesis.calibration.regression import DesignMatrix, Estimate, energy
from reflectra_synthesis.calibration.structure import (
    Factors,
    believed_residue,
    cell_variance,
    confidence_of,
    factorise,
)


def estimate_columns(x: Complexes, values: Complexes, roles: StateRoles) -> Estimate:
    """Each cell's field. By flips it is the paper's (F⁺ − Fₙ)/2zₙ, for a step of any size."""
    if not roles.by_flips:
        return DesignMatrix(x).estimate(values)
    steps = x - x[0]
    steps[np.count_nonzero(np.abs(steps) > 1e-6, axis=1) != 1] = 0
    returns = values[roles.reference]
    size, usual = energy(steps, 0), returns.mean(axis=0)
    columns = (values - usual).T @ steps.conj() / size
    return Estimate.with_noise(columns, returns - usual, max(len(returns) - 1, 1), 1 / size)


@dataclass(frozen=True)
class PatternFit:
    """One frequency's part of a calibration, in the readings' own scale."""

    raw: Factors
    variance: Reals
    estimate: Estimate
    scale: Complexes
    cells: Complexes
    gains: Complexes
    residue: Complexes
    fixed: Complexes


def fit_patterns(
    sent: Complexes, values: Complexes, nominal: Complexes, roles: StateRoles
) -> PatternFit:
    """From ports (H, S, N) and readings (C, S, M). Both channels share the cells' factors."""
    x = sent[0]
    first = estimate_columns(x, values[0], roles)
    raw = factorise(first.columns, nominal)
    variance = cell_variance(first, nominal, raw)
    cells = 1 + confidence_of(raw, variance) * (raw.cells - 1)
    shape = cells * nominal
    radiated = sent @ shape.T  # (H, S, M)
    # The paper's structural term is the mean of the reference state and its opposite.
    anchors = np.abs(x - x[0]).astype(bool).sum(axis=1) != 1 if roles.by_flips else slice(None)
    gains, residue, fixed = [], [], []
    for channel in values:
        others = _harmonic_gains(x, radiated[1:], channel)
        rest = channel - (others[:, None] * radiated[1:]).sum(axis=0)
        estimate = estimate_columns(x, rest, roles)
        own = (estimate.columns * shape.conj()).sum(axis=1) / (energy(shape, 1) + 1e-300)
        extra = believed_residue(estimate, own[:, None] * shape, np.sqrt(energy(nominal, 0)))
        left = (rest - x @ (own[:, None] * shape + extra).T)[anchors]
        # Equal states, and in practice no others, have the same random projection.
        marks = x @ np.random.default_rng(0).normal(size=x.shape[1])
        _, distinct = np.unique(np.round(marks[anchors], 6), return_index=True)
        fixed.append(left[distinct].mean(axis=0))
        gains.append(np.vstack([own, others]))
        residue.append(extra)
    size = np.sqrt(energy(gains[0][0][:, None] * nominal) / (energy(nominal) + 1e-300)) + 1e-300
    scale = size * np.exp(1j * np.angle(gains[0][0]))
    return PatternFit(
        raw, variance, first, scale, cells, np.array(gains), np.array(residue), np.array(fixed)
    )


def _harmonic_gains(x: Complexes, radiated: Complexes, readings: Complexes) -> Complexes:
    """(H − 1, M): per direction, the gain of each other harmonic, from what x leaves."""
    if not len(radiated):
        return np.zeros((0, readings.shape[1]), dtype=complex)
    design = DesignMatrix(x)
    features = design.unexplained(radiated.transpose(1, 2, 0)).swapaxes(0, 1)  # (M, S, H − 1)
    rest = design.unexplained(readings).T[..., None]
    gram = features.conj().swapaxes(1, 2) @ features
    ridge = (
        gram.trace(axis1=1, axis2=2).real[:, None, None]
        / (gram.shape[1] * design.degrees_of_freedom)
        + 1e-300
    )
    return np.linalg.solve(
        gram + ridge * np.eye(gram.shape[1]), features.conj().swapaxes(1, 2) @ rest
    )[..., 0].T
