"""What commands print: results on standard output, progress on standard error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

MISSED_GOAL = 3  # the exit status for a result that was written, but is not good enough
MAX_NAMED = 10

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print only the result on standard output, as JSON.")
]


def emit(result: dict[str, Any] | list[Any], text: str, as_json: bool) -> None:
    """Print a command's result, for a program or for a person."""
    print(json.dumps(result, allow_nan=False) if as_json else printable(text), flush=True)


def printable(text: str) -> str:
    """Spell out control characters, so that users' text cannot command the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def columns(rows: Iterable[Sequence[object]]) -> str:
    """Line up rows of equal length as plain text."""
    cells = [[printable(str(cell)).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield `update(fraction)`, which draws a bar if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda fraction: None
        return

    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda fraction: bar.update(task, completed=fraction)


def exit_if_missed(name: str, report: dict[str, Any]) -> None:
    """Name the limits that were missed, the worst first."""
    from reflectra_synthesis.reports.summary import describe_limit

    if report["met"]:
        return
    missed = sorted((x for x in report["limits"] if not x["met"]), key=lambda x: x["margin_db"])
    lines = "\n".join(map(describe_limit, missed[:MAX_NAMED]))
    print(printable(f"{name} misses its goal. {lines}"), file=sys.stderr)
    raise typer.Exit(MISSED_GOAL)


def print_warnings(result: dict[str, Any]) -> None:
    """Print the warnings in a fit's report or a run's `result`, on standard error."""
    for warning in result.get("warnings", ()):
        print(f"warning: {printable(warning)}", file=sys.stderr, flush=True)
