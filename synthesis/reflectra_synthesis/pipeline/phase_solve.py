"""Solving a goal from end to end: variables, solver, finer checks, and quantising."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.solver import (
    IntersectionSpec,
    ProjectionsSpec,
    SwarmSpec,
    WeedsSpec,
    ZernikeSpec,
)
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.goals.objectives import Gain, Shape
from reflectra_synthesis.goals.sampling import SampledGoal
from reflectra_synthesis.goals.target import has_separate_lobes
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.constraint_generation import TIGHTENINGS, pose, tighten
from reflectra_synthesis.pipeline.starts import starting_phases
from reflectra_synthesis.pipeline.warm_start import WarmStart, carry_on
from reflectra_synthesis.solvers.basin_hopping import hop
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.held import one_set
from reflectra_synthesis.solvers.methods import gradient, intersection, projections, swarm, weeds
from reflectra_synthesis.solvers.methods.gradient import Solution
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.quantise import quantise, repair
from reflectra_synthesis.solvers.variables import FreePhases, SharedAmplitudes, Variables
from reflectra_synthesis.solvers.zernike import ZernikePhases

if TYPE_CHECKING:
    from reflectra_synthesis.antenna.real_cells import BuiltAntenna

_SPARSE_STEPS = 300  # of descent, that make a start for a sparse shape


@dataclass(frozen=True)
class Outcome:
    """Settings (P, N), any amplitudes (N,), the state before quantising, and more to report."""

    settings: Reals
    amplitude: Reals | None
    unquantised: Complexes
    notes: dict[str, object]
    built: BuiltAntenna | None = None  # with real cells, the antenna that has these settings


def state_of(antenna: Antenna, settings: Reals, amplitude: Reals | None) -> Complexes:
    """The state (1 or F, N) of settings (P, N)."""
    sets = antenna.cell.response(settings)
    state = sets[0] if len(sets) == 1 else np.array([s[f % len(s)] for f, s in enumerate(sets)])
    return np.asarray(state if amplitude is None else state * antenna.drive(amplitude))


def zernike_of(spec: BeamSpec) -> ZernikeSpec | None:
    """Weeds work on Zernike terms unless told not to, as in their paper."""
    if spec.zernike is None and isinstance(spec.solver, WeedsSpec):
        return ZernikeSpec()
    return spec.zernike or None


class PhaseSolve:
    def __init__(self, antenna: Antenna, spec: BeamSpec, goal: Goal, seed: int) -> None:
        self._antenna, self._spec, self._goal = antenna, spec, goal
        self._rng = np.random.default_rng(seed)
        self._sets = slice(None) if spec.phases == "per-frequency" else [antenna.middle]
        self._reference = antenna.reference_phase(goal.aim.real, goal.aim.imag)[self._sets]
        self._sampling = SampledGoal(goal, antenna)

    def run(
        self,
        pace: Budget,
        start: Reals | None = None,
        *,
        first: Reals | None = None,
        rounded: bool = True,
    ) -> Outcome:
        """With `start`, go downhill from those phases (N,) and keep their common phase.

        With `first` (F, N), search from there alone. Unless `rounded`, settings are not searched.
        """
        zernike = self._zernike() if start is None else None
        freed = bool(zernike and zernike.then_free)
        descending = start is not None or freed or self._spec.solver_name == "gradient"
        # Only the steps that will be taken get a share of the progress and of the budget.
        mended = descending and bool(self._goal.limits)
        shares = [0.7, 0.4 * freed, 0.2 * mended, 0.1 * bool(self._antenna.cell.step_rad)]
        searched, released, mending = np.cumsum(shares[:3]) / sum(shares)

        problem = pose(self._sampling, self._variables(zernike), pace)
        if start is not None:
            solution = gradient.solve_near(problem.during(0, searched), start + 0 * self._reference)
        elif first is not None and isinstance(method := self._spec.solver, IntersectionSpec):
            x = problem.variables.start(first[self._sets])
            solution = self._intersect(problem.during(0, searched), method, x)
        elif first is not None:
            solution = gradient.solve(problem.during(0, searched), iter([first[self._sets]]))
        else:
            solution = self._search(problem.during(0, searched))
        notes = problem.variables.report(solution.x)
        if freed:
            variables = self._variables(None)
            solution = _release(problem.during(searched, released), solution, variables)
            problem = replace(problem, variables=variables)
        if mended:
            problem, solution = self._mend(
                problem.during(released, mending), solution, start is None
            )
        problem = replace(problem, pace=pace).during(mending, 1)
        return self._settle(problem, solution, notes, rounded=rounded, any_phase=start is None)

    def run_from(self, near: WarmStart, pace: Budget) -> Outcome | None:
        """The default solver's result from a neighbouring beam, if that leads anywhere."""
        spec, antenna, aim = self._spec, self._antenna, self._goal.aim
        if spec.solver_name != "gradient" or zernike_of(spec) or self._is_plain_steering():
            return None
        problem = pose(self._sampling, self._variables(None), pace)
        phase = near.turned_to(aim, antenna)[self._sets]
        lit = np.abs(antenna.incident[antenna.middle])
        solution = carry_on(problem.during(0, 0.6), phase, next(self._starts()), lit)
        if solution is None:
            return None
        problem, solution = tighten(self._sampling, problem, solution, 0.6, 0.8)
        if problem.worst_excess(problem.variables.state(solution.x)) > 0:
            return None
        return self._settle(problem.during(0.8, 1), solution, {}, rounded=True, any_phase=True)

    def _settle(
        self,
        problem: Problem,
        solution: Solution,
        notes: dict[str, object],
        *,
        rounded: bool,
        any_phase: bool,
    ) -> Outcome:
        variables, x = problem.variables, solution.x
        settings = self._antenna.cell.choose(variables.phase(x))
        if rounded and self._antenna.cell.step_rad:
            settings = self._quantise(problem, solution, any_phase)
        return Outcome(
            settings, variables.amplitude(x), variables.state(x), notes | variables.report(x)
        )

    def _mend(self, problem: Problem, solution: Solution, roam: bool) -> tuple[Problem, Solution]:
        """Add the points that fail between those seen. If a limit is just missed, look further."""
        problem, solution = tighten(self._sampling, problem, solution, 0, 0.4)
        if roam:
            solution = hop(problem.during(0.4, 0.8), solution, self._rng)
            problem, solution = tighten(self._sampling, problem, solution, 0.8, 1)
        return problem, solution

    def _zernike(self) -> ZernikeSpec | None:
        """Smooth phases cannot split a beam, so weeds then drop the terms that nobody asked for."""
        shape, zernike = self._goal.objective, zernike_of(self._spec)
        if zernike and not self._spec.zernike and isinstance(shape, Shape) and shape.sparse:
            return None if has_separate_lobes(shape, self._antenna) else zernike
        return zernike

    def _variables(self, zernike: ZernikeSpec | None) -> Variables:
        antenna = self._antenna
        phases = (
            ZernikePhases(zernike, antenna.positions_m, self._reference)
            if zernike
            else FreePhases(self._reference)
        )
        ratio, nominal = self._spec.amplitude_ratio, antenna.layout.amplitude
        if ratio is None or (ratio == 1 and (not antenna.direct or _is_even(nominal))):
            return phases
        return SharedAmplitudes(phases, ratio, nominal, antenna.drive)

    def _starts(self) -> Iterator[Reals]:
        return (p[self._sets] for p in starting_phases(self._antenna, self._goal, self._rng))

    def _search(self, problem: Problem) -> Solution:
        goal, method, starts = self._goal, self._spec.solver, self._starts()
        # From a start of their own, the papers' solvers settle on a faint copy of a sparse shape.
        bright = goal.sparse and self._spec.solver_name != "gradient"

        def first() -> Reals:
            x = problem.variables.start(next(starts))
            emphasis = CostWeights(8.0, goal.pressure)
            return gradient.descend(problem, x, emphasis, _SPARSE_STEPS)[1] if bright else x

        match method:
            case SwarmSpec():
                x = swarm.solve(problem, method, self._rng, first() if bright else None)
            case WeedsSpec():
                x = weeds.solve(problem, method, self._rng, first() if bright else None)
            case ProjectionsSpec():
                x = self._project(problem, method, first())
            case IntersectionSpec():
                return self._intersect(problem, method, first())
            case _ if self._is_plain_steering():
                return gradient.solve_near(problem, self._reference)
            case _:
                return gradient.solve(problem, starts)
        return Solution(x, CostWeights(8.0, goal.pressure))

    def _project(self, problem: Problem, method: ProjectionsSpec, x: Reals) -> Reals:
        """Once the masks hold at the points seen, go on with any that fail between them."""
        for _ in range(TIGHTENINGS):
            x = projections.solve(problem, method, x)
            state = problem.variables.state(x)
            missed = problem.worst_excess(state) > 0
            if missed or problem.pace.over() or not self._sampling.tighten(state):
                break
            problem = pose(self._sampling, problem.variables, problem.pace)
        return x

    def _intersect(self, problem: Problem, method: IntersectionSpec, x: Reals) -> Solution:
        resume = intersection.resumer(method)
        solution = resume(
            problem.during(0, 0.6), Solution(x, CostWeights(8.0, self._goal.pressure))
        )
        return tighten(self._sampling, problem, solution, 0.6, 1, resume)[1]

    def _is_plain_steering(self) -> bool:
        """Then there is one summit, and the pencil beam is on it or beside it."""
        goal = self._goal
        simple = isinstance(goal.objective, Gain) and not (goal.limits or goal.smoothness)
        return simple and self._antenna.measured_directions is None

    def _quantise(self, problem: Problem, solution: Solution, any_common_phase: bool) -> Reals:
        cell, x = self._antenna.cell, solution.x
        phase = problem.variables.phase(x)
        settings = np.array(
            [
                quantise(
                    one_set(problem, x, p),
                    replace(solution, x=own),
                    cell,
                    any_common_phase=any_common_phase,
                )
                for p, own in enumerate(phase)
            ]
        )
        for _ in range(2):
            state = state_of(self._antenna, settings, problem.variables.amplitude(x))
            if problem.pace.over() or not self._sampling.tighten(state):
                break
            problem = pose(self._sampling, problem.variables, problem.pace)
            for p, own in enumerate(settings):
                settings[p] = repair(one_set(problem, x, p), own, cell, solution.emphasis)
        return settings


def _is_even(amplitude: Reals) -> bool:
    return not np.ptp(amplitude[amplitude > 0])


def _release(problem: Problem, solution: Solution, free: Variables) -> Solution:
    """Free every phase of a solution. It stays as it was, unless that costs less."""
    phase = problem.variables.phase(solution.x)
    # Both end with the same amplitudes, if they have any.
    kept = np.append(phase, solution.x[len(solution.x) + phase.size - len(free.box[0]) :])
    problem = replace(problem, variables=free)
    found = gradient.solve(problem, iter([phase]))
    before, after = (problem.cost(free.state(x), found.emphasis) for x in (kept, found.x))
    return found if after <= before else gradient.resume(problem, replace(found, x=kept))
