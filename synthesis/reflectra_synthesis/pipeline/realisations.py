"""Ideal, turned and printed cells: all that differs between them in the pipeline."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.aperture import FarField
from reflectra_synthesis.antenna.cell_matrices import PortAntenna
from reflectra_synthesis.antenna.polarimetric import PolarimetricAntenna
from reflectra_synthesis.antenna.real_cells import (
    BuiltAntenna,
    FullWaveAntenna,
    PrintedAntenna,
    TurnedAntenna,
)
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.cell import ROTATION, SCALE, Response
from reflectra_synthesis.errors import Unfinished
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.sizing import size_cells
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.cell_geometry import ArcLength, GeometryVariables, arc_lengths
from reflectra_synthesis.solvers.method import MethodSpec
from reflectra_synthesis.solvers.problem import Solution
from reflectra_synthesis.solvers.variables import Variables

TABLE_SHARE = 0.2  # of the progress and the time, for making a real cell's table
_UNUSABLE_ERROR, _TRUSTED_ERROR = 0.03, 0.002  # in an entry of a cell's matrix

# Given the share done, it says whether the caller has cancelled.
CancelCheck = Callable[[float], bool]


@dataclass(frozen=True)
class Outcome:
    """What a search found.

    Attributes:
        settings: (P, N) one set for all frequencies, or one for each.
        amplitude: (N,) linear amplitudes, if the search chose them.
        unquantised: The state before quantising.
        notes: More keys for the report.
        solution: The method's own result, if there was a search.
        built: With real cells, the antenna that has these settings, from the cell solver.
    """

    settings: Reals
    amplitude: Reals | None
    unquantised: Complexes
    notes: dict[str, object] = field(default_factory=dict)
    solution: Solution | None = None
    built: BuiltAntenna | None = None


@dataclass(frozen=True)
class Check:
    """An outcome, with each cell solved exactly.

    Attributes:
        outcome: The outcome as it is reported.
        built: The exact antenna.
        predicted: The same cells as a state of the antenna that was searched on.
        x: (D,) the variables that were checked.
    """

    outcome: Outcome
    built: BuiltAntenna
    predicted: Complexes
    x: Reals


class Realisation:
    """Cells whose model is exact, so that a search needs no check. Real cells subclass it.

    Attributes:
        antenna: The antenna that is searched on.
        tabulated: Whether that antenna rests on a table of the cell, which a check corrects.
        varies_phase: Whether the variables set phases, and not a geometry.
    """

    tabulated = False
    varies_phase = True

    def __init__(self, antenna: Antenna) -> None:
        self.antenna = antenna

    def prepare(self, budget: Budget) -> None:
        """Make any table that is not yet on disk, within the first part of the whole `budget`."""

    def adapt(self, spec: BeamSpec, goal: Goal) -> tuple[BeamSpec, Goal]:
        """The beam's table and its goal, without what a search on these cells cannot use."""
        return spec, goal

    def ideal_antenna(self, method: MethodSpec, start: Reals | None) -> PolarimetricAntenna | None:
        """The antenna whose scalar model is searched first, if these cells need such a start."""
        return None

    def variables(self, phases: Variables) -> Variables:
        """The variables to search, given those that the beam would have on ideal cells."""
        return phases

    def start(self, phase_rad: Reals, aim: complex, sets: slice | list[int]) -> Reals:
        """A method's start, from ideal phases (F, N) about `aim` of which it sets rows `sets`."""
        return phase_rad[sets]

    def nearest(self, phase_rad: Reals, budget: Budget) -> Outcome:
        """Set each cell as near as it can come to phases (1, N) from elsewhere."""
        return Outcome(self.antenna.cell.nearest(phase_rad), None, np.exp(1j * phase_rad))

    def check(self, outcome: Outcome, last: Check | None, cancelled: CancelCheck) -> Check | None:
        """Solve each cell of an outcome exactly.

        Args:
            outcome: What a search on these cells found.
            last: The previous check. Cells that have not changed since are not solved again.
            cancelled: Once it returns true, the remaining cells come from the table.

        Returns:
            The check, or None if there is no more exact model.
        """
        return None

    def corrected(self, check: Check, done: int) -> Self:
        """The same cells with their table made exact at a check, after `done` corrections."""
        return self


class _RealCells(Realisation):
    tabulated = True

    def __init__(self, antenna: FullWaveAntenna, searched: Antenna) -> None:
        super().__init__(searched)
        self._approximation = antenna.approximation

    def prepare(self, budget: Budget) -> None:
        """Until the table is whole, there is no best beam so far."""
        part = budget.part(0, TABLE_SHARE)

        def watch(fraction: float) -> None:
            made = (
                f"while the cell's table was being made ({fraction:.0%} done), so there is no beam"
            )
            if part.check_cancelled(fraction) and fraction < 1:
                raise Unfinished(f"cancelled {made}")
            if part.spent() and fraction < 1:
                raise Unfinished(f"time ran out {made}: run once with no time budget, to store it")

        self._approximation(watch)


