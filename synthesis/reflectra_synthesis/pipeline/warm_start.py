"""Starting from the last solution after a small change of goal, if it is still a good start."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.solvers.descent import SHORT_PATIENCE, descend, raise_penalty
from reflectra_synthesis.solvers.problem import Problem, Solution

_SHARPNESS, _FINAL_SHARPNESS = 8.0, 32.0
_ITERATIONS, _FINAL_ITERATIONS = 150, 300
_FRESH_STAGES = ((0.5, 15), (2.0, 15))  # sharpness and iterations of a fresh start's short descent
_LEAST_CORRELATION = 0.85  # of the aperture's field before and after: about 32° rms
_TIE_DB = 0.05


@dataclass(frozen=True)
class WarmStart:
    """A beam's phases, (N,) or (F, N), and the direction u + jv that it was made for."""

    phase_deg: Reals
    aim: complex

    def check(self, antenna: Antenna) -> None:
        shape = np.shape(self.phase_deg)
        if shape not in ((antenna.count,), (len(antenna.frequencies_hz), antenna.count)):
            raise InputError(
                f"near: its phases have shape {shape}, and this antenna has {antenna.count} "
                "elements: give a beam of the same antenna"
            )

    def steered_to(self, aim: complex, antenna: Antenna) -> Reals:
        """(F, N): the same shaping about another aim, and any one set at every frequency."""
        old, new = (antenna.reference_phase(at.real, at.imag) for at in (self.aim, aim))
        return np.asarray(np.radians(self.phase_deg) + new - old)


def descend_near(problem: Problem, phase: Reals, fresh: Reals, lit: Reals) -> Solution | None:
    """Descend from the old phases (P, N), or return None if they are a poor start for this goal.

    They are poor if the descent leads far from them, where each cell counts by its field `lit`
    (N,), or if a few steps from the `fresh` start already do better.
    """
    variables, weights = problem.variables, CostWeights(_SHARPNESS, problem.goal.penalty)
    cost, x = descend(
        problem, variables.start(phase), weights, _ITERATIONS, (0, 0.4), SHORT_PATIENCE
    )
    correlation = np.abs(np.exp(1j * (variables.phase(x) - phase)) @ lit) / lit.sum()
    if not correlation.min() > _LEAST_CORRELATION:
        return None
    other = variables.start(fresh)
    for sharpness, iterations in _FRESH_STAGES:
        _, other = descend(problem, other, CostWeights(sharpness, weights.penalty), iterations)
    if problem.cost(variables.state(other), weights) < cost - _TIE_DB:
        return None
    weights = CostWeights(_FINAL_SHARPNESS, weights.penalty)
    _, x = descend(problem, x, weights, _FINAL_ITERATIONS, (0.5, 1))
    return raise_penalty(problem, Solution(x, weights), _FINAL_ITERATIONS)
