"""The commands that scan, and that list and steer runs."""

import json
from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from statistics import median_low
from typing import Annotated, Any

import typer

from reflectra_controller.cli.options import (
    AXIS,
    EstimateFlag,
    GateCentre,
    GateSpan,
    Note,
    Repeats,
    Url,
    axis,
    gate_fields,
)
from reflectra_controller.cli.output import JsonFlag, columns, emit, print_warnings
from reflectra_controller.cli.run_progress import (
    require_done,
    run_line,
    show_estimate,
    wait_for_run,
)
from reflectra_controller.client import DEFAULT_URL, Client, Json
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import check_writable, write_whole

CsvPath = Annotated[
    Path | None, typer.Option("--csv", metavar="OUT", help="Write the rows to this CSV file.")
]


class RunAction(StrEnum):
    LIST = "list"
    SHOW = "show"
    PAUSE = "pause"
    RESUME = "resume"
    CANCEL = "cancel"
    GATE = "gate"


def scan(
    beams: Annotated[
        list[str] | None,
        typer.Argument(help="The beams to measure. By default, the cells as they are now set."),
    ] = None,
    start: Annotated[float, typer.Option(metavar="DEG", help="The first theta, in degrees.")] = -45,
    stop: Annotated[float, typer.Option(metavar="DEG", help="The last theta, in degrees.")] = 45,
    step: Annotated[float, typer.Option(metavar="DEG", help="The step in theta, in degrees.")] = 3,
    phi: Annotated[
        str, typer.Option(metavar="DEGS", help=f"The planes of the cuts, in degrees. {AXIS}")
    ] = "0",
    frequency: Annotated[
        str | None,
        typer.Option(
            metavar="GHZ", help=f"The frequencies in GHz, by default the antenna's. {AXIS}"
        ),
    ] = None,
    gate_span: GateSpan = None,
    gate_centre: GateCentre = None,
    repeats: Repeats = None,
    note: Note = "",
    csv: CsvPath = None,
    estimate: EstimateFlag = False,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Measure cuts through the pattern, and print each beam's peak at each frequency.

    For example: `reflectra scan left right --start -60 --stop 10 --phi 0,90 --csv cuts.csv`. Ctrl-C
    cancels the run, and --csv still gets the points so far. With a turntable that is set by hand,
    each prompt is printed and waits for Enter.

    The JSON result is the run, with the strongest point of the first beam and frequency in `peak`,
    and that of each in `peaks`. With a gate, the peaks are those of `gated_db`, and only the middle
    frequency's are printed.
    """
    if csv:
        check_writable(csv)
    names = beams or []
    request: Json = {
        "theta_deg": {"start": start, "stop": stop, "step": step},
        "phi_deg": axis(phi, "--phi"),
        "frequency_ghz": axis(frequency, "--frequency"),
        "beam": names[0] if len(names) == 1 else None,
        "beams": names if len(names) > 1 else None,
        "gate": gate_fields(gate_span, gate_centre),
        "repeats": repeats,
        "note": note,
    }
    with Client(url) as client:
        if estimate:
            show_estimate(client, request, as_json)
            return
        if request["gate"]:
            print_warnings(client.estimate(**request))
        run = wait_for_run(client, client.scan(**request))
        if csv:
            save_rows(client, run["id"], "points", csv)
        peaks = _peaks(client._rows(require_done(run), "points"))
    _print_scan(run, peaks, csv, as_json)


def runs(
    action: Annotated[
        RunAction,
        typer.Argument(
            help="`list` shows every run, and `show` the details of one. `pause` frees the "
            "bench. `resume` continues a paused, interrupted or failed run. `cancel` ends a "
            "run and keeps its points. `gate` gives a stored scan the time gate of --gate-span."
        ),
    ] = RunAction.LIST,
    run: Annotated[
        int | None, typer.Argument(help="The run's id, for every action but `list`.")
    ] = None,
    gate_span: GateSpan = None,
    gate_centre: GateCentre = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """List the runs, or show, pause, resume, cancel or gate one."""
    gate = gate_fields(gate_span, gate_centre)
    if (action is RunAction.GATE) != (gate is not None):
        raise InputError("gate and --gate-span go together, as in: runs gate 1 --gate-span 8")
    with Client(url) as client:
        if action is RunAction.LIST:
            if run is not None:
                raise InputError(f"for one run, use: reflectra runs show {run}")
            records = client.runs()
            emit(records, _run_table(records), as_json)
        elif run is None:
            raise InputError(f"say which run, as in: reflectra runs {action} 1")
        elif gate:
            record = client.gate(run, **gate)
            _print_scan(record, _peaks(client._rows(record, "points")), None, as_json)
        elif action is RunAction.SHOW:
            record = client.run(run)
            for setup in [] if as_json else record["provenance"]:
                del setup["bench_file"]  # Too long for a line; --json has it.
            rows = [(k, _shown(value)) for k, value in record.items() if value not in (None, "")]
            emit(record, columns(rows), as_json)
        else:
            record = getattr(client, action)(run)
            emit(record, run_line(record), as_json)


def save_rows(client: Client, run: int, table: str, path: Path) -> int:
    """Write the `table` of run `run`, its points or states, to `path`. Gives the count of rows."""
    lines = 0

    def counted() -> Iterator[bytes]:
        nonlocal lines
        for piece in client._pieces(run, table):
            lines += piece.count(b"\n")
            yield piece

    write_whole(path, counted())
    return lines - 1


def _print_scan(run: Json, peaks: list[Json], csv: Path | None, as_json: bool) -> None:
    lines, shown = [run_line(run)], peaks
    if gate := (run["result"] or {}).get("gate"):
        lines.append(f"gate: {gate['span_ns']:g} ns wide, centred on {gate['centre_ns']:.2f} ns")
        middle_ghz = median_low(peak["frequency_ghz"] for peak in peaks)
        shown = [peak for peak in peaks if peak["frequency_ghz"] == middle_ghz]
    named = peaks[0]["state"] != peaks[-1]["state"]
    lines += [_peak_line(peak, named=named) for peak in shown]
    lines += [f"wrote {csv}"] if csv else []
    emit({**run, "peak": shown[0], "peaks": peaks}, "\n".join(lines), as_json)
    print_warnings(gate or {})


def _level_db(point: Json) -> Any:
    """The gated level if the run has a gate, which is None near an end of the sweep."""
    return point.get("gated_db", point["db"])


def _peaks(points: Iterable[Json]) -> list[Json]:
    """The strongest point of each beam at each frequency."""
    strongest: dict[tuple[int, float], Json] = {}
    for point in (point for point in points if _level_db(point) is not None):
        key = point["state"], point["frequency_ghz"]
        if key not in strongest or _level_db(point) > _level_db(strongest[key]):
            strongest[key] = point
    return sorted(strongest.values(), key=lambda point: point["state"])


def _peak_line(peak: Json, *, named: bool) -> str:
    name = f"{peak['beam']}: " if named else ""
    direction = f"theta {peak['theta_deg']:g}°, phi {peak['phi_deg']:g}°"
    return f"{name}peak {_level_db(peak):.2f} dB at {direction} ({peak['frequency_ghz']:g} GHz)"


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _run_table(records: list[Json]) -> str:
    if not records:
        return "no runs yet: start one with `reflectra scan`"
    header = ("id", "kind", "status", "points", "beam", "created (UTC)", "note")
    rows = [
        (
            run["id"],
            run["kind"],
            run["status"],
            f"{run['points_done']}/{run['points_total']}",
            run["beam"] or "-",
            run["created"][:19].replace("T", " "),
            run["note"][:40],
        )
        for run in records
    ]
    return columns([header, *rows])
