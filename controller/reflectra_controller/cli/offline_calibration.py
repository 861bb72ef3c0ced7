"""Calibration through files, for a solver or a chamber that the service cannot drive."""

import shutil
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from reflectra_controller.cli.offline import open_antenna
from reflectra_controller.cli.options import (
    BenchArgument,
    GateCentre,
    GateSpan,
    SeedOption,
    gate_fields,
)
from reflectra_controller.cli.output import (
    MISSED_GOAL,
    JsonFlag,
    emit,
    print_warnings,
    progress_bar,
)
from reflectra_controller.examples import bench_path
from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_controller.bench.hardware.bench_file import BenchSpec
    from reflectra_synthesis.calibration.tables import Mount

StatesArgument = Annotated[
    Path,
    typer.Argument(
        help="The states: a table of state, element and word (or another setting, or phase_deg), "
        "or a table with a row for each state."
    ),
]


def plan(
    bench: BenchArgument,
    csv: Annotated[
        Path, typer.Option("--csv", metavar="OUT", help="The CSV file to write the states to.")
    ],
    method: Annotated[
        str, typer.Option(help="The plan of states: random, quick, power or flip.")
    ] = "random",
    seed: SeedOption = 0,
    as_json: JsonFlag = False,
) -> None:
    """Write the states to measure, for a calibration through files. It needs no service."""
    from reflectra_synthesis.calibration.plan import METHODS, plan_states
    from reflectra_synthesis.calibration.states import plan_csv
    from reflectra_synthesis.description.schema import suggest
    from reflectra_synthesis.formats.writing import check_writable, write_whole

    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; {suggest(method, METHODS)}")
    _, antenna = open_antenna(bench)
    check_writable(csv)
    settings = plan_states(antenna, method, seed)
    write_whole(csv, plan_csv(antenna, settings))
    result = {"method": method, "states": len(settings), "elements": antenna.count}
    emit(result, f"wrote {len(settings)} states of {antenna.count} elements to {csv}", as_json)


def fit(
    bench: BenchArgument,
    states: StatesArgument,
    readings: Annotated[
        Path | None,
        typer.Argument(
            help="A table with columns such as state, azimuth_deg and db; a chamber's log; or a "
            "folder or quoted glob of analyser saves or pattern files. Leave it out if the "
            "states' file has the readings too."
        ),
    ] = None,
    *,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="The calibration file to write. An earlier lab.json is kept as lab.1.json.",
        ),
    ],
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="The column names of a log with no header, such as azimuth_deg,-,state,hz,dbm. "
            "A - skips a column.",
        ),
    ] = None,
    names: Annotated[
        str | None,
        typer.Option(
            metavar="PATTERN",
            help="How the files' names give the state and the angles, such as "
            "s{state}_az{azimuth}.",
        ),
    ] = None,
    parameter: Annotated[
        str | None, typer.Option(metavar="S21", help="The trace to read from an analyser's saves.")
    ] = None,
    first_state: Annotated[
        int,
        typer.Option(
            min=0, max=10**9, help="The number that the readings give to the plan's first state."
        ),
    ] = 1,
    gate_span: GateSpan = None,
    gate_centre: GateCentre = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit a model of the real antenna to readings in files. It needs no service.

    The exit status is 3 unless the fit predicts held-out states better than both the mean of the
    readings and the uncalibrated model.
    """
    from reflectra_synthesis.calibration.file import calibration_text
    from reflectra_synthesis.calibration.fit import fit_calibration
    from reflectra_synthesis.calibration.gating import GateSpec, report_gate
    from reflectra_synthesis.calibration.plan import check_calibratable
    from reflectra_synthesis.calibration.report import summarise_calibration
    from reflectra_synthesis.calibration.sources import ReadingsSource, read_gated_measurement
    from reflectra_synthesis.calibration.verdict import passes
    from reflectra_synthesis.description.schema import parse
    from reflectra_synthesis.formats.writing import check_writable, write_whole

    design, antenna = open_antenna(bench)
    check_calibratable(antenna)
    check_writable(out)
    readings, polarization = readings or states, design.antenna.polarizations[0]
    source = ReadingsSource(
        readings, columns, names, parameter, first_state, polarization, mount_of(design)
    )
    fields = gate_fields(gate_span, gate_centre)
    spec = parse(GateSpec, fields) if fields else None
    planned, measured, gate = read_gated_measurement(antenna, states, source, spec)
    with progress_bar("Fitting") as update:
        try:
            calibration = fit_calibration(
                antenna,
                planned.responses(antenna.cell),
                measured,
                probe_distance_mm=design.probe.distance_mm,
                progress=update,
            )
        except InputError as error:
            raise InputError(f"{readings}: {error}") from None
    report_gate(calibration.report, gate)
    kept = keep_earlier_file(out)
    write_whole(out, calibration_text(calibration, design))
    text = summarise_calibration(calibration.report, with_warnings=False) + f"\nwrote {out}"
    emit(
        calibration.report,
        text + (f", and kept the earlier one as {kept}" if kept else ""),
        as_json,
    )
    print_warnings(calibration.report)
    if not passes(calibration.report):
        raise typer.Exit(MISSED_GOAL)


def predict(
    bench: BenchArgument,
    states: StatesArgument,
    calibration: Annotated[
        Path, typer.Option(metavar="FILE", help="The calibration file, from `calibration fit`.")
    ],
    csv: Annotated[
        Path, typer.Option("--csv", metavar="OUT", help="The CSV file to write the readings to.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Predict the readings of states, in a calibration's directions. It needs no service.

    It writes state, the direction columns that the readings had, and db in the readings' own scale,
    with phase_deg if the readings had a phase.
    """
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_synthesis.calibration.file import load_calibrated
    from reflectra_synthesis.calibration.predict import csv_pieces, predicted_readings
    from reflectra_synthesis.calibration.report import useless_warning
    from reflectra_synthesis.calibration.states import read_state_table, warn_of_ignored
    from reflectra_synthesis.formats.writing import check_writable, write_whole

    check_writable(csv)
    antenna = load_calibrated(load_bench(bench_path(bench)), calibration)
    _check_not_input(csv, states, calibration)
    table = read_state_table(antenna.nominal, states)
    warn_of_ignored(states, table.ignored)
    found = predicted_readings(antenna, table.settings(antenna.nominal.cell), table.labels)
    write_whole(csv, csv_pieces(found))
    warning = useless_warning(antenna.calibration.report)
    result = {"states": len(table.labels), "rows": len(found["db"]), "columns": list(found)}
    result["warnings"] = [warning] if warning else []
    emit(result, f"wrote {result['rows']} readings of {result['states']} states to {csv}", as_json)
    print_warnings(result)


def _check_not_input(out: Path, *inputs: Path) -> None:
    if out.is_file() and any(path.is_file() and path.samefile(out) for path in inputs):
        raise InputError(f"{out}: this file is an input, so write to another")


def mount_of(design: "BenchSpec") -> "Mount":
    """How the turntable of a bench file's `design` counts."""
    from reflectra_synthesis.calibration.tables import Mount

    if not (table := design.turntable):
        return Mount()
    zero_deg = table.azimuth.zero_deg, table.elevation.zero_deg
    return Mount(zero_deg, (table.azimuth.sign, table.elevation.sign), table.cut_phi_deg)


def keep_earlier_file(path: Path) -> Path | None:
    """A calibration is never overwritten: an earlier one is kept under the next free number."""
    if not path.is_file() or not path.stat().st_size:
        return None
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
    return Path(shutil.copy2(path, next(name for name in names if not name.exists())))
