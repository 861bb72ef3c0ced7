"""Refining a beam: measure it, correct the model, solve again, and keep the best measured."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.corrected import CorrectedAntenna
from reflectra_synthesis.calibration.far_field import reported_far
from reflectra_synthesis.calibration.interpolation import nearest_measured
from reflectra_synthesis.calibration.outliers import level_outliers, pattern_outliers
from reflectra_synthesis.calibration.readings import overflowed
from reflectra_synthesis.calibration.report import left_out_warning
from reflectra_synthesis.directions import unit_vectors
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.goals.levels import decibels
from reflectra_synthesis.goals.limit import Limit, one_per_box
from reflectra_synthesis.goals.sidelobes import sidelobe_excess
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import Beam, describe, synthesize

DEFAULT_DIRECTIONS = 100
_FEW_POINTS = 20  # a limit this small, such as a null, is measured whole
_FEW_READINGS = 8  # fewer directions cannot vouch for each other
_REACH_LOBES = 4  # how far around a pencil beam its pattern is read
_SAME_SCALE_DB = 6.0  # further from its calibration, it is the receiver that has changed
_BETTER_DB = 0.05
_SAME_DISTANCE = 0.05  # as a share of the focus's distance
_TRUSTED_PHASE = 0.7  # readings that agree less with the model's phase count by magnitude alone


@dataclass(frozen=True)
class Round:
    """Settings (N,), and their co-polar readings (F, M): complex, or magnitudes with no phase.

    `points` (M,) are the numbers of the run's points, if it was measured in a run.
    """

    settings: Reals
    readings: Complexes
    points: Integers | None = None


def goal_directions(antenna: Antenna, spec: BeamSpec) -> tuple[Complexes, Complexes]:
    """As u + jv: the goal's aim and its nulls, and then a spread of all its directions."""
    if spec.phase_deg is not None:
        raise InputError("a beam of given phases has no goal to refine towards")
    goal = build_goal(spec, antenna)
    _check_focus(goal, antenna)
    vital = [
        np.append(goal.aim, [] if goal.lobes is None else goal.lobes),
        *(k.directions for k in goal.limits if len(k.directions) <= _FEW_POINTS),
    ]
    spread = goal.directions[one_per_box(goal.directions, antenna.lobe_uv / 8)]
    if len(goal.directions) == 1:  # one reading says nothing of where the power went
        spread = _around(goal.aim, antenna)
    elif goal.seeks_gain and (goal.main_lobes or goal.focus_m is not None):
        centres = [goal.aim] if goal.lobes is None else goal.lobes
        spread = np.concatenate([spread, *(_around(uv, antenna) for uv in centres)])
    return np.unique(np.concatenate(vital)), spread


def _check_focus(goal: Goal, antenna: Antenna) -> None:
    """Readings show the level at a focus only if the probe is at its distance."""
    if goal.focus_m is None:
        return
    if abs((antenna.probe.distance_m or np.inf) / goal.focus_m - 1) > _SAME_DISTANCE:
        raise InputError(
            f"focus: refining reads the level at the focus, so it needs probe.distance_mm = "
            f"{goal.focus_m * 1e3:g}: move the probe there, or use a calibration alone"
        )


def _around(aim: complex, antenna: Antenna) -> Complexes:
    """A grid over a pencil beam and its sidelobes, where the cells' errors scatter its power."""
    steps = np.linspace(-_REACH_LOBES, _REACH_LOBES, 8 * _REACH_LOBES + 1)
    lobes = (steps[None, :] + 1j * steps[:, None]).ravel()
    lobes = lobes[(np.abs(lobes) <= _REACH_LOBES) & (lobes != 0)]
    grid = aim + lobes.real * antenna.lobe_uv[0] + 1j * lobes.imag * antenna.lobe_uv[1]
    grid = grid[np.abs(grid) < 0.95]
    return np.asarray(grid[antenna.known(grid)])


