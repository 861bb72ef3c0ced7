"""The `check` command."""

import re
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from reflectra_controller.cli.offline import BenchArgument
from reflectra_controller.cli.output import JsonFlag, emit, printable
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
        typer.Option(metavar="LIST", help="Wiggle only these, such as 7 or 1-16,40."),
    ] = None,
    no_move: Annotated[bool, typer.Option("--no-move", help="Only see what answers.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """See which boards and instruments answer, then wiggle each cell in turn.

    Every cell first goes to rest: mid-range, word 0 or the lowest bias. Ctrl-C stops safely.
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

    with closing(BenchCheck(spec, elements, emulate=emulate)) as checkup:
        kind = "emulated: no hardware is used" if checkup.emulated else "on real hardware"
        say(f"Checking {spec.name}, {kind}. Ctrl-C stops it.")
        _until_interrupted(
            lambda halt: checkup.run(halt, lambda found: say(_describe(found)), move=not no_move)
        )
        emit({"bench": spec.name, **_result(checkup)}, _verdict(checkup), as_json)
    if checkup.faults or checkup.halted:
        raise BenchError("; ".join(checkup.faults) or "the check was stopped before its end")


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


def _until_interrupted(work: Callable[[threading.Event], None]) -> None:
    """Work in another thread, so that a signal asks for a halt and never cuts a frame short."""
    halt = threading.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # A second one does not wait.
        halt.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with ThreadPoolExecutor(1, "check") as pool:
            outcome = pool.submit(work, halt)
            while not outcome.done():
                wait([outcome], 0.05)  # an endless wait is deaf to signals on Windows
        outcome.result()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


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


def _verdict(checkup: "BenchCheck") -> str:
    count = len(checkup.wiggled)
    wiggled = f"Wiggled {count} cell{'' if count == 1 else 's'}."
    if checkup.faults or checkup.halted:
        return f"{'Failed' if checkup.faults else 'Stopped'}. {wiggled}"
    if not count:
        return "Everything answered. No cell was moved."
    return f"Everything answered. {wiggled} Boards cannot tell whether a cell followed."


def _result(checkup: "BenchCheck") -> dict[str, Any]:
    return {
        "ok": not (checkup.faults or checkup.halted),
        "emulated": checkup.emulated,
        "stopped": checkup.halted,
        "boards": [asdict(board) for board in checkup.boards()],
        "instruments": [asdict(instrument) for instrument in checkup.instruments],
        "wiggled": [asdict(wire) for wire in checkup.wiggled],
        "faults": checkup.faults,
    }
