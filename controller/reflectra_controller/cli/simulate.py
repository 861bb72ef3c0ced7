"""The `calibration simulate` command."""

import os
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from reflectra_controller.cli.offline import open_antenna
from reflectra_controller.cli.options import AXIS, BenchArgument, SchedulerOption, axis_values
from reflectra_controller.cli.output import JsonFlag, emit, progress_bar
from reflectra_controller.errors import BenchError
from reflectra_synthesis.errors import InputError

_MAX_DIRECTIONS = 100_000


def simulate(
    bench: BenchArgument,
    states: Annotated[
        Path,
        typer.Argument(
            help="The states, as `calibration plan` writes them: state, element and phase_deg."
        ),
    ],
    csv: Annotated[
        Path, typer.Option("--csv", metavar="OUT", help="The CSV file to write the readings to.")
    ],
    function: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.py:NAME",
            help="Your solver as a Python function, FILE.py:NAME or MODULE:NAME. It takes "
            "settings, theta_deg, phi_deg and frequency_hz, and returns the complex fields.",
        ),
    ] = None,
    command: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT",
            help="Your solver as a command, run with no shell. {state} and {directions} stand "
            "for its input CSV files, {frequency_hz} for the frequency, and {out} for the "
            "CSV file of re and im that it writes.",
        ),
    ] = None,
    theta: Annotated[
        str, typer.Option(metavar="DEGS", help=f"The thetas to solve for, in degrees. {AXIS}")
    ] = "0",
    phi: Annotated[
        str, typer.Option(metavar="DEGS", help=f"The phis to solve for, in degrees. {AXIS}")
    ] = "0",
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time limit for one call of the solver.")
    ] = 3600.0,
    scheduler: SchedulerOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run your own field solver over a plan's states, in parallel. It needs no service.

    Give either --function or --command. Solutions are kept in OUT.partial until the readings are
    written, so the same command resumes after an interruption.
    """
    from reflectra_controller.bench.offline.simulation import Simulation
    from reflectra_synthesis.calibration.plan import check_calibratable
    from reflectra_synthesis.formats.writing import check_writable
    from reflectra_synthesis.workers.pool import on_cluster

    solver, directions = _solver(function, command), _directions(theta, phi)
    if not timeout > 0:
        raise InputError(f"--timeout must be above 0, not {timeout:g}")
    _, antenna = open_antenna(bench)
    check_calibratable(antenna)
    check_writable(csv)
    if csv.resolve() == states.resolve():
        raise InputError(f"{csv} is the plan: give the readings a name of their own")
    simulation = Simulation(antenna, states, directions, csv)
    tally = simulation.tally
    try:
        with on_cluster(scheduler), progress_bar(f"Solving {tally.states:,} states") as update:
            simulation.run(solver, timeout, update)
    except KeyboardInterrupt:
        raise BenchError(
            f"interrupted with {tally.kept + tally.solved:,} of {tally.solutions:,} solutions in "
            f"{simulation.journal}: the same command does the rest"
        ) from None
    text = f"wrote {tally.states:,} states in {tally.directions:,} directions to {csv}"
    resumed = f", with {tally.kept:,} solutions from an earlier run" if tally.kept else ""
    emit(asdict(tally), text + resumed, as_json)


def _solver(function: str | None, command: str | None) -> str | list[str]:
    if function is not None and command is None:
        if not all(function.rpartition(":")):
            raise InputError(f"--function must be FILE.py:NAME or MODULE:NAME, not {function!r}")
        return function
    if function is not None or command is None:
        raise InputError("give either --function or --command")
    try:
        words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
    except ValueError as error:
        raise InputError(f"--command: {error}") from None
    for name in ("{state}", "{out}"):
        if not any(name in word for word in words[1:]):
            raise InputError(f"--command must pass {name} to the program")
    return words


def _directions(theta: str, phi: str) -> list[list[float]]:
    """Broadside comes once, however many cuts pass through it."""
    thetas, phis = axis_values(theta, "--theta"), axis_values(phi, "--phi")
    for flag, values, most in (("--theta", thetas, 90), ("--phi", phis, 360)):
        if not all(abs(value) <= most for value in values):
            raise InputError(f"{flag} must be within ±{most}")
    if (count := len(thetas) * len(phis)) > _MAX_DIRECTIONS:
        raise InputError(f"the limit is {_MAX_DIRECTIONS:,} directions, not {count:,}")
    pairs = dict.fromkeys((t, p if t else phis[0]) for p in phis for t in thetas)
    return [list(pair) for pair in pairs]
