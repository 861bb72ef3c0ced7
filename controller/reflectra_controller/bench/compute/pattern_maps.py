"""A state's predicted gain as maps and cuts. The synthesis process does this work."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from reflectra_controller.bench.messages.views import (
    CutRecord,
    FiguresRecord,
    PatternRecord,
    SeriesRecord,
    Window,
    ZoneRecord,
)
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.levels import decibels, power_of
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.reports.figures import measure

_PER_LOBE, _SIDES = 3, (101, 241)
_CUT_SAMPLES = 721
_RING_POINTS = 2000
_SAME_GHZ = 1e-6


def rows_at(antenna: Antenna, frequency_ghz: float) -> list[int]:
    """The pattern rows of `antenna` at `frequency_ghz`: one for each polarisation, or none."""
    apart = np.abs(np.array(antenna.frequencies_ghz) - frequency_ghz)
    return list(np.flatnonzero(apart < _SAME_GHZ).tolist())


def row_of(antenna: Antenna, frequency_ghz: float | None) -> int:
    """One pattern row of `antenna` at `frequency_ghz`. None gives the middle row."""
    if frequency_ghz is None:
        return antenna.middle
    if rows := rows_at(antenna, frequency_ghz):
        return antenna.middle if antenna.middle in rows else rows[0]
    known = ", ".join(f"{ghz:g}" for ghz in dict.fromkeys(antenna.frequencies_ghz))
    raise InputError(f"frequency_ghz: the antenna has {known} GHz, not {frequency_ghz:g}")


def pattern_of(
    antenna: Antenna,
    state: Complexes,
    window: Window,
    spec: BeamSpec | None,
    calibration: int | None,
    *,
    aim: complex | None = None,
    report: dict[str, Any] | None = None,
) -> PatternRecord:
    """A map of gain in dBi, with two cuts and the figures of merit.

    Args:
        antenna: What radiates.
        state: Its complex state, (F, N).
        window: The frequency, and the square of u and v.
        spec: The beam, whose zones are drawn, if the state is a beam's.
        calibration: The number of the calibration in use, for the record.
        aim: With no report, the figures are of the lobe at this u + jv.
        report: The state's report, whose figures are then taken.
    """
    row = row_of(antenna, window.frequency_ghz)
    span = window.span_uv or antenna.view_uv
    fine = int(np.clip(2 * _PER_LOBE * span / antenna.lobe_uv.min(), *_SIDES)) | 1
    steps = np.linspace(-span, span, window.samples or fine)
    u, v = (np.round(centre + steps, 9) for centre in (window.centre_u, window.centre_v))
    if report:
        figures = FiguresRecord(**report.get("frequencies", {row: report})[row])
    else:
        figures = FiguresRecord(**asdict(measure(antenna, state, aim)[row]))
    centre = complex(window.centre_u, window.centre_v)
    return PatternRecord(
        frequency_ghz=antenna.frequencies_ghz[row],
        calibration=calibration,
        u=u.tolist(),
        v=v.tolist(),
        dbi=_json_levels(_dbi(antenna, state, Points(u[None, :] + 1j * v[:, None]))[row], 1),
        cuts=_cuts(antenna, state, row, complex(figures.u, figures.v), centre, span),
        figures=figures,
        zones=[
            ZoneRecord(name=zone.name, rings=[_ring_uv(ring) for ring in zone.rings])
            for zone in (spec.sample_zones(antenna)[0] if spec else ())
        ],
    )


def series_of(
    antenna: Antenna,
    state: Complexes,
    names: dict[str, Any],
    frequencies_ghz: Sequence[float],
    theta_deg: list[float],
    phi_deg: list[float],
    *,
    cut_phi_deg: float = 0.0,
) -> list[SeriesRecord]:
    """A cut of the gain in dBi that the probe sees, for each frequency and φ.

    Args:
        antenna: What radiates.
        state: Its complex state, (F, N).
        names: The `beam` and `state` that label each cut.
        frequencies_ghz: Frequencies that the antenna has.
        theta_deg: θ along each cut.
        phi_deg: The φ of each cut.
        cut_phi_deg: The φ of the cut that the turntable's azimuth makes.
    """
    u, v = direction_cosines(np.array(theta_deg)[None, :], np.array(phi_deg)[:, None])
    levels = _dbi(antenna, state, antenna.probe_points(u + 1j * v, cut_phi_deg))
    return [
        SeriesRecord(
            **names, frequency_ghz=ghz, phi_deg=phi, theta_deg=theta_deg, dbi=_json_levels(cut, 2)
        )
        for ghz in frequencies_ghz
        for phi, cut in zip(phi_deg, levels[row_of(antenna, ghz)], strict=True)
    ]


def _cuts(
    antenna: Antenna, state: Complexes, row: int, peak: complex, centre: complex, span: float
) -> list[CutRecord]:
    """Through the peak: in the plane that holds the axis too, and at right angles to that."""
    near = antenna.lobe_uv.min() / 20
    first_deg = round(float(np.angle(peak, deg=True)), 1) % 180 if abs(peak) > near else 0.0
    cuts = []
    for phi_deg in (round(first_deg, 1), round((first_deg + 90) % 180, 1)):
        along = complex(np.exp(1j * np.radians(phi_deg)))
        offset = (peak / along).imag
        ends = np.clip((centre / along).real + np.array([-span, span]), -1, 1)
        low_deg, high_deg = np.degrees(np.arcsin(ends))
        theta_deg = np.round(np.linspace(low_deg, high_deg, _CUT_SAMPLES), 6)
        line = along * (np.sin(np.radians(theta_deg)) + 1j * offset)
        cuts.append(
            CutRecord(
                phi_deg=phi_deg,
                label=f"{'across the beam, along ' * bool(abs(offset) > near)}φ = {phi_deg:g}°",
                theta_deg=theta_deg.tolist(),
                dbi=_json_levels(_dbi(antenna, state, Points(line))[row], 1),
            )
        )
    return cuts


def _dbi(antenna: Antenna, state: Complexes, points: Points) -> Reals:
    """(F, ...) co-polar, with NaN beyond the horizon and wherever the pattern is not known."""
    levels = decibels(power_of(antenna.radiate(state, points)))[:, 0]
    seen = (np.abs(points.uv) <= 1 + 1e-9) & antenna.reaches(points)
    return np.where(seen, levels, np.nan).reshape(-1, *points.shape)


def _json_levels(levels: Reals, decimals: int) -> Any:
    plain = np.round(levels, decimals).astype(object)
    plain[~np.isfinite(levels)] = None
    return plain.tolist()


def _ring_uv(ring: Complexes) -> Any:
    kept = np.append(ring[: -1 : 1 + len(ring) // _RING_POINTS], ring[-1])
    return np.round(np.column_stack([kept.real, kept.imag]), 6).tolist()
