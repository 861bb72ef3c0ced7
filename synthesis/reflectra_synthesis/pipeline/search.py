"""One search: variables, the method, the points between the samples, and quantising."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.sampling import SampledGoal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.realisations import Check, Outcome, Realisation
from reflectra_synthesis.pipeline.starts import starting_phases
from reflectra_synthesis.pipeline.warm_start import WarmStart, descend_near
from reflectra_synthesis.solvers import descent
from reflectra_synthesis.solvers.basin_hopping import hop
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.constraint_generation import generate_constraints
from reflectra_synthesis.solvers.grouped import GroupedPhases, over_groups
from reflectra_synthesis.solvers.methods import gradient
from reflectra_synthesis.solvers.problem import Problem, Solution
from reflectra_synthesis.solvers.quantise import one_phase_set, quantise, repair
from reflectra_synthesis.solvers.variables import FreePhases, SharedAmplitudes, Variables
from reflectra_synthesis.solvers.zernike import ZernikePhases, ZernikeSpec


def state_of(antenna: Antenna, settings: Reals, amplitude: Reals | None) -> Complexes:
    """The state (1 or F, N) of settings (P, N)."""
    sets = antenna.cell.response(settings)
    state = sets[0] if len(sets) == 1 else np.array([s[f % len(s)] for f, s in enumerate(sets)])
    return np.asarray(state if amplitude is None else state * antenna.drive(amplitude))


class Search:
    """A search for one beam on one model of the cells.

    Args:
        cells: The cells, with the antenna to search on.
        spec: The beam's table, which chooses the variables and the method.
        goal: The goal that was built from that table.
        seed: The seed of every random draw.
    """

    def __init__(self, cells: Realisation, spec: BeamSpec, goal: Goal, seed: int) -> None:
        self._cells, self._antenna, self._seed = cells, cells.antenna, seed
        self._spec, self.goal = cells.adapt(spec, goal)
        self._method, self._rng = self._spec.method, np.random.default_rng(seed)
        self._sets = slice(None) if spec.phases == "per-frequency" else [self._antenna.middle]
        self._reference = self._antenna.reference_phase_at(goal.aim_point)[self._sets]
        self._sampling = SampledGoal(self.goal, self._antenna)

    def run(
        self,
        budget: Budget,
        start: Reals | None = None,
        *,
        ideal: Reals | None = None,
        quantised: bool = True,
    ) -> Outcome:
        """Search with the beam's method, from its usual starts unless one is given.

        Args:
            budget: The time, and where progress is shown.
            start: (N,) phases in radians. Descend from them, and keep their common phase.
            ideal: (F, N) phases in radians that suit ideal cells. Search from them alone.
            quantised: Whether to search among the cells' settings, or only round to them.
        """
        zernike = self._zernike() if start is None else None
        freed = bool(zernike and zernike.then_free)
        constrained = bool(self.goal.limits) and (
            start is not None or freed or self._method.descends
        )
        # Only the steps that will be taken get a share of the progress and of the time.
        shares = [0.7, 0.4 * freed, 0.2 * constrained, 0.1 * bool(self._antenna.cell.step_rad)]
        method_end, free_end, limits_end = np.cumsum(shares[:3]) / sum(shares)

        problem = Problem.sampled(self._sampling, self._variables(zernike), budget)
        solution = self._solve(problem.during(0, method_end), start, ideal)
        notes = problem.variables.report(solution.x)
        if freed:
            variables = self._variables(None)
            solution = _free_phases(problem.during(method_end, free_end), solution, variables)
            problem = replace(problem, variables=variables)
        if constrained:
            hops = start is None and self._cells.varies_phase and not self.goal.ceiling
            problem, solution = self._meet_limits(
                problem.during(free_end, limits_end), solution, hops
            )
        problem = replace(problem, budget=budget).during(limits_end, 1)
        return self._outcome(problem, solution, notes, quantised=quantised, any_phase=start is None)

    def run_near(self, near: WarmStart, budget: Budget) -> Outcome | None:
        """Descend from a neighbouring beam. Return None if a fresh search would do better."""
        if not self._method.descends or self._spec.zernike or self._is_plain_steering():
            return None
        if self.goal.main_lobes or self.goal.focus_m is not None:  # an aim does not describe these
            return None
        antenna = self._antenna
        problem = Problem.sampled(self._sampling, self._variables(None), budget)
        phase = antenna.shared_phase(near.steered_to(self.goal.aim, antenna)[self._sets])
        lit = np.abs(antenna.incident[antenna.middle])
        solution = descend_near(problem.during(0, 0.6), phase, next(self._starts()), lit)
        if solution is None:
            return None
        problem, solution = generate_constraints(problem, solution, descent.resume, 0.6, 0.8)
        if problem.worst_excess(problem.variables.state(solution.x)) > 0:
            return None
        return self._outcome(problem.during(0.8, 1), solution, {})

    @property
    def improves_phases(self) -> bool:
        """Whether `run` can take an earlier outcome's phases as its `ideal` start."""
        return self._cells.varies_phase and self._method.is_local and not self._spec.zernike

    @property
    def can_resume(self) -> bool:
        """Phases resume by free descent, which Zernike terms and the papers' methods rule out."""
        return not self._cells.varies_phase or (self._method.descends and not self._spec.zernike)

    def resume(self, cells: Realisation, last: Outcome, check: Check, budget: Budget) -> Outcome:
        """Continue from the `last` outcome, on `cells` that were corrected by its `check`."""
        if cells.varies_phase:  # the corrected table is another antenna, with its own samples
            search = Search(cells, self._spec, self.goal, self._seed)
            return search.run(budget, np.angle(check.built.state[0]))
        assert last.solution
        self._cells, resume = cells, self._method.resume
        problem = Problem.sampled(self._sampling, self._variables(None), budget)
        problem, solution = generate_constraints(problem, resume(problem, last.solution), resume)
        return self._outcome(problem, solution, {})

    def _variables(self, zernike: ZernikeSpec | None) -> Variables:
        antenna = self._antenna
        phases = self._phases(zernike)
        ratio, nominal = self._spec.amplitude_ratio, antenna.layout.amplitude
        if ratio is None or (ratio == 1 and (not antenna.direct or _is_even(nominal))):
            return self._cells.variables(phases)
        return self._cells.variables(SharedAmplitudes(phases, ratio, nominal, antenna.drive))

    def _phases(self, zernike: ZernikeSpec | None) -> Variables:
        antenna, groups = self._antenna, self._antenna.groups
        places_m, reference = antenna.positions_m, self._reference
        lit = np.abs(antenna.incident[antenna.middle])
        if groups:
            places_m, reference = groups.mean(places_m.T).T, groups.best_phase(reference, lit)
        phases = ZernikePhases(zernike, places_m, reference) if zernike else FreePhases(reference)
        return GroupedPhases(phases, groups, self._reference, lit) if groups else phases

    def _starts(self) -> Iterator[Reals]:
        return (p[self._sets] for p in starting_phases(self._antenna, self.goal, self._rng))

    def _zernike(self) -> ZernikeSpec | None:
        if self._spec.zernike is None:
            return self._method.default_zernike(self.goal, self._antenna)
        return self._spec.zernike or None

    def _solve(self, problem: Problem, start: Reals | None, ideal: Reals | None) -> Solution:
        if start is not None:
            return descent.solve_near(problem, start + 0 * self._reference)
        if ideal is not None:
            return self._method.improve(
                problem, self._cells.start(ideal, self.goal.aim, self._sets)
            )
        if self._method.descends and self._is_plain_steering():
            return descent.solve_near(problem, self._reference)
        return self._method.solve(problem, self._starts(), self._rng)

    def _is_plain_steering(self) -> bool:
        """With no limits, gain has one maximum, at or near the pencil beam: one start is enough."""
        simple = self.goal.seeks_gain and not (self.goal.limits or self.goal.smoothness)
        return simple and self._antenna.measured_directions is None

    def _meet_limits(
        self, problem: Problem, solution: Solution, hops: bool
    ) -> tuple[Problem, Solution]:
        """Add the points that fail between the samples. With `hops`, try other basins too."""
        problem, solution = generate_constraints(problem, solution, descent.resume, 0, 0.4)
        if hops:
            solution = hop(problem.during(0.4, 0.8), solution, self._rng)
            problem, solution = generate_constraints(problem, solution, descent.resume, 0.8, 1)
        return problem, solution

    def _outcome(
        self,
        problem: Problem,
        solution: Solution,
        notes: dict[str, object],
        *,
        quantised: bool = True,
        any_phase: bool = True,
    ) -> Outcome:
        variables, x = problem.variables, solution.x
        settings = self._antenna.cell.choose(variables.phase(x))
        if quantised and self._antenna.cell.step_rad:
            settings = self._quantise(problem, solution, any_phase)
        notes = notes | variables.report(x)
        return Outcome(settings, variables.amplitude(x), variables.state(x), notes, solution)

    def _quantise(self, problem: Problem, solution: Solution, any_common_phase: bool) -> Reals:
        cell, x = self._antenna.cell, solution.x
        phase = problem.variables.phase(x)
        groups = self._antenna.groups
        # Each group is quantised as one cell.
        first = groups.first if groups else slice(None)
        index = groups.index if groups else slice(None)

        def one_set(problem: Problem, number: int) -> Problem:
            narrowed = one_phase_set(problem, x, number)
            return over_groups(narrowed, phase[number], groups) if groups else narrowed

        settings = np.array(
            [
                quantise(
                    one_set(problem, p),
                    replace(solution, x=own[first]),
                    cell,
                    any_common_phase=any_common_phase,
                )[index]
                for p, own in enumerate(phase)
            ]
        )
        for _ in range(2):
            state = state_of(self._antenna, settings, problem.variables.amplitude(x))
            if problem.budget.over() or not (larger := problem.with_failing_points(state)):
                break
            problem = larger
            for p, own in enumerate(settings):
                settings[p] = repair(one_set(problem, p), own[first], cell, solution.weights)[index]
        return settings


def _is_even(amplitude: Reals) -> bool:
    return not np.ptp(amplitude[amplitude > 0])


def _free_phases(problem: Problem, solution: Solution, free: Variables) -> Solution:
    """Free every phase of a solution. It stays as it was, unless that costs less."""
    phase = problem.variables.phase(solution.x)
    kept = free.start(phase).copy()
    if (amplitude := free.amplitude(kept)) is not None:  # both then end with the same amplitudes
        kept[-len(amplitude) :] = solution.x[-len(amplitude) :]
    problem = replace(problem, variables=free)
    found = gradient.solve(problem, iter([phase]))
    before, after = (problem.cost(free.state(x), found.weights) for x in (kept, found.x))
    return found if after <= before else descent.resume(problem, replace(found, x=kept))
