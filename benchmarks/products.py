"""`model.field` and the steering path, each beside the bare calls that do its arithmetic."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import finufft
import numpy as np
import phased_array

import reflectra_synthesis as rs
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.pipeline.steering import PencilBeams
from reflectra_synthesis.threads import cores

SIDE, SKY_SIDE, PITCH_MM, REACH_UV = 64, 128, 15.0, 0.7
WAVENUMBER = 2 * np.pi * 10e9 / 299_792_458
ACCURACY = 1e-4
LATTICE = f'lattice = {{ kind = "rectangular", pitch_mm = {PITCH_MM}, columns = 64, rows = 64 }}'

Call = Callable[[], object]


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours_s: float
    peer_s: float
    error: str

    def __str__(self) -> str:
        ratio = self.ours_s / self.peer_s
        shown = f"{ratio:.2f}×" if ratio > 0.1 else f"{1 / ratio:,.0f}× faster"
        times = (
            f"{s * 1e3:.3g}" if s < 1 else f"{s * 1e3:,.0f}" for s in (self.ours_s, self.peer_s)
        )
        return f"| {' | '.join([self.work, self.peer, *times, shown, self.error])} |"


def run() -> str:
    header = "| Work | Peer | Reflectra, ms | Peer, ms | Ratio | Error |\n" + "|---" * 6
    rng = np.random.default_rng(0)
    rows = [*scattered(rng), *lattice(rng), steering()]
    return "\n".join([header + "|", *map(str, rows)])


def least_times(calls: list[Call], rounds: int) -> list[float]:
    """The calls take turns, so that a busy moment slows them all alike."""
    least = [np.inf] * len(calls)
    for _, (place, call), _ in product(range(rounds), enumerate(calls), range(5)):
        start = time.perf_counter()
        call()
        least[place] = min(least[place], time.perf_counter() - start)
    return least


def load(table: str, elements_m: Reals | None = None) -> Antenna:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if elements_m is not None:
            header = "x_mm,y_mm"
            np.savetxt(folder / "e.csv", elements_m * 1e3, "%.17g", ",", header=header, comments="")
        (folder / "b.toml").write_text(f"[antenna]\nfrequency_ghz = 10.0\n{table}\n")
        return rs.load_antenna(folder / "b.toml")


def direct_sum(places_m: Reals, sources: Complexes, sky: Reals) -> Complexes:
    blocks = np.array_split(sky, 64)
    return np.concatenate([np.exp(1j * (WAVENUMBER * b @ places_m.T)) @ sources for b in blocks])


def error_of(field: Complexes, exact: Complexes) -> float:
    return float(np.abs(field.ravel() - exact).max() / np.abs(exact).max())


def scattered(rng: np.random.Generator) -> Iterator[Row]:
    places = rng.uniform(-0.5, 0.5, (SIDE**2, 2)) * SIDE * PITCH_MM * 1e-3
    sky = rng.uniform(-REACH_UV, REACH_UV, (SKY_SIDE**2, 2))
    phase = rng.uniform(0, 360, SIDE**2)
    sources: Complexes = np.asarray(np.exp(1j * np.radians(phase)) / SIDE, complex)
    exact = direct_sum(places, sources, sky)
    field = partial(load('elements = "e.csv"', places).model(*sky.T).field, phase)
    peers: dict[str, Call] = {}
    for kind, threads in product((np.complex64, np.complex128), sorted({1, cores()})):
        x, y, s, t = (a.astype(kind(0).real.dtype) for a in (*places.T, *(WAVENUMBER * sky.T)))
        for tolerance in (1e-4, 5e-5, 2e-5, 1e-5):  # the loosest that is accurate enough
            plan = finufft.Plan(3, 2, eps=tolerance, isign=1, dtype=kind, nthreads=threads)
            plan.setpts(x, y, s=s, t=t)
            call = partial(plan.execute, sources.astype(kind))
            if error_of(call(), exact) <= ACCURACY:
                peers[f"{kind.__name__}, tolerance {tolerance:.0e}, threads {threads}"] = call
                break
    ours, *times = least_times([field, *peers.values()], 30)
    work, error = "Field, scattered", f"{error_of(field(), exact):.0e}"
    for name, peer in zip(peers, times, strict=True):
        yield Row(work, f"FINUFFT: {name}", ours, peer, error)
    theta, phi = np.arcsin(np.hypot(*sky.T)), np.arctan2(sky[:, 1], sky[:, 0])
    start = time.perf_counter()
    theirs = phased_array.array_factor_vectorized(theta, phi, *places.T, sources, WAVENUMBER)
    peer = time.perf_counter() - start
    assert error_of(theirs, exact) <= ACCURACY
    yield Row(work, "phased-array-modeling", ours, peer, error)


def lattice(rng: np.random.Generator) -> Iterator[Row]:
    antenna, axis = load(LATTICE), np.linspace(-REACH_UV, REACH_UV, SKY_SIDE)
    u, v = np.meshgrid(axis, axis)
    places, phase = antenna.positions_m[:, :2], rng.uniform(0, 360, SIDE**2)
    sources: Complexes = np.asarray(np.exp(1j * np.radians(phase)) / SIDE, complex)
    exact = direct_sum(places, sources, np.column_stack([u.ravel(), v.ravel()]))
    down = np.exp(1j * WAVENUMBER * np.outer(axis, places[::SIDE, 1]))
    across = np.exp(1j * WAVENUMBER * np.outer(places[:SIDE, 0], axis))
    field = partial(antenna.model(u, v).field, phase)

    def bare(first: Any, table: Any, last: Any) -> Any:
        return first @ table @ last

    for kind in (np.complex64, np.complex128):
        call = partial(
            bare, *(np.asarray(m, kind) for m in (down, sources.reshape(SIDE, -1), across))
        )
        assert error_of(call(), exact) <= ACCURACY
        ours, peer = least_times([field, call], 100)
        name, error = f"two matrix products: {kind.__name__}", f"{error_of(field(), exact):.0e}"
        yield Row("Field, lattice on a grid", name, ours, peer, error)


def steering() -> Row:
    antenna = load(f'{LATTICE}\n[cell]\nkind = "shifter"\nbits = 3')
    settings = partial(PencilBeams(antenna).settings, 0.31, -0.2)
    x, y = np.ascontiguousarray(antenna.positions_m[:, :2].T) * (-WAVENUMBER * 8 / (2 * np.pi))

    def bare() -> Reals:
        return np.asarray(np.rint(0.31 * x - 0.2 * y).astype(int) & 7)

    ours, peer = least_times([settings, bare], 400)
    differing = f"{(settings() != bare()).sum()} words"
    return Row("Steering to 3-bit words", "numpy: sum, round, mask", ours, peer, differing)
