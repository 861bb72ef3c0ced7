"""Invasive weed optimisation, as Angeletti and others use it."""

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.solver import WeedsSpec
from reflectra_synthesis.solvers.population import check_population, judge
from reflectra_synthesis.solvers.problem import Problem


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
    with judge(problem) as costs:
        cost = costs(plants)
        for iteration, spread in enumerate(spreads):
            if problem.pace.over():
                break
            if spec.stall and iteration - improved > spec.stall:
                problem.pace.warnings.append(f"the weeds stalled after {iteration} iterations")
                break
            problem.pace.show(iteration / spec.iterations)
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
