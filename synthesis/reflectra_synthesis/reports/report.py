"""The report on a beam: what its quantised settings give, against what was asked."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.directions import angles_deg, separation_deg
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels, power_of
from reflectra_synthesis.goals.limit import Limit, Zone
from reflectra_synthesis.goals.sampling import with_peaks
from reflectra_synthesis.goals.sidelobes import CEILING_NAME, LobeMap
from reflectra_synthesis.goals.steer import steering_warnings
from reflectra_synthesis.reports.figures import measure
from reflectra_synthesis.reports.link import grouping_loss_db, path_loss_db
from reflectra_synthesis.reports.lobe_figures import lobe_figures
from reflectra_synthesis.reports.pointing import pointing_misses

Report = dict[str, Any]
MET_WITHIN_DB = 1e-3
_POLARIZATION_NAMES = {"x": "x-polarised", "y": "y-polarised", "rhcp": "RHCP", "lhcp": "LHCP"}


def rows_of(antenna: Antenna) -> list[dict[str, Any]]:
    """The frequency of each row of a pattern, and its polarisation if the antenna names any."""
    rows: list[dict[str, Any]] = [{"frequency_ghz": ghz} for ghz in antenna.frequencies_ghz]
    for row, polarization in zip(rows, antenna.polarizations, strict=False):
        row["polarization"] = polarization
    return rows


def row_name(row: Mapping[str, Any]) -> str:
    """Such as "9.5 GHz RHCP", for one of `rows_of` or a part of a report that has its keys."""
    name = f"{row['frequency_ghz']:g} GHz"
    return f"{name} {_POLARIZATION_NAMES[row['polarization']]}" if "polarization" in row else name


def pattern_report(
    antenna: Antenna, state: Complexes, aim: complex | None = None, lobe: complex | None = None
) -> Report:
    """The figures at the middle frequency, and under `frequencies` at each if there are several.

    Args:
        antenna: The antenna that `state` belongs to.
        state: (1 or F, N) each cell's complex response.
        aim: The steered direction u + jv, if there is one.
        lobe: A direction in the lobe to measure. By default it is the aim, or else the peak.
    """
    measured = zip(
        rows_of(antenna), measure(antenna, state, aim if lobe is None else lobe), strict=True
    )
    figures = [row | asdict(each) for row, each in measured]
    if (efficiency := antenna.efficiency(state)) is not None:
        for each, loss_db in zip(figures, -decibels(efficiency), strict=True):
            each.update(
                cell_loss_db=float(loss_db), directivity_dbi=each["gain_dbi"] + float(loss_db)
            )
    for key, losses_db in _path_losses(antenna, state, aim).items():
        for each, value in zip(figures, losses_db, strict=True):
            each[key] = float(value)
    report = {"elements": antenna.count, **figures[antenna.middle]}
    report |= antenna.figures(state)
    return report | ({"frequencies": figures} if len(figures) > 1 else {})


def _path_losses(antenna: Antenna, state: Complexes, aim: complex | None) -> dict[str, Reals]:
    losses = {"path_loss_db": path_loss_db(antenna, state)}
    if aim is not None:
        losses["steered_path_loss_db"] = path_loss_db(antenna, state, aim)
    return {key: loss_db for key, loss_db in losses.items() if loss_db is not None}


def goal_report(antenna: Antenna, goal: Goal, state: Complexes) -> tuple[Report, LobeMap | None]:
    """The `pattern_report` of a beam's state (1 or F, N), and its lobes if the goal names them."""
    lobes = LobeMap(antenna, state, goal.main_lobes) if goal.main_lobes else None
    highest = complex(lobes.peaks[0][antenna.middle]) if lobes and goal.lobes is not None else None
    report = pattern_report(antenna, state, goal.aim if goal.steered else None, highest)
    for row, figures in enumerate(report.get("frequencies", [report])):
        own = lobe_figures(antenna, goal, state, lobes, row)
        if lobes:
            level_db = float(lobes.highest_sidelobes[1][row])
            own["sidelobe_db"] = level_db if np.isfinite(level_db) else None
        figures.update(own)
        if row == antenna.middle:
            report.update(own)
    return report, lobes


