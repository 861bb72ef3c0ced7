"""Phase retrieval: the phases of readings that were taken with a power meter."""

from collections.abc import Callable

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration.regression import DesignMatrix, energy
from reflectra_synthesis.calibration.structure import factorise

_FREE_STATES_PER_ELEMENT = 4  # with fewer, magnitudes do not fix one direction's N fields
_MOST_SHARED_DIRECTIONS = 32


def recover_phases(z: Complexes, magnitudes: Reals, nominal: Complexes, known: Flags) -> Complexes:
    """Readings (S, M) with these magnitudes. Each direction keeps one unknown common phase.

    One factor per cell is fitted across the directions first, which needs few states. Given
    enough, each direction then goes free, from that start and from one that owes nothing to it.
    Magnitudes that are not `known` (S, M) take no part, and come back as the others predict them.
    """
    usual = np.sqrt(energy(magnitudes * known + 0j, 0) / np.maximum(known.sum(axis=0), 1))
    magnitudes = np.where(known, magnitudes, usual)
    scale = np.sqrt(energy(magnitudes + 0j, 0) / (energy(nominal, 1) * len(z) + 1e-300))
    nominal = nominal * scale[:, None]
    some = np.unique(np.linspace(0, len(nominal) - 1, _MOST_SHARED_DIRECTIONS).round().astype(int))
    starts = [
        np.ones(z.shape[1], dtype=complex),
        _spectral_cells(z, magnitudes[:, some], nominal[some]),
    ]
    fits = [
        _fit_shared(z, magnitudes[:, some], nominal[some], start, known[:, some])
        for start in starts
    ]
    # Two phases cannot tell a field from its conjugate, so a tie goes to the nominal start.
    cells = fits[1][1] if fits[1][0] < 0.7 * fits[0][0] else fits[0][1]
    columns = cells * nominal
    if len(z) < _FREE_STATES_PER_ELEMENT * z.shape[1]:
        field = z @ columns.T
        scaled = field * usual / (np.sqrt(energy(field, 0) / len(z)) + 1e-300)
        guess: Complexes = np.where(known, magnitudes * np.exp(1j * np.angle(field)), scaled)
        return guess

    design = DesignMatrix(z)
    alone = np.array(
        [
            _spectral_cells(z, magnitudes[:, [m]], np.ones_like(columns[:1]))
            for m in range(len(columns))
        ]
    )
    first, second = (_reflect(design, magnitudes, z @ start.T, known) for start in (columns, alone))
    errors = [energy(design.unexplained(each), 0) for each in (first, second)]
    readings = np.where(errors[1] < 0.7 * errors[0], second, first)
    if np.abs((z - z.mean(axis=0)).imag).max() < 1e-6:
        found = design.columns(readings)
        mirrored = np.abs((found * columns).sum(axis=1)) > np.abs(
            (found * columns.conj()).sum(axis=1)
        )
        readings = np.where(mirrored, readings.conj(), readings)
    turn = factorise(design.columns(readings), nominal).directions
    return np.asarray(readings * np.exp(-1j * np.angle(turn)))


def _spectral_cells(z: Complexes, magnitudes: Reals, nominal: Complexes) -> Complexes:
    """The states that read high lean towards the cells' fields: take the leading eigenvector."""
    power = magnitudes**2 / (np.mean(magnitudes**2, axis=0) + 1e-300)
    emphasis = (power - 1) / (power + 0.5)
    unit, centred = np.exp(1j * np.angle(nominal)), z - z.mean(axis=0)
    cells = np.ones(z.shape[1], dtype=complex)
    for _ in range(60):
        leaning = (
            (centred.conj().T @ (emphasis * (centred @ (cells * unit).T))) * unit.T.conj()
        ).mean(axis=1)
        cells = leaning / len(z) + 0.5 * cells
        cells /= np.sqrt(np.mean(np.abs(cells) ** 2)) + 1e-300
    return cells


def _fit_shared(
    z: Complexes, magnitudes: Reals, nominal: Complexes, cells: Complexes, known: Flags
) -> tuple[float, Complexes]:
    """Fit |fixed + z·(cells·nominal)|, with a free gain per direction. Returns misfit and cells."""
    count = len(cells)
    unit = nominal / (np.sqrt(energy(nominal, 1))[:, None] + 1e-300)
    target = magnitudes / (np.sqrt(np.mean(magnitudes**2, axis=0)) + 1e-300)

    def misfit(x: Complexes) -> tuple[float, Complexes]:
        field = z @ (x[:count] * unit).T + x[count:]
        size = np.abs(field) + 1e-12
        gain = (known * size * target).sum(axis=0) / ((known * size**2).sum(axis=0) + 1e-300)
        miss = known * (gain * size - target)
        slope = 2 * miss * gain * field / size
        on_cells = ((z.conj().T @ slope) * unit.T.conj()).sum(axis=1)
        return float((miss**2).sum()), np.concatenate([on_cells, slope.sum(axis=0)])

    cost, x = _minimise(misfit, np.concatenate([cells, np.zeros(len(unit))]))
    return cost, x[:count]


def _minimise(
    cost: Callable[[Complexes], tuple[float, Complexes]], start: Complexes
) -> tuple[float, Complexes]:
    from scipy.optimize import minimize

    def real_cost(x: Reals) -> tuple[float, Reals]:
        value, gradient = cost(x.view(complex))
        return value, gradient.view(float)

    result = minimize(
        real_cost, start.view(float), jac=True, method="L-BFGS-B", options={"maxiter": 300}
    )
    return float(result.fun), result.x.view(complex)


def _reflect(design: DesignMatrix, magnitudes: Reals, field: Complexes, known: Flags) -> Complexes:
    """Relaxed averaged alternating reflections: bold to leave shallow traps, then gentle."""
    for relaxation in np.repeat([0.9, 0.5], 100):
        measured = np.where(known, magnitudes * field / (np.abs(field) + 1e-300), field)
        mirrored = 2 * measured - field
        field = (
            relaxation * (field + mirrored - design.unexplained(mirrored) - measured)
            + (1 - relaxation) * measured
        )
    return np.where(known, magnitudes * np.exp(1j * np.angle(field)), field)
