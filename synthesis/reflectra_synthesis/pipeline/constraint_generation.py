"""Posing a goal on the points that a solver sees, and adding those that fail between them."""

from collections.abc import Callable
from dataclasses import replace

from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.sampling import SampledGoal
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.methods import gradient
from reflectra_synthesis.solvers.methods.gradient import Solution
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import Variables

TIGHTENINGS = 8
Resume = Callable[[Problem, Solution], Solution]


def pose(sampling: SampledGoal, variables: Variables, pace: Budget) -> Problem:
    goal = sampling.goal()
    model = sampling.antenna.plan(Points(goal.directions))
    return Problem(model if goal.channels > 1 else model.co_polar(), goal, variables, pace)


def tighten(
    sampling: SampledGoal,
    problem: Problem,
    solution: Solution,
    begin: float = 0,
    end: float = 1,
    resume: Resume = gradient.resume,
) -> tuple[Problem, Solution]:
    for done in range(TIGHTENINGS):
        pace = problem.pace.part(begin + (end - begin) * done / TIGHTENINGS, 1)
        if pace.over() or not sampling.tighten(problem.variables.state(solution.x)):
            break
        problem = pose(sampling, problem.variables, problem.pace)
        solution = resume(replace(problem, pace=pace), solution)
    return problem, solution