def beam_report(antenna: Antenna, goal: Goal, state: Complexes, unquantised: Complexes) -> Report:
    """Judge the final `state` against the whole goal, whatever the method worked towards.

    Args:
        antenna: The antenna that the states belong to.
        goal: The beam's goal.
        state: (1 or F, N) what the cells' settings give.
        unquantised: (1 or F, N) the state that the method found, before quantising.
    """
    steered = goal.steered
    report, lobes = goal_report(antenna, goal, state)
    peak = complex(report["u"], report["v"])
    aimed = goal.focus_m is not None or (steered and "difference" not in report)
    probe = goal.aim_point if aimed else Points(np.array([peak]))
    rounded = np.abs(unquantised) * np.exp(1j * np.angle(state))  # without the cells' loss
    gain, lossless, ideal = (
        float(decibels(power_of(antenna.radiate(each, probe)))[antenna.middle, 0, 0])
        for each in (state, rounded, unquantised)
    )
    report["quantisation_loss_db"] = ideal - gain
    report["rounding_loss_db"] = ideal - lossless
    if steered:
        if (grouping_db := grouping_loss_db(antenna, goal.aim)) is not None:
            report["grouping_loss_db"] = grouping_db
        field = antenna.radiate(state, goal.aim_point)
        report["steered_gain_dbi"] = float(decibels(power_of(field))[antenna.middle, 0, 0])
        report["pointing_error_deg"] = _pointing_error_deg(report, goal.aim, peak)

    goal = with_peaks(goal, antenna, state)
    field = antenna.radiate(state, goal.points)
    if goal.objective and not goal.objective.is_gain:
        reported = replace(goal, objective=goal.objective.as_reported())
        report["objective"] = float(reported.error(field, state))
        report["shape_error"] = float(replace(reported, smoothness=None).error(field, state))
    if goal.smoothness:
        report["smoothness"] = float(goal.smoothness.roughness(state, np.inf))
    excesses = goal.excesses(field)
    judged = [*_listed(goal.limits, excesses), *_sidelobe_excesses(goal, lobes)]
    judged += pointing_misses(goal, antenna, state)
    limits = [_limit_report(antenna, limit, excess) for limit, excess in judged]
    margin = min((limit["margin_db"] for limit in limits), default=None)
    if goal.limits:
        report["mean_miss_db"] = float(goal.mean_miss(field))
    if goal.zones:
        report["zones"] = {
            z.name: _zone_report(antenna, z, state, goal, excesses) for z in goal.zones
        }
    aims = goal.lobes if "beams" in report else [goal.aim] if steered else None
    grating = [
        line for aim in (() if aims is None else aims) for line in steering_warnings(aim, antenna)
    ]
    warnings = [*goal.warnings, *dict.fromkeys(grating)]
    if goal.channels > 1 or goal.zones:
        warnings += cross_polar_warnings(antenna, state)
    return {
        "met": all(limit["met"] for limit in limits),
        **report,
        "margin_db": margin,
        "limits": limits,
        "warnings": warnings,
    }


def _pointing_error_deg(report: Report, aim: complex, peak: complex) -> float:
    """That of the worst of several beams, of a difference pattern's null, or of the peak."""
    if parts := report.get("beams") or ([report["difference"]] if "difference" in report else []):
        return float(max(part["pointing_error_deg"] for part in parts))
    return separation_deg(aim, peak)


def _listed(limits: Sequence[Limit], excesses: list[Reals]) -> list[tuple[Limit, Reals]]:
    """Each limit with its excess, but only the worst of those between lobes that share a name."""
    listed: dict[int | str, tuple[Limit, Reals]] = {}
    for place, (limit, excess) in enumerate(zip(limits, excesses, strict=True)):
        key = limit.name if limit.of_lobes else place
        if key not in listed or excess.max() > listed[key][1].max():
            listed[key] = limit, excess
    return list(listed.values())


