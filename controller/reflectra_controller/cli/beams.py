"""The commands that define, show, cancel and delete a running service's beams."""

from concurrent.futures import wait
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.export import export_beam
from reflectra_controller.cli.options import BudgetOption, PhaseUnitOption, SolverOption, Url
from reflectra_controller.cli.output import JsonFlag, columns, emit, exit_if_missed, progress_bar
from reflectra_controller.cli.signals import interruptible
from reflectra_controller.client import DEFAULT_URL, Client, Json, ServiceError
from reflectra_controller.examples import bench_path
from reflectra_controller.futures import in_thread
from reflectra_synthesis.errors import InputError

_POLL_S = 0.2


class Action(StrEnum):
    LIST = "list"
    SHOW = "show"
    CANCEL = "cancel"
    DELETE = "delete"
    EXPORT = "export"


def define(
    name: Annotated[str, typer.Argument(help="The beam's name.")],
    source: Annotated[
        str | None,
        typer.Argument(
            help="The beam's table, as JSON text or a .json file; or a bench file or example "
            "that has a beam of this name."
        ),
    ] = None,
    phases: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="In place of SOURCE, keep the phases in this CSV, xlsx, .npy or .mat file as "
            "the beam.",
        ),
    ] = None,
    phase_unit: PhaseUnitOption = None,
    solver: SolverOption = None,
    time_budget: BudgetOption = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Synthesise a beam on the service, and keep it there. Nothing moves.

    For example: `reflectra define up '{"steer": {"theta_deg": 15, "phi_deg": 90}}'`. This command
    reads any files that the table names, and sends their data.

    Ctrl-C ends the search and keeps the best result so far. A second Ctrl-C quits at once. The exit
    status is 3 if the beam misses a limit.
    """
    if (source is None) == (phases is None):
        raise InputError("give either the beam's SOURCE or --phases FILE")
    if (phases and (solver or time_budget)) or (phase_unit and not phases):
        raise InputError("--phase-unit goes with --phases; --solver and --time-budget do not")
    table = (
        _phase_table(phases, phase_unit, url)
        if phases
        else _table(name, source or "", solver, time_budget)
    )
    with Client(url) as client, interruptible() as cancelled:
        defined = in_thread(lambda: client.define(name, table))
        with progress_bar(f"Synthesising {name}") as update:
            while not wait([defined], _POLL_S).done:
                with suppress(ServiceError):  # It is not there yet, or has just ended.
                    if cancelled():
                        client.cancel_beam(name)
                    listed = (beam for beam in client.beams() if beam["name"] == name)
                    update(next((beam["progress"] for beam in listed), None) or 0.0)
        beam = defined.result()
    emit(beam, _description(beam), as_json)
    exit_if_missed(name, beam["report"])


def beams(
    action: Annotated[
        Action,
        typer.Argument(
            help="`list` shows every beam, with the progress of any synthesis. `show` prints a "
            "beam's report. `cancel` ends its synthesis and keeps the best result so far. "
            "`delete` removes it. `export` writes its settings to OUT."
        ),
    ] = Action.LIST,
    name: Annotated[
        str | None, typer.Argument(help="The beam's name, for every action but `list`.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Argument(help="For `export`: the file to write, as .csv or as a C header, .h."),
    ] = None,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """List the service's beams, or show, cancel, delete or export one."""
    if (name is None) != (action is Action.LIST):
        raise InputError(f"beams {action} takes {'no' if name else 'a'} beam's name")
    if name is not None and action is Action.EXPORT:
        export_beam(name, out, url, as_json)
        return
    if out:
        raise InputError(f"beams {action} takes no file")
    with Client(url) as client:
        if name is None:
            listed = client.beams()
            rows = [(beam["name"], beam["source"], _status(beam)) for beam in listed]
            emit(listed, columns(rows) or "there are no beams", as_json)
        elif action is Action.DELETE:
            client.delete(name)
            emit({"deleted": name}, f"{name} is deleted", as_json)
        else:
            beam = client.cancel_beam(name) if action is Action.CANCEL else client.beam(name)
            emit(beam, _description(beam), as_json)


def _phase_table(path: Path, unit: str | None, url: str) -> Json:
    """A beam of a file's phases, once they are known to fit the service's antenna."""
    import numpy as np

    from reflectra_synthesis.formats.tables.phases import check_grid, read_one_set

    phases = read_one_set(path, unit)
    with Client(url) as client:
        antenna = client.antenna()
    check_grid(path, phases.grid, np.column_stack([antenna["x_mm"], antenna["y_mm"]]) * 1e-3)
    if (count := len(phases.listed)) != antenna["elements"]:
        raise InputError(f"{path}: {count} phases for {antenna['elements']} elements")
    return {"phase_deg": phases.listed}


def _table(name: str, source: str, solver: str | None, time_budget_s: float | None) -> Json:
    """Files that the table names are read here, since the service takes only their data."""
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_controller.service.messages import MAX_BYTES, decode
    from reflectra_synthesis.description.schema import parse
    from reflectra_synthesis.formats.text import read_text
    from reflectra_synthesis.pipeline.beam_spec import BeamSpec

    if source.lstrip().startswith("{"):
        spec = parse(BeamSpec, decode(source.encode(errors="surrogateescape")), folder=Path())
    elif (path := Path(source)).suffix.lower() == ".json":
        text = read_text(path, MAX_BYTES)
        try:
            spec = parse(BeamSpec, decode(text.encode()), folder=path.parent)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    else:
        spec = load_bench(bench_path(source)).beam(name)
    return spec.overridden(solver, time_budget_s).table()


def _status(beam: Json) -> str:
    report = beam["report"] or {}
    notes = {
        beam["status"]: True,
        f"{beam['error']}": beam["error"],
        f"{beam['progress'] or 0:.0%} of its synthesis done": beam["progress"] is not None,
        "misses its goal": report and not report["met"],
        "cut short": report.get("cut_short"),
        "cannot be applied": not beam["applicable"],
    }
    return ", ".join(note for note, holds in notes.items() if holds)


def _description(beam: Json) -> str:
    from reflectra_synthesis.reports.summary import summarise

    heading = f"{beam['name']}: {_status(beam)}"
    return f"{heading}\n{summarise(beam['report'])}" if beam["report"] else heading
