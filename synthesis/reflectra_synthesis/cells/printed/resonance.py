"""Interpolating reflections across a resonance that a sweep steps over coarsely.

Near one resonance a reflection runs round a circle, as (a + bx)/(1 + cx) does. So three points
fix it, where a cubic through them would cut across the circle.
"""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals

_FINE_STEP = 0.25  # the change in a reflection that a cubic follows well
_LEAST_MAGNITUDE, _MOST_TURN = 0.2, 1.5 * np.pi


def finer(nodes: Reals, values: Complexes) -> Reals:
    """The nodes (L,), with more wherever any of the values (L, ...) changes fast."""
    change = np.abs(np.diff(values, axis=0)).reshape(len(nodes) - 1, -1).max(axis=1)
    pieces = np.ceil((change / _FINE_STEP) ** 1.3).clip(1).astype(int)
    places = np.concatenate([n + np.arange(count) / count for n, count in enumerate(pieces)])
    return np.append(np.interp(places, np.arange(len(nodes)), nodes), nodes[-1])


def between(nodes: Reals, values: Complexes, places: Reals) -> Complexes:
    """Values (L, ...) at places within the nodes (L,): along circles, or else by a cubic."""
    from scipy.interpolate import CubicSpline

    if len(nodes) == 1:
        return np.repeat(values, len(places), axis=0)
    flat = values.reshape(len(nodes), -1)
    if len(nodes) == 2:
        share = ((places - nodes[0]) / (nodes[1] - nodes[0]))[:, None]
        turn, sizes = np.angle(flat[1] * flat[0].conj()), np.abs(flat)
        size = sizes[0] + share * (sizes[1] - sizes[0])
        found = size * np.exp(1j * (np.angle(flat[0]) + share * turn))
        return np.asarray(found.reshape(-1, *values.shape[1:]))
    found = CubicSpline(nodes, flat)(places)
    resonant = np.abs(np.diff(flat, axis=0)).max(axis=0) > _FINE_STEP
    for row, x in enumerate(places):
        left = int(np.clip(np.searchsorted(nodes, x) - 1, 0, len(nodes) - 2))
        share = (x - nodes[left]) / (nodes[left + 1] - nodes[left])
        firsts = np.clip([left - 1, left], 0, len(nodes) - 3)
        arcs = [_arc(nodes[n : n + 3], flat[n : n + 3], x) for n in firsts]
        # Where there is no arc, a parabola keeps a resonance further off from ringing here.
        found[row] = np.where(resonant, (1 - share) * arcs[0] + share * arcs[1], found[row])
    return np.asarray(found.reshape(-1, *values.shape[1:]))


def _arc(x: Reals, f: Complexes, at: float) -> Complexes:
    """Through three points (3, V): a circle if their phase runs one way, and else a parabola."""
    first, second = (f[1] - f[0]) / (x[1] - x[0]), (f[2] - f[1]) / (x[2] - x[1])
    bend = (second - first) / (x[2] - x[0])
    parabola = f[0] + (at - x[0]) * (first + (at - x[1]) * bend)
    with np.errstate(all="ignore"):
        across = (f[2] - f[0]) / (x[2] - x[0])
        circle = f[0] + (at - x[0]) * first * across / (across - (at - x[1]) * bend)
    steps = np.angle(f[1:] * f[:-1].conj())
    turns = np.array([steps, -steps]) % (2 * np.pi)
    one_way = ((turns < _MOST_TURN).all(axis=1) & (turns.sum(axis=1) < 2 * np.pi)).any(axis=0)
    sizes = np.abs(f)
    sound = (sizes.min(axis=0) > _LEAST_MAGNITUDE) & (np.abs(circle) < 1.1 * sizes.max(axis=0))
    return np.asarray(np.where(one_way & sound, circle, parabola))