def _sidelobe_excesses(goal: Goal, lobes: LobeMap | None) -> list[tuple[Limit, Reals]]:
    """The ceiling at each frequency's highest sidelobe, which is the report's `sidelobe_db`."""
    if not (goal.ceiling and lobes) or np.isinf(lobes.highest_sidelobes[1]).all():
        return []
    (uv, level_db), ceiling_db = lobes.highest_sidelobes, goal.ceiling.level_db
    own = np.eye(len(uv), dtype=bool)
    limit = Limit(CEILING_NAME, "max", Points(uv), np.where(own, ceiling_db, np.nan), "peak")
    return [(limit, np.where(own, level_db - ceiling_db, -np.inf))]


def cross_polar_warnings(antenna: Antenna, state: Complexes) -> list[str]:
    """What to say beside any cross-polar figure of this antenna in a state (1 or F, N)."""
    if not antenna.lacks_cross_term(state):
        return []
    return [
        "the element model has no cross-polar term, so cross-polar levels, XPD and XPI come "
        "from the feed and the geometry alone: expect a real antenna to be worse"
    ]


def _zone_report(
    antenna: Antenna, zone: Zone, state: Complexes, goal: Goal, excesses: list[Reals]
) -> Report:
    """The worst over the zone and its frequencies. A point complies if it meets every limit."""
    level = decibels(power_of(antenna.radiate(state, Points(zone.directions))))
    efficiency, used = antenna.efficiency(state), np.flatnonzero(zone.applies.any(axis=1))
    each = [
        _zone_figures(level[f][:, zone.applies[f]], None if efficiency is None else efficiency[f])
        for f in used
    ]
    report: Report = {
        key: (max if key == "max_dbi" else min)(row[key] for row in each) for key in each[0]
    }
    own = [pair for pair in zip(goal.limits, excesses, strict=True) if pair[0].zone == zone.name]
    if own:
        failing = np.concatenate([k.directions[e.max(axis=0) > MET_WITHIN_DB] for k, e in own])
        report["margin_db"] = float(-max(excess.max() for _, excess in own))
        report["compliance_percent"] = _percent(np.isin(zone.directions, failing), zone.shares)
    if len(rows := rows_of(antenna)) > 1:
        report["frequencies"] = [rows[f] | own for f, own in zip(used, each, strict=True)]
    return report


def _zone_figures(level: Reals, efficiency: float | None) -> dict[str, float]:
    """From the levels (C, K) of one frequency and polarisation."""
    co_polar = level[0]
    figures = {"min_dbi": co_polar.min(), "max_dbi": co_polar.max()}
    if efficiency is not None:
        figures["min_directivity_dbi"] = co_polar.min() - decibels(efficiency)
    for cross in level[1:2]:
        figures |= {"min_xpd_db": (co_polar - cross).min(), "xpi_db": co_polar.min() - cross.max()}
    return {key: float(value) for key, value in figures.items()}


def _percent(failing: Flags, shares: Reals) -> float:
    """The share that does not fail, which is exactly 100 only if nothing does."""
    return 100 * (1 - float(shares[failing].sum() / shares.sum()))


def _limit_report(antenna: Antenna, limit: Limit, excess: Reals) -> Report:
    """A limit's worst point, and the share of its points, or of its zone's area, that complies."""
    f, k = np.unravel_index(excess.argmax(), excess.shape)
    worst = limit.directions[k]
    theta, phi = angles_deg(worst.real, worst.imag)
    failing = excess > MET_WITHIN_DB
    shares = np.isfinite(excess) * (1.0 if limit.shares is None else limit.shares)
    stated = -1 if limit.is_ratio else 1
    return {
        "name": limit.name,
        "met": not failing.any(),
        "margin_db": float(-excess[f, k]),
        "limit_db": stated * float(limit.level_db[f, k]),
        "level_db": stated * float(limit.level_db[f, k] + limit.sign * excess[f, k]),
        "compliance_percent": _percent(failing, shares),
        **rows_of(antenna)[f],
        "theta_deg": float(theta),
        "phi_deg": float(phi),
        "u": float(worst.real),
        "v": float(worst.imag),
    }
