"""Filling a table from the cell solver, with nodes closest where the cell changes fastest."""

from base64 import b64decode, b64encode
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import chain, product
from math import prod
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.axes import Axis, CubicAxis, FourierAxis
from reflectra_synthesis.cells.printed.cache import cached
from reflectra_synthesis.cells.printed.cell import ROTATION, SCALE, GeometryParameter, Progress
from reflectra_synthesis.cells.printed.motif import motif_of
from reflectra_synthesis.cells.printed.solved import SolvedCell
from reflectra_synthesis.cells.printed.solver import CellSolver
from reflectra_synthesis.cells.printed.table import MAX_PARAMETERS, TOO_LARGE, CellTable
from reflectra_synthesis.description.printed import DipolesSpec, PatchSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.workers.pool import run_jobs
from reflectra_synthesis.workers.work import Work

MAX_SOLUTIONS = 500_000
_SENT = "<c8"  # how a worker sends matrices: little-endian, in single precision
_THETA_STEP = np.radians(5.0)
_HALF_TURN_PHIS, _HALF_TURN_ROTATIONS = 7, 13
# How far a matrix's entry may move from one size to the next, with one size and with two.
_CHANGE = {1: 0.2, 2: 0.6}


class TabulatedCell(SolvedCell):
    """A solved cell whose approximation is an interpolated table."""

    def approximation(self, most_theta: float, progress: Progress) -> CellTable:
        return tabulate(self, most_theta, progress)


def tabulate(cell: SolvedCell, most_theta: float, progress: Progress) -> CellTable:
    """Each frequency's part is kept on disk."""
    steps = max(int(np.ceil(most_theta / _THETA_STEP)), 3)
    theta = CubicAxis(
        "theta_deg", np.linspace(0, min(steps * _THETA_STEP, max(most_theta, 1.5)), steps + 1)
    )
    phi = FourierAxis("phi_deg", 2 * _HALF_TURN_PHIS, 2 * np.pi)
    axes = [_axis(cell, each) for each in cell.ranges]
    free = [axis for axis in axes if axis.name in cell.names]
    grid = [theta.nodes, phi.nodes[:_HALF_TURN_PHIS], *(axis.nodes for axis in axes)]
    if len(free) > MAX_PARAMETERS or prod(map(len, grid)) > MAX_SOLUTIONS:
        raise InputError(TOO_LARGE)
    parts = []
    for f, wavenumber in enumerate(cell.wavenumbers):
        key = [cell.spec.table(), float(wavenumber), cell.pitch_m, grid]
        parts.append(cached(key, partial(_solve_grid, cell, f, grid, progress)))
    half = np.stack(parts, axis=-3)
    half = half.reshape(*half.shape[:2], *(len(axis.nodes) for axis in free), *half.shape[-3:])
    # By reciprocity, a wave from the opposite side sees the transpose.
    return CellTable(theta, phi, free, np.concatenate([half, half.swapaxes(-1, -2)], axis=1))


def _solve_grid(cell: SolvedCell, f: int, grid: list[Reals], progress: Progress) -> Complexes:
    thetas, phis, *sizes, rotations, scales = grid
    sizes_m = np.array(list(product(*sizes))).T
    jobs = list(product(*(axis.tolist() for axis in (thetas, phis, rotations, scales))))
    context = {
        "spec": cell.spec.table(),
        "wavenumber": float(cell.wavenumbers[f]),
        "pitch_m": cell.pitch_m.tolist(),
        "sizes_m": sizes_m.tolist(),
    }
    solved, count = np.empty((len(jobs), sizes_m.shape[1], 2, 2), dtype=np.complex64), 0
    with closing(run_jobs(Work(_solver, context, threaded=True), jobs)) as batches:
        for place, matrices, error in chain.from_iterable(batches):
            if error:
                raise InputError(f"the cell's table cannot be made: {error}")
            solved[place] = np.frombuffer(b64decode(matrices), _SENT).reshape(-1, 2, 2)
            count += 1
            progress((f + count / len(jobs)) / len(cell.solvers))
    table = np.reshape(solved, (len(thetas), len(phis), len(rotations), len(scales), -1, 2, 2))
    return np.moveaxis(table, 4, 2)


def _solver(
    spec: dict[str, Any], wavenumber: float, pitch_m: list[float], sizes_m: list[list[float]]
) -> Callable[[list[float]], str]:
    """A worker's side. A job is θ, φ, rotation and scale, and its result covers every size."""
    cell = parse(PatchSpec, spec) if spec["kind"] == "patch" else parse(DipolesSpec, spec)
    pitch, sizes = np.array(pitch_m), np.array(sizes_m)
    solver = CellSolver(motif_of(cell), cell.layers, wavenumber, pitch, cell.fineness)

    def solve(job: list[float]) -> str:
        matrices = solver.solve(pitch * job[3], job[0], job[1], job[2], sizes)
        return b64encode(matrices.astype(_SENT).tobytes()).decode()

    return solve


def _axis(cell: SolvedCell, parameter: GeometryParameter) -> Axis:
    name, low, high = parameter.name, parameter.low, parameter.high
    if low == high:
        return CubicAxis(name, np.array([low]))
    if name == ROTATION:
        half_turns = 1 if cell.motif.repeats_every_half_turn else 2
        return FourierAxis(name, half_turns * _HALF_TURN_ROTATIONS, half_turns * np.pi)
    if name == SCALE:
        return CubicAxis(name, np.linspace(low, high, 5))
    return CubicAxis(name, _sizes(cell, parameter))


def _sizes(cell: SolvedCell, parameter: GeometryParameter) -> Reals:
    from scipy.ndimage import gaussian_filter1d

    count, fine = len(cell.motif.names), np.linspace(parameter.low, parameter.high, 121)
    sizes_m = np.full((count, len(fine)), fine.mean())
    sizes_m[cell.motif.names.index(parameter.name)] = fine
    key = [cell.spec.table(), np.array(cell.wavenumbers), cell.pitch_m, sizes_m]
    curves = cached(
        key, lambda: np.array([s.solve(cell.pitch_m, 0, 0, 0, sizes_m) for s in cell.solvers])
    )
    change = np.abs(np.diff(curves, axis=1)).max(axis=(0, 2, 3))
    # A resonance moves with the angle, so its close nodes must spread to either side.
    density = gaussian_filter1d(change, 4, mode="nearest") / _CHANGE[count] + 5 / len(fine)
    reached = np.append(0, np.cumsum(density))
    nodes = np.interp(np.linspace(0, reached[-1], int(reached[-1]) + 2), reached, fine)
    return np.asarray(np.concatenate([fine[:1], np.round(nodes[1:-1], 7), fine[-1:]]))
