"""The command that writes a run, a calibration or a beam's settings for another tool."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.options import Url
from reflectra_controller.cli.output import JsonFlag, emit
from reflectra_controller.cli.runs import CsvPath, save_rows
from reflectra_controller.client import DEFAULT_URL, Client, Json
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.kinds import DATA, check_kind, kind_of

_OUT = f"The file to write. Its extension chooses the format: .{', .'.join(DATA)}."


def export(
    run: Annotated[int, typer.Argument(help="The run's id.")],
    out: Annotated[Path | None, typer.Argument(help=_OUT)] = None,
    csv: CsvPath = None,
    states: Annotated[
        bool,
        typer.Option(
            "--states",
            help="Write the settings of each state in place of the points. Only CSV can hold them.",
        ),
    ] = False,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Write a run to a file for another tool, or as a report.

    With neither OUT nor --csv, the rows go to standard output: as CSV, or with --json as a list.
    """
    if out and csv:
        raise InputError("give OUT or --csv, not both")
    if out and kind_of(out, ("csv",) if states else DATA) == "csv":
        out, csv = None, out
    table = "states" if states else "points"
    with Client(url) as client:
        if out:
            client.export(out, run=run)
            emit({"run": run, "out": str(out)}, f"wrote {out}", as_json)
        elif csv:
            rows = save_rows(client, run, table, csv)
            emit(
                {"run": run, "csv": str(csv), "rows": rows}, f"wrote {rows} rows to {csv}", as_json
            )
        elif as_json:
            _print_list(client._rows(run, table))
        else:
            sys.stdout.buffer.writelines(client._pieces(run, table))
            sys.stdout.buffer.flush()


def export_calibration(
    source: Annotated[
        str,
        typer.Argument(
            metavar="ID|FILE",
            help="The id of one of the service's calibrations, or a calibration file.",
        ),
    ],
    out: Annotated[Path, typer.Argument(help=_OUT)],
    bench: Annotated[
        str | None,
        typer.Option(
            "--bench", metavar="BENCH", help="The bench file or example that FILE was made for."
        ),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Write a calibration for another tool, or as a report.

    A calibration file is exported with no service.
    """
    kind = kind_of(out, DATA)
    if bench:
        _export_file(bench, Path(source), out, kind)
    elif source.isascii() and source.isdigit() and len(source) < 20:
        with Client(url) as client:
            client.export(out, calibration=int(source))
    else:
        raise InputError(f"{source} is not an id: for a calibration file, give its --bench too")
    emit({"calibration": source, "out": str(out)}, f"wrote {out}", as_json)


def export_beam(name: str, out: Path | None, url: str, as_json: bool) -> None:
    if out is None:
        raise InputError(f"say where, as in: reflectra beams export {name} settings.h")
    with Client(url) as client:
        client.export(out, beam=name)
    emit({"beam": name, "out": str(out)}, f"wrote {out}", as_json)


def _print_list(rows: Iterable[Json]) -> None:
    """As `emit` prints it, but a row at a time. A list that breaks off is not valid JSON."""
    count = 0
    for count, row in enumerate(rows, 1):
        sys.stdout.write(("[" if count == 1 else ", ") + json.dumps(row, allow_nan=False))
    print("]" if count else "[]", flush=True)


def _export_file(bench: str, source: Path, out: Path, kind: str) -> None:
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_controller.examples import bench_path
    from reflectra_synthesis.calibration.file import load_calibrated
    from reflectra_synthesis.exports.sources import calibration_data
    from reflectra_synthesis.exports.write import save_export

    check_kind(kind, DATA)
    if out.resolve() == source.resolve():
        raise InputError(f"{out} is named twice: give the export a name of its own")
    design = load_bench(bench_path(bench))
    antenna, facts = load_calibrated(design, source), {"bench_file": design.text()}
    save_export(calibration_data(source.name, design, antenna, facts), kind, out)
