"""The `codebook` command."""

import sys
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reflectra_controller.cli.options import (
    AXIS,
    BenchArgument,
    SchedulerOption,
    axis_values,
    data_folder,
)
from reflectra_controller.cli.output import (
    MAX_NAMED,
    MISSED_GOAL,
    JsonFlag,
    emit,
    printable,
    progress_bar,
)
from reflectra_controller.errors import BenchError, Refused
from reflectra_controller.examples import bench_path
from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_controller.bench.offline.codebook import CodebookCounts


def codebook(
    bench: BenchArgument,
    theta: Annotated[
        str | None,
        typer.Option(
            metavar="DEGS",
            help="The thetas of a grid of steered beams, in degrees. Each beam is named by its "
            f"direction, such as t30_p45. {AXIS}",
        ),
    ] = None,
    phi: Annotated[
        str | None,
        typer.Option(
            metavar="DEGS", help=f"The phis of that grid, in degrees; 0 by default. {AXIS}"
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="In place of a grid: a CSV file of directions with optional names, or a TOML or "
            "JSON file that holds beams as a bench file does.",
        ),
    ] = None,
    like: Annotated[
        str | None,
        typer.Option(
            metavar="BEAM",
            help="A beam of the bench file that supplies every key that a new beam lacks.",
        ),
    ] = None,
    prefix: Annotated[
        str, typer.Option(metavar="TEXT", help="Text to put before every beam's name.")
    ] = "",
    prune: Annotated[
        bool,
        typer.Option(
            "--prune",
            help="When all these beams are stored, remove the folder's other codebook beams.",
        ),
    ] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The data folder, as you will give it to `serve`."),
    ] = None,
    emulate: Annotated[
        bool,
        typer.Option(
            "--emulate",
            help="Make the beams for `serve --emulate`, which has calibrations and beams of its "
            "own.",
        ),
    ] = False,
    scheduler: SchedulerOption = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            "--csv", metavar="OUT", help="Also write every beam's settings to this CSV file."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Synthesise many beams into the data folder, for `serve` to apply.

    Stop the service first, since one program uses a folder at a time. Run the command again to
    synthesise only the beams that are missing or out of date. The exit status is 3 if a beam misses
    its goal, and 1 if one could not be synthesised.
    """
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_controller.bench.offline.codebook import Codebook
    from reflectra_controller.bench.store.database import Database
    from reflectra_synthesis.formats.writing import check_writable, write_whole
    from reflectra_synthesis.workers.pool import on_cluster

    spec, beams = load_bench(bench_path(bench)), _beams(theta, phi, table, prefix)
    template = {} if like is None else spec.beam(like).table()
    if "phase_deg" in template:
        raise InputError(f"--like {like}: its phases are given, so it cannot be steered")
    if "focus" in template:
        raise InputError(f"--like {like}: it has a focus, so it cannot be steered")
    if csv:
        check_writable(csv)
    folder = data_folder(data, spec.name)
    try:
        database = Database(folder)
    except Refused:
        raise Refused(
            f"a service or another codebook command is using {folder}, so nothing was done: "
            "stop it and run this again, or choose another folder with --data"
        ) from None
    with closing(database), on_cluster(scheduler):
        book = Codebook(spec, database, beams, template, emulate=emulate)
        tally = book.tally
        try:
            with progress_bar(f"Synthesising {tally.beams:,} beams") as update:
                book.make(update, prune=prune)
        except KeyboardInterrupt:
            raise BenchError(
                f"interrupted with {tally.kept + tally.synthesized:,} of {tally.beams:,} beams "
                "stored: the same command does the rest"
            ) from None
        if csv:
            write_whole(csv, book.csv())
    emit(
        {"bench": spec.name, "data": str(folder), **asdict(tally)}, _summary(tally, folder), as_json
    )
    _exit_if_incomplete(tally)


def _beams(
    theta: str | None, phi: str | None, table: Path | None, prefix: str
) -> dict[str, dict[str, Any]]:
    from reflectra_controller.bench.offline.codebook_beams import file_beams, grid_beams

    if table and theta is None and phi is None:
        return file_beams(table, prefix)
    if table or theta is None:
        raise InputError("give either --theta, with any --phi, or --table")
    return grid_beams(axis_values(theta, "--theta"), axis_values(phi or "0", "--phi"), prefix)


def _summary(tally: "CodebookCounts", folder: Path) -> str:
    basis = "no calibration" if tally.calibration is None else f"calibration {tally.calibration}"
    counts = {
        "synthesised": tally.synthesized,
        "already there": tally.kept,
        "failed": len(tally.failed),
        "cut short by their time budget": len(tally.cut_short),
        "others removed": tally.removed,
    }
    parts = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{tally.beams:,} beams in {folder}, with {basis}: {parts}"


def _exit_if_incomplete(tally: "CodebookCounts") -> None:
    if tally.missed:
        names = ", ".join(tally.missed[:MAX_NAMED]) + ", ..." * (len(tally.missed) > MAX_NAMED)
        print(printable(f"{len(tally.missed):,} miss their goal: {names}"), file=sys.stderr)
    if tally.failed:
        causes = [f"{name}: {cause}" for name, cause in tally.failed.items()][:MAX_NAMED]
        raise BenchError("\n".join([f"{len(tally.failed):,} could not be synthesised", *causes]))
    if tally.missed:
        raise typer.Exit(MISSED_GOAL)
