"""How soon a beam is synthesised, beside a dense gradient, the papers' methods and a peer."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.races import SWARM, WEEDS, against_metasurface, against_paper, ratio
from reflectra_controller.examples import example_path
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import load_design
from reflectra_synthesis.pipeline.synthesize import synthesize
from reflectra_synthesis.threads import one_thread

# A child's peak memory starts from its parent's, so a small process stands between.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024e-6)
"""
DENSER = {"pitch_mm = 14.0": "pitch_mm = 4.427"}
WIDER = {"[-358.0, 0.0, 1070.0]": "[-1132.0, 0.0, 3384.0]"}
NUDGES: tuple[tuple[str, str, str, dict[str, Any]], ...] = (
    ("demo", "fan", "10 % wider", {"gaussian": {"sigma_u": 0.275, "sigma_v": 0.12}}),
    (
        "demo",
        "notched",
        "the null moved by 2°",
        {"nulls": [{"theta_deg": 37, "phi_deg": 0, "max_db": -35}]},
    ),
)


def least_s(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        began_s = time.process_time()
        work()
        times.append(time.process_time() - began_s)
    return min(times)


def dense_gradient_s() -> float:
    rng = np.random.default_rng(0)
    matrix, phase = np.exp(1j * rng.uniform(0, 7, (1500, 4068))), rng.uniform(0, 7, 4068)

    def gradient() -> object:
        state = np.exp(1j * phase)
        return (((matrix @ state).conj() @ matrix) * state).imag

    with one_thread():
        return least_s(gradient, 20)


def command(bench: str, runs: int) -> tuple[float, float, dict[str, Any]]:
    """The least CPU seconds of the whole command, its peak memory in MB, and its report."""
    program = str(Path(sys.executable).with_name("reflectra"))
    line = [sys.executable, "-c", METER, program, "synthesize", bench, "contour", "--json"]
    results = []
    for _ in range(runs):
        report, used = subprocess.check_output(line, text=True).splitlines()
        seconds, megabytes = map(float, used.split())
        results.append((seconds, megabytes, json.loads(report)))
    return min(results, key=lambda result: result[0])


def tenfold(changes: dict[str, str]) -> tuple[float, float, dict[str, Any]]:
    source = example_path("broadcast")
    text = source.read_text(encoding="utf-8")
    for old, new in (changes | {"columns = 74, rows = 70": "columns = 234, rows = 222"}).items():
        text, found = re.subn(re.escape(old), new, text)
        assert found, old
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(source.with_name("europe.geojson"), folder)
        (bench := Path(folder, "tenfold.toml")).write_text(text, encoding="utf-8")
        return command(str(bench), 1)


def commands() -> Iterator[list[str]]:
    seconds, megabytes, report = command("broadcast", 3)
    dense_s = dense_gradient_s()
    ours = f"{seconds:.2f} s, {megabytes:.0f} MB"
    yield [
        "The whole `synthesize broadcast contour`",
        "One dense complex128 gradient, 4,068 × 1,500",
        f"{ours}; {report['margin_db']:+.2f} dB",
        f"{dense_s * 1e3:.1f} ms",
        f"{seconds / dense_s:.0f} gradients",
    ]
    for name, changes in (("in the same aperture", DENSER), ("at the same pitch", WIDER)):
        large_s, large_mb, large = tenfold(changes)
        yield [
            f"The same with {large['elements']:,} cells {name}",
            "Itself with 4,068",
            f"{large_s:.2f} s, {large_mb:.0f} MB; {large['margin_db']:+.2f} dB",
            ours,
            f"{large_s / seconds:.1f}× the time, {large_mb / megabytes:.1f}× the memory",
        ]


def nudged(example: str, name: str, change: str, keys: dict[str, Any]) -> list[str]:
    design = load_design(example_path(example))
    antenna, old = build_antenna(design), design.beam(name)
    spec = parse(BeamSpec, old.model_dump(exclude_unset=True) | keys)
    cells, times = [], []
    for near in (synthesize(antenna, old), None):
        work = partial(synthesize, antenna, spec, near=near)
        report = work().report
        times.append(least_s(work, 3))
        quality = f"{report['gain_dbi']:.2f} dBi"
        quality = f"{report['objective']:.5f}" if "objective" in report else quality
        cells.append(f"{times[-1] * 1e3:.0f} ms; {quality}")
    work_done = f"`{example}` `{name}`, {change}, from the last beam"
    return [work_done, "A full search", *cells, f"{ratio(*times)} sooner"]


def run() -> str:
    heading = ["Work", "Peer", "Reflectra's result", "Peer's result", "Ratio"]
    rows = [heading, ["---"] * len(heading), *commands()]
    rows += [nudged(*nudge) for nudge in NUDGES]
    rows += [against_paper(SWARM), against_paper(WEEDS), *against_metasurface()]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
