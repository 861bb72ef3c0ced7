"""A problem narrowed to one set of phases, with the amplitudes and the other sets held."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import FreePhases


def one_set(problem: Problem, x: Reals, number: int) -> Problem:
    """Free phases for set `number` of the solution `x`."""
    phase, state = problem.variables.phase(x), problem.variables.state(x)
    narrowed = replace(problem, variables=FreePhases(phase[[number]]))
    if len(phase) == 1 and problem.variables.amplitude(x) is None:
        return narrowed
    frequencies = np.arange(problem.goal.frequencies)
    own = frequencies == number if len(phase) > 1 else frequencies >= 0
    model = _HeldModel(problem.model, np.abs(state) * own[:, None], state * ~own[:, None])
    return replace(narrowed, model=model, goal=problem.goal.only_at(own))


class _HeldModel(Model):
    def __init__(self, inner: Model, factor: Reals, held: Complexes) -> None:
        super().__init__(inner.count, inner.shape)
        self._inner, self._factor, self._held = inner, factor, held

    def radiate(self, state: Complexes) -> Complexes:
        return self._inner.radiate(state * self._factor + self._held)

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        return self._inner.adjoint(state * self._factor + self._held, field_gradient) * self._factor
