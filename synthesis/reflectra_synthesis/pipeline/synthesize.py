"""From a beam's table to settings for the cells, with the report on their pattern."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.real_cells import BuiltAntenna, FullWaveAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.pipeline import stages
from reflectra_synthesis.pipeline.beam_checks import check_phases
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.phase_solve import Outcome, PhaseSolve, state_of, zernike_of
from reflectra_synthesis.pipeline.warm_start import WarmStart
from reflectra_synthesis.reports.report import Report, beam_report
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.ignored import solver_warnings
from reflectra_synthesis.solvers.zernike import terms_of
from reflectra_synthesis.threads import one_thread

_TRYING_NEAR = 0.5  # the share of any time budget that going on from another beam may take


@dataclass(frozen=True)
class Beam:
    """Each element's setting, quantised phase and amplitude, and the report on their pattern.

    Settings and phases are (N,), or (F, N) where they differ by frequency. Boards can take a
    beam only if it is `applicable`: one set of phases, at the antenna's own amplitudes.
    """

    settings: Reals
    phase_deg: Reals
    amplitude: Reals
    state: Complexes
    report: Report
    applicable: bool
    antenna: Antenna  # that `state` belongs to: with real cells, the one built with this geometry
    aim: complex  # u + jv, about which it was shaped


def check_beam(antenna: Antenna, spec: BeamSpec) -> None:
    """Refuse a beam that does not suit the antenna, without solving it."""
    build_goal(spec, antenna)
    check_phases(spec, printed=not antenna.switchable)
    if zernike := zernike_of(spec):
        terms_of(zernike)


def synthesize(
    antenna: Antenna,
    spec: BeamSpec,
    *,
    seed: int = 0,
    start: Reals | None = None,
    near: Beam | WarmStart | None = None,
    progress: Callable[[float], None] | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Beam:
    """The same inputs give the same beam, unless time runs out or `cancelled` turns true.

    It is then the best so far. With `start`, the beam stays near those phases (N,). With
    `near`, the search goes on from that beam if this one proves close to it, and meets its limits.
    """
    pace = Budget(
        progress or Budget.progress, cancelled or Budget.cancelled, spec.time_budget_s or math.inf
    )
    with one_thread(scipy=_needs_scipy(antenna, spec)):
        if antenna.switchable and (spec.smoothness or spec.max_loss_db is not None):
            stages.prepare(antenna, pace)  # these goals are measured from the cells' own field
        goal = build_goal(spec, antenna)
        check_phases(spec, printed=not antenna.switchable)
        if spec.phase_deg is not None:
            outcome = stages.take(antenna, np.radians(np.array([spec.phase_deg]) % 360), pace)
            beam = _beam(antenna, spec, goal, outcome)
        elif near and (continued := _continued(antenna, spec, goal, seed, pace, near)):
            beam = continued
        else:
            outcome = stages.solve(antenna, spec, goal, seed, pace, start)
            if start is None:  # from given phases, the search is always the default solver's
                pace.warnings.extend(solver_warnings(spec, goal))
            beam = _searched(antenna, spec, goal, outcome, pace, continued=False)
    pace.finish()
    return beam


def _needs_scipy(antenna: Antenna, spec: BeamSpec) -> bool:
    """Free phases of plain cells do without its linear algebra, which is slow to load."""
    bounded = zernike_of(spec) or spec.amplitude_ratio is not None
    return bool(bounded or spec.solver_name != "gradient" or isinstance(antenna, FullWaveAntenna))


def _continued(
    antenna: Antenna, spec: BeamSpec, goal: Goal, seed: int, pace: Budget, last: Beam | WarmStart
) -> Beam | None:
    near = WarmStart(last.phase_deg, last.aim)
    near.check(antenna)
    if isinstance(antenna, FullWaveAntenna):
        return None
    outcome = PhaseSolve(antenna, spec, goal, seed).run_from(near, pace.part(0, _TRYING_NEAR))
    beam = outcome and _searched(antenna, spec, goal, outcome, pace, continued=True)
    return beam if beam and beam.report["met"] else None


def _searched(
    antenna: Antenna, spec: BeamSpec, goal: Goal, outcome: Outcome, pace: Budget, *, continued: bool
) -> Beam:
    goal = replace(goal, warnings=(*goal.warnings, *pace.warnings))
    outcome.notes.update(solver=spec.solver_name, cut_short=pace.cut_short, continued=continued)
    return _beam(antenna, spec, goal, outcome)


def describe(antenna: Antenna, spec: BeamSpec, settings: Reals) -> Beam:
    """The beam that these settings (N,) give, judged against its table."""
    outcome = Outcome(settings[None], None, antenna.cell.response(settings), {})
    return _beam(antenna, spec, build_goal(spec, antenna), outcome)


def _beam(antenna: Antenna, spec: BeamSpec, goal: Goal, outcome: Outcome) -> Beam:
    state = state_of(antenna, outcome.settings, outcome.amplitude)
    exact = outcome.built or antenna
    if outcome.built:
        state = outcome.built.state
    elif len(outcome.settings) == 1:
        exact = antenna.as_set(outcome.settings[0])
    report = beam_report(exact, spec, goal, state, outcome.unquantised)
    if isinstance(exact, BuiltAntenna):
        report["warnings"] += exact.printed_cell.warnings(exact.geometry, *exact.aperture.incidence)
    amplitude = antenna.layout.amplitude
    if outcome.amplitude is not None:
        amplitude = outcome.amplitude / outcome.amplitude.max()
        report["amplitude_ratio"] = float(1 / amplitude[amplitude > 0].min())
    settings = outcome.settings[0] if len(outcome.settings) == 1 else outcome.settings
    phase_deg = np.round(np.degrees(antenna.cell.phase(settings)), 9) % 360
    applicable = settings.ndim == 1 and outcome.amplitude is None and antenna.switchable
    return Beam(
        settings, phase_deg, amplitude, state, report | outcome.notes, applicable, exact, goal.aim
    )
