"""The arguments and options that several commands take, and how their values are read."""

from pathlib import Path
from typing import Annotated, Any

import typer

from reflectra_synthesis.errors import InputError

AXIS = "Give one value, a list such as 0,45,90, or START:STOP:STEP."

Url = Annotated[
    str,
    typer.Option(
        "--url",
        envvar="REFLECTRA_URL",
        metavar="URL",
        help="The service's address. A token is taken from REFLECTRA_TOKEN, and the "
        "certificate authority for https:// from REFLECTRA_CA.",
    ),
]
BenchArgument = Annotated[
    str, typer.Argument(help="A bench file, or the name of a packaged example.")
]
PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="OUT", help="Write a plot to this .png, .svg or .pdf file."),
]
SeedOption = Annotated[
    int,
    typer.Option(
        min=0,
        help="The seed of the random numbers. The same seed gives the same result, unless a "
        "search is cut short.",
    ),
]
Repeats = Annotated[
    int | None, typer.Option(metavar="N", help="The number of readings at each point.")
]
Note = Annotated[str, typer.Option(metavar="TEXT", help="A note to keep with the run.")]
EstimateFlag = Annotated[
    bool, typer.Option("--estimate", help="Print how long the run would take, and start nothing.")
]
GateSpan = Annotated[
    float | None,
    typer.Option(
        metavar="NS", help="Remove echoes with a time gate of this width, in nanoseconds."
    ),
]
GateCentre = Annotated[
    float | None,
    typer.Option(
        metavar="NS",
        help="The delay that the gate keeps, in nanoseconds. By default, the readings give it.",
    ),
]
PhaseUnitOption = Annotated[
    str | None,
    typer.Option(
        metavar="deg|rad",
        help="The unit of phases that their file does not label. It is required if they all "
        "lie within ±2π; otherwise they are degrees.",
    ),
]
SolverOption = Annotated[
    str | None,
    typer.Option(
        "--solver",
        metavar="S",
        help="The method, in place of the beam's own: gradient (also named default or "
        "minimax), swarm (pso), weeds (iwo), projections or intersection. Naming the "
        "beam's own solver keeps the settings in its solver table.",
    ),
]
BudgetOption = Annotated[
    float | None,
    typer.Option(
        "--time-budget",
        metavar="SECONDS",
        help="End the search after this many seconds with the best result so far, in place "
        "of the beam's time_budget_s. Loading and the report take extra time.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="The address of a Dask scheduler, whose cluster is used in place of the local "
        "cores. By default, REFLECTRA_SCHEDULER.",
    ),
]


def axis_values(text: str, flag: str) -> list[float]:
    """The values of a number, a list or START:STOP:STEP."""
    from reflectra_controller.bench.messages.requests import Sweep
    from reflectra_synthesis.description.schema import Fault, parse

    given = axis(text, flag)
    try:
        return given if isinstance(given, list) else parse(Sweep, given).values()
    except Fault as fault:
        raise InputError(f"{flag} {text}: {fault}") from None


def axis(text: str | None, flag: str) -> list[float] | dict[str, Any] | None:
    """An option's values, as a request takes them."""
    if text is None:
        return None
    try:
        if ":" in text:
            return dict(zip(("start", "stop", "step"), map(float, text.split(":")), strict=True))
        return [float(value) for value in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} {text}: give a number, a list as 0,45,90 or START:STOP:STEP"
        ) from None


def gate_fields(span_ns: float | None, centre_ns: float | None) -> dict[str, Any] | None:
    """`--gate-span` and `--gate-centre` as a request's `gate`, or None if neither is given."""
    if span_ns is None and centre_ns is not None:
        raise InputError("--gate-centre needs --gate-span beside it")
    return None if span_ns is None else {"span_ns": span_ns, "centre_ns": centre_ns}


def data_folder(given: Path | None, bench_name: str) -> Path:
    """The folder that `--data` names, or else the bench's folder in the user's data folder."""
    from platformdirs import user_data_path

    data = given or user_data_path("reflectra", appauthor=False) / bench_name
    if data.exists() and not data.is_dir():
        raise InputError(f"--data {data} is a file: name a folder")
    return data
