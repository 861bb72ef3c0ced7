import itertools
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import synthesize
from reflectra_synthesis.solvers import budget, population
from reflectra_synthesis.solvers.methods.weeds import WeedsSpec, seed_counts
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import FreePhases
from synthesis.tests.antennas import HORN, antenna_of, array_sum, db, solve, square

LINE = antenna_of(lattice=square(12, rows=1))
SWARM = {"name": "swarm", "population": 60, "iterations": 200}
WEEDS = {"name": "weeds", "iterations": 150}
PROJECTIONS = {"name": "projections", "iterations": 2000}
SOLVERS = pytest.mark.parametrize(
    "solver", ["gradient", SWARM, WEEDS, PROJECTIONS, "intersection"], ids=str
)
POPULATIONS = pytest.mark.parametrize("solver", [SWARM, WEEDS], ids=str)
SHAPE = {"gaussian": {"sigma_u": 0.3, "sigma_v": 0.15, "span_uv": 0.7, "samples": 15}}


def sidelobes(level_db, from_deg=14):
    return {
        "steer": {"theta_deg": 0},
        "cuts": [
            {"max_db": [[sign * 90, level_db], [sign * from_deg, level_db]][::-sign]}
            for sign in (1, -1)
        ],
    }


def levels(beam, u, antenna=LINE):
    weights = beam.amplitude * np.exp(1j * np.radians(beam.phase_deg))
    return db(array_sum(antenna.positions_m * 1e3, weights / np.linalg.norm(weights), u, 0 * u))


@SOLVERS
@pytest.mark.parametrize("zernike", [False, {"order": 2}], ids=str)
def test_every_solver_finds_the_gain_of_all_elements_in_phase(solver, zernike):
    beam = solve(LINE, steer={"u": 0.3, "v": 0}, solver=solver, zernike=zernike)
    assert levels(beam, np.array([0.3]))[0] == pytest.approx(10 * np.log10(12), abs=0.01)


@SOLVERS
def test_every_solver_places_nulls(solver):
    nulls = [{"u": u, "v": 0, "max_db": -35} for u in (0.25, -0.4)]
    beam = solve(LINE, steer={"u": 0, "v": 0}, nulls=nulls, solver=solver)
    top, *others = levels(beam, np.array([0, 0.25, -0.4]))
    assert beam.report["met"]
    assert max(others) < top - 34.5
    assert top > 10 * np.log10(12) - 3


@SOLVERS
def test_an_impossible_goal_gets_the_best_attempt_and_the_miss(solver):
    beam = solve(LINE, mask=[{"u": 0.2, "v": 0, "min_dbi": 20}], solver=solver)
    (limit,) = beam.report["limits"]
    assert (beam.report["met"], limit["name"]) == (False, "mask.min_dbi")
    assert limit["margin_db"] == pytest.approx(10 * np.log10(12) - 20, abs=0.02)


def test_the_best_attempt_at_sidelobes_is_the_dolph_chebyshev_one():
    beam = solve(LINE, **sidelobes(-40), amplitude_ratio=20)
    # The pattern is T₁₁(x₀·cos(ψ/2)), whose sidelobes begin where its argument is 1.
    x0 = 1 / np.cos(np.pi * 15 / 29.9792458 * np.sin(np.radians(14)))
    best_db = db(np.cosh(11 * np.arccosh(x0)))
    assert beam.report["margin_db"] == pytest.approx(best_db - 40, abs=0.1)


@pytest.mark.parametrize("solver", ["projections", "intersection"])
def test_projections_meet_a_mask_between_their_samples_too(solver):
    beam = solve(LINE, **sidelobes(-24), amplitude_ratio=5, solver=solver)
    level = levels(beam, u := np.linspace(-1, 1, 2001))
    assert level[np.abs(u) > np.sin(np.radians(14))].max() < level.max() - 23.96


@POPULATIONS
def test_a_seed_repeats_on_any_number_of_cores(solver, monkeypatch):
    antenna = antenna_of(lattice=square(6), feed=HORN)
    table = {**SHAPE, "solver": solver | {"population": 900, "iterations": 4}}
    phases = []
    for seed, cores in ((1, 1), (1, 3), (2, 3)):
        monkeypatch.setattr(population, "cores", lambda cores=cores: cores)
        phases.append(solve(antenna, seed, **table).phase_deg.tolist())
    assert phases[0] == phases[1] != phases[2]


def problem_of(antenna, table):
    goal = build_goal(parse(BeamSpec, table), antenna)
    model = antenna.plan(goal.points)
    return Problem(model, goal, FreePhases(np.zeros((1, antenna.count))))


