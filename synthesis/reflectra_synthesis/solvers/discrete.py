"""Local search among the settings that cells can take, one cell at a time."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.solvers.problem import Problem

_BATCH_VALUES = 1_000_000  # field and state values held at once
_TABU_VALUES = 15_000_000  # and evaluated in one tabu search
_MAX_SWEEPS = 8
_USEFUL_DB = 1e-3


def improve(
    problem: Problem, settings: Reals, cell: Cell, weights: CostWeights, *, tabu: bool
) -> Reals:
    """Settings that cost no more than these. With `tabu`, uphill steps are tried as well."""
    cost = problem.cost(cell.response(settings), weights)
    for sweep in range(_MAX_SWEEPS):
        if problem.budget.over():
            break
        moves = _Moves(problem, settings, cell, weights)
        trial = moves.settings(moves.tabu_search() if tabu and sweep < 2 else moves.descend())
        gained = cost - problem.cost(cell.response(trial), weights)
        if gained > 0:
            settings, cost = trial, cost - gained
        if gained < _USEFUL_DB:
            break
    return settings


class _Moves:
    """Changes of one cell each. Their effects on the field add, so each is found only once."""

    def __init__(self, problem: Problem, settings: Reals, cell: Cell, weights: CostWeights) -> None:
        self._goal, self._weights, self._start = problem.goal, weights, settings
        self._state = cell.response(settings)
        self._field = problem.model.radiate(self._state)
        self._cells, self._values, steps = self._most_promising(problem, cell)
        self._state_steps = np.zeros((len(steps), *self._state.shape), dtype=complex)
        self._state_steps[np.arange(len(steps)), :, self._cells] = steps
        self._field_steps = problem.model.radiate(self._state + self._state_steps) - self._field
        self._made = np.zeros(len(steps), dtype=bool)

    def settings(self, made: Flags) -> Reals:
        settings = self._start.copy()
        settings[self._cells[made]] = self._values[made]
        return settings

    def descend(self) -> Flags:
        """Make every move that still helps when its turn comes, the best first."""
        cost = self._cost()
        for _ in range(10):
            costs = self._costs_after(slice(None))
            helpful = np.argsort(costs, kind="stable")[: np.count_nonzero(costs < cost - 1e-9)]
            if not helpful.size:
                break
            for move in helpful:
                if (after := float(self._costs_after(slice(move, move + 1))[0])) < cost:
                    self._toggle(move)
                    cost = after
        return self._made

    def tabu_search(self) -> Flags:
        """Always take the best move, but undo none soon after making it."""
        count = len(self._made)
        best, least = self.descend().copy(), self._cost()
        free_from = np.zeros(count)
        for step in range(min(_TABU_VALUES // self._field_steps.size, 1000)):
            costs = self._costs_after(slice(None))
            costs[(free_from > step) & (costs >= least)] = np.inf
            move = int(costs.argmin())
            if np.isinf(costs[move]):
                break
            self._toggle(move)
            free_from[move] = step + 2 + step % min(17, count // 4 + 1) + min(count // 16, 8)
            if costs[move] < least - 1e-9:
                best, least = self._made.copy(), costs[move]
        return best

    def _most_promising(self, problem: Problem, cell: Cell) -> tuple[Integers, Reals, Complexes]:
        """Cells, their new settings and their changes of state, ranked by the gradient."""
        values = cell.alternatives(self._start)
        steps = cell.response(values) - self._state
        _, gradient = problem.state_gradient(self._state, self._weights)
        promise = (gradient.conj() * steps).real.sum(axis=1)
        order = np.argsort(promise, axis=None, kind="stable")[
            : max(8, _BATCH_VALUES // problem.size)
        ]
        choice, cells = np.unravel_index(order, promise.shape)
        return cells, values[choice, cells], steps[choice, :, cells]

    def _cost(self) -> float:
        return float(self._goal.cost(self._field, self._state, self._weights))

    def _costs_after(self, moves: slice) -> Reals:
        """The cost after making or undoing each move; infinite if its cell has made another."""
        state = self._state + self._state_steps[moves] if self._goal.smoothness else self._state
        costs = self._goal.cost(self._field + self._field_steps[moves], state, self._weights)
        moved = np.zeros(len(self._start), dtype=bool)
        moved[self._cells[self._made]] = True
        return np.where(moved[self._cells[moves]] & ~self._made[moves], np.inf, costs)

    def _toggle(self, move: int) -> None:
        self._field = self._field + self._field_steps[move]
        self._state = self._state + self._state_steps[move]
        self._field_steps[move] *= -1
        self._state_steps[move] *= -1
        self._made[move] ^= True
