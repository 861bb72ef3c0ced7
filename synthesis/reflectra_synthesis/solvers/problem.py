"""All that a solver sees: a model, a goal, and the variables that drive them."""

from dataclasses import dataclass, field, replace
from typing import Self

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.variables import Variables


@dataclass(frozen=True)
class Problem:
    model: Model
    goal: Goal
    variables: Variables
    pace: Budget = field(default_factory=Budget)

    def during(self, begin: float, end: float) -> Self:
        """The same problem, for a part of the time."""
        return replace(self, pace=self.pace.part(begin, end))

    @property
    def size(self) -> int:
        """A measure of the work in one evaluation, by which searches scale their effort."""
        return self.goal.frequencies * (self.model.count + len(self.goal.directions))

    def cost(self, state: Complexes, emphasis: CostWeights) -> Reals:
        """The cost of a state, or of a batch of them."""
        return self.goal.cost(self.model.radiate(state), state, emphasis)

    def worst_excess(self, state: Complexes) -> float:
        return float(self.goal.worst_excess(self.model.radiate(state)))

    def state_gradient(self, state: Complexes, emphasis: CostWeights) -> tuple[float, Complexes]:
        """The cost, and its gradient (F, N) on the state."""
        cost, on_field, direct = self.goal.cost_and_slopes(
            self.model.radiate(state), state, emphasis
        )
        gradient = self.model.adjoint(state, on_field)
        if not self.goal.smoothness:
            return cost, gradient
        # A state that all frequencies share has one direct gradient, to be counted once.
        return cost, gradient + direct * (len(state) / len(gradient))

    def gradient(self, x: Reals, emphasis: CostWeights) -> tuple[float, Reals]:
        """The cost, and its gradient on the variables."""
        state = self.variables.state(x)
        cost, gradient = self.state_gradient(state, emphasis)
        return cost, self.variables.adjoint(x, state, gradient)
