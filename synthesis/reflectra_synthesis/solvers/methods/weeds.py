"""Invasive weed optimisation, as Angeletti and others use it."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.target import has_separate_lobes
from reflectra_synthesis.solvers.method import Iterations, first_variables
from reflectra_synthesis.solvers.population import (
    Population,
    PopulationMethod,
    check_population,
    population_costs,
)
from reflectra_synthesis.solvers.problem import Problem, Solution
from reflectra_synthesis.solvers.zernike import ZernikeSpec

Spread = Annotated[float, Field(gt=0, le=10)]


class WeedsSpec(PopulationMethod):
    """The defaults are those of Angeletti and others for South America."""

    aliases = ("iwo",)

    name: Literal["weeds"]
    first_population: Population = 30
    population: Population = 60
    iterations: Iterations = 500
    stall: Iterations | None = None
    least_seeds: Annotated[int, Field(ge=0, le=100)] = 1
    most_seeds: Annotated[int, Field(ge=1, le=100)] = 5
    first_spread: Spread = 0.1
    last_spread: Spread = 0.001

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.least_seeds > self.most_seeds:
            raise Fault("least_seeds", f"this is more than most_seeds, {self.most_seeds}")
        return self

    def default_zernike(self, goal: Goal, antenna: Antenna) -> ZernikeSpec | None:
        """Zernike terms, except for separate lobes, which smooth phases cannot give."""
        split = goal.objective and goal.sparse and has_separate_lobes(goal.objective, antenna)
        return None if split or goal.lobes is not None else ZernikeSpec()

    def solve(
        self, problem: Problem, starts: Iterator[Reals], rng: np.random.Generator
    ) -> Solution:
        first = first_variables(problem, starts) if problem.goal.sparse else None
        return problem.solution_at(solve(problem, self, rng, first))


def solve(
    problem: Problem, spec: WeedsSpec, rng: np.random.Generator, first: Reals | None = None
) -> Reals:
    """Fitter plants sow more seeds, over a spread that narrows linearly; the worst are uprooted.

    One plant starts at the variables `first` (D,), if they are given.
    """
    check_population(problem, max(spec.population, spec.first_population) * spec.most_seeds)
    low, high = problem.variables.box
    plants: Reals = rng.uniform(low, high, (spec.first_population, len(low)))
    if first is not None:
        plants[0] = first
    spreads = np.linspace(spec.first_spread, spec.last_spread, spec.iterations)
    improved = -1
    with population_costs(problem) as costs:
        cost = costs(plants)
        for iteration, spread in enumerate(spreads):
            if problem.budget.over():
                break
            if spec.stall and iteration - improved > spec.stall:
                problem.budget.warnings.append(f"the weeds stalled after {iteration} iterations")
                break
            problem.budget.show(iteration / spec.iterations)
            seeds = np.repeat(plants, seed_counts(cost, spec).astype(int), axis=0)
            seeds += rng.normal(size=seeds.shape) * spread * (high - low)
            seeds = problem.variables.within_bounds(seeds)
            sown = costs(seeds)
            improved = iteration if sown.min() < cost.min() else improved
            plants, cost = np.vstack([plants, seeds]), np.append(cost, sown)
            fittest = np.argsort(cost, kind="stable")[: spec.population]
            plants, cost = plants[fittest], cost[fittest]
    return np.asarray(plants[cost.argmin()])


def seed_counts(cost: Reals, spec: WeedsSpec) -> Reals:
    """Linear in cost and rounded down, from the least for the worst plant to the most."""
    fitness = (cost.max() - cost) / np.ptp(cost) if np.ptp(cost) else np.ones(len(cost))
    return np.asarray(np.floor(spec.least_seeds + (spec.most_seeds - spec.least_seeds) * fitness))
