"""The rates that sequences and tracking reach beside the link's limit, and a timetable's drift."""

import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.board_end import BEAMS, SERVOS, SHIFTERS, BoardEnd, answer_boards, served
from reflectra_controller import Client
from reflectra_controller.futures import in_thread

_SPAN_S = 3.0
_DWELL_S = 0.02
_CASES = (
    ("100 shifters, 500,000 baud", SHIFTERS, "{ settle_s = 0 }", 500_000),
    ("100 shifters, 115,200 baud", SHIFTERS, "{ settle_s = 0 }", 115_200),
    ("100 servos", SERVOS, "{ current_budget_a = 30 }", 500_000),
)


def run() -> str:
    rows = [
        "| Bench | Work | Achieved | Limit | Set by | Share | Bytes each | Dropped |",
        "|---|---|---|---|---|---|---|---|",
    ]
    notes: list[str] = []
    with TemporaryDirectory() as folder:
        for number, (name, cell, motion, baud) in enumerate(_CASES):
            board = BoardEnd(Path(folder) / str(number), cell, motion, baud, paced=True)
            with closing(board), served(board) as (port, _), Client(f"127.0.0.1:{port}") as client:
                done = in_thread(lambda: _rows(name, client, board, notes))  # noqa: B023
                answer_boards([board], done.done)
                rows += done.result()
    return "\n".join([*rows, "", *notes])


def _rows(name: str, client: Client, board: BoardEnd, notes: list[str]) -> list[str]:
    for beam in BEAMS:
        client.apply(beam)
    client.play(BEAMS, dwell_s=0, repeats=10**6)
    time.sleep(_SPAN_S)
    played = client.cancel_sequence()
    tracked = client.follow(_sweep())
    if not notes:
        notes.append(_drift(client, board))
    return [
        _row(name, "Sequence", played["rate"], ""),
        _row(name, "Tracking", tracked["rate"], f"{tracked['dropped']} of {tracked['received']}"),
    ]


def _sweep() -> Iterator[tuple[float, float]]:
    """About a thousand directions a second, at 10° a second."""
    began_s = time.monotonic()
    while (elapsed_s := time.monotonic() - began_s) < _SPAN_S:
        yield 10 * elapsed_s - 15, 0
        time.sleep(0.001)


def _drift(client: Client, board: BoardEnd) -> str:
    board.latches.clear()
    client.play(BEAMS, dwell_s=_DWELL_S, repeats=80)
    client.sequence(wait=True)
    read_s = np.array([moment_s for moment_s, _ in board.latches[1:]])
    error_ms = 1e3 * (read_s - _DWELL_S * np.arange(len(read_s)))
    error_ms -= np.median(error_ms[:40])
    return (
        f"Over {len(read_s)} steps of {1e3 * _DWELL_S:g} ms, the board saw a drift of "
        f"{np.median(error_ms[-40:]):+.2f} ms between the first 40 and the last 40. "
        f"99% of the switches came within {np.percentile(abs(error_ms), 99):.2f} ms of their time."
    )


def _row(name: str, work: str, rate: dict[str, Any], dropped: str) -> str:
    achieved, limit = rate["achieved_hz"], rate["limit_hz"]
    return (
        f"| {name} | {work} | {achieved:.3g}/s | {limit:.3g}/s | {rate['limited_by']} "
        f"| {achieved / limit:.0%} | {rate['bytes_per_switch']:.0f} | {dropped} |"
    )
