"""Choosing, watching and ending a search offline, and the tables of shaped beams."""

import json
import signal

import numpy as np
import pytest

import reflectra_synthesis as rs
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.cli import offline
from reflectra_controller.examples import example_names
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.pipeline.synthesize import check_beam

BENCH = """
[antenna]
frequency_ghz = [7.0, 8.0]
lattice = { kind = "rectangular", pitch_mm = 18, columns = 5, rows = 4 }

[beams.endless]
steer = { u = 0.3, v = -0.1 }
solver = { name = "swarm", population = 20, iterations = 1000000 }

[beams.free]
steer = { u = 0.3, v = -0.1 }
nulls = [{ u = -0.4, v = 0, max_db = -30 }, { u = 0.85, v = 0, max_db = -30 }]
phases = "per-frequency"
amplitude_ratio = 3
"""


@pytest.fixture
def bench(tmp_path):
    (tmp_path / "b.toml").write_text(BENCH)
    return tmp_path / "b.toml"


def test_naming_a_beams_own_solver_keeps_its_settings(bench):
    spec = load_bench(bench).beam("endless")
    assert spec.overridden("pso", 2.0).solver.population == 20
    assert spec.overridden({"name": "swarm"}, None).solver.population == 2000
    assert spec.overridden("default", None).method.name == "gradient"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--solver", "swarn"], "did you mean swarm"),
        (["--time-budget", "0"], "greater than 0"),
        (["--time-budget", "nan"], "finite"),
    ],
)
def test_bad_options_are_refused(reflectra, bench, words, cause):
    result = reflectra("synthesize", bench, "endless", *words)
    assert (result.status, cause in result.err) == (2, True)


def test_a_budget_or_another_solver_ends_an_endless_search(reflectra, bench):
    timed = reflectra("synthesize", bench, "endless", "--time-budget", 0.2, "--json")
    assert json.loads(timed.out)["cut_short"] == "time"
    other = reflectra("synthesize", bench, "endless", "--solver", "default", "--json")
    assert json.loads(other.out)["solver"] == "gradient"


@pytest.mark.parametrize("solver", ["gradient", "swarm", "weeds", "projections"])
def test_every_solver_shows_progress_and_can_be_cancelled(bench, solver):
    shown = []
    cut = {"min_db": [[-10, -1], [10, -1]], "max_db": [[40, -25], [90, -25]]}
    beam = rs.synthesize(
        bench,
        {"cuts": [cut]},
        solver=solver,
        progress=shown.append,
        cancelled=lambda: len(set(shown)) > 2,
    )
    assert (beam.report["solver"], beam.report["cut_short"]) == (solver, "cancelled")
    assert (min(shown) >= 0, max(shown), shown[-1]) == (True, 1, 1)


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_keeps_the_best_so_far_and_a_second_quits(reflectra, bench, monkeypatch, presses):
    due = [signal.SIGINT] * presses

    class Bar:
        def __enter__(self):
            return lambda fraction: due and signal.raise_signal(due.pop())

        def __exit__(self, *details):
            pass

    monkeypatch.setattr(offline, "progress_bar", lambda label: Bar())
    before, out = signal.getsignal(signal.SIGINT), bench.with_name("out.csv")
    result = reflectra("synthesize", bench, "endless", "--csv", out)
    kept = presses == 1
    assert (result.status == 0, out.exists(), "best so far" in result.out) == (kept, kept, kept)
    assert signal.getsignal(signal.SIGINT) is before


def test_free_amplitudes_and_phases_per_frequency_are_read_back(reflectra, bench):
    settings, out = bench.with_name("settings.csv"), bench.with_name("pattern.csv")
    made = json.loads(reflectra("synthesize", bench, "free", "--csv", settings, "--json").out)
    window = ["--span", 0.05, "--samples", 11, "--csv", out, "--json"]
    read = json.loads(reflectra("pattern", bench, settings, "--centre", "0.3,-0.1", *window).out)
    for ours, theirs in zip(made["frequencies"], read["frequencies"], strict=True):
        assert theirs["gain_dbi"] == pytest.approx(ours["gain_dbi"], abs=1e-4)

    cells, points = (np.genfromtxt(p, delimiter=",", names=True) for p in (settings, out))
    assert 1.01 < cells["amplitude"].max() / cells["amplitude"].min() <= 3 + 1e-9
    assert [f(points[axis]) for axis in "uv" for f in (min, max)] == [0.25, 0.35, -0.15, -0.05]
    for ghz in (7, 8):  # the array factor, summed here
        cell, point = cells[cells["frequency_ghz"] == ghz], points[points["frequency_ghz"] == ghz]
        path_mm = np.outer(point["u"], cell["x_mm"]) + np.outer(point["v"], cell["y_mm"])
        weight = cell["amplitude"] * np.exp(1j * np.radians(cell["phase_deg"]))
        field = np.exp(2j * np.pi * path_mm * ghz / 299.792458) @ weight / np.linalg.norm(weight)
        assert (len(point), point["re"] + 1j * point["im"]) == (121, pytest.approx(field, abs=1e-4))

    reflectra("pattern", bench, settings, *window)
    assert np.genfromtxt(out, delimiter=",", names=True)["u"].mean() == pytest.approx(read["u"])
    for bad in (["--span", 0], ["--centre", "0,0"], ["--span", 0.1, "--centre", "1,1"]):
        assert reflectra("pattern", bench, settings, *bad).status == 2


@pytest.mark.parametrize("name", example_names())
def test_a_copied_example_loads_and_its_tables_survive_json(reflectra, tmp_path, name):
    reflectra("examples", tmp_path)
    spec = load_bench(tmp_path / f"{name}.toml")
    table = spec.design().table()
    assert parse(DesignFile, json.loads(json.dumps(table))).table() == table
    antenna = build_antenna(spec)
    assert spec.beams
    for beam in spec.beams.values():
        check_beam(antenna, beam)
        assert parse(BeamSpec, json.loads(json.dumps(beam.table()))) == beam
