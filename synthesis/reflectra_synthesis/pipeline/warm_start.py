"""Going on from the last solution after a small change of goal, and knowing when not to."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.solvers.methods.gradient import HASTE, Solution, descend, press
from reflectra_synthesis.solvers.problem import Problem

_SHARPNESS, _FINAL_SHARPNESS = 8.0, 32.0
_ITERATIONS, _FINAL_ITERATIONS = 150, 300
_RIVAL = ((0.5, 15), (2.0, 15))  # sharpness and iterations of a fresh start's short descent
_LEAST_LIKENESS = 0.85  # of the aperture's field before and after: about 32° rms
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

    def turned_to(self, aim: complex, antenna: Antenna) -> Reals:
        """(F, N): the same shaping about another aim, and any one set at every frequency."""
        old, new = (antenna.reference_phase(at.real, at.imag) for at in (self.aim, aim))
        return np.asarray(np.radians(self.phase_deg) + new - old)


def carry_on(problem: Problem, phase: Reals, fresh: Reals, lit: Reals) -> Solution | None:
    """Descend from the old phases (P, N), unless they prove to be no guide to this goal.

    They are none if the descent leads far from them, where each cell counts by its field `lit`
    (N,), or if a few steps from the `fresh` start already do better.
    """
    variables, emphasis = problem.variables, CostWeights(_SHARPNESS, problem.goal.pressure)
    cost, x = descend(problem, variables.start(phase), emphasis, _ITERATIONS, (0, 0.4), HASTE)
    likeness = np.abs(np.exp(1j * (variables.phase(x) - phase)) @ lit) / lit.sum()
    if not likeness.min() > _LEAST_LIKENESS:
        return None
    rival = variables.start(fresh)
    for sharpness, iterations in _RIVAL:
        _, rival = descend(problem, rival, CostWeights(sharpness, emphasis.pressure), iterations)
    if problem.cost(variables.state(rival), emphasis) < cost - _TIE_DB:
        return None
    emphasis = CostWeights(_FINAL_SHARPNESS, emphasis.pressure)
    _, x = descend(problem, x, emphasis, _FINAL_ITERATIONS, (0.5, 1))
    return press(problem, Solution(x, emphasis), _FINAL_ITERATIONS)
