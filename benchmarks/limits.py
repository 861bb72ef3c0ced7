"""How long a stop takes while the service is given the largest bodies that it accepts."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np

from benchmarks.board_end import running
from reflectra_controller.futures import in_thread
from reflectra_controller.service.messages import MAX_BYTES

_BENCH = """
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20, columns = 8, rows = 8 }
feed = { position_mm = [0, 0, 160], q = 6 }
[cell]
kind = "shifter"
bits = 4
[satellite]
longitude_deg = 0
"""


def _bodies() -> Iterator[tuple[str, str, bytes]]:
    """What each is, where it is put, and its bytes."""
    rng = np.random.default_rng(0)
    for name, item in (("Too many zeros", b"0,"), ("Empty lists", b"[],      ")):
        items = item * (MAX_BYTES // len(item) - 10)
        yield name, "settings", b'{"phase_deg": [' + items + b"0]}"
    rows = [{"u": u, "v": v, "max_db": -3.0} for u, v in rng.uniform(0.3, 0.6, (200_000, 2))]
    beam = {"steer": {"theta_deg": 0}, "time_budget_s": 1}
    yield "A mask of 200,000 rows", "beams/big", json.dumps(beam | {"mask": rows}).encode()
    angle = np.linspace(0, 2 * np.pi, 380_000)
    ring = (30 * np.column_stack([np.cos(angle), np.sin(angle)])).tolist()
    beam |= {
        "coverage": {"type": "Polygon", "coordinates": [ring]},
        "zones": [{"name": "land", "min_dbi": 10}],
    }
    yield "A coverage of 380,000 vertices", "beams/big", json.dumps(beam).encode()


def _stops_ms(http: httpx.Client, done: Callable[[], bool]) -> str:
    taken = []
    while not done():
        began = time.perf_counter()
        http.post("stop").raise_for_status()
        taken.append(1e3 * (time.perf_counter() - began))
        time.sleep(0.005)
    return " | ".join(f"{value:.1f}" for value in np.percentile(taken, [50, 99, 100]))


def _row(http: httpx.Client, name: str, path: str, body: bytes) -> str:
    began = time.perf_counter()
    json.loads(body)
    parse_ms, began = 1e3 * (time.perf_counter() - began), time.perf_counter()
    put = in_thread(lambda: http.put(path, content=body).status_code)
    stops = _stops_ms(http, put.done)
    answer = f"{put.result()} in {time.perf_counter() - began:.1f} s"
    return f"| {name} | {len(body) / 2**20:.0f} | {answer} | {stops} | {parse_ms:.0f} |"


def run() -> str:
    with TemporaryDirectory() as folder:
        bench = Path(folder, "bench.toml")
        bench.write_text(_BENCH)
        command = sys.executable, "-m", "reflectra_controller", "serve", bench
        with running(*command, "--port", 0, "--mqtt-port", 0, "--data", folder) as child:
            assert child.stdout
            found = (re.search(r"REST +(http://[\d.]+:\d+)", line) for line in child.stdout)
            url = next(match[1] for match in found if match)
            with httpx.Client(base_url=f"{url}/api/v1", timeout=600, trust_env=False) as http:
                http.put("beams/first", json={"steer": {"theta_deg": 0}}).raise_for_status()
                http.get("pattern?beam=first").raise_for_status()
                end = time.monotonic() + 5
                idle = _stops_ms(http, lambda: time.monotonic() > end)
                rows = [_row(http, *each) for each in _bodies()]
    return "\n".join(
        [
            "| Body | MiB | Answer | Stop: median, ms | 99% | Worst | One `json.loads`, ms |",
            "|---|---|---|---|---|---|---|",
            f"| None | | | {idle} | |",
            *rows,
        ]
    )
