"""What the commands that share out work have in common."""

from typing import Annotated

import typer

SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Use this Dask cluster, not the local cores. By default, REFLECTRA_SCHEDULER.",
    ),
]


def axis_values(text: str, flag: str) -> list[float]:
    """The values of a number, a list or START:STOP:STEP."""
    from reflectra_controller.bench.messages.requests import Sweep
    from reflectra_controller.cli.runs import axis
    from reflectra_synthesis.description.schema import Fault, parse
    from reflectra_synthesis.errors import InputError

    given = axis(text, flag)
    try:
        return given if isinstance(given, list) else parse(Sweep, given).values()
    except Fault as fault:
        raise InputError(f"{flag} {text}: {fault}") from None
