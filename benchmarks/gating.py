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
echoes = [{ level_db = -15 }, { level_db = -15 }, { level_db = -15 }]
"""
DIRECT = "direct_db = -20\n"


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


def _cut_error_db(client: Client, true_db: Reals, fields: dict[str, Any]) -> float:
    error_db = np.abs(_cut_db(client, THETAS_DEG, beam=BEAM, **fields) - true_db)
    return float(error_db[true_db > true_db.max() - 25].max())


def _echoes_alone(seed: int) -> list[float]:
    """For each case: the cut's worst error with no direct path."""
    with _served(seed, "", noise_db=-300) as chamber:
        true_db = _cut_db(chamber, THETAS_DEG, beam=BEAM)
    errors_db = []
    for room, fields in CASES.values():
        with _served(seed, room) as client:
            errors_db.append(_cut_error_db(client, true_db, fields))
    return errors_db


def _figures(seed: int) -> list[list[float]]:
    """For each case: the cut's worst error, the offsets' error, and the calibrated null."""
    figures = []
    with _served(seed, "", noise_db=-300) as chamber:
        true_db = _cut_db(chamber, THETAS_DEG, beam=BEAM)
        true_deg = _offsets_deg(chamber.calibration(_done(chamber, chamber.calibrate()))["report"])
        for room, fields in CASES.values():
            with _served(seed, room and room + DIRECT) as client:
                error_db = _cut_error_db(client, true_db, fields)
                made = _done(client, client.calibrate(repeats=1, **fields))
                offsets_deg = _offsets_deg(client.calibration(made)["report"])
                client.activate(made)
                client.apply(BEAM)
                chamber.set(rotation_deg=client.beam(BEAM)["settings"])
            aim_db, null_db = _cut_db(chamber, [10, NULL_DEG])
            figures.append([error_db, float(np.std(offsets_deg - true_deg)), null_db - aim_db])
    return figures


def run() -> str:
    figures = np.array([np.column_stack([_echoes_alone(s), _figures(s)]) for s in SEEDS])
    lines = [
        "| Bench | Cut, echoes alone, dB | Cut, dB | Offsets, ° | Calibrated null, dB |",
        "|---|---|---|---|---|",
    ]
    for name, case in zip(CASES, figures.transpose(1, 2, 0), strict=True):
        cells = [f"{np.median(seeds):.1f} ({seeds.max():.1f})" for seeds in case]
        lines.append(f"| {name} | {' | '.join(cells)} |")
    return "\n".join(lines)
