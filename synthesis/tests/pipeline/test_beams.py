"""Each result is judged by a direct sum over its quantised phases, not by its own report."""

import numpy as np
import pytest

from synthesis.tests.antennas import (
    HORN,
    antenna_of,
    array_sum,
    db,
    horn_field,
    horn_weights,
    sky,
    solve,
    square,
)

LATTICES = [
    square(9, rows=6),
    square(30),
    {"kind": "triangular", "pitch_mm": 16, "diameter_mm": 150},
    {"kind": "rings", "radii_mm": [15, 30, 45], "counts": [6, 12, 19]},
]


def shifter(bits):
    return {"kind": "shifter", "bits": bits}


@pytest.mark.parametrize("lattice", LATTICES)
@pytest.mark.parametrize("feed", [HORN, None])
@pytest.mark.parametrize(
    ("cell", "allowed_db"),
    [({"kind": "rotation"}, 0.02), (shifter(6), 0.02), (shifter(2), 0.95), (shifter(1), 3.95)],
)
def test_steering_loses_no_more_than_its_bits_must(lattice, feed, cell, allowed_db):
    antenna = antenna_of(cell, lattice=lattice, feed=feed)
    positions = antenna.positions_m * 1e3
    weights = horn_weights(positions, 1.0) if feed else np.ones(antenna.count)
    for u, v in [(0, 0), (0.5, 0), (-0.21, 0.43)]:
        beam = solve(antenna, steer={"u": u, "v": v})
        field = array_sum(positions, weights * np.exp(1j * np.radians(beam.phase_deg)), u, v)
        loss = db(abs(weights).sum()) - db(field)[0]
        assert loss <= allowed_db
        assert beam.report["quantisation_loss_db"] == pytest.approx(loss, abs=1e-3)


def test_a_uniform_line_has_its_textbook_figures():
    antenna = antenna_of(lattice=square(100, 14.9896229, rows=1))
    report = solve(antenna, steer={"theta_deg": 0}).report
    assert report["gain_dbi"] == pytest.approx(20, abs=1e-4)
    assert report["sidelobe_db"] == pytest.approx(-13.26, abs=0.01)
    assert report["widths"]["u_3db_uv"] == pytest.approx(0.886 / 50, rel=2e-3)
    assert report["widths"]["u_3db_deg"] == pytest.approx(50.76 / 50, rel=2e-3)
    assert report["widths"]["v_3db_deg"] is None
    assert report["pointing_error_deg"] < 1e-3


def test_a_negative_theta_is_the_far_side_and_a_grating_lobe_is_not_the_beam():
    report = solve(
        antenna_of(lattice=square(8, 45)), steer={"theta_deg": -25, "phi_deg": 30}
    ).report
    assert (report["theta_deg"], report["phi_deg"]) == pytest.approx((25, 210), abs=0.02)
    assert report["sidelobe_db"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("cell", [{"kind": "rotation", "step_deg": 5}, shifter(3), shifter(1)])
def test_nulls_hold_after_quantising(cell):
    antenna = antenna_of(cell, lattice=square(10), feed=HORN)
    nulls = [{"u": 0.5, "v": 0.0, "max_db": -35}, {"u": -0.15, "v": 0.1, "max_db": -30}]
    beam = solve(antenna, steer={"u": 0.15, "v": 0}, nulls=nulls)
    peak = db(horn_field(antenna, beam.phase_deg, *sky())).max()
    depth = db(horn_field(antenna, beam.phase_deg, [0.5, -0.15], [0, 0.1])) - peak
    assert (depth <= [-35, -30]).all()
    assert [limit["level_db"] for limit in beam.report["limits"]] == pytest.approx(depth, abs=0.05)
    assert beam.report["met"]


def test_a_gaussian_is_a_minimum_of_the_stated_objective():
    antenna = antenna_of({"kind": "rotation"}, lattice=square(10), feed=HORN)
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.6, 0.6, 16)] * 2))
    target = np.exp(-(u**2) / 2 / 0.2**2 - v**2 / 2 / 0.12**2)
    pencil = -np.angle(horn_weights(antenna.positions_m * 1e3, 1), deg=True)

    def objective(phase_deg):
        field = abs(horn_field(antenna, phase_deg, u, v))
        z = np.pad(np.exp(1j * np.radians(phase_deg - pencil)).reshape(10, 10), 1, mode="edge")
        around = (z[:-2, 1:-1] + z[2:, 1:-1] + z[1:-1, :-2] + z[1:-1, 2:]) / 4
        error = np.mean((field / field.max() - target / target.max()) ** 2)
        return error + 5e-3 * abs(z[1:-1, 1:-1] - around).mean()

    shape = {"sigma_u": 0.2, "sigma_v": 0.12, "span_uv": 0.6, "samples": 16}
    beam = solve(antenna, gaussian=shape, smoothness=5e-3)
    reached = objective(beam.phase_deg)
    assert beam.report["objective"] == pytest.approx(reached, rel=1e-4)
    assert reached < objective(pencil)
    nudges = np.random.default_rng(0).normal(0, 3, (30, 100))
    assert all(reached < objective(beam.phase_deg + nudge) for nudge in nudges)


