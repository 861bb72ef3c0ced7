"""Cells that are wired in groups: variables that share a phase, and a problem over whole groups."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.geometry.groups import Groups
from reflectra_synthesis.goals.roughness import Smoothness
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import FreePhases, Variables


class GroupedPhases(Variables):
    """Other variables, which set one phase for each of G groups, as if the groups were cells.

    Args:
        inner: The variables of the G groups.
        groups: The groups of the N cells.
        reference: (P, N) the cells' own reference phases, in radians.
        lit: (N,) how much each cell counts when a group's phase is fitted to those of its cells.
    """

    def __init__(self, inner: Variables, groups: Groups, reference: Reals, lit: Reals) -> None:
        self._inner, self._groups, self._reference, self._lit = inner, groups, reference, lit
        self._shared_reference = groups.best_phase(reference, lit)
        self.bounds, self.box = inner.bounds, inner.box

    def start(self, phase: Reals) -> Reals:
        # Smooth terms are fitted to the departure from the reference, so it must not be wrapped.
        near = self._shared_reference + self._groups.mean(phase - self._reference)
        best = self._groups.best_phase(phase, self._lit)
        return self._inner.start(near + np.angle(np.exp(1j * (best - near))))

    def phase(self, x: Reals) -> Reals:
        return self._inner.phase(x)[..., self._groups.index]

    def state(self, x: Reals) -> Complexes:
        return self._inner.state(x)[..., self._groups.index]

    def adjoint(self, x: Reals, state: Complexes, state_gradient: Complexes) -> Reals:
        # `state` may hold amplitudes too, which differ inside a group.
        own = self._inner.state(x)
        return self._inner.adjoint(x, own, self._groups.sum(state_gradient * np.abs(state)))

    def adjoint_each(self, x: Reals, state: Complexes, row: int, gradients: Complexes) -> Reals:
        summed = self._groups.sum(gradients * np.abs(state[row]))
        return self._inner.adjoint_each(x, self._inner.state(x), row, summed)

    def toward(self, x: Reals, wanted: Complexes) -> Reals:
        return self._inner.toward(x, self._groups.mean(wanted))

    def report(self, x: Reals) -> dict[str, object]:
        return self._inner.report(x)


def over_groups(problem: Problem, phase: Reals, groups: Groups) -> Problem:
    """The same problem with each group as one cell, which is what quantising works on.

    Args:
        problem: A problem in one set of free phases, for N cells.
        phase: (N,) its phases in radians, which the cells of a group share.
        groups: The groups.
    """
    goal = problem.goal
    if goal.smoothness:
        goal = replace(goal, smoothness=_GroupSmoothness(goal.smoothness, groups))
    variables = FreePhases(phase[None, groups.first])
    return Problem(_GroupModel(problem.model, groups), goal, variables, problem.budget)


class _GroupModel(Model):
    def __init__(self, inner: Model, groups: Groups) -> None:
        super().__init__(groups.count, inner.shape)
        self._inner, self._groups = inner, groups

    def radiate(self, state: Complexes) -> Complexes:
        return self._inner.radiate(state[..., self._groups.index])

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        return self._groups.sum(self._inner.adjoint(state[..., self._groups.index], field_gradient))


class _GroupSmoothness(Smoothness):
    def __init__(self, inner: Smoothness, groups: Groups) -> None:
        self.weight, self._inner, self._groups = inner.weight, inner, groups

    def roughness(self, state: Complexes, sharpness: float) -> Reals:
        return self._inner.roughness(state[..., self._groups.index], sharpness)

    def roughness_and_gradient(self, state: Complexes, sharpness: float) -> tuple[float, Complexes]:
        spread = state[..., self._groups.index]
        roughness, gradient = self._inner.roughness_and_gradient(spread, sharpness)
        return roughness, self._groups.sum(gradient)