def refine_directions(antenna: Antenna, spec: BeamSpec) -> Complexes:
    """Where to read, for a turntable that reaches everywhere."""
    return choose_directions(antenna, *goal_directions(antenna, spec))


def choose_directions(
    antenna: Antenna,
    vital: Complexes,
    spread: Complexes,
    most: int = DEFAULT_DIRECTIONS,
    reachable: Callable[[complex], bool] = lambda direction: True,
) -> Complexes:
    """Those of `goal_directions` to read: the vital ones, and about `most` of the spread."""
    chosen = np.array([d for d in vital if reachable(d)], dtype=complex)
    others = np.array([d for d in spread if reachable(d)], dtype=complex)
    spacing = antenna.lobe_uv / 4
    while len(others) > most and (keep := one_per_box(others, spacing)).sum() > most:
        spacing = spacing * 1.1
    directions = np.union1d(chosen, others[keep] if len(others) > most else others)
    if not directions.size:
        raise InputError("the turntable reaches none of this beam's directions")
    return directions


class Refinement:
    """All follows from the rounds measured so far, so a refinement can be taken up again."""

    def __init__(
        self,
        antenna: Antenna,
        spec: BeamSpec,
        directions: Complexes,
        rounds: Sequence[Round],
        *,
        has_phase: bool = True,
    ) -> None:
        self._spec, self._rounds, self._directions = spec, rounds, directions
        whole = build_goal(spec, antenna)
        self._goal = goal = _within(whole, directions)
        # A difference pattern is dark at its aim, so its level is read on a lobe.
        aim = whole.aim if whole.lobes is None or whole.aim in whole.lobes else whole.lobes[0]
        self._aim = int(np.abs(directions - aim).argmin())
        places = nearest_measured(directions, goal.directions)[0]
        # Readings are of the probe, even where beams are meant for the far field.
        probed = antenna.at_probe()
        self._antennas: list[Antenna] = []
        self._ranks: list[tuple[bool, float, float]] = []
        self.scores: list[dict[str, Any]] = []
        size, self._in_dbi = None, False
        seen, current = probed, antenna
        outliers = _outliers(probed, directions, rounds)
        aimed = np.where(outliers, 0, [each.readings for each in rounds])[..., self._aim]
        most = np.sqrt(probed.in_phase_gain(directions[self._aim].real, directions[self._aim].imag))
        for each, outlying in zip(rounds, outliers, strict=True):
            state = antenna.cell.response(each.settings)
            predicted = seen.radiate(state, Points(directions))[:, 0]
            read = np.where(outlying, 0, each.readings)
            field = _in_model_phase(probed, directions, read, predicted, has_phase)
            if (
                size is None and (~outlying).any(axis=1).all()
            ):  # once, so that a change of gain shows
                size, self._in_dbi = _scale(probed, field, predicted * ~outlying)
                if not self._in_dbi:  # no round can have beaten all the cells in phase
                    unit = np.linalg.norm(read, axis=1) / (np.linalg.norm(field, axis=1) + 1e-30)
                    size = np.minimum(size, most * unit / (np.abs(aimed).max(axis=0) + 1e-30))
            field = np.where(outlying, predicted, field * (1 if size is None else size[:, None]))
            seen = corrected = CorrectedAntenna(seen, state, directions, field)
            current = corrected if probed is antenna else corrected.carried_to(current)
            self._antennas.append(current)
            if probed is not antenna:
                field = current.radiate(state, Points(directions))[:, 0]
            score = _score(goal, field[:, None, places], state)
            # Sidelobes lie between the readings, so the model that those corrected gives them.
            if np.isfinite(margin_db := -sidelobe_excess(whole.ceiling, current, state)):
                others_db = np.inf if score["margin_db"] is None else score["margin_db"]
                score["margin_db"] = min(margin_db, others_db)
            unjudged = outlying[:, self._aim].any() or (
                len(directions) < _FEW_READINGS and outlying.any()
            )
            self._ranks.append((unjudged, max(-(score["margin_db"] or 0), 0), score["cost_db"]))
            self.scores.append(self._as_read(score, each, outlying, field, antenna.middle))

    def _as_read(
        self, score: dict[str, Any], read: Round, outlying: Flags, field: Complexes, middle: int
    ) -> dict[str, Any]:
        """A score of `field`, with its gain put back on the receiver's own scale."""
        level_db = decibels(np.abs(np.where(outlying, 0, read.readings)) ** 2)
        cost_db = score["cost_db"]
        if self._goal.objective and self._goal.objective.is_gain:
            places = nearest_measured(self._directions, self._goal.objective.points.uv)[0]
            added_db = decibels(np.abs(field) ** 2) - level_db
            counted = places if not outlying[:, places].all() else slice(None)
            added_db = added_db[:, counted][~outlying[:, counted]]
            cost_db += float(added_db.mean()) if added_db.size else 0.0
        points = np.arange(1, outlying.shape[1] + 1) if read.points is None else read.points
        return score | {
            "cost_db": cost_db,
            "level_db": None if outlying[middle, self._aim] else float(level_db[middle, self._aim]),
            "outliers": [f"point {point}" for point in np.sort(points[outlying.any(axis=0)])],
        }

    @property
    def best(self) -> int:
        """Of the rounds read soundly, the one that missed its limits least, and then cost least."""
        return self._ranks.index(min(self._ranks))

    @property
    def improved(self) -> bool:
        """Whether the best round measured clearly better than the first."""
        first, best = self._ranks[0], self._ranks[self.best]
        return not first[0] and max(first[1] - best[1], first[2] - best[2]) > _BETTER_DB

    def next_settings(self) -> Reals | None:
        """What to measure next, or None if that has been tried."""
        antenna, last = self._antennas[-1], self._rounds[-1].settings
        settings = synthesize(antenna, self._spec, start=antenna.cell.phase(last)).settings
        return None if any(np.array_equal(settings, r.settings) for r in self._rounds) else settings

    def beam(self) -> Beam:
        """The best round, reported through the model that its own readings corrected."""
        beam = describe(self._antennas[self.best], self._spec, self._rounds[self.best].settings)
        beam = reported_far(beam, self._spec)
        warnings = [*self._warnings(), *beam.report["warnings"]]
        refined = {
            "best_round": self.best + 1,
            "measured": self.scores,
            "improved": self.improved,
            "warnings": warnings,
        }
        return replace(beam, report=beam.report | {"refined": refined, "warnings": warnings})

    def _warnings(self) -> list[str]:
        warnings = [left_out_warning([name for s in self.scores for name in s["outliers"]])]
        if self._ranks[0][0]:
            warnings.append("an outlier spoilt the first round, so no gain is known: refine again")
        elif not self.improved:
            warnings.append(
                "refining could not improve the beam, since no round measured clearly better than "
                "the first: if it is not as it should be, make a new calibration"
            )
        if not self._in_dbi:
            warnings.append(
                "no calibration gives the scale of these readings, so figures and limits in dBi "
                "may be too high, and errors in the cells may still cost gain: calibrate first"
            )
        return [warning for warning in warnings if warning]