def test_a_shape_is_not_bought_with_the_gain():
    antenna = antenna_of(lattice=square(10, 11), feed={"position_mm": [0, 0, 130], "q": 7})
    report = solve(antenna, gaussian={"sigma_u": 0.25, "sigma_v": 0.12}).report
    assert report["gain_dbi"] > solve(antenna, steer={"theta_deg": 0}).report["gain_dbi"] - 4.5
    assert report["shape_error"] < 0.002


def test_a_flat_top_meets_its_mask():
    antenna = antenna_of(lattice=square(12), feed=HORN)
    u, v = sky(31)
    radius = np.hypot(u - 0.1, v)
    inside, outside = radius < 0.25, radius > 0.55
    rows = [{"u": a, "v": b, "min_db": -2.0} for a, b in zip(u[inside], v[inside], strict=True)]
    rows += [{"u": a, "v": b, "max_db": -15.0} for a, b in zip(u[outside], v[outside], strict=True)]
    beam = solve(antenna, mask=rows)
    level = db(horn_field(antenna, beam.phase_deg, u, v))
    level -= db(horn_field(antenna, beam.phase_deg, *sky())).max()
    assert level[inside].min() >= -2
    assert level[outside].max() <= -15


def test_a_cut_holds_between_the_points_that_were_solved():
    antenna = antenna_of(shifter(6), lattice=square(16, rows=8), feed=HORN)
    floor = [[0, -3], [10, -6], [30, -14]]
    ceiling = [[-90, -22], [-14, -22], [-6, 0], [5, 0], [30, -9], [45, -22], [90, -22]]
    beam = solve(antenna, cuts=[{"min_db": floor, "max_db": ceiling}])
    theta = np.linspace(-90, 90, 7201)
    level = db(horn_field(antenna, beam.phase_deg, np.sin(np.radians(theta)), 0 * theta))
    level -= level.max()
    assert (level >= np.interp(theta, *np.transpose(floor), left=-999, right=-999)).all()
    assert (level <= np.interp(theta, *np.transpose(ceiling))).all()


def test_max_loss_holds_back_a_demanding_mask():
    antenna = antenna_of(lattice=square(24, rows=1))
    cuts = [{"max_db": [[-90, -40], [-8, -40], [-8, 0], [8, 0], [8, -40], [90, -40]]}]
    report = solve(antenna, cuts=cuts, max_loss_db=1.0).report
    sidelobes, loss = report["limits"]
    assert not report["met"]
    # The limit sees the highest sample, and the true top may lie between two.
    assert -1e-3 < report["gain_dbi"] - 10 * np.log10(24) + 1 - loss["margin_db"] < 0.02
    assert sidelobes["margin_db"] < 0


def test_an_impossible_floor_gets_the_best_attempt_and_the_miss():
    report = solve(antenna_of(lattice=square(4)), mask=[{"u": 0.2, "v": 0, "min_dbi": 20}]).report
    assert not report["met"]
    assert report["margin_db"] == pytest.approx(10 * np.log10(16) - 20, abs=1e-3)


def test_given_phases_are_quantised_and_not_optimised():
    beam = solve(antenna_of(shifter(2), lattice=square(2)), phase_deg=[10, 100, -100, 530])
    assert beam.settings.tolist() == [0, 1, 3, 2]
    assert beam.phase_deg.tolist() == [0, 90, 270, 180]


def test_a_seed_repeats():
    antenna = antenna_of(lattice=square(5), feed=HORN)
    shape = {"sigma_u": 0.4, "sigma_v": 0.3}
    first, again, other = (solve(antenna, seed, gaussian=shape).phase_deg for seed in (5, 5, 6))
    assert first.tolist() == again.tolist() != other.tolist()
