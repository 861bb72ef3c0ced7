"""The papers' designs with real cells, judged by the cell solver."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from reflectra_controller.examples import example_path
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.antenna.real_cells import FullWaveAntenna
from reflectra_synthesis.pipeline.design_file import load_design
from reflectra_synthesis.pipeline.synthesize import synthesize
from reflectra_synthesis.reports.report import Report


@dataclass(frozen=True)
class PrintedCase:
    example: str
    beam: str
    paper: str  # its figures, as published
    solvers: tuple[str, ...] = ("minimax",)


CASES = (
    PrintedCase("pencil-printed", "specular", "Zhou: directivity 30.7"),
    PrintedCase("pencil-printed", "broadside", "Zhou: directivity 31.1"),
    PrintedCase("europe-dual-linear", "contour", "Zhou A: directivity 26.4, XPD 24.1"),
    PrintedCase("europe-circular", "contour", "Zhou B: directivity 26.6, XPD 24.0"),
    PrintedCase(
        "europe-irregular", "contour", "Zhou C: directivity 27.3, XPD 27.8, isolation 27.2"
    ),
    PrintedCase(
        "broadcast-printed",
        "contour",
        "Prado: gain 29.29 / 26.03, XPD 39.64 / 35.96, XPI 39.25 / 34.49",
        ("intersection", "minimax"),
    ),
)


def figures(report: Report) -> list[str]:
    """Gain, directivity, ratios and margin: the worst of each lit zone, or else of the peak."""
    names = [limit["name"] for limit in report["limits"]]
    lit = [z for name, z in report.get("zones", {}).items() if f"zones.{name}.min_dbi" in names]
    if not lit:
        return [f"{report['gain_dbi']:.2f}", f"{report['directivity_dbi']:.2f}", "", ""]
    gain, directivity, xpd, xpi = (
        " / ".join(f"{zone[key]:.2f}" for zone in lit)
        for key in ("min_dbi", "min_directivity_dbi", "min_xpd_db", "xpi_db")
    )
    ratios = [f"XPD {xpd}"]
    if any(name.endswith("min_xpi_db") for name in names):
        ratios.append(f"XPI {xpi}")
    ratios += [
        f"isolation {k['level_db']:.2f}" for k in report["limits"] if "isolation" in k["name"]
    ]
    margin = f"{report['margin_db']:+.2f}".replace("-", "−")
    return [gain, directivity, ", ".join(ratios), margin]


def make_table(case: PrintedCase) -> None:
    antenna = build_antenna(load_design(example_path(case.example)))
    assert isinstance(antenna, FullWaveAntenna)
    antenna.approximation()


def row(case: PrintedCase, solver: str) -> list[str]:
    began_s = time.process_time()
    design = load_design(example_path(case.example))
    antenna, spec = build_antenna(design), design.beam(case.beam).overridden(solver, None)
    beam = synthesize(antenna, spec)
    taken_s = time.process_time() - began_s
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    quality = figures(beam.report)
    name = f"`{case.example}` `{case.beam}`"
    return [name, case.paper, f"`{solver}`", *quality, f"{taken_s:.0f} s, {peak_gb:.1f} GB"]


def run() -> str:
    heading = ["Case", "Paper", "Solver", "Gain", "Directivity", "Ratios", "Margin", "Time, memory"]
    rows = [heading, ["---"] * len(heading)]
    # Each job has a fresh process, so that its peak memory is its own.
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for case in CASES:
            pool.submit(make_table, case).result()
            for solver in case.solvers:
                rows.append(pool.submit(row, case, solver).result())
                print(*rows[-1], sep="; ", flush=True)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