def _outliers(antenna: Antenna, directions: Complexes, rounds: Sequence[Round]) -> Flags:
    """(R, F, M): overflows, and spikes and dropouts as far as other readings can show them."""
    values = np.array([each.readings for each in rounds])
    outlying = overflowed(values)
    sizes = np.abs(np.where(outlying, 0, values))
    states = antenna.cell.response(np.array([each.settings for each in rounds]))
    predicted = np.abs(antenna.radiate(states, Points(directions))[:, :, 0])
    if len(directions) >= _FEW_READINGS:
        for r, f in np.ndindex(outlying.shape[:2]):
            outlying[r, f] |= pattern_outliers(sizes[r, f], predicted[r, f], directions)
        return outlying
    # Refining moves a beam's top by a few dB at most. Of two rounds, the first is believed.
    for f, top in enumerate(predicted[0].argmax(axis=1)):
        tops = sizes[~outlying[:, f, top], f, top]
        if tops.size:
            usual = np.median(tops) if len(tops) > 2 else tops[0]
            outlying[:, f] |= sizes[:, f] > 10**0.5 * usual
            outlying[:, f, top] |= level_outliers(
                sizes[:, f, top], usual + 0 * sizes[:, f, top], 0.0
            )
    return outlying


def _scale(antenna: Antenna, field: Complexes, predicted: Complexes) -> tuple[Reals, bool]:
    """The factor (F,) from readings to the model's field, and whether a calibration gave it."""
    size = np.linalg.norm(predicted, axis=1) / (np.linalg.norm(field, axis=1) + 1e-30)
    measured = bool(antenna.calibration_report)
    if measured and np.abs(decibels(size**2)).max() < _SAME_SCALE_DB:
        return np.ones_like(size), True
    return size, False


