"""Particle swarm optimisation, as Dehnavi and Laurin use it (their equations 14 and 15)."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.solvers.method import Iterations, first_variables
from reflectra_synthesis.solvers.population import (
    Population,
    PopulationMethod,
    check_population,
    population_costs,
)
from reflectra_synthesis.solvers.problem import Problem, Solution


class SwarmSpec(PopulationMethod):
    """The sizes are those of Dehnavi and Laurin. They give no weights, so these are Clerc's."""

    aliases = ("pso",)

    name: Literal["swarm"]
    population: Population = 2000
    iterations: Iterations = 3000
    inertia: Annotated[float, Field(ge=0, le=1)] = 0.7298
    attraction: Annotated[float, Field(ge=0, le=2.5)] = 1.49618

    def solve(
        self, problem: Problem, starts: Iterator[Reals], rng: np.random.Generator
    ) -> Solution:
        first = first_variables(problem, starts) if problem.goal.sparse else None
        return problem.solution_at(solve(problem, self, rng, first))


def solve(
    problem: Problem, spec: SwarmSpec, rng: np.random.Generator, first: Reals | None = None
) -> Reals:
    """Particles start anywhere, at rest, and are drawn to their own best and to the swarm's.

    One particle starts at the variables `first` (D,), if they are given.
    """
    check_population(problem, spec.population)
    variables = problem.variables
    low, high = variables.box
    x = rng.uniform(low, high, (spec.population, len(low))).astype(np.float32)
    if first is not None:
        x[0] = first
    velocity, best = np.zeros_like(x), x.copy()
    fastest = (high - low).astype(np.float32)
    with population_costs(problem) as costs:
        least = costs(x)
        for iteration in range(spec.iterations):
            if problem.budget.over():
                break
            problem.budget.show(iteration / spec.iterations)
            velocity *= spec.inertia
            for attractor in (best, best[least.argmin()]):
                attraction = attractor - x
                attraction *= rng.random(x.shape, dtype=np.float32)
                attraction *= spec.attraction
                velocity += attraction
            np.clip(velocity, -fastest, fastest, out=velocity)
            # A particle that has settled would slow down to denormal numbers, which are slow.
            velocity[np.abs(velocity) < 1e-20] = 0
            x = variables.within_bounds(x + velocity)
            cost = costs(x)
            better = cost < least
            best[better], least[better] = x[better], cost[better]
    return variables.within_bounds(best[least.argmin()].astype(float))
