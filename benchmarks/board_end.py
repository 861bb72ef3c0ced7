"""A served bench whose board is played by the benchmark, at the far end of a pseudo-terminal."""

import os
import re
import select
import subprocess
import sys
import time
import tty
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.boards.firmware.frames import MAX_REQUEST, FrameReader, frame
from reflectra_controller.boards.firmware.protocol import Command

BEAMS = ("left", "right", "up")
_BENCH = """
format = 1
name = "timed"
boards = [{{ driver = "reflectra", port = "{port}", baud = {baud} }}]
cell = {cell}
motion = {motion}
[antenna]
frequency_ghz = 7.0
lattice = {{ kind = "rectangular", pitch_mm = 15.75, columns = 10, rows = 10 }}
feed = {{ position_mm = [0.0, 51.76, 193.19], q = 6.9 }}
[beams]
left.steer = {{ theta_deg = 25, phi_deg = 180 }}
right.steer = {{ theta_deg = 25, phi_deg = 0 }}
up.steer = {{ theta_deg = 15, phi_deg = 90 }}
"""
SERVOS, SHIFTERS = '{ kind = "rotation", step_deg = 1.0 }', '{ kind = "shifter", bits = 6 }'


class BoardEnd:
    """The emulated firmware. With `paced`, it takes as long over each byte as the wire would."""

    def __init__(
        self, folder: Path, cell: str, motion: str, baud: int = 500_000, *, paced: bool = False
    ) -> None:
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        self.port = os.ttyname(self._theirs)
        folder.mkdir()
        self.bench_file = folder / "bench.toml"
        self.bench_file.write_text(
            _BENCH.format(port=self.port, baud=baud, cell=cell, motion=motion)
        )
        emulation = assemble(load_bench(self.bench_file), emulate=True).emulation
        assert emulation
        self._device = emulation.array.devices[0]
        self._reader = FrameReader(MAX_REQUEST)
        self._byte_s = 10 / baud if paced else 0.0
        self.latches: list[tuple[float, bytes]] = []  # when each LATCH's last byte was read

    def fileno(self) -> int:
        return self._ours

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)

    def answer(self) -> None:
        data = os.read(self._ours, 4096)
        read_s = time.perf_counter()
        for packet in self._reader.feed(data):
            if packet and packet[0] == Command.LATCH:
                self.latches.append((read_s, frame(packet)))
        self._device.receive(data)
        reply = self._device.transmit()
        if self._byte_s:
            due_s = read_s + (len(data) + len(reply)) * self._byte_s
            time.sleep(max(due_s - time.perf_counter(), 0))
        os.write(self._ours, reply)


def answer_boards(
    boards: Sequence[BoardEnd], until: Callable[[], object], connection: Any = None
) -> None:
    """Answer the boards' hosts until the condition holds, or there is data on `connection`."""
    deadline = time.monotonic() + 120
    while not until():
        if time.monotonic() > deadline:
            raise TimeoutError("the service did not answer")
        ready = select.select([*boards, *([connection] if connection else [])], [], [], 0.002)[0]
        for board in boards:
            if board in ready:
                board.answer()
        if connection in ready:
            return


@contextmanager
def running(*command: object) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as child:
        try:
            yield child
        finally:
            child.kill()


@contextmanager
def served(
    board: BoardEnd, *options: object, program: str = "reflectra_controller"
) -> Iterator[tuple[int, int]]:
    """`reflectra serve` on the board's bench. Yields its REST port and its broker's."""
    data = board.bench_file.parent / "data"
    command = sys.executable, "-m", program, "serve", board.bench_file
    with running(*command, "--port", 0, "--data", data, *(options or ("--mqtt-port", 0))) as child:
        assert child.stdout
        found = (
            re.search(r"(?:REST|MQTT) +\w+://[\d.]+:(\d+)", connection)
            for connection in child.stdout
        )
        ports = (int(match[1]) for match in found if match)
        yield next(ports), next(ports)
