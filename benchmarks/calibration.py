"""Calibrating and refining the emulated demo, set against the emulator's hidden truth."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store.database import Database
from reflectra_controller.examples import example_path
from reflectra_synthesis.description.schema import parse

SEEDS = range(6)
DEAD = [1, 45, 78]  # a corner, where the feed is weakest; the middle; and one between
AIM_DEG, NULL_DEG = 10.0, 35.0  # of the demo's beam `notched`
PATIENCE_S = 300


class Demo:
    """The packaged demo with its default errors and noise, run faster than real time."""

    def __init__(self, folder: Path, seed: int, dead: Sequence[int]) -> None:
        truth = f"[emulator]\nspeed = 1000\nseed = {seed}\ndead = {list(dead)}\n"
        path = folder / "demo.toml"
        path.write_text(f"{example_path('demo').read_text('utf-8')}\n{truth}", "utf-8")
        spec = load_bench(path)
        self._hardware = assemble(spec)
        assert self._hardware.emulation
        self._array = self._hardware.emulation.array
        self.bench = Bench(spec, self._hardware, Database(folder / "data"))

    def run(self, **request: Any) -> RunRecord:
        run = self.bench.start_run(parse(RunRequest, request), "benchmark")
        deadline_s = time.monotonic() + PATIENCE_S
        while run.status in ("queued", "running") and time.monotonic() < deadline_s:
            time.sleep(0.05)
            run = self.bench.run(run.id)
        if run.status != "done":
            raise RuntimeError(f"the {run.kind} run is {run.status}: {run.error}")
        return run

    def apply(self, name: str) -> None:
        self.bench.apply(name, "benchmark").result(PATIENCE_S)

    def offset_error_deg(self, report: dict[str, Any], dead: Sequence[int]) -> float:
        """The rms error of the live cells' offsets, their mean aside."""
        found = np.array([cell["phase_offset_deg"] for cell in report["cells"]])
        return float(np.delete(found - self._array.cells.offsets_deg, [n - 1 for n in dead]).std())

    def true_null_db(self) -> float:
        """The null against the pattern's peak, from the cells' hidden responses, with no noise."""
        near = np.linspace(-0.05, 0.05, 21)
        u, v = (axis.ravel() for axis in np.meshgrid(np.sin(np.radians(AIM_DEG)) + near, near))
        model = self._hardware.antenna.model(
            np.append(u, np.sin(np.radians(NULL_DEG))), np.append(v, 0.0)
        )
        field = np.abs(model.radiate(self._array.responses())[0, 0])
        return float(20 * np.log10(field[-1] / field.max()))

    def measured_null_db(self) -> float:
        """One fresh reading at the null, against one at the aim."""
        aim, null = (
            self.bench.measure(MeasureRequest(theta_deg=theta), "benchmark").result(PATIENCE_S).db
            for theta in (AIM_DEG, NULL_DEG)
        )
        return null - aim


@contextmanager
def demo(seed: int = 0, dead: Sequence[int] = ()) -> Iterator[Demo]:
    with tempfile.TemporaryDirectory() as folder:
        opened = Demo(Path(folder), seed, dead)
        with closing(opened.bench):
            opened.bench.start()
            yield opened


def _nulls(bench: Demo) -> list[str]:
    bench.apply("notched")
    before_db = bench.true_null_db()
    bench.run(kind="refine")
    return [f"{before_db:.1f}", f"{bench.true_null_db():.1f} ({bench.measured_null_db():.1f})"]


def _row(seed: int) -> str:
    with demo(seed, DEAD) as bench:
        nominal = _nulls(bench)
        number = bench.run(kind="calibration", activate=True).calibration
        assert number
        report = bench.bench.calibration(number).report
        error_deg = bench.offset_error_deg(report, DEAD)
        named = ", ".join(map(str, report["dead"]))
        cells = [str(seed), f"{error_deg:.2f}°", named, *nominal, *_nulls(bench)]
    return f"| {' | '.join(cells)} |"


def run() -> str:
    head = [
        "| Seed | Offset error | Named dead | Null, dB | Refined | Calibrated | Both |",
        "|---|---|---|---|---|---|---|",
    ]
    return "\n".join([*head, *map(_row, SEEDS)])