def test_every_core_judges_at_once(monkeypatch):
    meeting = threading.Barrier(3)

    def cost(goal, field, state):
        meeting.wait(30)
        return np.zeros(len(field))

    monkeypatch.setattr(population, "cores", lambda: 3)
    monkeypatch.setattr(population, "_BLOCK_VALUES", 1)
    monkeypatch.setattr(Goal, "published_cost", cost)
    with population.population_costs(problem_of(LINE, SHAPE)) as costs:
        assert not costs(np.zeros((48, 12))).any()


def test_a_population_costs_equation_13_of_dehnavi_and_laurin():
    antenna = antenna_of(lattice=square(4))
    members = np.random.default_rng(0).uniform(-3, 3, (5, 16))
    with population.population_costs(problem_of(antenna, SHAPE | {"smoothness": 0.05})) as costs:
        found = costs(members)
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.7, 0.7, 15)] * 2))
    for cost, z in zip(found, np.exp(1j * members), strict=True):
        size = np.abs(array_sum(antenna.positions_m * 1e3, z, u, v))
        error = np.mean((size / size.max() - np.exp(-(u**2) / 0.18 - v**2 / 0.045)) ** 2)
        z = np.pad(z.reshape(4, 4), 1, mode="edge")
        laplacian = z[1:-1, 1:-1] - (z[2:, 1:-1] + z[:-2, 1:-1] + z[1:-1, 2:] + z[1:-1, :-2]) / 4
        assert cost == pytest.approx(error + 0.05 * np.abs(laplacian).mean(), rel=1e-4)


def test_a_population_sees_cells_that_couple():
    problem = problem_of(LINE, SHAPE)
    linear = problem.model

    def radiate(state):
        return linear.radiate(state + 0.3 * state * np.roll(state, 1, axis=-1))

    model = SimpleNamespace(count=12, columns=linear.columns, radiate=radiate)
    members = np.random.default_rng(0).uniform(-3, 3, (5, 12))
    state = np.exp(1j * members)[:, None]
    with population.population_costs(Problem(model, problem.goal, problem.variables)) as costs:
        assert costs(members) == pytest.approx(problem.goal.error(radiate(state), state), rel=1e-4)


def test_fitter_weeds_sow_more():
    spec = WeedsSpec(name="weeds")
    assert seed_counts(np.array([2, 10, 4, 7.5]), spec).tolist() == [5, 1, 4, 2]
    assert seed_counts(np.ones(2), spec).tolist() == [5, 5]


def test_weeds_that_stall_end_with_a_warning():
    report = solve(LINE, **SHAPE, solver=WEEDS | {"iterations": 10**6, "stall": 3}).report
    assert any("the weeds stalled after" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"name": "weeds", "least_seeds": 6}, "least_seeds.*more than most_seeds"),
        ({"name": "swarm", "population": 1}, "population"),
        ({"name": "weeds", "population": 100_000, "most_seeds": 100}, "population.*limit"),
        ("swarn", "swarm"),
    ],
)
def test_bad_solver_settings_are_named(solver, message):
    with pytest.raises(InputError, match=message):
        solve(LINE, **SHAPE, solver=solver)


@SOLVERS
def test_progress_rises_to_one_in_the_callers_thread(solver):
    shown, threads = [], set()

    def cancelled():
        threads.add(threading.get_ident())
        return False

    antenna = antenna_of({"kind": "shifter", "bits": 8}, lattice=square(12, rows=1))
    spec = parse(BeamSpec, {**sidelobes(-13.5), "solver": solver})
    beam = synthesize(antenna, spec, progress=shown.append, cancelled=cancelled)
    assert (shown[0], shown[-1]) == (0, 1)
    assert len(shown) > 5
    assert (np.diff(shown) > 0).all()
    assert threads == {threading.get_ident()}
    assert beam.report["cut_short"] is None


@SOLVERS
@pytest.mark.parametrize("cause", ["cancelled", "time"])
def test_a_search_that_is_cut_short_returns_its_best_so_far(solver, cause, monkeypatch):
    antenna, errors = antenna_of(lattice=square(6)), []
    for allowed in (1, 12):
        ticks = itertools.count()
        table = {**SHAPE, "solver": solver}
        if cause == "time":
            monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=ticks.__next__))
            beam = solve(antenna, **table, time_budget_s=allowed)
        else:
            stop = map(allowed.__eq__, ticks).__next__  # true just once
            beam = synthesize(antenna, parse(BeamSpec, table), cancelled=stop)
        assert beam.report["cut_short"] == cause
        assert next(ticks) < allowed + 12
        errors.append(beam.report["objective"])
    assert errors[1] < errors[0]
