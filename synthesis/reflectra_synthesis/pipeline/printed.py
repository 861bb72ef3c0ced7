"""From ideal phases to a printed array: size the cells, then optimise their geometry directly."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.aperture import FarField
from reflectra_synthesis.antenna.cell_matrices import PortAntenna
from reflectra_synthesis.antenna.real_cells import APPROXIMATE, BuiltAntenna, PrintedAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.cell import ROTATION, SCALE, Response
from reflectra_synthesis.description.solver import IntersectionSpec
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.goals.sampling import SampledGoal
from reflectra_synthesis.pipeline.constraint_generation import pose, tighten
from reflectra_synthesis.pipeline.exactness import CORRECTIONS, faithful, rank
from reflectra_synthesis.pipeline.sizing import size_cells
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.geometry import Gauge, Geometry, gauges_of
from reflectra_synthesis.solvers.methods import gradient, intersection
from reflectra_synthesis.solvers.methods.gradient import Solution

_USELESS, _DRIFT = 0.03, 0.002  # errors in a cell's matrix


class PrintedDesign:
    def __init__(self, antenna: PrintedAntenna) -> None:
        self._antenna = antenna
        freedoms = antenna.printed_cell.parameters
        resting = [
            np.clip(0, f.low, f.high) if f.name == ROTATION else (f.low + f.high) / 2
            for f in freedoms
        ]
        self._resting = np.outer(resting, np.ones(antenna.count))
        self._response: Response = antenna.approximation().at(*antenna.aperture.incidence)
        self._gauges: list[Gauge] = gauges_of(freedoms, self._response, self._resting)

    def sized(self, phase: Reals, aim: complex, *, any_common_phase: bool = True) -> Reals:
        """The geometry (D, N) whose cells act towards `aim` as ideal ones of phases (rows, N)."""
        antenna = self._antenna
        far = FarField(antenna.aperture, Points(np.array([aim])))
        wanted = np.exp(-1j * (phase + np.angle(antenna.contributions(aim.real, aim.imag))))

        def agreement(matrices: Complexes) -> Complexes:
            return np.asarray(far.contributions(antenna.aperture.sources(matrices), 0) * wanted)

        # Sizes set the phase. A rotation stays at rest, unless it is all that there is.
        gauges = self._gauges[
            : sum(name not in (ROTATION, SCALE) for name in antenna.printed_cell.names) or 1
        ]
        return size_cells(
            self._response, gauges, self._resting, agreement, any_common_phase=any_common_phase
        )

    def as_sized(self, geometry: Reals, pace: Budget) -> BuiltAntenna:
        return self._antenna.built(geometry, abandoned=pace.abandoned)

    def optimised(
        self, geometry: Reals, goal: Goal, method: IntersectionSpec | None, pace: Budget
    ) -> BuiltAntenna:
        """Solve on the table, and then on the table made exact at the geometry reached.

        With no `method`, the solver is minimax.
        """
        antenna, goal = self._antenna, replace(goal, smoothness=None)
        ports = PortAntenna(antenna, antenna.aperture, moving=bool(antenna.distortion))
        sampling = SampledGoal(goal, ports)
        variables = Geometry(self._response, self._gauges, self._resting, antenna.distortion)
        problem, x = pose(sampling, variables, pace.part(0, 0.5)), variables.of(geometry)
        resume = intersection.resumer(method) if method else gradient.resume
        if method:
            solution = resume(problem, Solution(x, CostWeights(8.0, goal.pressure)))
        else:
            solution = gradient.solve(problem, iter([x]))
        trials: list[tuple[tuple[float, float], BuiltAntenna]] = []
        built, ends = None, np.linspace(0.5, 1, CORRECTIONS + 2)
        for done in range(CORRECTIONS + 1):
            part = pace.part(ends[done], ends[done + 1])
            problem = pose(sampling, variables, part.part(0, 0.6))
            if done:
                solution = resume(problem, solution)
            _, solution = tighten(sampling, problem, solution, resume=resume)
            built = antenna.built(
                *variables.geometry(solution.x), before=built, abandoned=part.part(0.6, 1).abandoned
            )
            if trials and built.source == APPROXIMATE:
                break
            trials.append((rank(built, goal, built.state), built))
            if (
                faithful(trials[-1][0], rank(ports, goal, variables.state(solution.x)))
                or pace.over()
            ):
                break
            correction = built.exact - self._response(built.geometry)[0]
            variables = Geometry(
                self._response, self._gauges, self._resting, antenna.distortion, correction
            )
            # The worse the table is for a cell, the less far its correction can be trusted.
            error = np.abs(correction).max(axis=(0, 2, 3))
            variables.hold_near(
                solution.x, np.where(error < _USELESS, _DRIFT / (error + _DRIFT) / (1 + done), 0)
            )
        return min(trials, key=lambda trial: trial[0])[1]
