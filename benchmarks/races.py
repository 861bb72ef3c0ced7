"""Races for the synthesis benchmark: when the default solver is first as good as a peer ends."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import reflectra_synthesis as rs
from benchmarks import papers
from reflectra_controller.examples import example_path
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import load_design
from reflectra_synthesis.pipeline.synthesize import Beam, describe, synthesize
from reflectra_synthesis.reports.report import Report
from reflectra_synthesis.solvers import descent
from reflectra_synthesis.solvers.methods import gradient, swarm, weeds
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.threads import one_thread

SQUARE = """
format = 1
[antenna]
frequency_ghz = 29.9792458
lattice = { kind = "rectangular", pitch_mm = 5.0, columns = 16, rows = 16 }
[cell]
kind = "ideal"
"""


@dataclass(frozen=True)
class Race:
    example: str
    beam: str
    method: Mapping[str, object]
    peer: str


SWARM = Race("dual-reflector", "tall", papers.SWARM, "Our swarm, 2,000 × 3,000")
WEEDS = Race("south-america", "contour", papers.WEEDS, "Our weeds, 60 × 500")


@dataclass
class Run:
    """CPU seconds of the whole and of the search, and what the search tried and when."""

    beam: Beam = field(init=False)
    whole_s: float = 0.0
    search_s: float = 0.0
    tried: list[tuple[float, Problem, Reals]] = field(default_factory=list)


def watched(work: Callable[[], Beam], solver: Any, entry: str = "solve") -> Run:
    """The search's clock starts as a solver is handed the posed problem."""
    run, search, slope, began_s = Run(), getattr(solver, entry), Problem.gradient, math.nan

    def timed(*arguments: Any) -> Any:
        nonlocal began_s
        began_s = time.process_time()
        result = search(*arguments)
        run.search_s = time.process_time() - began_s
        return result

    def noted(problem: Problem, x: Reals, weights: Any) -> tuple[float, Reals]:
        result = slope(problem, x, weights)
        run.tried.append((time.process_time() - began_s, problem, x))
        return result

    with patch.object(solver, entry, timed), patch.object(Problem, "gradient", noted):
        start_s = time.process_time()
        run.beam = work()
        run.whole_s = time.process_time() - start_s
    return run


def ratio(ours_s: float, theirs_s: float) -> str:
    times = theirs_s / ours_s
    return f"{times:,.0f}×" if times >= 10 else f"{times:.1f}×"


def figures(ours: Run, first_s: float, theirs: tuple[float, float], *results: str) -> list[str]:
    """`theirs` is the peer's search and its whole run."""
    sooner = "Never as good" if math.isinf(first_s) else f"{ratio(first_s, theirs[0])} sooner"
    return [
        f"As good after {first_s * 1e3:.3g} ms; whole run {ours.whole_s:.2g} s; {results[0]}",
        f"Search {theirs[0]:.3g} s; whole run {theirs[1]:.3g} s; {results[1]}",
        f"{sooner}; whole runs {ratio(ours.whole_s, theirs[1])}",
    ]


def least_compliance(report: Report) -> float:
    return float(min(limit["compliance_percent"] for limit in report["limits"]))


def against_paper(race: Race) -> list[str]:
    path = example_path(race.example)
    rs.synthesize(path, race.beam)  # loads the libraries, which neither side should pay for
    ours = watched(lambda: rs.synthesize(path, race.beam), gradient)
    method = {"swarm": swarm, "weeds": weeds}[str(race.method["name"])]
    theirs = watched(lambda: rs.synthesize(path, race.beam, solver=race.method), method)
    antenna, spec, final = ours.beam.antenna, load_design(path).beam(race.beam), theirs.beam.report

    def as_good(problem: Problem, x: Reals) -> bool:
        settings = antenna.cell.nearest(problem.variables.phase(x)[0])
        if spec.gaussian:
            state = antenna.cell.response(settings)
            error = problem.goal.error(problem.model.radiate(state), state)
            return bool(error <= final["objective"])
        report = describe(antenna, spec, settings).report
        better = least_compliance(report) > least_compliance(final)
        return better and bool(report["margin_db"] > final["margin_db"])

    tried = ours.tried if spec.gaussian else ours.tried[4::5]  # a dense check is slow
    first_s = next((at_s for at_s, problem, x in tried if as_good(problem, x)), math.inf)
    quality = papers.objective if spec.gaussian else papers.compliance
    results = quality(ours.beam.report), quality(final)
    cells = figures(ours, first_s, (theirs.search_s, theirs.whole_s), *results)
    return [f"`{race.example}` `{race.beam}`", race.peer, *cells]


def against_metasurface() -> Iterator[list[str]]:
    """Both start from the same phases, and one direct sum judges both."""
    from metasurface_py.core.types import AngleGrid
    from metasurface_py.elements import ContinuousPhaseSpace, PhaseOnlyCell
    from metasurface_py.em import array_factor
    from metasurface_py.geometry import RectangularLattice
    from metasurface_py.optimize import MaxGainObjective, optimize_continuous
    from metasurface_py.surfaces import Metasurface

    with tempfile.TemporaryDirectory() as folder:
        (bench := Path(folder, "square.toml")).write_text(SQUARE, encoding="utf-8")
        antenna = rs.load_antenna(bench)
    hz, k, theta = antenna.frequencies_hz[0], antenna.wavenumbers[0], math.radians(30)
    lattice = RectangularLattice(nx=16, ny=16, dx=5e-3, dy=5e-3)
    surface = Metasurface(lattice=lattice, cell=PhaseOnlyCell(state_space=ContinuousPhaseSpace()))
    places = surface.positions
    apart = antenna.positions_m[:, None] - (places - places.mean(axis=0))
    order = np.linalg.norm(apart, axis=-1).argmin(axis=1)  # the peer's number for each element
    start = np.random.default_rng(0).uniform(0, 2 * np.pi, 256)

    def gain_dbi(phase: Reals) -> float:
        waves = np.exp(1j * (phase + k * math.sin(theta) * antenna.positions_m[:, 0]))
        return 10 * math.log10(abs(waves.sum()) ** 2 / len(waves))

    def one_direction(phase: Reals, *_: object) -> float:
        total = array_factor(places, np.exp(1j * phase), k, np.array([theta]), np.zeros(1))
        return -20 * math.log10(abs(total.item()))

    spec = parse(BeamSpec, {"steer": {"theta_deg": 30, "phi_deg": 0}})
    runs = [
        watched(lambda: synthesize(antenna, spec, start=start[order]), descent, "solve_near")
        for _ in range(3)
    ]
    ours = min(runs, key=lambda run: run.whole_s)
    angles = AngleGrid.from_degrees(theta=np.arange(0, 91, 10.0), phi=np.arange(0, 360, 30.0))
    for name, objective in (
        ("its `MaxGainObjective`", MaxGainObjective(theta, 0.0, angles)),
        ("given a sum in one direction", one_direction),
    ):
        with one_thread():
            began_s = time.process_time()
            result = optimize_continuous(objective, surface, hz, angles, x0=start)
            theirs_s = time.process_time() - began_s
        final = gain_dbi(result.state.values[order])
        first_s = next((at_s for at_s, _, x in ours.tried if gain_dbi(x) >= final), math.inf)
        results = f"{gain_dbi(np.radians(ours.beam.phase_deg)):.2f} dBi", f"{final:.2f} dBi"
        cells = figures(ours, first_s, (theirs_s, theirs_s), *results)
        yield ["Most gain, 16 × 16, from random phases", f"metasurface-py, {name}", *cells]
