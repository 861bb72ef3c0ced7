"""What every optimisation method offers. Each method is one file in `methods/`."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.schema import Schema
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.objectives import Objective
from reflectra_synthesis.solvers import descent
from reflectra_synthesis.solvers.problem import Problem, Solution
from reflectra_synthesis.solvers.zernike import ZernikeSpec

Iterations = Annotated[int, Field(ge=1, le=1_000_000)]
_SPARSE_STEPS = 300  # of descent, that make a start for a sparse shape


class MethodSpec(Schema):
    """A beam's `solver` table, and the method that it names. Only `solve` is required.

    Attributes:
        name: A `Literal`, by which a bench file chooses the method.
        aliases: Other names that a bench file may use.
        is_local: Whether it improves a start that it is given. It then starts real cells from
            the phases found for ideal cells, and optimises the geometry of printed cells.
        descends: Whether it minimises the goal's own cost by `descent`. The pipeline then adds
            steps that do so too: basin hopping, warm starts and corrections for turned cells.
    """

    aliases: ClassVar[tuple[str, ...]] = ()
    is_local: ClassVar[bool] = False
    descends: ClassVar[bool] = False

    name: str

    @abstractmethod
    def solve(
        self, problem: Problem, starts: Iterator[Reals], rng: np.random.Generator
    ) -> Solution:
        """Search for the best variables. Return the best so far once `problem.budget.over()`.

        Args:
            problem: The model, the goal and the variables.
            starts: Phases (P, N) in radians, the likeliest first. They may never end.
                `problem.variables.start` turns them into variables.
            rng: The only source of random numbers, so that a seed repeats.
        """

    def improve(self, problem: Problem, start: Reals) -> Solution:
        """Search from one good start alone, given as for `solve`. It is called if `is_local`."""
        return self.resume(problem, problem.solution_at(problem.variables.start(start)))

    def resume(self, problem: Problem, solution: Solution) -> Solution:
        """Continue from a solution, after its problem has changed a little."""
        return descent.resume(problem, solution)

    def supports(self, objective: Objective) -> bool:
        """Whether it works towards this objective. If not, the report has a warning."""
        return True

    def omissions(self, goal: Goal) -> Iterator[str]:
        """What it leaves out of a goal. Each phrase follows "the solver NAME" in a warning."""
        if goal.objective and not self.supports(goal.objective):
            yield "does not support this objective"

    def default_zernike(self, goal: Goal, antenna: Antenna) -> ZernikeSpec | None:
        """The Zernike terms that it works on in a beam that has no `zernike` key."""
        return None


def first_variables(problem: Problem, starts: Iterator[Reals]) -> Reals:
    """The variables (D,) of the next start, after a descent if the goal is a sparse shape.

    Without that descent, the papers' methods settle on a faint copy of a sparse shape.
    """
    first = problem.solution_at(problem.variables.start(next(starts)))
    if not problem.goal.sparse:
        return first.x
    return descent.descend(problem, first.x, first.weights, _SPARSE_STEPS)[1]


class ProjectionMethod(MethodSpec):
    """A method that projects the pattern onto masks or a shape, and has no cost of its own."""

    def supports(self, objective: Objective) -> bool:
        return objective.is_gain or objective.target_db is not None

    def omissions(self, goal: Goal) -> Iterator[str]:
        if goal.smoothness:
            yield "ignores smoothness"
        limited = goal.limits or goal.ceiling
        if goal.objective and limited and (goal.target_db is None or goal.seeks_gain):
            aim = "gain" if goal.seeks_gain else "the objective"
            yield f"ignores {aim} when there are limits, and stops once they hold"
        elif goal.objective and not self.supports(goal.objective):
            yield "treats this objective as gain"
        if goal.sparse:
            yield "fits the levels of a sparse target, and ignores its gain after the start"
