"""The `codebook` command."""

import sys
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reflectra_controller.cli.offline import BenchArgument
from reflectra_controller.cli.options import SchedulerOption, axis_values
from reflectra_controller.cli.output import JsonFlag, emit, printable, progress_bar
from reflectra_controller.cli.runs import AXIS
from reflectra_controller.cli.searching import MISSED_GOAL
from reflectra_controller.cli.serve import data_folder
from reflectra_controller.errors import BenchError, Refused
from reflectra_controller.examples import bench_path
from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_controller.bench.offline.codebook import CodebookCounts

_MOST_NAMED = 10


def codebook(
    bench: BenchArgument,
    theta: Annotated[str | None, typer.Option(metavar="DEGS", help=AXIS)] = None,
    phi: Annotated[str | None, typer.Option(metavar="DEGS", help="Likewise; 0 if absent.")] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="CSV of names and directions, or TOML or JSON of beams."),
    ] = None,
    like: Annotated[
        str | None, typer.Option(metavar="BEAM", help="Take other keys from this bench's beam.")
    ] = None,
    prefix: Annotated[str, typer.Option(metavar="TEXT", help="Put before every name.")] = "",
    prune: Annotated[
        bool, typer.Option("--prune", help="Remove the folder's other codebook beams.")
    ] = False,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The data folder, as for serve.")
    ] = None,
    emulate: Annotated[bool, typer.Option("--emulate", help="For serve --emulate.")] = False,
    scheduler: SchedulerOption = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="OUT", help="Write every beam's settings.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Synthesise many beams into the data folder, for serve to apply.

    Run it again to do only what is missing or out of date.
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
    emit({"bench": spec.name, "data": str(folder), **asdict(tally)}, _told(tally, folder), as_json)
    _exit_if_short(tally)


def _beams(
    theta: str | None, phi: str | None, table: Path | None, prefix: str
) -> dict[str, dict[str, Any]]:
    from reflectra_controller.bench.offline.codebook_beams import file_beams, grid_beams

    if table and theta is None and phi is None:
        return file_beams(table, prefix)
    if table or theta is None:
        raise InputError("give either --theta, with any --phi, or --table")
    return grid_beams(axis_values(theta, "--theta"), axis_values(phi or "0", "--phi"), prefix)


def _told(tally: "CodebookCounts", folder: Path) -> str:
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


def _exit_if_short(tally: "CodebookCounts") -> None:
    if tally.missed:
        names = ", ".join(tally.missed[:_MOST_NAMED]) + ", ..." * (len(tally.missed) > _MOST_NAMED)
        print(printable(f"{len(tally.missed):,} miss their goal: {names}"), file=sys.stderr)
    if tally.failed:
        causes = [f"{name}: {cause}" for name, cause in tally.failed.items()][:_MOST_NAMED]
        raise BenchError("\n".join([f"{len(tally.failed):,} could not be synthesised", *causes]))
    if tally.missed:
        raise typer.Exit(MISSED_GOAL)
