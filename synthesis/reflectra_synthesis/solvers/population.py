"""The costs of a whole population at once, in single precision, shared out over the cores."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.solvers.method import MethodSpec
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.threads import cores

Population = Annotated[int, Field(ge=2, le=100_000)]
MAX_POPULATION_VALUES = 50_000_000
_BLOCK_VALUES = 90_000  # small enough to stay in cache
_MAX_MATRIX_ENTRIES = 2**23


class PopulationMethod(MethodSpec):
    """A method that evolves many members by the papers' own cost, with no gradient."""

    def omissions(self, goal: Goal) -> Iterator[str]:
        if goal.limits and goal.pooling == "worst":
            yield 'ignores cost = "worst", and minimises the mean miss'
        if goal.seeks_gain and goal.main_lobes:
            yield "counts gain only between equal candidates, so its lobes may be weak"


def check_population(problem: Problem, members: int) -> None:
    most = MAX_POPULATION_VALUES // len(problem.variables.box[0])
    if members > most:
        raise InputError(f"solver.population: with so many variables the limit is {most:,} members")


@contextmanager
def population_costs(problem: Problem) -> Iterator[Callable[[Reals], Reals]]:
    """Yield a function from members (K, D) to their published costs (K,).

    Blocks do not depend on the number of cores, so neither do the costs. Members that time did
    not reach cost infinity, but the first block is always evaluated.
    """
    step = max(16, _BLOCK_VALUES // problem.size)
    radiate = _single_precision(problem)

    def block_costs(members: Reals) -> Reals:
        state = problem.variables.state(members.astype(np.float32, copy=False))
        return problem.goal.published_cost(radiate(state), state)

    def costs(members: Reals) -> Reals:
        cost = np.full(len(members), np.inf)
        blocks = [slice(first, first + step) for first in range(0, len(members), step)]
        jobs = [pool.submit(block_costs, members[block]) for block in blocks]
        for block, job in zip(blocks, jobs, strict=True):
            if block.start and problem.budget.over():
                job.cancel()
            else:
                cost[block] = job.result()
        return cost

    with ThreadPoolExecutor(cores(), "population") as pool:
        yield costs


def _single_precision(problem: Problem) -> Callable[[Complexes], Complexes]:
    """The model as a fixed field plus one matrix, unless it is too large or its cells couple."""
    model, goal = problem.model, problem.goal
    if model.count * goal.frequencies * goal.channels * len(goal.directions) > _MAX_MATRIX_ENTRIES:
        return model.radiate
    fixed = model.radiate(np.zeros((1, model.count), dtype=complex))[:, : goal.channels]
    columns = model.columns()[:, : goal.channels]
    matrices = columns.reshape(len(columns), -1, model.count).swapaxes(1, 2)
    matrices, fixed = np.ascontiguousarray(matrices, np.complex64), fixed.astype(np.complex64)

    def radiate(state: Complexes) -> Complexes:
        sums = state.astype(np.complex64, copy=False).swapaxes(0, 1) @ matrices
        return np.asarray(sums.swapaxes(0, 1).reshape(len(state), *fixed.shape) + fixed)

    probe = np.exp(1j * np.arange(model.count) ** 2)[None, None]
    exact = model.radiate(probe)[..., : goal.channels, :]
    linear = np.abs(radiate(probe) - exact).max() <= 1e-4 * np.abs(exact).max()
    return radiate if linear else model.radiate
