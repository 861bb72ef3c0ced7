"""The time and memory of a calibration's fit, against the number of cells."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import plan_states, random_settings
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.design_file import DesignFile

SIDES, FEW_STATES = (16, 32, 64), 128
PITCH_MM, OFFSETS_DEG, NOISE_DB = 15.0, 10.0, -35.0


def measure(side: int, states: int | None) -> tuple[int, float, float, float]:
    """Fit a square array of two-bit cells, in this process.

    Args:
        side: Its cells along each side.
        states: How many random states to read, as power. None is the default plan, with phase.

    Returns:
        The states, the processor time in s, the peak memory in GB and the held-out error in dB.
    """
    lattice = {"kind": "rectangular", "pitch_mm": PITCH_MM, "columns": side, "rows": side}
    feed = {"distance_mm": 1.2 * side * PITCH_MM, "theta_deg": -20, "phi_deg": 0, "q": 6.0}
    table = {"frequency_ghz": 10.0, "lattice": lattice, "feed": feed}
    cell = {"kind": "shifter", "bits": 2}
    design = parse(DesignFile, {"format": 1, "name": "size", "antenna": table, "cell": cell})
    antenna, rng = build_antenna(design), np.random.default_rng(0)
    settings = plan_states(antenna) if states is None else random_settings(antenna, states, rng)
    z = antenna.cell.response(settings)
    del settings
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.4, 0.4, 3)] * 2))
    cells = np.exp(1j * np.radians(rng.normal(0, OFFSETS_DEG, antenna.count)))
    columns = antenna.model(u, v).columns()[0, 0] * cells
    noise = rng.normal(size=(len(z), len(u), 2)) @ [1, 1j] * 10 ** (NOISE_DB / 20) / np.sqrt(2)
    values = z[:, 0] @ columns.T / np.linalg.norm(columns, axis=1).mean() + 1 + noise
    state, place = (axis.ravel() for axis in np.indices(values.shape))
    values = (values if states is None else np.abs(values) + 0j).reshape(-1, 1)
    readings = Readings(state, 0 * state, (u + 1j * v)[place], values, has_phase=states is None)
    start_s = time.process_time()
    report = fit_calibration(antenna, z, readings).report
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return len(z), time.process_time() - start_s, peak_gb, report["held_out_error_db"]


def _row(side: int, states: int | None) -> str:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # so that each has its own peak
        count, time_s, peak_gb, error_db = pool.submit(measure, side, states).result()
    kind = "Default plan, with phase" if states is None else "Random, power alone"
    error = f"{error_db:.1f}".replace("-", "−")
    return f"| {side**2:,} | {kind} | {count:,} | {time_s:.1f} | {peak_gb:.2f} | {error} |"


def run() -> str:
    head = [
        "| Cells | Readings | States | Time, s | Memory, GB | Held-out error, dB |",
        "|--:|---|--:|--:|--:|--:|",
    ]
    return "\n".join([*head, *(_row(side, each) for each in (FEW_STATES, None) for side in SIDES)])
