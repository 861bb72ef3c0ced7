"""What a method is given (a model, a goal and variables), and what it returns."""

from dataclasses import dataclass, field, replace
from typing import Self

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.goals.sampling import SampledGoal
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.variables import Variables


@dataclass(frozen=True)
class Solution:
    """The variables (D,) that a method found, and the cost's weights at which it found them."""

    x: Reals
    weights: CostWeights


@dataclass(frozen=True)
class Problem:
    """One optimisation, as a method sees it.

    Attributes:
        model: From the cells' state to the field at the goal's points.
        goal: From that field to a cost in dB.
        variables: From the D numbers that a method chooses to the state.
        budget: The share of the time that the method may take, and where it shows progress.
        sampling: The full goal, if `goal` has only a sample of its points.
    """

    model: Model
    goal: Goal
    variables: Variables
    budget: Budget = field(default_factory=Budget)
    sampling: SampledGoal | None = None

    @classmethod
    def sampled(cls, sampling: SampledGoal, variables: Variables, budget: Budget) -> Self:
        """The problem on the points that `sampling` has so far."""
        goal = sampling.goal()
        model = sampling.antenna.plan(goal.points)
        model = model if goal.channels > 1 else model.co_polar()
        return cls(model, goal, variables, budget, sampling)

    def with_failing_points(self, state: Complexes) -> Self | None:
        """Add the points between the samples at which a state (1 or F, N) does worse.

        Returns:
            The larger problem, or None if there is no such point.
        """
        if self.sampling is None or not self.sampling.add_failing(state):
            return None
        return self.sampled(self.sampling, self.variables, self.budget)

    def during(self, begin: float, end: float) -> Self:
        """The same problem, for a part of the time."""
        return replace(self, budget=self.budget.part(begin, end))

    @property
    def size(self) -> int:
        """A measure of the work in one evaluation, by which searches scale their effort."""
        return self.goal.frequencies * (self.model.count + len(self.goal.directions))

    def solution_at(self, x: Reals) -> Solution:
        """The variables (D,) as a solution, for a method that has no weights of its own."""
        return Solution(x, CostWeights(8.0, self.goal.penalty))

    def cost(self, state: Complexes, weights: CostWeights) -> Reals:
        """The cost of a state, or of a batch of them."""
        return self.goal.cost(self.model.radiate(state), state, weights)

    def worst_excess(self, state: Complexes) -> float:
        return float(self.goal.worst_excess(self.model.radiate(state)))

    def state_gradient(self, state: Complexes, weights: CostWeights) -> tuple[float, Complexes]:
        """The cost, and its gradient (F, N) on the state."""
        cost, on_field, direct = self.goal.cost_and_gradients(
            self.model.radiate(state), state, weights
        )
        gradient = self.model.adjoint(state, on_field)
        if not self.goal.smoothness:
            return cost, gradient
        # A state that all frequencies share has one direct gradient, to be counted once.
        return cost, gradient + direct * (len(state) / len(gradient))

    def gradient(self, x: Reals, weights: CostWeights) -> tuple[float, Reals]:
        """The cost, and its gradient on the variables."""
        state = self.variables.state(x)
        cost, gradient = self.state_gradient(state, weights)
        return cost, self.variables.adjoint(x, state, gradient)
