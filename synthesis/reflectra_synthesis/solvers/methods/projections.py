"""Alternating projections over several frequencies, after Buttazzoni and others.

One set holds the excitations that are allowed, beside patterns within the masks. The other holds
any excitations, beside the patterns that they radiate. Each step goes to the nearest in the other.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.solvers.constraint_generation import MAX_ROUNDS
from reflectra_synthesis.solvers.method import Iterations, ProjectionMethod, first_variables
from reflectra_synthesis.solvers.problem import Problem, Solution

_SETTLED = 1e-6  # the paper's ε and δ
_INSIDE_DB = 0.05  # projections onto a limit itself would near it without ever meeting it
_MAX_ENTRIES = 30_000_000


class ProjectionsSpec(ProjectionMethod):
    name: Literal["projections"]
    iterations: Iterations = 20_000

    def solve(
        self, problem: Problem, starts: Iterator[Reals], rng: np.random.Generator
    ) -> Solution:
        """Once the masks hold at the samples, continue with any points that fail between them."""
        x = first_variables(problem, starts)
        for _ in range(MAX_ROUNDS):
            x = solve(problem, self, x)
            state = problem.variables.state(x)
            if problem.worst_excess(state) > 0 or problem.budget.over():
                break
            if not (larger := problem.with_failing_points(state)):
                break
            problem = larger
        return problem.solution_at(x)

    def omissions(self, goal: Goal) -> Iterator[str]:
        yield from super().omissions(goal)
        yield from (f"ignores {limit.name}" for limit in goal.limits if limit.at_peak)
        if goal.limits and goal.pooling:
            yield f'ignores cost = "{goal.pooling}", and minimises the miss in field'


def solve(problem: Problem, spec: ProjectionsSpec, x: Reals) -> Reals:
    """Returns the allowed excitations whose pattern came nearest to the masks."""
    goal, variables = problem.goal, problem.variables
    if problem.model.count * goal.frequencies * goal.channels * len(goal.directions) > _MAX_ENTRIES:
        raise InputError("solver: this is too large for alternating projections; use the default")
    step, reach = _projector(problem)
    inside = [replace(k, level_db=k.level_db - k.sign * _INSIDE_DB) for k in goal.limits]
    goal = replace(goal, limits=tuple(inside))
    best, least, before = x, np.inf, np.inf
    for iteration in range(spec.iterations):
        state = variables.state(x)
        field = problem.model.radiate(state)[:, : goal.channels]
        miss = goal.nearest_wanted(field, reach) - field
        now = float(np.linalg.norm(miss) / (np.linalg.norm(field) + 1e-300))
        if now < least:
            best, least = x, now
        if now < _SETTLED or abs(before - now) < _SETTLED * now or problem.budget.over():
            break
        problem.budget.show(iteration / spec.iterations)
        x, before = variables.toward(x, state + step(miss)), now
    return best


def _projector(problem: Problem) -> tuple[Callable[[Complexes], Complexes], Reals]:
    """The change (I + J)⁻¹·Aᴴ·miss of the paper's equation 14, and the largest field (F, M).

    The integral over directions is a sum, weighted so that J is π per element, as it is for an
    isotropic one over a cut.
    """
    count, channels = problem.model.count, problem.goal.channels
    columns = problem.model.columns()[:, :channels]
    reach = np.abs(columns[:, 0]).sum(axis=-1)
    matrices = columns.reshape(len(columns), -1, count)
    inverses = []
    for matrix in matrices:
        left, strength, right = np.linalg.svd(matrix, full_matrices=False)
        weight = np.pi * count / ((strength**2).sum() + 1e-300)
        inverses.append(
            (right.conj().T * (weight * strength / (1 + weight * strength**2))) @ left.conj().T
        )
    stack = np.array(inverses)
    return lambda miss: (stack @ miss.reshape(len(miss), -1, 1))[..., 0], reach
