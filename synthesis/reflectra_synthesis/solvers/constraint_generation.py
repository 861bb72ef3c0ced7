"""Adding the points that fail between a problem's samples, and solving again."""

from collections.abc import Callable
from dataclasses import replace

from reflectra_synthesis.solvers.problem import Problem, Solution

MAX_ROUNDS = 8


def generate_constraints(
    problem: Problem,
    solution: Solution,
    resume: Callable[[Problem, Solution], Solution],
    begin: float = 0,
    end: float = 1,
) -> tuple[Problem, Solution]:
    """Repeat until no point between the samples does worse than the samples do.

    Args:
        problem: The problem that was solved.
        solution: Its solution.
        resume: Continues from a solution once points have been added.
        begin: The share of the problem's progress at which the first round starts.
        end: The share by which the last round has started.

    Returns:
        The problem with the added points, and its solution.
    """
    for done in range(MAX_ROUNDS):
        budget = problem.budget.part(begin + (end - begin) * done / MAX_ROUNDS, 1)
        if budget.over():
            break
        if not (larger := problem.with_failing_points(problem.variables.state(solution.x))):
            break
        problem, solution = larger, resume(replace(larger, budget=budget), solution)
    return problem, solution