def _in_model_phase(
    antenna: Antenna,
    directions: Complexes,
    readings: Complexes,
    predicted: Complexes,
    has_phase: bool,
) -> Complexes:
    has_phase &= antenna.calibration_report.get("method") != "power"
    readings = readings / antenna.reading_scale(Points(directions))
    borrowed = np.abs(readings) * np.exp(1j * np.angle(predicted))
    if not has_phase:
        return np.asarray(borrowed)
    aligned = np.array(
        [_aligned(directions, *pair) for pair in zip(readings, predicted, strict=True)]
    )
    agreement = (aligned * predicted.conj()).real.sum() / (
        np.abs(aligned * predicted).sum() + 1e-300
    )
    return np.asarray(aligned if agreement > _TRUSTED_PHASE else borrowed)


def _aligned(directions: Complexes, readings: Complexes, predicted: Complexes) -> Complexes:
    """Take out the range's own phase: a constant, and the slope of a pivot that is off centre."""
    from scipy.optimize import minimize

    if len(directions) > _FEW_POINTS:
        vectors, overlap = (
            unit_vectors(directions.real, directions.imag),
            readings * predicted.conj(),
        )
        overlap = overlap / (np.abs(overlap).sum() + 1e-300)
        pivot = minimize(lambda k: -abs(overlap @ np.exp(1j * vectors @ k)), np.zeros(3)).x
        readings = readings * np.exp(1j * vectors @ pivot)
    return np.asarray(readings * np.exp(1j * np.angle(np.vdot(readings, predicted))))


def _score(goal: Goal, field: Complexes, state: Complexes) -> dict[str, Any]:
    score: dict[str, Any] = {
        "cost_db": float(goal.cost(field, state, CostWeights(np.inf, goal.penalty))),
        "margin_db": -float(goal.worst_excess(field)) if goal.limits else None,
    }
    if goal.target_db is not None and not goal.seeks_gain:
        score["shape_error"] = float(goal.error(field, state))
    return score


def _within(goal: Goal, directions: Complexes) -> Goal:
    """The part of a goal that co-polar readings in these directions can judge."""

    def read(points: Complexes) -> Any:
        return nearest_measured(directions, points)[1]

    def narrowed(limit: Limit) -> Limit:
        limit = limit.part(read(limit.directions))
        if isinstance(cut := limit.reference, str) or not limit.directions.size:
            return limit
        if limit.of_lobes and not read(cut.uv).any():
            return limit.part(np.zeros(len(limit.points), dtype=bool))
        return replace(limit, reference=cut[read(cut.uv)])

    kept_limits = [k for k in map(narrowed, goal.limits) if k.directions.size and not k.channel]
    zones = {limit.zone for limit in kept_limits}
    limits = tuple(k for k in kept_limits if not k.served or zones & set(k.served))
    objective = None
    if goal.objective and (kept := read(goal.objective.points.uv)).any():
        objective = goal.objective.part(kept)
    aim = complex(directions[np.abs(directions - goal.aim).argmin()])
    return Goal(
        goal.frequencies, aim, objective, limits, penalty=goal.penalty, watched=Points(directions)
    )
