"""The stages that a beam goes through. With real cells, phases for ideal ones come first."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.polarimetric import PolarimetricAntenna
from reflectra_synthesis.antenna.real_cells import (
    APPROXIMATE,
    BuiltAntenna,
    FullWaveAntenna,
    PrintedAntenna,
    TurnedAntenna,
)
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.solver import IntersectionSpec
from reflectra_synthesis.errors import Unfinished
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.exactness import CORRECTIONS, Rank, faithful, rank
from reflectra_synthesis.pipeline.phase_solve import Outcome, PhaseSolve, zernike_of
from reflectra_synthesis.solvers.budget import Budget

_TABLE, _PHASES = 0.2, 0.3  # the shares of the whole by which these stages end


def prepare(antenna: Antenna, pace: Budget) -> None:
    """Make any table that is not yet on disk. Until it is whole, there is no best beam so far."""
    if not isinstance(antenna, FullWaveAntenna):
        return
    part = pace.part(0, _TABLE)

    def watch(fraction: float) -> None:
        made = f"while the cell's table was being made ({fraction:.0%} done), so there is no beam"
        if part.abandoned(fraction) and fraction < 1:
            raise Unfinished(f"cancelled {made}")
        if part.spent() and fraction < 1:
            raise Unfinished(f"time ran out {made}: run once with no time budget, to store it")

    antenna.approximation(watch)


def solve(
    antenna: Antenna, spec: BeamSpec, goal: Goal, seed: int, pace: Budget, start: Reals | None
) -> Outcome:
    if not isinstance(antenna, PrintedAntenna | TurnedAntenna):
        return PhaseSolve(antenna, spec, goal, seed).run(pace, start)
    prepare(antenna, pace)
    if isinstance(antenna, TurnedAntenna):
        return _turn(antenna, spec, goal, seed, pace, start)
    from reflectra_synthesis.pipeline.printed import PrintedDesign

    printing = PrintedDesign(antenna)
    phase, notes = _phase_only(antenna, spec, goal, seed, pace.part(_TABLE, _PHASES))
    method = spec.solver if isinstance(spec.solver, IntersectionSpec) else None
    geometry = printing.sized(phase, goal.aim)
    built = printing.optimised(geometry, goal, method, pace.part(_PHASES, 1))
    return replace(_as_built(built), notes=notes)


def take(antenna: Antenna, phase: Reals, pace: Budget) -> Outcome:
    """Phases (1, N) from elsewhere: each cell comes as near to its own as it can."""
    if not isinstance(antenna, PrintedAntenna):
        return Outcome(antenna.cell.nearest(phase), None, np.exp(1j * phase), {})
    from reflectra_synthesis.pipeline.printed import PrintedDesign

    prepare(antenna, pace)
    printing = PrintedDesign(antenna)
    geometry = printing.sized(phase, 0j, any_common_phase=False)
    return _as_built(printing.as_sized(geometry, pace.part(_PHASES, 1)))


def _turn(
    antenna: TurnedAntenna, spec: BeamSpec, goal: Goal, seed: int, pace: Budget, start: Reals | None
) -> Outcome:
    """Rotations through the cell's table, and then through that made exact where they ended."""
    first = None
    if start is None and spec.solver_name in ("gradient", "intersection"):
        first, _ = _phase_only(antenna, spec, goal, seed, pace.part(_TABLE, _PHASES))
    outcome = PhaseSolve(antenna, spec, goal, seed).run(pace.part(_PHASES, 0.7), start, first=first)
    if len(outcome.settings) > 1:
        return outcome
    trials: list[tuple[Rank, Outcome]] = []
    planned, built, notes = antenna, None, outcome.notes
    ends = np.linspace(0.7, 1, CORRECTIONS + 2)
    for done in range(CORRECTIONS + 1):
        part = pace.part(ends[done], ends[done + 1])
        if built is not None:
            planned, phase = antenna.made_exact(built), np.angle(built.state[0])
            outcome = PhaseSolve(planned, spec, goal, seed).run(part.part(0, 0.6), phase)
        built = antenna.set_to(outcome.settings[0], built, part.part(0.6, 1).abandoned)
        if trials and built.source == APPROXIMATE:
            break
        trials.append((rank(built, goal, built.state), replace(outcome, notes=notes, built=built)))
        # Going on would free the phases, which Zernike terms or a paper's method do not ask for.
        bound = zernike_of(spec) or spec.solver_name != "gradient"
        if bound or faithful(trials[-1][0], rank(planned, goal, built.state)) or pace.over():
            break
    return min(trials, key=lambda trial: trial[0])[1]


def _phase_only(
    antenna: PolarimetricAntenna, spec: BeamSpec, goal: Goal, seed: int, pace: Budget
) -> tuple[Reals, dict[str, object]]:
    """Phases (rows, N) that shape the co-polar beam, found on the much quicker scalar model."""
    scalar, aim = antenna.scalar, (goal.aim.real, goal.aim.imag)
    each = len(antenna.aperture.polarizations)
    outcome = PhaseSolve(scalar, spec, goal.co_polar(each), seed).run(pace, rounded=False)
    shaping = np.angle(outcome.unquantised) - scalar.reference_phase(*aim)
    return np.repeat(shaping, each, axis=0) + antenna.reference_phase(*aim), outcome.notes


def _as_built(built: BuiltAntenna) -> Outcome:
    settings = built.cell.nearest(np.angle(built.state[[built.middle]]))
    return Outcome(settings, None, built.state, {}, built)
