"""What a time gate gains in the emulator's room, set against the same bench with no room."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_controller import Client
from reflectra_controller.examples import example_path
from reflectra_controller.service.emulated import emulated_service
from reflectra_synthesis.arrays import Reals

SEEDS = range(4)
THETAS_DEG = list(range(-60, 61, 2))
BEAM, FREQUENCY_GHZ, NULL_DEG = "notched", 7.0, 35
ROOM = """
[emulator.room]
direct_db = -20
echoes = [{ level_db = -15 }, { level_db = -15 }, { level_db = -15 }]
"""


def _gate(band_ghz: float, span_ns: float) -> dict[str, Any]:
    ends = {"start": FREQUENCY_GHZ - band_ghz / 2, "stop": FREQUENCY_GHZ + band_ghz / 2}
    return {"frequency_ghz": ends | {"step": 0.02}, "gate": {"span_ns": span_ns}}


CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "No room": ("", {}),
    "Room, no gate": (ROOM, {}),
    "Room, 8 ns gate, 2 GHz sweep": (ROOM, _gate(2, 8)),
    "Room, 12 ns gate, 0.48 GHz sweep": (ROOM, _gate(0.48, 12)),
}


@contextmanager
def _served(seed: int, room: str, noise_db: float = -50) -> Iterator[Client]:
    """The packaged demo, with its probe at 4 m. The seed gives the cells' errors and the room."""
    truth = f"[probe]\ndistance_mm = 4000\n[emulator]\nseed = {seed}\nnoise_db = {noise_db}\n{room}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "demo.toml")
        path.write_text(f"{example_path('demo').read_text('utf-8')}\n{truth}", "utf-8")
        with emulated_service(str(path), Path(folder, "data"), 1000) as client:
            yield client


def _done(client: Client, run: dict[str, Any]) -> dict[str, Any]:
    run = client.wait(run)
    if run["status"] != "done":
        raise RuntimeError(f"the {run['kind']} run is {run['status']}: {run['error']}")
    return run


def _cut_db(client: Client, thetas_deg: list[int], **fields: Any) -> Reals:
    rows = client.points(_done(client, client.scan(thetas_deg, **fields)))
    own = (row for row in rows if abs(row["frequency_ghz"] - FREQUENCY_GHZ) < 1e-9)
    return np.array([row.get("gated_db", row["db"]) for row in own])


def _offsets_deg(report: dict[str, Any]) -> Reals:
    return np.array([cell["phase_offset_deg"] for cell in report["cells"]])


def _figures(seed: int) -> list[list[float]]:
    """For each case: the cut's worst error, the offsets' error, and the calibrated null."""
    figures = []
    with _served(seed, "", noise_db=-300) as chamber:
        true_db = _cut_db(chamber, THETAS_DEG, beam=BEAM)
        lobes = true_db > true_db.max() - 25
        true_deg = _offsets_deg(chamber.calibration(_done(chamber, chamber.calibrate()))["report"])
        for room, fields in CASES.values():
            with _served(seed, room) as client:
                cut_db = _cut_db(client, THETAS_DEG, beam=BEAM, **fields)
                made = _done(client, client.calibrate(repeats=1, **fields))
                offsets_deg = _offsets_deg(client.calibration(made)["report"])
                client.activate(made)
                client.apply(BEAM)
                chamber.set(rotation_deg=client.beam(BEAM)["settings"])
            aim_db, null_db = _cut_db(chamber, [10, NULL_DEG])
            error_db = np.abs(cut_db - true_db)[lobes].max()
            figures.append([error_db, np.std(offsets_deg - true_deg), null_db - aim_db])
    return figures


def run() -> str:
    figures = np.array([_figures(seed) for seed in SEEDS])
    lines = [
        "| Bench | Error of the cut, dB | Error of the offsets, ° | Calibrated null, dB |",
        "|---|---|---|---|",
    ]
    for name, case in zip(CASES, figures.transpose(1, 2, 0), strict=True):
        cells = [f"{np.median(seeds):.1f} ({seeds.max():.1f})" for seeds in case]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)
