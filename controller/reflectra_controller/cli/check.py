"""The `check` command."""

import re
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reflectra_controller.cli.options import BenchArgument
from reflectra_controller.cli.output import JsonFlag, emit, printable
from reflectra_controller.cli.signals import run_until_signal
from reflectra_controller.errors import BenchError
from reflectra_controller.examples import bench_path
from reflectra_synthesis.errors import InputError

if TYPE_CHECKING:
    from reflectra_controller.bench.offline.check import BenchCheck, Finding

_SPAN = re.compile(r"\s*([0-9]{1,6})\s*(?:-\s*([0-9]{1,6})\s*)?")


def check(
    bench: BenchArgument,
    emulate: Annotated[
        bool, typer.Option("--emulate", help="Emulate the boards and instruments.")
    ] = False,
    element: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help="Wiggle only these elements, such as 7 or 1-16,40. May be repeated.",
        ),
    ] = None,
    no_move: Annotated[
        bool, typer.Option("--no-move", help="Only report which boards and instruments answer.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """See which boards and instruments answer, then wiggle each cell in turn.

    Stop the service first, since it holds the ports. Opening a port resets an Uno or a Nano, so its
    outputs go off even with --no-move. The analyser is put on hold, and the turntable does not
    turn.

    If every board answers, every cell goes to rest, even with --element. Each chosen cell's
    element, board and channel are then printed, and the cell is wiggled within the limits of the
    bench's motion table. A servo rests midway between its limits, and moves 30° each way, or a
    third of its range if that is less. A word rests at 0, and goes to all bits high. A varactor
    rests at the lowest bias of its table, and goes to the highest. Boards cannot tell whether a
    cell followed, so watch it or probe its line.

    Ctrl-C acts as a stop does. The exit status is 1 after a fault or a Ctrl-C. With --json, the
    result has `bench`, `ok`, `emulated`, `stopped`, `boards`, `instruments`, `wiggled` and
    `faults`.
    """
    from reflectra_controller.bench.hardware.bench_file import load_bench
    from reflectra_controller.bench.offline.check import BenchCheck

    if element and no_move:
        raise InputError("--element chooses cells to move: leave it out with --no-move")
    elements = _elements(",".join(element)) if element else None
    spec = load_bench(bench_path(bench))

    def say(line: str) -> None:
        if not as_json:
            print(printable(line), flush=True)

    with closing(BenchCheck(spec, elements, emulate=emulate)) as bench_check:
        kind = "emulated: no hardware is used" if bench_check.emulated else "on real hardware"
        say(f"Checking {spec.name}, {kind}. Ctrl-C stops it.")
        run_until_signal(
            lambda halt: bench_check.run(
                halt, lambda found: say(_describe(found)), move=not no_move
            )
        )
        emit({"bench": spec.name, **_result(bench_check)}, _summary(bench_check), as_json)
    if bench_check.faults or bench_check.halted:
        raise BenchError("; ".join(bench_check.faults) or "the check was stopped before its end")


def _elements(text: str) -> list[int]:
    chosen: dict[int, None] = {}
    for part in text.split(","):
        span = _SPAN.fullmatch(part)
        numbers = range(int(span[1]), int(span[2] or span[1]) + 1) if span else range(0)
        if not numbers:
            raise InputError(
                f"--element {part!r:.40}: give numbers or rising ranges, such as 7 or 1-16,40"
            )
        chosen |= dict.fromkeys(numbers)
    return list(chosen)


def _describe(found: "Finding") -> str:
    from reflectra_controller.bench.hardware.wiggle import Wire
    from reflectra_controller.bench.offline.check import InstrumentStatus

    if isinstance(found, Wire):
        return f"  element {found.element}: board {found.board}, channel {found.channel}"
    if not found.connected:
        return f"  FAULT  {found.error}"
    if isinstance(found, InstrumentStatus):
        return f"  ok     {found.name}: {found.identity}"
    return (
        f"  ok     board {found.name} on {found.port}: {found.firmware}, {found.elements} elements"
    )


def _summary(bench_check: "BenchCheck") -> str:
    count = len(bench_check.wiggled)
    wiggled = f"Wiggled {count} cell{'' if count == 1 else 's'}."
    if bench_check.faults or bench_check.halted:
        return f"{'Failed' if bench_check.faults else 'Stopped'}. {wiggled}"
    if not count:
        return "Everything answered. No cell was moved."
    return f"Everything answered. {wiggled} Boards cannot tell whether a cell followed."


def _result(bench_check: "BenchCheck") -> dict[str, Any]:
    return {
        "ok": not (bench_check.faults or bench_check.halted),
        "emulated": bench_check.emulated,
        "stopped": bench_check.halted,
        "boards": [asdict(board) for board in bench_check.boards()],
        "instruments": [asdict(instrument) for instrument in bench_check.instruments],
        "wiggled": [asdict(wire) for wire in bench_check.wiggled],
        "faults": bench_check.faults,
    }
