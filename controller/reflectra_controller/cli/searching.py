"""What the commands that synthesise share: their options, Ctrl-C, and a missed goal."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from reflectra_controller.cli.output import printable

MISSED_GOAL = 3
_MOST_NAMED = 10

PhaseUnitOption = Annotated[
    str | None, typer.Option(metavar="deg|rad", help="For phases that their file does not label.")
]
SolverOption = Annotated[
    str | None,
    typer.Option(
        "--solver",
        metavar="S",
        help="gradient (default, minimax), swarm (pso), weeds (iwo), projections or intersection.",
    ),
]
BudgetOption = Annotated[
    float | None,
    typer.Option("--time-budget", metavar="SECONDS", help="Then take the best so far."),
]


@contextmanager
def interruptible() -> Iterator[Callable[[], bool]]:
    """Yield `cancelled()`, which the first Ctrl-C turns true. A second one quits."""
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        print("Ending with the best so far. Press Ctrl-C again to quit.", file=sys.stderr)

    if threading.current_thread() is not threading.main_thread():  # Only it hears signals.
        yield lambda: False
        return
    before = signal.signal(signal.SIGINT, note)
    try:
        yield lambda: pressed
    finally:
        signal.signal(signal.SIGINT, before)


def exit_if_missed(name: str, report: dict[str, Any]) -> None:
    """Name the limits that were missed, the worst first."""
    from reflectra_synthesis.reports.summary import describe_limit

    if report["met"]:
        return
    missed = sorted((x for x in report["limits"] if not x["met"]), key=lambda x: x["margin_db"])
    lines = "\n".join(map(describe_limit, missed[:_MOST_NAMED]))
    print(printable(f"{name} misses its goal. {lines}"), file=sys.stderr)
    raise typer.Exit(MISSED_GOAL)
