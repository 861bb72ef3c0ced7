"""The commands that need no service. They import the numerical libraries only when they run."""

import math
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reflectra_controller.cli.options import (
    BenchArgument,
    BudgetOption,
    PhaseUnitOption,
    PlotOption,
    SchedulerOption,
    SeedOption,
    SolverOption,
)
from reflectra_controller.cli.output import JsonFlag, emit, exit_if_missed, progress_bar
from reflectra_controller.cli.signals import interruptible
from reflectra_controller.examples import FOLDER, bench_path, example_names, example_path
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.kinds import DATA

if TYPE_CHECKING:
    from reflectra_controller.bench.hardware.bench_file import BenchSpec
    from reflectra_synthesis.antenna.antenna import Antenna
    from reflectra_synthesis.arrays import Complexes
    from reflectra_synthesis.reports.report import Report

CalibrationOption = Annotated[
    Path | None,
    typer.Option(
        "--calibration",
        metavar="FILE",
        help="Use the measured antenna in this calibration file, in place of the nominal model.",
    ),
]
LayoutOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--layout",
        metavar="OUT",
        help="Write the printed cells' metal to this .dxf, .svg or .csv file. May be repeated.",
    ),
]
OutOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--out",
        metavar="OUT",
        help=f"Write the pattern as .{', .'.join(DATA)}. "
        "For `synthesize`, .csv and .h (a C header) hold the settings. May be repeated.",
    ),
]


def synthesize(
    bench: BenchArgument,
    beam: Annotated[str, typer.Argument(help="The name of one of the bench's beams.")],
    solver: SolverOption = None,
    time_budget: BudgetOption = None,
    seed: SeedOption = 0,
    calibration: CalibrationOption = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            "--csv",
            metavar="OUT",
            help="Write element, x_mm, y_mm, z_mm, amplitude and phase_deg, then the cell's "
            "setting or a printed cell's geometry. Where phases differ by frequency, each "
            "element has a row for each frequency_ghz. Free amplitudes have a largest value "
            "of 1.",
        ),
    ] = None,
    plot: PlotOption = None,
    layout: LayoutOption = None,
    out: OutOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Synthesise a bench file's beam, and report its pattern. It needs no service.

    The JSON result is the beam's report. A plot also shows the cross-polar field and the metal,
    where the antenna has them. A cluster is used only to make a cell table.

    Ctrl-C ends the search. The best result so far is still written and reported, with `cut_short`
    in the JSON. A second Ctrl-C quits at once. If the beam misses a limit, the exit status is 3,
    and standard error names the ten worst limits and how far each is missed.
    """
    from reflectra_controller.cli.result_files import (
        check_header,
        check_outputs,
        output_formats,
        write_beam,
        write_layouts,
    )
    from reflectra_synthesis.calibration.far_field import reported_far
    from reflectra_synthesis.exports.tables import settings_csv
    from reflectra_synthesis.formats.writing import write_whole
    from reflectra_synthesis.goals.build import build_goal
    from reflectra_synthesis.pipeline.synthesize import synthesize as synthesize_beam
    from reflectra_synthesis.reports.summary import summarise
    from reflectra_synthesis.workers.pool import on_cluster

    design, antenna = open_antenna(bench, calibration)
    spec = design.beam(beam).overridden(solver, time_budget)
    check_outputs(antenna, csv, plot, layout)
    outputs = output_formats(out, (*DATA, "h"), antenna, csv, plot, calibration, *(layout or []))
    check_header(outputs, antenna, spec)
    with interruptible() as cancelled, on_cluster(scheduler):
        with progress_bar(f"Synthesising {beam}") as update:
            result = synthesize_beam(antenna, spec, seed=seed, progress=update, cancelled=cancelled)
        result = reported_far(result, spec)
        report = result.report
        if plot or any(path.suffix.lower() != ".h" for path in out or ()):
            _warn_of_cross_polar(report, result.antenna, result.state)
        if csv:
            write_whole(csv, settings_csv(result))
        write_layouts(layout, design, result.antenna)
        if plot:
            from reflectra_synthesis.exports.plots import plot_state, save_figure

            goal = build_goal(spec, antenna.in_far_field())
            save_figure(plot_state(beam, result.antenna, result.state, report, goal), plot)
        write_beam(outputs, design, beam, result, seed)
        emit({"bench": design.name, "beam": beam, **report}, summarise(report), as_json)
    exit_if_missed(beam, report)


def pattern(
    bench: BenchArgument,
    settings: Annotated[
        Path,
        typer.Argument(
            help="A file of phases, or what `synthesize --csv` writes, with any amplitudes, "
            "frequencies and geometry."
        ),
    ],
    samples: Annotated[
        int,
        typer.Option(
            min=3,
            max=2001,
            help="The number of points along each side of the u-v grid, or along a cut.",
        ),
    ] = 101,
    span: Annotated[
        float | None,
        typer.Option(
            metavar="UV",
            help="How far the grid reaches each way from its centre, in direction cosines. By "
            "default it covers all of u-v, or a dish's field of view. Not with "
            "--calibration, whose directions are the measured ones.",
        ),
    ] = None,
    centre: Annotated[
        str | None,
        typer.Option(
            metavar="U,V", help="With --span, the grid's centre. By default, the pattern's peak."
        ),
    ] = None,
    phase_unit: PhaseUnitOption = None,
    calibration: CalibrationOption = None,
    far_field: Annotated[
        bool,
        typer.Option(
            "--far-field",
            help="Write the far field to --csv and --out. By default they get what the bench "
            "file's probe reads, at its distance. Not with --calibration.",
        ),
    ] = False,
    csv: Annotated[
        Path | None,
        typer.Option(
            "--csv",
            metavar="OUT",
            help="Write u, v, re, im and db at the visible points of the grid. Where the antenna "
            "has them, cross_re, cross_im and cross_db follow, and then frequency_ghz and "
            "polarization if there are several.",
        ),
    ] = None,
    plot: PlotOption = None,
    layout: LayoutOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Predict the pattern of a table of phases, or of real cells' geometry. It needs no service.

    For example: `reflectra pattern broadcast cells.csv --span 0.1 --samples 201 --csv europe.csv`.
    """
    from reflectra_controller.cli.result_files import (
        PatternGrid,
        check_outputs,
        output_formats,
        pattern_points,
        write_layouts,
        write_pattern,
    )
    from reflectra_synthesis.exports.saved_settings import read_saved
    from reflectra_synthesis.exports.tables import pattern_csv
    from reflectra_synthesis.formats.writing import write_whole
    from reflectra_synthesis.reports.report import pattern_report
    from reflectra_synthesis.reports.summary import summarise

    middle = _check_window(span, centre, calibration)
    if far_field and calibration:
        raise InputError("--far-field: a calibration's files have its readings' own directions")
    design, antenna = open_antenna(bench, calibration)
    check_outputs(antenna, csv, plot, layout, source=settings)
    outputs = output_formats(out, DATA, antenna, csv, plot, settings, calibration, *(layout or []))
    saved = read_saved(antenna, settings, phase_unit)
    antenna, state = saved.antenna.in_far_field(), saved.state
    write_layouts(layout, design, antenna)
    report = pattern_report(antenna, state)
    points_of, warnings = pattern_points(design, antenna, far_field=far_field or not (csv or out))
    if warnings := [*saved.warnings, *saved.antenna.calibration_warnings(), *warnings]:
        report["warnings"] = warnings
    if csv or plot or out:
        _warn_of_cross_polar(report, antenna, state)
    if middle is None:
        middle = complex(report["u"], report["v"]) if span else 0j
    if csv:
        write_whole(csv, pattern_csv(antenna, state, samples, span, middle, points_of))
    if plot:
        from reflectra_synthesis.exports.plots import plot_state, save_figure

        save_figure(plot_state(settings.name, antenna, state, report), plot)
    facts, window = {"report": report}, PatternGrid(samples, span, middle)
    write_pattern(outputs, design, settings.name, antenna, state, facts, window, points_of)
    emit(report, summarise(report), as_json)


