"""Cuts through a pattern, against the limits that lie on them."""

import numpy as np
from matplotlib.axes import Axes

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.description.coverage import OUTSIDE
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels, power_of
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.reports.report import Report, row_name, rows_of

_RANGE_DB, _SAMPLES = 60, 3601
_LOBES_AROUND_BEAM, _LOBES_AROUND_LIMITS = 10, 3
_COLOURS = {"min": "tab:green", "max": "tab:red", "cross": "tab:purple"}


def planes(report: Report, goal: Goal | None) -> list[tuple[float, complex]]:
    """Two cuts: those that `goal` limits, and then those through the peak in `report`.

    Each is its φ in degrees, and a direction u + jv that it passes through.
    """
    peak = complex(report["u"], report["v"])
    limits = goal.limits if goal else ()
    own = [
        limit.reference.uv[-1]
        for limit in limits
        if not (isinstance(limit.reference, str) or limit.of_lobes)
    ]
    if goal and goal.lobes is not None:
        own += [uv for uv in goal.lobes if abs(uv) > 0.01]
    if goal and goal.zones and not own:
        # Between separate zones there is nothing to see.
        floors = [k.directions for k in limits if k.zone and k.kind == "min"]
        lit = np.concatenate([*floors, [peak]])
        inside = np.abs(lit - goal.aim).min() < 1e-3
        return [(phi, goal.aim if inside else peak) for phi in (0.0, 90.0)]
    through = goal.aim if goal and abs(goal.aim) > 0.01 else peak if abs(peak) > 0.01 else 1
    angles = [round(float(np.degrees(np.angle(z))), 1) % 180 for z in (*own, through)]
    cuts: list[tuple[float, complex]] = [(phi, 0j) for phi in dict.fromkeys(angles)]
    return [*cuts, ((angles[-1] + 90) % 180, peak if abs(peak) > 0.01 else 0j)][:2]


def plot_cut(
    axes: Axes,
    antenna: Antenna,
    state: Complexes,
    report: Report,
    goal: Goal | None,
    plane: tuple[float, complex],
) -> None:
    """Draw gain in dBi along one cut, with the limits that lie on it.

    Args:
        axes: Where to draw.
        antenna: What radiates.
        state: Its complex state, (F, N).
        report: That state's report.
        goal: Has the limits, if there are any.
        plane: One of the cuts from `planes`.
    """
    phi_deg, through = plane
    along = complex(np.exp(1j * np.radians(phi_deg)))
    offset = (through / along).imag
    near = antenna.lobe_uv.min() / 20
    on_cut = [
        (limit, on)
        for limit in (goal.limits if goal else ())
        if not limit.at_peak
        and (on := np.abs((limit.directions / along).imag - offset) < near).any()
    ]
    theta = np.linspace(*_span_deg(antenna, report, on_cut, along), _SAMPLES)
    line = along * (np.sin(np.radians(theta)) + 1j * offset)
    level = np.where(np.abs(line) <= 1 + 1e-12, _levels(antenna, state, line), np.nan)
    for row, (co_polar, *cross) in zip(rows_of(antenna), level, strict=True):
        (curve,) = axes.plot(theta, co_polar, linewidth=1.2, label=row_name(row))
        for each in cross:
            axes.plot(theta, each, "--", linewidth=0.9, color=curve.get_color())
    if antenna.channels > 1:
        axes.plot([], [], "--", color="0.3", linewidth=0.9, label="cross-polar")
    peaks = np.array([each["gain_dbi"] for each in report.get("frequencies", [report])])
    bottom = peaks.max() - _RANGE_DB
    for limit, on in on_cut:
        assert goal is not None
        heights = limit.level_db[:, on] + _base_dbi(limit, on, antenna, state, goal, peaks)
        bottom = min(bottom, np.nanmin(heights) - 15)
        axes.plot(
            _angle_deg((limit.directions[on] / along).real),
            heights.T,
            "_",
            markersize=12 if on.sum() < 20 and not limit.zone else 2,
            color=_COLOURS["cross" if limit.channel else limit.kind],
        )
    off_axis = abs(offset) > near
    title = f"Through the beam, along φ = {phi_deg:g}°" if off_axis else f"Cut at φ = {phi_deg:g}°"
    axes.set(xlim=theta[[0, -1]], ylim=(bottom, peaks.max() + 3), title=title)
    axes.set(xlabel="angle (°)" if off_axis else "θ (°)", ylabel="gain (dBi)")
    if np.ptp(theta) == 180:
        axes.set(xticks=range(-90, 91, 30))
    axes.grid(alpha=0.3)
    if level[..., 0].size > 1 and len(level) <= 8:
        axes.legend(fontsize="small")


def _levels(antenna: Antenna, state: Complexes, directions: Complexes) -> Reals:
    return decibels(power_of(antenna.radiate(state, Points(directions))))


def _angle_deg(sine: Reals) -> Reals:
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def _span_deg(
    antenna: Antenna, report: Report, on_cut: list[tuple[Limit, Flags]], along: complex
) -> tuple[float, float]:
    """The beam with its nearest sidelobes, and every limit; or all, if that is most of the sky."""
    lobe = 1 / np.hypot(*(np.array([along.real, along.imag]) / antenna.lobe_uv))
    width_deg = report["widths"][f"{'u' if abs(along.real) > abs(along.imag) else 'v'}_3db_deg"]
    reach = max(_LOBES_AROUND_BEAM * lobe, 1.5 * np.radians(width_deg or 180))
    peak = (complex(report["u"], report["v"]) / along).real
    ends = [peak - reach, peak + reach]
    for limit, on in on_cut:
        places = (limit.directions[on] / along).real
        room = 0 if limit.zone == OUTSIDE else _LOBES_AROUND_LIMITS * lobe
        ends += [places.min() - room, places.max() + room]
    if max(ends) - min(ends) > 1.2:
        return -90.0, 90.0
    low, high = _angle_deg(np.array([min(ends), max(ends)]))
    return float(low), float(high)


def _base_dbi(
    limit: Limit, on: Flags, antenna: Antenna, state: Complexes, goal: Goal, peaks: Reals
) -> Reals:
    """(F, 1 or points): the gain that a limit's levels are measured from."""
    if not isinstance(limit.reference, str):
        return np.asarray(_levels(antenna, state, limit.reference.uv)[:, 0].max(axis=1)[:, None])
    if limit.measured_from("co-polar"):
        return _levels(antenna, state, limit.directions[on])[:, 0]
    if limit.measured_from("trough"):
        troughs = [
            np.where(np.isnan(k.level_db), np.inf, _levels(antenna, state, k.directions)[:, 0])
            for k in limit.served_by(goal.limits)
        ]
        return np.asarray(np.hstack(troughs).min(axis=1, keepdims=True))
    return peaks[:, None] * (not limit.absolute)
