"""Particle swarm optimisation, as Dehnavi and Laurin use it (their equations 14 and 15)."""

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.solver import SwarmSpec
from reflectra_synthesis.solvers.population import check_population, judge
from reflectra_synthesis.solvers.problem import Problem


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
    with judge(problem) as costs:
        least = costs(x)
        for iteration in range(spec.iterations):
            if problem.pace.over():
                break
            problem.pace.show(iteration / spec.iterations)
            velocity *= spec.inertia
            for goal in (best, best[least.argmin()]):
                pull = goal - x
                pull *= rng.random(x.shape, dtype=np.float32)
                pull *= spec.attraction
                velocity += pull
            np.clip(velocity, -fastest, fastest, out=velocity)
            # A particle that has settled would slow down to denormal numbers, which are slow.
            velocity[np.abs(velocity) < 1e-20] = 0
            x = variables.within_bounds(x + velocity)
            cost = costs(x)
            better = cost < least
            best[better], least[better] = x[better], cost[better]
    return variables.within_bounds(best[least.argmin()].astype(float))