def examples(
    folder: Annotated[Path, typer.Argument(help="The folder to copy them into.")] = Path(
        "examples"
    ),
    as_json: JsonFlag = False,
) -> None:
    """Copy the packaged examples into a folder.

    They are bench files, their GeoJSON, a systemd unit and a udev rule. A file that is already
    there is left as it is.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is not a folder")
    folder.mkdir(parents=True, exist_ok=True)
    sources = [path for path in sorted(FOLDER.iterdir()) if path.is_file() and path.suffix != ".py"]
    kept = [source.name for source in sources if (folder / source.name).exists()]
    for source in sources:
        if source.name not in kept:
            shutil.copyfile(source, folder / source.name)
    names = example_names()
    lines = [f"{folder / name}.toml  {_purpose(name)}" for name in names]
    lines += [f"Already there, and left alone: {', '.join(kept)}"] if kept else []
    emit({"folder": str(folder), "examples": names, "kept": kept}, "\n".join(lines), as_json)


def open_antenna(bench: str, calibration: Path | None = None) -> "tuple[BenchSpec, Antenna]":
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_synthesis.antenna.build import build_antenna
    from reflectra_synthesis.calibration.file import load_calibrated

    design = load_bench(bench_path(bench))
    return design, load_calibrated(design, calibration) if calibration else build_antenna(design)


def _warn_of_cross_polar(report: "Report", antenna: "Antenna", state: "Complexes") -> None:
    """For a pattern that is written to a file, which has the cross-polar field too."""
    from reflectra_synthesis.reports.report import cross_polar_warnings

    if lines := cross_polar_warnings(antenna, state):
        report["warnings"] = list(dict.fromkeys([*report.get("warnings", ()), *lines]))


def _purpose(name: str) -> str:
    return example_path(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def _check_window(
    span: float | None, centre: str | None, calibration: Path | None
) -> complex | None:
    """The centre as u + jv, if one was given."""
    if span is not None and not 1e-6 <= span <= 2:
        raise InputError(f"--span must be from 1e-06 to 2, in direction cosines, not {span:g}")
    if span and calibration:
        raise InputError("a calibration's pattern is in its own directions: leave out --span")
    if centre is None:
        return None
    if span is None:
        raise InputError("--centre needs --span")
    try:
        u, v = map(float, centre.split(","))
    except ValueError:
        u = v = math.nan
    if not math.hypot(u, v) < 1:
        raise InputError(f"--centre must be U,V with u² + v² under 1, not {centre[:40]!r}")
    return complex(u, v)
