"""A report in a few lines of plain words."""

import math

from reflectra_synthesis.reports.report import Report, row_name

RELATIVE_GAIN = "the readings fix only relative levels: dBi assumes a typical cell has nominal gain"


def summarise(report: Report) -> str:
    lines = [line for figures in report.get("frequencies", [report]) for line in _figures(figures)]
    if "pointing_error_deg" in report:
        lines.append(f"pointing error {report['pointing_error_deg']:.2f} deg")
    if "objective" in report:
        lines.append(
            f"objective {report['objective']:.5f}, shape error {report['shape_error']:.5f}"
        )
    lines += _losses(report)
    if "spillover_db" in report:
        lines.append(f"spillover {report['spillover_db']:.2f} dB")
    if "patterns_cover_percent" in report:
        lines.append(f"the element patterns cover {report['patterns_cover_percent']:.0f} % of u-v")
    if "amplitude_ratio" in report:
        lines.append(f"amplitude ratio {report['amplitude_ratio']:.3f}")
    if "cells_from" in report:
        lines.append(f"these figures come from the {report['cells_from']}")
    if report.get("gain_scale") == "relative":
        lines.append(RELATIVE_GAIN)
    for name, zone in report.get("zones", {}).items():
        lines.append(_zone(name, zone))
        lines += [_zone(f"  {row_name(row)}", row) for row in zone.get("frequencies", ())]
    lines += [describe_limit(limit) for limit in report.get("limits", ())]
    lines += [f"warning: {warning}" for warning in report.get("warnings", ())]
    if report.get("cut_short"):
        cause = "it was cancelled" if report["cut_short"] == "cancelled" else "time ran out"
        lines.append(f"this is the best so far: {cause}")
    return "\n".join(lines)


def _losses(report: Report) -> list[str]:
    total = report.get("quantisation_loss_db", 0)
    parts = {"quantising, with any loss in the cells,": total}  # all that a stored report may have
    if (rounding := report.get("rounding_loss_db")) is not None:
        parts = {"quantising": rounding, "the cells' loss": total - rounding}
    parts["grouping the cells"] = report.get("grouping_loss_db", 0)
    return [
        f"{cause} changes the gain by {-loss:+.3f} dB"
        for cause, loss in parts.items()
        if round(loss, 3)
    ]


def _zone(name: str, zone: Report) -> str:
    line = f"{name}: {zone['min_dbi']:.2f} to {zone['max_dbi']:.2f} dBi"
    if "min_directivity_dbi" in zone:
        line += f", directivity from {zone['min_directivity_dbi']:.2f} dBi"
    if "min_xpd_db" in zone:
        line += f", XPD {zone['min_xpd_db']:.1f} dB, XPI {zone['xpi_db']:.1f} dB"
    if "compliance_percent" in zone:
        line += f", {math.floor(10 * zone['compliance_percent']) / 10:g} % complies"
    return line


def describe_limit(limit: Report) -> str:
    outcome = "met, with a margin of" if limit["met"] else "MISSED by"
    return (
        f"{limit['name']}: {outcome} {abs(limit['margin_db']):.2f} dB "
        f"at {_direction(limit)}, {row_name(limit)}"
    )


def _figures(figures: Report) -> list[str]:
    widths = [figures["widths"][f"{axis}_3db_deg"] for axis in "uv"]
    across = " by ".join("unbounded" if width is None else f"{width:.1f} deg" for width in widths)
    sidelobe, far = figures["sidelobe_db"], "far field " if "focus" in figures else ""
    lines = [
        f"{row_name(figures)}: {far}{figures['gain_dbi']:.2f} dBi at {_direction(figures)}",
        f"  half-power width {across}, "
        + ("no sidelobes" if sidelobe is None else f"highest sidelobe {sidelobe:.1f} dB"),
    ]
    if "path_loss_db" in figures:
        line = f"  path loss {figures['path_loss_db']:.2f} dB to the probe"
        steered = figures.get("steered_path_loss_db", figures["path_loss_db"])
        if abs(steered - figures["path_loss_db"]) >= 0.01:
            line += f", and {steered:.2f} dB with the probe in the steered direction"
        lines.append(line)
    lines += _lobes(figures)
    if "directivity_dbi" in figures:
        loss = round(figures["cell_loss_db"], 2) + 0.0
        lines.append(f"  directivity {figures['directivity_dbi']:.2f} dBi, cell loss {loss:.2f} dB")
    return lines


def _lobes(figures: Report) -> list[str]:
    lines = [
        f"  steer[{place}]: {beam['steered_gain_dbi']:.2f} dBi, level {beam['level_db']:.2f} dB, "
        f"pointing error {beam['pointing_error_deg']:.2f} deg"
        for place, beam in enumerate(figures.get("beams", ()))
    ]
    if focus := figures.get("focus"):
        lines.append(
            f"  at the focus, {focus['distance_mm']:g} mm away at {_direction(focus)}: "
            f"{focus['level_dbi']:.2f} dBi, "
            f"{max(focus['loss_db'], 0):.2f} dB below all cells in phase"
        )
    if difference := figures.get("difference"):
        lines.append(
            f"  null {difference['null_db']:.1f} dB, between lobes at "
            + " and ".join(map(_direction, difference["lobes"]))
            + f" that differ by {abs(difference['balance_db']):.2f} dB"
        )
    return lines


def _direction(place: Report) -> str:
    return f"theta {place['theta_deg']:.1f}, phi {round(place['phi_deg'], 1) % 360:.1f} deg"
