"""Where a joint fit starts: the likeliest geometries, and a fixed path and gain for each."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.joint.model import FLOOR, GAIN, OWN, JointModel, Observations

_MOST_STATES = 128  # that a search looks at
_PHASES = np.exp(2j * np.pi * np.arange(12) / 12)
_TINY = 1e-30


def evenly(count: int, most: int) -> Integers:
    """At `most` this many of the numbers below `count`, evenly spaced."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).round().astype(int))


def best_fixed_path(data: Observations, radiated: Complexes) -> tuple[Reals, Complexes]:
    """Search a grid of phases for the fixed path that best explains magnitudes.

    Its size is the mean reading, or else what the cells leave of the mean power.

    Args:
        data: The readings.
        radiated: (S, M) the cells' field.

    Returns:
        Each direction's sum of squared misses (M,), and its fixed path (M,).
    """
    rows = evenly(len(radiated), _MOST_STATES)
    sizes, known, radiated = data.values[rows].real, data.known[rows], radiated[rows]
    share = known / np.maximum(known.sum(axis=0), 1)
    mean, power = (share * radiated).sum(axis=0), (share * sizes**2).sum(axis=0)
    left = np.maximum(power - (share * np.abs(radiated - mean) ** 2).sum(axis=0), 0.02 * power)
    trials = np.vstack(
        [np.outer(_PHASES, (share * sizes).sum(axis=0)), np.outer(_PHASES, np.sqrt(left)) - mean]
    )
    # Single precision is enough to choose, and much quicker.
    misses = np.abs(radiated.astype(np.complex64) + trials[:, None].astype(np.complex64))
    misses -= sizes.astype(np.float32)
    costs = np.einsum("tsm,tsm,sm->tm", misses, misses, known.astype(np.float32))
    return costs.min(axis=0).astype(float), trials[costs.argmin(axis=0), np.arange(len(mean))]


def likely_geometries(data: Observations, trials: int, count: int) -> Reals:
    """Draw geometries from the prior, and keep those that explain the readings best.

    A complex reading is linear in 1 and the cells' field f. A power is linear in 1, Re f, Im f and
    |f|². So one regression in each direction scores a geometry, whatever the gain and fixed path.

    Args:
        data: The readings, in a few directions.
        trials: How many to draw. The draws are the same in every call.
        count: How many to keep.

    Returns:
        (count + 1, T): the stated geometry, and then the best of the others.
    """
    data = data.of_states(evenly(len(data.values), _MOST_STATES))
    draws = np.random.default_rng(0).normal(size=(trials, len(data.terms.logs)))
    draws *= np.linspace(0.5, 1.5, trials)[:, None]
    states, values = data.responses[data.index], data.values.T
    target: Complexes | Reals
    if data.has_phase:
        weights, target = data.known.T * 1.0, values
    else:  # a miss in power is about twice the magnitude times the miss in magnitude
        weights, target = data.known.T / (values.real + 0.5), values.real**2
    target, misfits = (target * weights)[..., None], []
    for part in np.array_split(draws, 1 + trials * data.terms.nominal.size // 500_000):
        f = data.terms.summed(data.terms.of_elements(part)) @ states.T
        f /= np.sqrt(np.mean(np.abs(f) ** 2, axis=-1, keepdims=True)) + _TINY
        parts = [f] if data.has_phase else [f.real, f.imag, np.abs(f) ** 2]
        design = np.stack([np.ones(f.shape), *parts], axis=-1) * weights[..., None]
        across = design.conj().swapaxes(-1, -2)
        gram = across @ design + 1e-6 * np.eye(design.shape[-1])
        rest = target - design @ np.linalg.solve(gram, across @ target)
        misfits.append((np.abs(rest) ** 2).sum(axis=(1, 2, 3)))
    scores = data.known.sum() * np.log(np.concatenate(misfits) + _TINY)
    return np.vstack([0 * draws[0], draws[np.argsort(scores)[:count]]])


def start_at(data: Observations, geometry: Reals) -> JointModel:
    """A model with nominal cells and words in this `geometry` (T,), and a gain to suit."""
    shared, own = np.zeros(data.words.stop), np.zeros((data.values.shape[1], OWN))
    shared[data.geometry] = geometry
    shared[FLOOR] = np.log(0.1 * np.quantile(np.abs(data.values[data.known]), 0.1) + 1e-4)
    model = JointModel(data, shared, np.ones(data.index.shape[1], dtype=complex), own)
    read, radiated = data.values * data.known, model.radiated * data.known
    if data.has_phase:  # the fixed path is the mean, and tells nothing of the gain
        counts = np.maximum(data.known.sum(axis=0), 1)
        read, radiated = (x - x.sum(axis=0) / counts * data.known for x in (read, radiated))
    gain = (np.linalg.norm(read) + _TINY) / (np.linalg.norm(radiated) + _TINY)
    if not data.has_phase:
        gains = gain * 2.0 ** np.arange(-4, 1.1, 0.5)
        gain = min(gains, key=lambda g: best_fixed_path(data, g * radiated)[0].sum())
    shared = shared.copy()
    shared[GAIN] = np.log(gain)
    return in_directions_of(replace(model, shared=shared), data)


def in_directions_of(model: JointModel, data: Observations) -> JointModel:
    """The `model`'s shared parameters and cells, with a start for each direction of `data`."""
    own = np.zeros((data.values.shape[1], OWN))
    model = JointModel(data, model.shared, model.cells, own.copy())
    if data.has_phase:
        share = data.known / np.maximum(data.known.sum(axis=0), 1)
        read, mean = ((share * each).sum(axis=0) for each in (data.values, model.radiated))
        overlap = share * (data.values - read) * (model.radiated - mean).conj()
        own[:, 3] = np.angle(overlap.sum(axis=0))
        fixed = read - mean * np.exp(1j * own[:, 3])
    else:
        fixed = best_fixed_path(data, model.radiated)[1]
    own[:, 0], own[:, 1] = fixed.real, fixed.imag
    return model.with_own(own)
