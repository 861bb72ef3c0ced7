"""The stages of a joint fit at one frequency: the geometry and fixed path first, then the rest."""

from copy import copy
from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration.coupling import Coupling
from reflectra_synthesis.calibration.joint.model import JointModel, Observations
from reflectra_synthesis.calibration.joint.solver import JointSolver
from reflectra_synthesis.calibration.joint.start import (
    evenly,
    in_directions_of,
    likely_geometries,
    start_at,
)

_SEARCH_READINGS, _SEARCH_STATES = 1000, 200
_SEARCH_VALUES = 1_000_000  # geometries times directions times elements
_FEW_DIRECTIONS = 4  # with fewer, several geometries fit nearly alike
# Degrees of freedom of the misses' Student distribution, before and after the outliers are known.
_HEAVY_TAILS, _LIGHT_TAILS = 6.0, 200.0
# Real surfaces' readings miss by more where they are strong, but by less than in proportion.
_EXPONENT = 0.5
_OUTLYING = 8.0  # standard deviations
_MOST_OUTLIERS = 0.1  # of the readings; more show a wrong model, and no accident
_MOST_SCATTERING = 20_000_000  # states times elements times terms of the coupling
_CONVINCING = 3.0  # the rise in the log of the evidence that admits the coupling


def solve(data: Observations, hint: Reals | None = None) -> JointSolver:
    """Fit all but the coupling, in a way that outliers cannot bend.

    Args:
        data: The readings.
        hint: (T,) a geometry to start from. With None, the geometry is searched for.
    """
    solvers = _geometries(data, hint)
    for solver in solvers:
        solver.free_cells()
        solver.run(6, learn=True)
        solver.weigh(_EXPONENT, _HEAVY_TAILS)
        solver.run(4, learn=True)
    return max(solvers, key=lambda solver: solver.evidence)


def _geometries(data: Observations, hint: Reals | None) -> list[JointSolver]:
    """The best fits with nominal cells. The search uses a part of the readings."""
    few = data.of_states(evenly(len(data.values), _SEARCH_STATES))
    count = max(_SEARCH_READINGS // len(few.values), 8)
    few = few.in_directions(evenly(few.values.shape[1], count))
    few, doubtful = _without_spikes(few), few.values.shape[1] < _FEW_DIRECTIONS
    if hint is None:
        fewer = few.in_directions(evenly(few.values.shape[1], 12))
        trials = int(np.clip(_SEARCH_VALUES // fewer.terms.nominal.size, 32, 300))
        starts = likely_geometries(fewer, trials, 5 if doubtful else 2)
    else:
        starts = np.array([hint, 0 * hint])
    solvers = [JointSolver(start_at(few, start), _LIGHT_TAILS) for start in starts]
    for solver in solvers:
        solver.run(8, learn=False)
    solvers.sort(key=lambda solver: -solver.evidence)
    best = []
    for solver in solvers[: 2 if doubtful else 1]:
        if few.values.shape == data.values.shape:
            whole = JointSolver(replace(solver.model, data=data), _HEAVY_TAILS)
        else:
            start = in_directions_of(solver.model, _without_spikes(data))
            whole = JointSolver(replace(start, data=data), _HEAVY_TAILS)
            whole.fit_directions(2)
        whole.run(2, learn=False)
        best.append(whole)
    return best


def _without_spikes(data: Observations) -> Observations:
    sizes = np.abs(data.values)
    most = 4 * np.quantile(sizes[data.known], 0.9, method="lower")
    return replace(data, known=data.known & (sizes <= most)) if most else data


def outlying(solver: JointSolver) -> Flags:
    """(S, M): the spikes and dropouts. They miss by far more than the rest, and by over 10 dB."""
    model, data = solver.model, solver.model.data
    far = (solver.misses(model) ** 2).sum(axis=0) > _OUTLYING**2 * solver.noise
    read, expected = np.abs(data.values), np.abs(model.readings)
    found = far & ((read > 3.2 * expected + 1) | ((read < expected / 10) & (expected > 0.3)))
    return np.asarray(found & (found.sum() <= _MOST_OUTLIERS * data.known.sum()))


def finish(solver: JointSolver, coupling: Coupling | None) -> JointSolver:
    """Fit readings that have no outliers, and add the coupling if the evidence rises with it.

    Args:
        solver: The result of `solve`.
        coupling: The terms of single scattering, if the antenna can have any.
    """
    solver.weigh(_EXPONENT, _LIGHT_TAILS)
    solver.run(6, learn=True)
    data = solver.model.data
    size = len(data.values) * data.terms.nominal.shape[1]
    if coupling is None or size * len(coupling.spread) > _MOST_SCATTERING:
        return solver
    coupled = copy(solver)
    for steps in (2, 4):  # the terms depend on the words, which change in the first steps
        model = coupled.model
        data = replace(data, scattering=_scattering(coupling, model))
        shared = np.pad(model.shared, (0, data.coupling.stop - len(model.shared)))
        coupled.model = JointModel(data, shared, model.cells, model.own)
        coupled.run(steps, learn=True)
        if coupled.evidence < solver.evidence - _CONVINCING:
            break
    return coupled if coupled.evidence > solver.evidence + _CONVINCING else solver


def _scattering(coupling: Coupling, model: JointModel) -> Complexes:
    groups = model.data.terms.groups
    states = model.states if groups is None else model.states[:, groups.index]
    slopes = coupling.cell_slopes(states, np.zeros(len(coupling.spread), dtype=complex))
    return np.asarray(np.concatenate([*slopes]) * coupling.spread[:, None])


def extend(solver: JointSolver, data: Observations) -> JointSolver:
    """Fit the own parameters of further directions, for `data` of the same states."""
    data = replace(data, scattering=solver.model.data.scattering)
    other = copy(solver)
    other.model = replace(in_directions_of(solver.model, _without_spikes(data)), data=data)
    other.weigh(_EXPONENT, _HEAVY_TAILS, solver.noise)
    other.fit_directions(6)
    return other
