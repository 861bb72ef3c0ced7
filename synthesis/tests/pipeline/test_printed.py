"""Beams on real cells from end to end: small versions of the examples, and every kind of goal."""

from types import SimpleNamespace

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import describe, synthesize
from synthesis.tests.antennas import antenna_of, db, horn_weights, solve
from synthesis.tests.printed_antennas import FEED, PATCH, TRIPLE, ideal, keys_of, small

AHEAD = {"theta_deg": 0, "phi_deg": 0}
SPOT = {"name": "spot", "centre_uv": [0.26, 0.0], "radius_uv": 0.13}
SOLVERS = pytest.mark.parametrize("solver", ["minimax", "intersection"])


def in_phase_dbi(antenna, area_mm2):
    return db(np.abs(horn_weights(antenna.positions_m * 1e3, area_mm2, FEED)).sum())


def spot(antenna, solver="minimax", more=(), **limits):
    return solve(antenna, zones=[SPOT | limits, *more], solver=solver)


def least_dbi(beam):
    return beam.report["zones"]["spot"]["min_dbi"]


def assert_from_the_solver(beam):
    built = beam.antenna
    assert beam.report["cells_from"] == "cell solver"
    cells = [0, built.count // 2, -1]
    theta, phi = np.array(built.aperture.incidence)[:, cells]
    assert built.exact[:, cells] == pytest.approx(
        built.printed_cell.matrices(built.geometry[:, cells], theta, phi)
    )


@pytest.mark.parametrize("polarization", [{"polarization": "x"}, {}], ids=["x", "default"])
def test_a_pencil_of_patches_loses_little_against_ideal_cells(polarization):
    keys = {key: value for key, value in keys_of("patch").items() if key != "polarization"}
    antenna = antenna_of(**keys, **polarization)
    beam = solve(antenna, steer=AHEAD)
    report = beam.report
    assert 0.05 < in_phase_dbi(antenna, 13.5**2) - report["gain_dbi"] < 0.5
    assert 0.01 < report["directivity_dbi"] - report["gain_dbi"] < 0.3
    assert report["pointing_error_deg"] < 0.3
    assert not beam.applicable
    assert_from_the_solver(beam)


@SOLVERS
@pytest.mark.parametrize(
    ("kind", "limits"),
    [
        ("stacked", {"min_xpd_db": 30}),
        # Zhou's element is 12.5° from a half-wave plate at 9.5 GHz, and leaks tan(6.25°).
        ("servo", {"min_xpd_db": 19.2}),
        ("irregular", {"min_xpd_db": 30}),
        ("crossed", {"min_xpd_db": 36, "min_xpi_db": 35}),
    ],
)
def test_small_contours_come_within_a_decibel_of_ideal_cells(kind, limits, solver):
    dark = {"name": "dark", "centre_uv": [0.26, -0.5], "radius_uv": 0.06, "isolation_db": 25}
    best_dbi = least_dbi(spot(ideal(kind), min_dbi=15))
    more = [dark] if kind == "irregular" else []
    beam = spot(small(kind), solver, more, min_dbi=best_dbi - 1, **limits)
    assert beam.report["met"]
    assert least_dbi(beam) < best_dbi + 0.3
    assert beam.applicable == (kind == "servo")
    assert_from_the_solver(beam)
    moved = np.abs(beam.antenna.positions_m - small(kind).positions_m).max()
    assert (moved > 0) == (kind == "irregular")


def test_rotations_through_the_real_cell_lower_the_cross_polar_level():
    table = {"steer": {"u": -0.2, "v": 0.3}, "min_xpd_db": 46}
    plates = ideal("servo", cell={"kind": "rotation", "step_deg": 0.1})
    antenna, spec = small("servo"), parse(BeamSpec, table)
    blind = describe(antenna, spec, solve(plates, steer=table["steer"]).settings).report
    aware = synthesize(antenna, spec).report
    assert blind["margin_db"] < -3
    assert aware["met"]
    assert aware["gain_dbi"] > blind["gain_dbi"] - 0.5


def test_a_table_made_exact_gives_the_solvers_field():
    antenna = small("servo")
    built = antenna.as_set(np.random.default_rng(0).uniform(0, 180, antenna.count))
    fields = [
        each.radiate(built.state, Points(np.array([0.2 + 0.1j])))
        for each in (built, antenna.made_exact(built), antenna)
    ]
    assert fields[1] == pytest.approx(fields[0], rel=1e-9)
    assert 1e-6 < np.abs(fields[2] - fields[0]).max() < 0.05


@pytest.mark.parametrize("kind", ["servo", "patch"])
def test_a_table_that_misleads_is_corrected_by_the_solver(kind):
    antenna, true = antenna_of(**keys_of(kind)), small(kind)
    table = true.approximation().at(*antenna.aperture.incidence)
    # Small errors in each cell, which add up in the direction of the null.
    added = true.contributions(0.5, 0.3)[0] * np.exp(1j * true.reference_phase(0, 0)[0])
    error = np.exp(0.015j * np.sin(np.angle(added)))[:, None, None]
    antenna._approximation = SimpleNamespace(
        at=lambda theta, phi: lambda geometry: tuple(part * error for part in table(geometry))
    )
    beam = solve(antenna, steer=AHEAD, nulls=[{"u": 0.5, "v": 0.3, "max_db": -50}])
    assert beam.report["met"]
    assert_from_the_solver(beam)


def test_root_finding_hits_the_wanted_phases():
    antenna = small("patch")
    wanted = np.random.default_rng(0).uniform(-130, 110, antenna.count)
    built = solve(antenna, phase_deg=wanted.tolist()).antenna
    reached = built.printed_cell.matrices(built.geometry, *antenna.aperture.incidence)[0, :, 0, 0]
    assert np.abs(np.angle(reached * np.exp(-1j * np.radians(wanted)), deg=True)).max() < 1


def test_root_finding_sets_each_polarisations_own_dipole():
    antenna = small("crossed")
    wanted = np.random.default_rng(0).uniform(-100, 0, antenna.count)
    beam = solve(antenna, phase_deg=wanted.tolist())
    error = np.angle(beam.state * np.exp(-1j * np.radians(wanted)), deg=True)
    assert np.abs(error).max() < 2


def test_free_rotation_beside_size_lowers_the_cross_polar_level():
    keys = keys_of("turning patch")
    fixed = antenna_of(**keys | {"cell": keys["cell"] | {"rotation_deg": 0.0}})
    zone = SPOT | {"centre_uv": [0.26, 0.2], "min_dbi": 12, "min_xpd_db": 70}
    before, after = (solve(each, zones=[zone]) for each in (fixed, small("turning patch")))
    assert after.report["margin_db"] > before.report["margin_db"] + 1
    assert 0.5 < np.abs(after.antenna.dimensions["rotation_deg"]).max() <= 30


def test_printed_rotation_alone_steers_one_hand():
    cell = TRIPLE | {"rotation_deg": [0.0, 180.0]}
    antenna = antenna_of(**keys_of("servo", cell=cell, frequency_ghz=10.0))
    assert 0 < in_phase_dbi(antenna, 144) - solve(antenna, steer=AHEAD).report["gain_dbi"] < 0.5


GOALS = {
    "gaussian": {"gaussian": {"sigma_u": 0.25, "sigma_v": 0.15}},
    "mask": {"mask": [{"u": u, "v": 0, "min_dbi": 14} for u in np.linspace(-0.2, 0.2, 9).tolist()]},
    "cut": {"steer": AHEAD, "cuts": [{"max_db": [[22, -24], [70, -24]]}]},
}


@SOLVERS
@pytest.mark.parametrize("goal", GOALS)
def test_other_goals_work_on_print(goal, solver):
    report = solve(small("patch"), **GOALS[goal], solver=solver).report
    assert report["met"]
    if goal == "gaussian":
        best = solve(ideal("patch"), **GOALS[goal], solver=solver).report["objective"]
        assert report["objective"] < min(2 * best, 1e-3)


@SOLVERS
@pytest.mark.parametrize("kind", ["patch", "servo"])
def test_a_cancellation_ends_every_stage(kind, solver):
    antenna = small(kind)
    antenna.approximation()
    spec = parse(BeamSpec, {"zones": [SPOT | {"min_dbi": 15, "min_xpd_db": 40}], "solver": solver})
    for share in (0, 0.21, 0.31, 0.6):
        shown, asked = [0.0], []

        def cancelled(shown=shown, asked=asked, share=share):
            asked.append(shown[-1] >= share)
            return asked[-1]

        report = synthesize(antenna, spec, progress=shown.append, cancelled=cancelled).report
        assert (report["cut_short"], report["cells_from"]) == ("cancelled", "approximation")
        assert shown == sorted(shown) and shown[-1] == 1
        assert sum(asked) < 10


@SOLVERS
@pytest.mark.parametrize("kind", ["patch", "servo"])
def test_a_beam_that_runs_out_of_time_is_still_judged_by_the_solver(kind, solver):
    small(kind).approximation()
    beam = solve(small(kind), zones=[SPOT | {"min_dbi": 15}], solver=solver, time_budget_s=1e-6)
    assert beam.report["cut_short"] == "time"
    assert_from_the_solver(beam)


@pytest.mark.parametrize("kind", ["patch", "servo"])
@pytest.mark.parametrize(
    ("more", "stop", "message"),
    [
        ({}, True, "cancelled while the cell's table"),
        ({"max_loss_db": 3, "solver": "swarm"}, True, "cancelled while the cell's table"),
        ({"time_budget_s": 1e-6}, False, "time ran out while the cell's table"),
    ],
)
def test_making_a_table_can_be_ended(kind, more, stop, message, tmp_path, monkeypatch):
    monkeypatch.setenv("REFLECTRA_CACHE", str(tmp_path))
    spec = parse(BeamSpec, {"steer": AHEAD, **more})
    with pytest.raises(InputError, match=message + r" was being made \(\d% done"):
        synthesize(antenna_of(**keys_of(kind)), spec, cancelled=lambda: stop)


def test_only_the_cells_that_moved_are_solved_again(monkeypatch):
    antenna = antenna_of(**keys_of("patch", cell=PATCH))
    geometry = np.full((1, antenna.count), 0.007)
    before, solver, counts = antenna.built(geometry), antenna.printed_cell.matrices, []
    geometry = geometry + 0.001 * (np.arange(antenna.count) % 10 == 0)
    fresh = antenna.built(geometry)
    monkeypatch.setattr(
        antenna.printed_cell, "matrices", lambda *a: counts.append(len(a[1])) or solver(*a)
    )
    assert antenna.built(geometry, before=before).exact == pytest.approx(fresh.exact)
    assert counts == [10]
