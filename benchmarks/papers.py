"""Each paper's figure, beside its method as built here and the default solver."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from reflectra_controller.examples import example_path
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.pipeline.design_file import load_design
from reflectra_synthesis.pipeline.synthesize import describe, synthesize
from reflectra_synthesis.reports.report import Report
from reflectra_synthesis.solvers.zernike import zernike


def objective(report: Report) -> str:
    return f"{report['objective']:.5f}"


def mean_miss(report: Report) -> str:
    return f"{report['mean_miss_db']:.2f} dB"


def margin(report: Report) -> str:
    return f"{report['margin_db']:+.2f} dB".replace("-", "−")


def compliance(report: Report) -> str:
    least = min(limit["compliance_percent"] for limit in report["limits"])
    return f"{margin(report)}, {np.floor(10 * least) / 10:g} %"


def flat_top_table() -> str:
    """The cost of Table III (a), with polynomials that are 1 at the rim."""
    design = load_design(example_path("flat-top"))
    antenna = build_antenna(design)
    rho = np.linalg.norm(antenna.positions_m, axis=1)
    phase = np.zeros(antenna.count)
    for term, value in {4: 2.876, 12: 1.452, 24: -0.401, 40: -0.382}.items():
        shape = zernike(term, rho / rho.max(), 0 * rho)
        phase += value * shape / shape[rho.argmax()]
    beam = describe(antenna, design.beam("flat"), antenna.cell.nearest(phase))
    return f"{mean_miss(beam.report)}, from its coefficients"


@dataclass(frozen=True)
class PaperCase:
    example: str
    beam: str
    paper: str
    figure: str | Callable[[], str]  # as published
    quality: Callable[[Report], str]
    method: Mapping[str, object] | None = None  # the paper's, as a `solver` table


SWARM = {"name": "swarm", "population": 2000, "iterations": 3000}
WEEDS = {"name": "weeds", "first_population": 30, "population": 60, "iterations": 500}
FEW_WEEDS = {"name": "weeds", "first_population": 20, "population": 50, "iterations": 100}
PROJECTIONS = {"name": "projections"}
INTERSECTION = {"name": "intersection", "iterations": 80}
MEASURES: dict[Callable[[Report], str], str] = {
    objective: "Objective",
    mean_miss: "Mean miss",
    margin: "Margin",
    compliance: "Margin, compliance",
}
CASES = (
    PaperCase("dual-reflector", "tall", "Dehnavi", "0.00133", objective, SWARM),
    PaperCase("dual-reflector", "round", "Dehnavi", "0.00108", objective, SWARM),
    PaperCase("dual-reflector", "flat", "Dehnavi", "0.0026", objective, SWARM),
    PaperCase(
        "south-america", "contour", "Angeletti", "93 to 100 %; 30 to 118 min", compliance, WEEDS
    ),
    PaperCase("flat-top", "flat", "Angeletti", flat_top_table, mean_miss, FEW_WEEDS),
    PaperCase("dual-band-line", "pencil", "Buttazzoni", "Close to the masks", margin, PROJECTIONS),
    PaperCase("rings", "pencil", "Buttazzoni", "Two masks just missed", compliance, PROJECTIONS),
    PaperCase("europe-wideband", "contour", "Zhou", "0 dB, with real cells", margin),
    PaperCase("broadcast", "contour", "Prado", "+0.53 dB, with real cells", margin, INTERSECTION),
)


def solved(case: PaperCase, solver: Mapping[str, object]) -> tuple[str, float]:
    """The quality, and the CPU seconds of all threads from the bench file to the report."""
    began_s = time.process_time()
    design = load_design(example_path(case.example))
    beam = synthesize(build_antenna(design), design.beam(case.beam).overridden(solver, None))
    return case.quality(beam.report), time.process_time() - began_s


def row(case: PaperCase) -> list[str]:
    figure = case.figure if isinstance(case.figure, str) else case.figure()
    ours, ours_s = solved(case, {"name": "gradient"})
    method = ratio = ""
    if case.method:
        theirs, theirs_s = solved(case, case.method)
        method = f"`{case.method['name']}`: {theirs}; {theirs_s:.1f} s"
        ratio = f"{theirs_s / ours_s:.2g}"
    name = f"`{case.example}` `{case.beam}`"
    paper = f"{case.paper}: {figure}"
    return [name, MEASURES[case.quality], paper, method, f"{ours}; {ours_s:.1f} s", ratio]


def run() -> str:
    solved(CASES[3], WEEDS | {"iterations": 1})  # loads the libraries, which no row should pay for
    heading = ["Case", "Measure", "Paper", "Its method, here", "Default solver", "Time ratio"]
    rows = [heading, ["---"] * len(heading), *map(row, CASES)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)
