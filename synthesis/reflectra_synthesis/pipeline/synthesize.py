"""From a beam's table to settings for the cells, with the report on their pattern."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.realisations import Outcome, Realisation, realisation_of
from reflectra_synthesis.pipeline.search import Search, state_of
from reflectra_synthesis.pipeline.solve import solve
from reflectra_synthesis.pipeline.warm_start import WarmStart
from reflectra_synthesis.reports.report import Report, beam_report
from reflectra_synthesis.solvers.budget import Budget
from reflectra_synthesis.solvers.zernike import terms_of
from reflectra_synthesis.threads import one_thread

_WARM_START_SHARE = 0.5  # of any time budget, that a start from another beam may take


@dataclass(frozen=True)
class Beam:
    """A synthesised beam: what to set the cells to, and the pattern that this gives.

    N is the number of elements, in the bench file's order. F is the number of frequencies.

    Attributes:
        state: (1 or F, N) each cell's complex response.
        applicable: Whether boards can take the beam. They need cells that can be switched, one
            set of phases, and the antenna's own amplitudes.
        antenna: The antenna that `state` belongs to. With real cells, it has this geometry.
        aim: The direction u + jv about which the beam was shaped.
    """

    settings: Reals
    """(N,) each cell's setting: a word, a rotation in degrees, a bias in volts, or a phase in
    degrees for an ideal cell. It is (F, N) with `phases = "per-frequency"`. A printed cell's
    geometry is not here: `reflectra synthesize --csv` writes that."""
    phase_deg: Reals
    """The phase that each setting gives, in degrees from 0 to 360, shaped as `settings`."""
    amplitude: Reals
    """(N,) each element's linear amplitude."""
    state: Complexes
    report: Report
    """A dict of the figures of merit and the margin of each limit. `report["met"]` says whether
    every limit holds."""
    applicable: bool
    antenna: Antenna
    aim: complex


def check_beam(antenna: Antenna, spec: BeamSpec) -> None:
    """Raise `InputError` for a beam that does not suit the antenna, without solving it."""
    build_goal(spec, antenna)
    if spec.zernike:
        terms_of(spec.zernike)
    _check_given_phases(antenna, spec)


def _check_given_phases(antenna: Antenna, spec: BeamSpec) -> None:
    if spec.phase_deg is not None and antenna.groups:
        settings = antenna.cell.nearest(np.radians(np.array(spec.phase_deg) % 360))
        try:
            antenna.groups.require_shared(settings)
        except InputError as error:
            raise Fault("phase_deg", str(error)) from None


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
    """Synthesise a beam. The same inputs give the same beam, unless the search is cut short.

    Args:
        antenna: The antenna, with or without a calibration.
        spec: The beam's table.
        seed: The seed of every random draw.
        start: (N,) phases in radians that the beam should stay near.
        near: A beam to start from. It is used if the result is close to it and meets the limits.
        progress: Called with the share done, from 0 to 1.
        cancelled: Once it returns true, the result is the best so far.

    Raises:
        InputError: The beam does not suit the antenna.
        Unfinished: The search was cut short before a real cell's table was made.
    """
    budget = Budget(
        progress or Budget.progress, cancelled or Budget.cancelled, spec.time_budget_s or math.inf
    )
    cells = realisation_of(antenna)
    with one_thread(scipy=_needs_scipy(cells, spec)):
        if antenna.switchable and (spec.smoothness or spec.max_loss_db is not None):
            cells.prepare(budget)  # these goals are measured from the cells' own field
        goal = build_goal(spec, antenna)
        if spec.phase_deg is not None:
            _check_given_phases(antenna, spec)
            outcome = cells.nearest(np.radians(np.array([spec.phase_deg]) % 360), budget)
            beam = _beam(antenna, goal, outcome)
        elif near and (continued := _continued(antenna, cells, spec, goal, seed, budget, near)):
            beam = continued
        else:
            outcome = solve(cells, spec, goal, seed, budget, start)
            if start is None:  # from given phases, the search is always the default method's
                budget.warnings.extend(_method_warnings(spec, goal))
            beam = _searched(antenna, spec, goal, outcome, budget, continued=False)
    budget.finish()
    return beam


def _needs_scipy(cells: Realisation, spec: BeamSpec) -> bool:
    """Descent on free phases of plain cells does not use scipy, which is slow to load."""
    bounded = spec.zernike or spec.amplitude_ratio is not None
    return bool(bounded or not spec.method.descends or cells.tabulated)


def _method_warnings(spec: BeamSpec, goal: Goal) -> list[str]:
    if spec.zernike and spec.zernike.then_free:  # the default method ends the search
        return []
    return [
        f"the solver {spec.method.name} {omission}: the default solver does not"
        for omission in spec.method.omissions(goal)
    ]


def _continued(
    antenna: Antenna,
    cells: Realisation,
    spec: BeamSpec,
    goal: Goal,
    seed: int,
    budget: Budget,
    last: Beam | WarmStart,
) -> Beam | None:
    near = WarmStart(last.phase_deg, last.aim)
    near.check(antenna)
    if cells.tabulated:
        return None
    outcome = Search(cells, spec, goal, seed).run_near(near, budget.part(0, _WARM_START_SHARE))
    beam = outcome and _searched(antenna, spec, goal, outcome, budget, continued=True)
    return beam if beam and beam.report["met"] else None


def _searched(
    antenna: Antenna,
    spec: BeamSpec,
    goal: Goal,
    outcome: Outcome,
    budget: Budget,
    *,
    continued: bool,
) -> Beam:
    goal = replace(goal, warnings=(*goal.warnings, *budget.warnings))
    outcome.notes.update(solver=spec.method.name, cut_short=budget.cut_short, continued=continued)
    return _beam(antenna, goal, outcome)


def describe(antenna: Antenna, spec: BeamSpec, settings: Reals) -> Beam:
    """The beam that these settings (N,) give, judged against its table."""
    outcome = Outcome(settings[None], None, antenna.cell.response(settings))
    return _beam(antenna, build_goal(spec, antenna), outcome)


def _beam(antenna: Antenna, goal: Goal, outcome: Outcome) -> Beam:
    if antenna.groups:
        antenna.groups.require_shared(outcome.settings)
    state = state_of(antenna, outcome.settings, outcome.amplitude)
    exact = outcome.built or antenna
    if outcome.built:
        state = outcome.built.state
    elif len(outcome.settings) == 1:
        exact = antenna.as_set(outcome.settings[0])
    report = beam_report(exact, goal, state, outcome.unquantised)
    report["warnings"] += exact.cell_warnings()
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
