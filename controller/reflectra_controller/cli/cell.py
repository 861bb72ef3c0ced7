"""The `cell` command: one cell's reflection over its range, with no antenna built."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reflectra_controller.cli.options import BenchArgument, PlotOption
from reflectra_controller.cli.output import JsonFlag, emit
from reflectra_controller.examples import bench_path
from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_synthesis.cells.printed.curve import ReflectionCurve
    from reflectra_synthesis.description.design import DesignSpec


def cell(
    bench: BenchArgument,
    theta: Annotated[
        float,
        typer.Option(metavar="DEG", help="The angle of incidence, in degrees from the normal."),
    ] = 0.0,
    phi: Annotated[
        float, typer.Option(metavar="DEG", help="The plane of incidence, in degrees.")
    ] = 0.0,
    frequency: Annotated[
        list[float] | None,
        typer.Option(
            metavar="GHZ", help="A frequency in GHz, in place of the bench's. May be repeated."
        ),
    ] = None,
    polarization: Annotated[
        str | None,
        typer.Option(
            metavar="P",
            help="The incident wave: x, y, te, tm, rhcp or lhcp. By default, the bench's first "
            "polarisation.",
        ),
    ] = None,
    sweep: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The parameter to vary, such as size_x_mm or rotation_deg. By default all sizes "
            "together, or the rotation of an element that turns.",
        ),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            "--csv",
            metavar="OUT",
            help="Write the swept parameter, magnitude and phase_deg to this CSV file, with the "
            "frequency and the cross-polar field where they apply.",
        ),
    ] = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Sweep one cell's size or rotation, and report its reflection. It needs no service.

    The bench needs no feed and no beams. A measured response is written as it is.
    """
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_synthesis.description.document import faults_in
    from reflectra_synthesis.exports.curves import curve_csv, curve_report, plot_curve
    from reflectra_synthesis.formats.writing import check_writable, write_whole

    polarization = polarization and polarization.lower()
    _check_options(theta, phi, frequency or [], polarization)
    path = bench_path(bench)
    design: DesignSpec = load_bench(path)
    if frequency:
        antenna = design.antenna.model_copy(update={"frequency_ghz": sorted(set(frequency))})
        design = design.model_copy(update={"antenna": antenna})
    if csv:
        check_writable(csv)
    if plot:
        from reflectra_synthesis.exports.plots import check_plot_path, save_figure

        check_plot_path(plot)
    about: dict[str, Any] = {"bench": design.name}
    with faults_in(path):
        if design.real_cell is None:
            curve = _measured(design, asked_more=bool(theta or phi or polarization or sweep))
            about |= {"source": "measured response"}
        else:
            polarization = polarization or _usual_polarization(design)
            curve, source = _real(design, theta, phi, polarization, sweep)
            about |= {"source": source, "theta_deg": theta, "phi_deg": phi}
            about |= {"polarization": polarization}
    frequencies = design.antenna.frequencies_ghz
    report = about | curve_report(curve, frequencies)
    if csv:
        write_whole(csv, curve_csv(curve, frequencies))
    if plot:
        save_figure(plot_curve(_title(report), curve, frequencies), plot)
    emit(report, _summary(report), as_json)


def _check_options(
    theta: float, phi: float, frequencies: list[float], polarization: str | None
) -> None:
    from reflectra_synthesis.cells.printed.curve import POLARIZATIONS
    from reflectra_synthesis.description.quantities import MAX_FREQUENCIES

    if not abs(theta) <= 89.9:
        raise InputError(f"--theta must be from -89.9 to 89.9, not {theta:g}")
    if not abs(phi) <= 360:
        raise InputError(f"--phi must be from -360 to 360, not {phi:g}")
    if len(frequencies) > MAX_FREQUENCIES or not all(1e-3 <= f <= 1e4 for f in frequencies):
        raise InputError(f"--frequency takes up to {MAX_FREQUENCIES} values from 0.001 to 10000")
    if polarization not in (None, *POLARIZATIONS):
        raise InputError(f"--polarization must be one of {', '.join(POLARIZATIONS)}")


def _usual_polarization(design: "DesignSpec") -> str:
    """A bench that names none gets x, unless its cell needs a hand to work."""
    if "polarization" in design.antenna.model_fields_set or design.cell.kind == "rotation":
        return design.antenna.polarizations[0]
    return "x"


def _real(
    design: "DesignSpec", theta: float, phi: float, polarization: str, sweep: str | None
) -> "tuple[ReflectionCurve, str]":
    from reflectra_synthesis.cells.printed.build import build_printed_cell
    from reflectra_synthesis.cells.printed.curve import trace
    from reflectra_synthesis.geometry.layout import lay_out

    real = build_printed_cell(design, lay_out(design.antenna))
    assert real is not None
    heading = math.radians((phi + 180 * (theta < 0)) % 360)
    curve = trace(real, math.radians(abs(theta)), heading, polarization, sweep)
    if not real.parameters:  # one shape, and so one row
        curve = replace(curve, values=curve.values + getattr(design.real_cell, "size_mm", 0))
    return curve, real.source


def _measured(design: "DesignSpec", *, asked_more: bool) -> "ReflectionCurve":
    import numpy as np

    from reflectra_synthesis.cells.printed.curve import ReflectionCurve
    from reflectra_synthesis.cells.responses import tabulate
    from reflectra_synthesis.description.cell import TableSpec, VaractorSpec
    from reflectra_synthesis.description.schema import Fault

    spec, frequencies = design.cell, design.antenna.frequencies_ghz
    if not isinstance(spec, TableSpec | VaractorSpec):
        raise Fault(
            ("cell", "kind"),
            f"this {spec.kind} cell has exact phases and no loss, so there is nothing to sweep: "
            "describe a patch, dipoles, an element that turns, or a response from a file",
        )
    if asked_more:
        raise InputError(
            "a measured response has one angle, polarisation and setting: "
            "leave out --theta, --phi, --polarization and --sweep"
        )
    levels, responses = tabulate(spec.response, frequencies)
    co = np.broadcast_to(responses, (len(frequencies), len(levels)))
    return ReflectionCurve("word" if isinstance(spec, TableSpec) else "bias_v", levels, co, 0 * co)


def _title(report: dict[str, Any]) -> str:
    title = f"{report['bench']} ({report['source']})"
    if "polarization" not in report:
        return title
    wave = " reflected as ".join(dict.fromkeys([report["polarization"], report["reflected"]]))
    return f"{title}: {wave}, from θ = {report['theta_deg']:g}°, φ = {report['phi_deg']:g}°"


def _summary(report: dict[str, Any]) -> str:
    name, (low, high) = report["sweep"], report["range"]
    held = "".join(f", with {key} = {value:g}" for key, value in report["held"].items())
    lines = [_title(report), f"{name} from {low:g} to {high:g} in {report['points']} rows{held}"]
    for band in report["frequencies"]:
        cross = band["max_cross_db"]
        lines.append(
            f"{band['frequency_ghz']:g} GHz: phase range {band['phase_span_deg']:.1f}°, "
            f"worst loss {band['max_loss_db']:.2f} dB at {name} = {band['max_loss_at']:.4g}"
            + ("" if cross is None else f", cross-polar up to {cross:.1f} dB")
        )
    return "\n".join([*lines, *(f"warning: {warning}" for warning in report["warnings"])])
