"""From a beam's table to its goal."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.goals.coverage.coverage import Coverage, cover
from reflectra_synthesis.goals.cross import cross_limits
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels
from reflectra_synthesis.goals.limit import Limit, one_per_box
from reflectra_synthesis.goals.masks import cut_limits, mask_limits, null_limits
from reflectra_synthesis.goals.objectives import Gain, Objective, Shape, gaussian_shape
from reflectra_synthesis.goals.smoothness import Smoothness
from reflectra_synthesis.goals.target import (
    brightest_near,
    centre_of,
    target_shape,
    target_warnings,
)
from reflectra_synthesis.pipeline.beam_checks import check_fit, check_points, check_setting
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

# A steered or shaped beam gives up little for spare margin. A bare mask puts margin first.
_LIGHT_PRESSURE, _FIRM_PRESSURE = 0.125, 8.0
# A normalised shape can be fitted a little better by throwing much power away, so gain counts
# too. Where the user has set the samples, the objective is theirs, and gain only breaks ties.
_SHAPE_GAIN_WEIGHT, _TIE_BREAK = 0.35, 0.05
_SPARSE_GAIN_WEIGHT = 1.0  # nothing else keeps the power in a sparse target
_LOBED_GAIN_WEIGHT = 3.0  # phase alone fits separate lobes best by throwing most power away
_BOXES_PER_LOBE, _FEW_BOXES = 4, 16


def build_goal(spec: BeamSpec, antenna: Antenna) -> Goal:
    check_fit(spec, antenna.count, antenna.frequencies_ghz)
    check_setting(spec, fed_directly=antenna.direct, in_orbit=bool(antenna.satellite))
    coverage = cover(spec, antenna)
    limits = _limits(spec, coverage, antenna)
    floors, floor_power = _floors(limits, antenna)
    aim = complex(*spec.steer.uv) if spec.steer else 0j
    target = target_shape(spec, antenna) if spec.target else None
    if target and not spec.steer:
        aim = centre_of(target)
    elif floors.size and not (spec.steer or spec.gaussian):
        aim = _centre(floors, floor_power, antenna, sampled=bool(coverage.zones))
    # The centre of separate lobes, or of a ring, is dark.
    top = brightest_near(target, aim, antenna) if target else aim
    if spec.max_loss_db is not None:
        level = decibels(antenna.in_phase_gain(top.real, top.imag))[:, None] - spec.max_loss_db
        limits.append(Limit("max_loss_db", "min", np.array([top]), level, at_peak=True))

    objective: Objective | None = None
    if spec.gaussian:
        objective = gaussian_shape(spec.gaussian, aim, antenna)
    elif target:
        objective = replace(target, lobed=top != aim and not target.sparse)
    elif spec.steer or not floors.size:
        objective = Gain(np.array([aim]))
    elif not any(limit.kind == "min" and limit.absolute and not limit.at_peak for limit in limits):
        objective = Gain(floors)  # nothing else would keep the power in the beam

    floored = [k.directions for k in limits if k.kind == "min" and not k.at_peak]
    lit = np.unique(np.concatenate([floors, *floored]))
    if isinstance(objective, Shape):
        lit = objective.half_power()
    limits += cross_limits(spec, aim, lit, antenna)
    for limit in limits:
        if limit.channel >= antenna.channels:
            raise Fault(limit.name, "the model of this antenna has no cross-polar field")

    smoothness = None
    if spec.smoothness:
        reference = antenna.reference_phase(aim.real, aim.imag)[[antenna.middle]]
        smoothness = Smoothness(spec.smoothness, antenna.layout.neighbours, reference)
    pressure = _FIRM_PRESSURE if floors.size and not spec.steer else _LIGHT_PRESSURE
    gain_weight = 0.0
    if spec.gaussian:
        gain_weight = (
            _TIE_BREAK if spec.gaussian.given("span_uv", "samples") else _SHAPE_GAIN_WEIGHT
        )
    elif target and (target.sparse or top != aim):
        gain_weight = _SPARSE_GAIN_WEIGHT if target.sparse else _LOBED_GAIN_WEIGHT
    elif target:
        gain_weight = _TIE_BREAK if isinstance(spec.target, list) else _SHAPE_GAIN_WEIGHT
    return Goal(
        len(antenna.frequencies_hz),
        aim,
        objective,
        tuple(limits),
        smoothness,
        pressure,
        gain_weight,
        pools_mean=spec.cost == "mean",
        zones=coverage.zones,
        warnings=(*coverage.warnings, *(target_warnings(spec, target) if target else ())),
        gain_over_shape=bool(target and (target.sparse or top != aim)),
    )


def footprint(goal: Goal, antenna: Antenna) -> tuple[Complexes, Reals]:
    """The directions that the goal wants lit, and the relative power wanted in each."""
    if isinstance(goal.objective, Shape):
        target_db = goal.objective.target_db
        return goal.objective.directions, 10 ** ((target_db - target_db.max()) / 10)
    return _floors(goal.limits, antenna)


def _limits(spec: BeamSpec, coverage: Coverage, antenna: Antenna) -> list[Limit]:
    limits, points = [], 0
    for limit in chain(coverage.limits, _stated_limits(spec, antenna)):
        points += len(limit.directions)
        check_points(points, len(antenna.frequencies_hz))
        if (limit := limit.binding()).directions.size:
            limits.append(limit)
    return limits


def _stated_limits(spec: BeamSpec, antenna: Antenna) -> Iterator[Limit]:
    for place, null in enumerate(spec.nulls or ()):
        yield from null_limits(f"nulls[{place}]", null, antenna)
    if spec.mask:
        yield from mask_limits(spec.mask, antenna)
    for place, cut in enumerate(spec.cuts or ()):
        yield from cut_limits(f"cuts[{place}]", cut, antenna)


def _centre(floors: Complexes, power: Reals, antenna: Antenna, *, sampled: bool) -> complex:
    """A zone's samples lean to one side of their boxes, so the boxes' own centres are taken."""
    if sampled and len(floors) > _FEW_BOXES:
        du, dv = antenna.lobe_uv / _BOXES_PER_LOBE
        floors = np.round(floors.real / du) * du + 1j * np.round(floors.imag / dv) * dv
    return complex(np.average(floors, weights=power))


def _floors(limits: Sequence[Limit], antenna: Antenna) -> tuple[Complexes, Reals]:
    """Evenly spread directions that have a floor, and each floor as a share of the highest."""
    floors = [limit for limit in limits if limit.kind == "min" and not limit.at_peak]
    if not floors:
        return np.zeros(0, dtype=complex), np.zeros(0)
    levels = [np.nanmax(limit.level_db, axis=0) for limit in floors]
    top_dbi = max((v.max() for v, f in zip(levels, floors, strict=True) if f.absolute), default=0)
    level = np.concatenate([v - top_dbi * f.absolute for v, f in zip(levels, floors, strict=True)])
    order = np.argsort(-level, kind="stable")
    directions = np.concatenate([limit.directions for limit in floors])[order]
    keep = one_per_box(directions, antenna.lobe_uv / _BOXES_PER_LOBE)
    return directions[keep], 10 ** ((level[order][keep] - level.max()) / 10)
