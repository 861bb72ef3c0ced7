"""The surrogate of a six-dimensional cell against the cell solver: its error and its speed."""

import os
import tempfile
import time
from unittest.mock import patch

import numpy as np

from reflectra_synthesis.cells.printed.training import SurrogateCell, error_db
from reflectra_synthesis.description.printed import DipolesSpec, PatchSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.threads import one_thread

_CELLS, _REPEATS = 1000, 10
_MOST_THETA, _WAVENUMBER, _PITCH_M = np.radians(35), 2 * np.pi / 0.03, 0.0135
_FREE = {
    "rotation_deg": [-20.0, 20.0],
    "layers": [{"height_mm": 2.4, "permittivity": 3.66, "loss_tangent": 0.004}],
}
_PATCH = {"kind": "patch", "square": False, "size_mm": [4.0, 9.5]}
_DIPOLES = {
    "kind": "dipoles",
    "size_mm": [5.0, 9.0],
    "dipoles": [
        {"width_mm": 1.5, "centre_mm": [1.0, -4.5]},
        {"along": "y", "width_mm": 1.5, "centre_mm": [-4.5, 1.5]},
    ],
}


def run() -> str:
    rows = [
        "| Cell | Samples | Support vectors | Error on unseen cells | Speed-up | "
        "Training, in solver calls |",
        "|---|--:|--:|--:|--:|--:|",
    ]
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, REFLECTRA_CACHE=folder):
        rows.append(_row("Rectangular patch", parse(PatchSpec, _PATCH | _FREE)))
        rows.append(_row("Two dipoles in an L", parse(DipolesSpec, _DIPOLES | _FREE)))
    return "\n".join(rows)


def _row(name: str, spec: PatchSpec | DipolesSpec) -> str:
    cell = SurrogateCell(spec, [_WAVENUMBER], np.full(2, _PITCH_M), stretch=0.08)
    *shares, radial, around = np.random.default_rng(1).random((len(cell.parameters) + 2, _CELLS))
    pairs = zip(cell.parameters, shares, strict=True)
    geometry = np.array([each.low + (each.high - each.low) * share for each, share in pairs])
    theta, phi = np.arcsin(np.sin(_MOST_THETA) * np.sqrt(radial)), 2 * np.pi * around
    cell.matrices(geometry[:, :4], theta[:4], phi[:4])  # compiles the solver
    times = [time.process_time()]
    exact = cell.matrices(geometry, theta, phi)
    times.append(time.process_time())
    surrogate = cell.approximation(_MOST_THETA, lambda done: None)
    times.append(time.process_time())
    with one_thread():
        response = surrogate.at(theta, phi)
        found = [response(geometry)[0] for _ in range(_REPEATS)][-1]
    solving, training, answering = np.diff([*times, time.process_time()])
    return (
        f"| {name} | {surrogate.samples:,} | {len(surrogate.centres):,} | "
        f"{error_db(found, exact):.1f} dB | {solving / answering * _REPEATS:.0f} × | "
        f"{round(training / solving * _CELLS, -2):,.0f} |"
    )
