"""Targets of few rows, judged by direct sums against all cells in phase."""

import numpy as np
import pytest

from reflectra_synthesis.goals.goal import CostWeights
from synthesis.tests.antennas import (
    HORN,
    antenna_of,
    array_sum,
    assert_gradient,
    db,
    horn_weights,
    sky,
    solve,
    square,
)
from synthesis.tests.solvers.test_methods import problem_of

ANTENNAS = {
    "rotation": antenna_of({"kind": "rotation"}, lattice=square(10), feed=HORN),
    "large": antenna_of(lattice=square(24), feed=HORN),
    "line": antenna_of({"kind": "shifter", "bits": 4}, lattice=square(16, rows=1)),
}
SOLVERS = pytest.mark.parametrize(
    "solver",
    [
        "gradient",
        {"name": "swarm", "population": 30, "iterations": 30},
        {"name": "weeds", "iterations": 15},
        {"name": "projections", "iterations": 300},
        "intersection",
    ],
    ids=str,
)
TWO = [(-0.4, 0, 0), (0.4, 0, 0)]


def rows(points):
    return [{"u": float(u), "v": float(v), "level_db": float(level)} for u, v, level in points]


def levels(antenna, beam, points):
    """The gain at each point in dB, and how far that is below all cells in phase there."""
    u, v, _ = np.transpose(points)
    places = antenna.positions_m * 1e3
    weights = np.ones(len(places)) if antenna.direct else horn_weights(places, 225.0)
    field = db(array_sum(places, weights * np.exp(1j * np.radians(beam.phase_deg)), u, v))
    element = 0 if antenna.direct else db((1 - u**2 - v**2) ** 0.25)
    return field + element, db(np.abs(weights).sum()) - field


@SOLVERS
@pytest.mark.parametrize("name", ANTENNAS)
@pytest.mark.parametrize(
    "points",
    [TWO, [(0.3, 0.2, 0)], [(-0.4, 0, 7), (0.3, 0.3, -1)], [(-0.5, 0, 0), (0, 0, 0), (0.5, 0, 0)]],
    ids=["two", "one", "unequal", "three"],
)
def test_the_power_is_shared_among_the_rows(name, points, solver):
    beam = solve(ANTENNAS[name], target=rows(points), solver=solver)
    level, loss = levels(ANTENNAS[name], beam, points)
    wanted = np.array(points)[:, 2]
    assert np.ptp(level - wanted) < 0.5
    # Separate lobes share the power. Phase alone gives two equal ones 8/π² of it, or −0.91 dB.
    assert -10 * np.log10((10 ** (-loss / 10)).sum()) < 1.1
    assert beam.report["met"]


@SOLVERS
def test_a_low_row_is_a_null_between_bright_lobes(solver):
    antenna, points = ANTENNAS["large"], [*TWO, (0, 0, -40)]
    level, loss = levels(antenna, solve(antenna, target=rows(points), solver=solver), points)
    assert loss[:2].max() < 4.5
    assert level[2] < level[0] - 30


@SOLVERS
def test_rows_along_a_cut_keep_the_power_in_the_cut(solver):
    antenna, points = ANTENNAS["rotation"], [(u, 0, 0) for u in np.linspace(-0.3, 0.3, 31)]
    level, loss = levels(antenna, solve(antenna, target=rows(points), solver=solver), points)
    assert np.ptp(level) < 1.5
    assert loss.max() < 10 * np.log10(0.6 / 0.2 + 1) + 2  # it is four lobes wide


def test_a_grid_with_two_lobes_counts_gain_in_them_and_not_between():
    antenna, (u, v) = ANTENNAS["rotation"], sky(31)
    shape = np.exp(-((np.abs(u) - 0.4) ** 2 + v**2) / (2 * 0.12**2))  # as wide as a pencil beam
    beam = solve(antenna, target=rows(zip(u, v, db(shape).clip(-80), strict=True)))
    level, loss = levels(antenna, beam, [*TWO, (0, 0, 0)])
    assert loss[:2].max() < 5.5
    assert level[2] < level[0] - 20


def test_max_loss_is_judged_in_a_lobe():
    antenna = ANTENNAS["rotation"]
    beam = solve(antenna, target=rows(TWO), max_loss_db=5)
    (limit,) = beam.report["limits"]
    assert abs(limit["u"]) == 0.4
    assert limit["margin_db"] == pytest.approx(5 - levels(antenna, beam, TWO)[1].min(), abs=0.05)


def test_a_row_beyond_the_horizon_is_named():
    beam = solve(ANTENNAS["line"], target=rows([(0.4, 0, 0), (0.9, 0.9, 0)]))
    assert levels(ANTENNAS["line"], beam, TWO[1:])[1] < 0.1
    assert beam.report["warnings"][0].startswith("target[1] is ignored")


def test_the_gradient_holds_where_a_row_is_repeated():
    problem = problem_of(ANTENNAS["line"], {"target": rows([*TWO, (0.4, 0, -3), (0.1, 0, -9)])})
    rng = np.random.default_rng(0)
    assert_gradient(lambda x: problem.gradient(x, CostWeights(2, 1)), rng.normal(size=16), rng)


@pytest.mark.parametrize(
    ("name", "goal"),
    [
        ("target", {"target": rows(TWO)}),
        ("steer", {"steer": {"u": 0.4, "v": 0}}),
        ("gaussian", {"steer": {"u": 0.4, "v": 0}, "gaussian": {"sigma_u": 1e-3, "sigma_v": 1e-3}}),
    ],
)
def test_a_beam_that_points_elsewhere_has_not_met_its_goal(name, goal):
    antenna = ANTENNAS["line"]
    beam = solve(antenna, phase_deg=[0] * 16, **goal)
    (limit,) = beam.report["limits"]
    assert (beam.report["met"], limit["name"]) == (False, name)
    assert beam.report["margin_db"] == pytest.approx(6 - levels(antenna, beam, TWO)[1][1], abs=0.01)
