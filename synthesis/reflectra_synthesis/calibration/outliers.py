"""Tests that tell an outlying reading from noise and from a model's own error.

Each test takes one frequency and channel, with S states in M directions. A reading must stand far
above the scatter of the others, and also be wrong by a good share of a typical reading.
"""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.regression import DesignMatrix, energy
from reflectra_synthesis.calibration.structure import factorise

CLEAR = 8.0  # times the median miss, which is 6.7 standard deviations of complex noise
_LEAST_MISS = 0.1  # of a typical reading
_LEAST_RATIO = 36.0  # of a miss's power to that of the noise
_BY_CHANCE = 1e-8  # for each reading, where few spare states leave the noise uncertain
_LOOK_AHEAD = 24  # this many outliers of one size can hide each other, and still be found
_SPARE = 1e-3  # the least share of a reading's error that the other states must be able to show
_TINY = 1e-300


def complex_median(values: Complexes) -> Complexes:
    """The median of the real and of the imaginary parts, along the first axis."""
    return np.asarray(np.median(values.real, axis=0) + 1j * np.median(values.imag, axis=0))


def regression_outliers(
    x: Complexes | Reals, values: Complexes | Reals, sizes: Reals, typical: Reals, floor: Reals
) -> Flags:
    """Find the readings that a constant plus x·columns cannot explain.

    This is Rosner's generalised ESD test on studentised residuals: the worst reading is deleted
    again and again, and all are outliers up to the last deletion that was significant.

    Args:
        x: Excitations (S, N).
        values: Readings (S, M), or their residuals from a fuller model.
        sizes: The readings' magnitudes (S, M).
        typical: A typical reading's magnitude (M,).
        floor: The least error (M,) that counts, however small the scatter.

    Returns:
        The outliers (S, M).
    """
    from scipy.special import fdtri

    outlying = np.zeros(values.shape, dtype=bool)
    if len(x) < x.shape[1] + 5:
        return outlying
    design = DesignMatrix(np.asarray(x))
    rest, spare = design.unexplained(np.asarray(values)), design.spare()
    parts = 2 if np.iscomplexobj(values) else 1
    degrees_of_freedom = design.degrees_of_freedom - np.arange(
        1, max(design.degrees_of_freedom // 2, 1) + 1
    )
    limits = np.maximum(fdtri(parts, parts * degrees_of_freedom, 1 - _BY_CHANCE), _LEAST_RATIO)
    visible = np.abs(rest) > 0.5 * _LEAST_MISS * typical * np.maximum(spare, _SPARE)[:, None]
    for m in np.flatnonzero(visible.any(axis=0)):
        rows, projector = _deletions(design, rest[:, m], spare, limits, degrees_of_freedom)
        if not rows.size:
            continue
        inverse = np.linalg.inv(projector[rows])
        errors = inverse @ rest[rows, m]
        noise = energy(rest[:, m] - projector @ errors) / degrees_of_freedom[len(rows) - 1]
        # What the model omits adds up in phase in a focused beam, and so grows with the reading.
        expected = np.minimum(sizes[rows, m], np.abs(sizes[rows, m] - np.abs(errors)))
        growth = np.maximum(expected / (typical[m] + _TINY), 1)
        least = np.sqrt(_LEAST_RATIO * noise * inverse.diagonal().real)
        least = np.maximum(least, max(_LEAST_MISS * typical[m], floor[m]))
        outlying[rows, m] = np.abs(errors) > growth * least
    return outlying


def _deletions(
    design: DesignMatrix, rest: Complexes, spare: Reals, limits: Reals, degrees_of_freedom: Integers
) -> tuple[Integers, Complexes]:
    """The rows (K,) up to the last significant deletion, and their residuals' patterns (S, K)."""
    rows: list[int] = []
    patterns, significant = [], 0
    basis = np.zeros((len(rest), 0), dtype=rest.dtype)
    first = float(energy(rest))
    for limit, left in zip(limits, degrees_of_freedom, strict=True):
        gained = np.abs(rest) ** 2 / np.where(spare > _SPARE, spare, np.inf)
        row = int(gained.argmax())
        if gained[row] <= 1e-14 * first or len(rows) >= significant + _LOOK_AHEAD:
            break
        rows.append(row)
        patterns.append(design.unexplained_unit(row))
        step = (patterns[-1] - basis @ basis[row].conj()) / np.sqrt(spare[row])
        basis = np.column_stack([basis, step])
        rest, spare = rest - step * np.vdot(step, rest), spare - np.abs(step) ** 2
        if gained[row] * left > limit * energy(rest):
            significant = len(rows)
    return np.array(rows[:significant], dtype=int), np.array(patterns[:significant]).T


def magnitude_outliers(
    z: Complexes, sizes: Reals, predicted: Complexes, typical: float, floor: float
) -> Flags:
    """Test one direction's magnitudes, by regression about a model's prediction.

    Args:
        z: States (S, N).
        sizes: The magnitudes read (S,).
        predicted: The model's complex readings (S,).
        typical: A typical reading's magnitude.
        floor: The least error that counts.

    Returns:
        The outliers (S,).
    """
    miss = sizes - np.abs(predicted)
    # Among many states a fit cannot hide an outlier, so the costly regression can be spared.
    plain = min(len(z) / 100, 6) * float(np.median(np.abs(miss)))
    if np.abs(miss).max() < max(plain, 0.5 * _LEAST_MISS * typical):
        return np.zeros(len(z), dtype=bool)
    slopes = np.exp(-1j * np.angle(predicted))[:, None] * np.column_stack([np.ones(len(z)), z])
    return regression_outliers(
        np.hstack([slopes.real, slopes.imag]),
        miss[:, None],
        sizes[:, None],
        np.array([typical]),
        np.array([floor]),
    )[:, 0]


def reference_outliers(values: Complexes, order: Integers, typical: Reals) -> Flags:
    """Find the visits to the reference state that lie off the drift of the others.

    Args:
        values: Readings (V, M) of three or more visits.
        order: Each visit's place in the plan (V,).
        typical: A typical reading's magnitude (M,).

    Returns:
        The outliers (V, M).
    """
    steps = values[1:] * values[:-1].conj()
    rate = np.median(np.angle(steps) / np.diff(order)[:, None], axis=0)
    turned = values * np.exp(-1j * np.outer(order, rate))
    centre = complex_median(turned)
    miss, size = np.abs(turned - centre), np.abs(centre)
    scatter = np.median(miss, axis=0)
    # Few visits can agree by chance, which matters where the reference is no stronger than noise.
    least = np.maximum(0.4 * np.maximum(size, typical), CLEAR * scatter)
    least = np.maximum(least, CLEAR * np.median(scatter))
    # A jump that stays, as when a cable is moved, is drift.
    stays = np.abs(np.diff(turned, axis=0)) < 0.2 * size
    lasting = np.pad(stays, ((0, 1), (0, 0))) | np.pad(stays, ((1, 0), (0, 0)))
    lasting &= (np.abs(values) > 0.5 * size) & (np.abs(values) < 2 * size)
    return np.asarray((miss > least) & ~lasting)


def flip_outliers(columns: Complexes, nominal: Complexes, noise: Reals) -> Flags:
    """Find the flips that changed a reading by more than one cell can.

    Args:
        columns: Each cell's field (M, K), as its flip gave it.
        nominal: Its nominal field (M, K), in any scale.
        noise: The median noise in a column (M,).

    Returns:
        The outliers (M, K).
    """
    lit = np.maximum(np.abs(nominal), np.sqrt(np.mean(np.abs(nominal) ** 2, axis=1))[:, None])
    gain = np.quantile(np.abs(columns) / (np.abs(nominal) + _TINY), 0.6, axis=1)
    usual = np.minimum(gain[:, None] * lit, 10 * np.median(np.abs(columns), axis=1)[:, None])
    outlying = np.abs(columns) > 4 * usual + 2 * CLEAR * noise[:, None]
    if len(columns) >= 5:  # a cell's own error shows in every direction, and an outlier in one
        miss = np.abs(columns - factorise(columns * ~outlying, nominal * ~outlying).times(nominal))
        share = miss / (usual + _TINY)
        scatter = np.maximum(np.median(share, axis=0), np.median(share, axis=1)[:, None])
        outlying |= share > np.maximum(CLEAR * scatter, 0.5)
    return np.asarray(outlying)


def pattern_outliers(sizes: Reals, predicted: Reals, directions: Complexes) -> Flags:
    """Find spikes and dropouts in one measured pattern, of eight directions or more.

    Errors in the cells can fill a null or raise a lobe, but not in one direction alone.

    Args:
        sizes: The magnitudes read (M,).
        predicted: A model's magnitudes (M,), in any scale.
        directions: Their u + jv (M,).

    Returns:
        The outliers (M,).
    """
    from scipy.spatial import KDTree

    places = np.column_stack([directions.real, directions.imag])
    around = np.sort(sizes[KDTree(places).query(places, 7)[1][:, 1:]], axis=1)
    strongest = np.argsort(predicted)[-5:]
    expected = predicted * np.median(sizes[strongest] / (predicted[strongest] + 1e-30))
    usual = np.maximum(np.maximum(expected, around[:, -2]), np.quantile(sizes, 0.75))
    lit = (expected > 0.3 * expected.max()) & (around[:, 3] > 0.1 * expected)
    return np.asarray((sizes > 4 * usual) | (lit & (sizes < 0.05 * expected)))


def level_outliers(sizes: Reals, expected: Reals, least: Reals | float) -> Flags:
    """Find the readings that are over 10 dB from the level expected, as in a spike or a dropout.

    Args:
        sizes: The magnitudes read.
        expected: The magnitudes expected, in the same shape and scale.
        least: The least difference of magnitude that counts.

    Returns:
        The outliers, in that shape.
    """
    apart = np.maximum(sizes, expected) > 10**0.5 * np.minimum(sizes, expected)
    return np.asarray(apart & (np.abs(sizes - expected) > least))
