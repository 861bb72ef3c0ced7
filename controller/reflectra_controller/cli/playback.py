"""The commands that play a sequence of beams, and that track a stream of directions."""

import io
import math
import sys
from collections.abc import Iterator
from typing import Annotated, TextIO

import typer

from reflectra_controller.cli.options import Url
from reflectra_controller.cli.output import JsonFlag, emit
from reflectra_controller.cli.remote import direction_line
from reflectra_controller.client import DEFAULT_URL, Client, Json, ServiceError
from reflectra_controller.errors import BenchError
from reflectra_synthesis.errors import InputError

_LONGEST_LINE = 1000


def play(
    steps: Annotated[
        list[str],
        typer.Argument(
            help="The steps in order. Each is BEAM, or BEAM:SECONDS with its own dwell time."
        ),
    ],
    dwell: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The time from the start of one switch to the start of the next, for steps that "
            "give none.",
        ),
    ] = None,
    repeats: Annotated[int, typer.Option(metavar="N", help="How many times to play the list.")] = 1,
    url: Url = DEFAULT_URL,
    as_json: JsonFlag = False,
) -> None:
    """Play a sequence of beams, each for its dwell time.

    Ctrl-C cancels the sequence. The exit status is 1 unless it plays to its end.
    """
    parsed = [_step(step) for step in steps]
    if dwell is None and any(step["dwell_s"] is None for step in parsed):
        raise InputError("give --dwell, or write every step as BEAM:SECONDS")
    with Client(url) as client:
        try:
            client.play(parsed, dwell, repeats)
            record = client.sequence(wait=True)
        except KeyboardInterrupt:
            try:
                record = client.cancel_sequence()
            except ServiceError as error:
                if error.code != 409:  # Otherwise it had just ended.
                    raise
                record = client.sequence()
    line = f"sequence {record['status']}: {record['steps_done']} of {record['steps_total']} steps"
    lines = [line, *_rate_lines(record["rate"])]
    if record["overruns"]:
        lines.append(f"{record['overruns']} switches outlasted their dwell")
    emit(record, "\n".join(lines), as_json)
    if record["status"] != "done":
        raise BenchError(record["error"] or "the sequence was cancelled")


def track(url: Url = DEFAULT_URL, as_json: JsonFlag = False) -> None:
    """Steer to each direction that is read from standard input.

    A line holds theta and optionally phi, in degrees, separated by spaces or a comma. Blank lines
    and text after # are ignored. When directions come faster than the cells can follow, only the
    newest is applied.
    """
    with Client(url) as client:
        try:
            record = client.follow(directions(_standard_input()))
        except KeyboardInterrupt:
            record = client.tracking()
    counts = ", ".join(f"{record[key]} {key}" for key in ("received", "applied", "dropped"))
    held = [f"holding {direction_line(record['direction'])}"] if record["direction"] else []
    emit(record, "\n".join([f"directions: {counts}", *_rate_lines(record["rate"]), *held]), as_json)
    if record["failed"]:
        raise BenchError(f"{record['failed']} directions failed: {record['error']}")


def directions(source: TextIO) -> Iterator[tuple[float, float]]:
    """Numbers are separated by spaces or a comma. Blank lines, and text after #, are skipped."""
    for number, line in enumerate(iter(lambda: source.readline(_LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE:
            raise InputError(f"line {number} is over {_LONGEST_LINE} characters long")
        if not (text := line.partition("#")[0].strip()):
            continue
        try:
            theta_deg, *rest = map(float, text.split("," if "," in text else None))
            (phi_deg,) = rest or [0.0]
        except ValueError:
            theta_deg = phi_deg = math.nan
        if not (abs(theta_deg) <= 90 and math.isfinite(phi_deg)):
            raise InputError(
                f"line {number}: {text[:40]!r} is not a direction: "
                "give theta within ±90 and optionally phi, in degrees"
            )
        yield theta_deg, phi_deg


def _standard_input() -> TextIO:
    """A reader of our own, since a thread that holds stdin's lock would crash the exit."""
    raw = io.FileIO(sys.stdin.fileno(), closefd=False)
    return io.TextIOWrapper(raw, encoding="utf-8-sig", errors="replace")


def _step(text: str) -> Json:
    beam, timed, seconds = text.partition(":")
    try:
        return {"beam": beam, "dwell_s": float(seconds) if timed else None}
    except ValueError:
        raise InputError(f"{text[:80]!r} is not a step: write BEAM, or BEAM:SECONDS") from None


def _rate_lines(rate: Json) -> list[str]:
    if rate["achieved_hz"] is None or rate["limit_hz"] is None:
        return []
    cause = "the link" if rate["limited_by"] == "link" else "settling"
    line = (
        f"{rate['achieved_hz']:.4g} switches/s, of the {rate['limit_hz']:.4g} that {cause} allows"
    )
    return [f"{line} ({rate['bytes_per_switch']:g} bytes each)"]