class TurnedCells(_RealCells):
    """Real elements that servos turn. The variables are the phases of their rotations."""

    def __init__(self, antenna: TurnedAntenna) -> None:
        super().__init__(antenna, antenna)
        self._turned = antenna

    def ideal_antenna(self, method: MethodSpec, start: Reals | None) -> PolarimetricAntenna | None:
        return self._turned if start is None and method.is_local else None

    def check(self, outcome: Outcome, last: Check | None, cancelled: CancelCheck) -> Check | None:
        if len(outcome.settings) > 1:  # no one antenna has a rotation for each frequency
            return None
        assert outcome.solution
        built = self._turned.set_to(outcome.settings[0], last.built if last else None, cancelled)
        return Check(replace(outcome, built=built), built, built.state, outcome.solution.x)

    def corrected(self, check: Check, done: int) -> Self:
        corrected = copy(self)
        corrected.antenna = self._turned.made_exact(check.built)
        return corrected


class PrintedCells(_RealCells):
    """Cells that are sized for ideal phases. The variables are then their geometry."""

    varies_phase = False

    def __init__(self, antenna: PrintedAntenna) -> None:
        ports = PortAntenna(antenna, antenna.aperture, moving=bool(antenna.distortion))
        super().__init__(antenna, ports)
        self._printed = antenna
        values = [
            np.clip(0, each.low, each.high) if each.name == ROTATION else (each.low + each.high) / 2
            for each in antenna.printed_cell.parameters
        ]
        self._nominal = np.outer(values, np.ones(antenna.count))

    @cached_property
    def _response(self) -> Response:
        return self._approximation().at(*self._printed.aperture.incidence)

    @cached_property
    def _arcs(self) -> list[ArcLength]:
        return arc_lengths(self._printed.printed_cell.parameters, self._response, self._nominal)

    @cached_property
    def _variables(self) -> GeometryVariables:
        return GeometryVariables(
            self._response, self._arcs, self._nominal, self._printed.distortion
        )

    def adapt(self, spec: BeamSpec, goal: Goal) -> tuple[BeamSpec, Goal]:
        """Smoothness, Zernike terms and a method that is not local apply to the ideal phases."""
        solver = spec.solver if spec.method.is_local else None
        spec = spec.model_copy(update={"solver": solver, "zernike": False})
        return spec, replace(goal, smoothness=None)

    def ideal_antenna(self, method: MethodSpec, start: Reals | None) -> PolarimetricAntenna:
        return self._printed

    def variables(self, phases: Variables) -> Variables:
        return self._variables

    def start(self, phase_rad: Reals, aim: complex, sets: slice | list[int]) -> Reals:
        return self._variables.of(self._sized(phase_rad, aim, any_common_phase=True))

    def nearest(self, phase_rad: Reals, budget: Budget) -> Outcome:
        self.prepare(budget)
        geometry = self._sized(phase_rad, 0j, any_common_phase=False)
        cancelled = budget.part(TABLE_SHARE, 1).check_cancelled
        return _as_built(self._printed.built(geometry, abandoned=cancelled))

    def check(self, outcome: Outcome, last: Check | None, cancelled: CancelCheck) -> Check:
        assert outcome.solution
        x, before = outcome.solution.x, last.built if last else None
        built = self._printed.built(
            *self._variables.geometry(x), before=before, abandoned=cancelled
        )
        return Check(_as_built(built), built, outcome.unquantised, x)

    def corrected(self, check: Check, done: int) -> Self:
        correction = check.built.exact - self._response(check.built.geometry)[0]
        corrected = copy(self)
        corrected._variables = GeometryVariables(
            self._response, self._arcs, self._nominal, self._printed.distortion, correction
        )
        # The worse the table is for a cell, the less far its correction can be trusted.
        error = np.abs(correction).max(axis=(0, 2, 3))
        reach = _TRUSTED_ERROR / (error + _TRUSTED_ERROR) / (1 + done)
        corrected._variables.hold_near(check.x, np.where(error < _UNUSABLE_ERROR, reach, 0))
        return corrected

    def _sized(self, phase: Reals, aim: complex, *, any_common_phase: bool) -> Reals:
        """The geometry (D, N) whose cells act towards `aim` as ideal ones of phases (rows, N)."""
        antenna = self._printed
        far = FarField(antenna.aperture, Points(np.array([aim])))
        wanted = np.exp(-1j * (phase + np.angle(antenna.contributions(aim.real, aim.imag))))

        def agreement(matrices: Complexes) -> Complexes:
            return np.asarray(far.contributions(antenna.aperture.sources(matrices), 0) * wanted)

        # Sizes set the phase. A rotation keeps its nominal value, unless it is the only parameter.
        arcs = self._arcs[
            : sum(name not in (ROTATION, SCALE) for name in antenna.printed_cell.names) or 1
        ]
        return size_cells(
            self._response, arcs, self._nominal, agreement, any_common_phase=any_common_phase
        )


def realisation_of(antenna: Antenna) -> Realisation:
    """How this antenna's cells take part in the pipeline."""
    if isinstance(antenna, PrintedAntenna):
        return PrintedCells(antenna)
    if isinstance(antenna, TurnedAntenna):
        return TurnedCells(antenna)
    return Realisation(antenna)


def _as_built(built: BuiltAntenna) -> Outcome:
    settings = built.cell.nearest(np.angle(built.state[[built.middle]]))
    return Outcome(settings, None, built.state, built=built)
