"""What a report admits: goals that a solver ignores, a model's gaps, and where gain was lost."""

import numpy as np
import pytest

from reflectra_synthesis.reports.summary import summarise
from synthesis.tests.antenna.test_dish import DUAL
from synthesis.tests.antennas import HORN, antenna_of, array_sum, db, solve, square

LINE = antenna_of(lattice=square(12, rows=1))
STEER = {"steer": {"u": 0.2, "v": 0}}
SHAPE = {"gaussian": {"sigma_u": 0.3, "sigma_v": 1}}
NULL = {"nulls": [{"u": -0.3, "v": 0, "max_db": -35}]}
PAPERS = pytest.mark.parametrize("name", ["projections", "intersection"])


def warnings_of(name, **table):
    solver = name if name == "gradient" else {"name": name, "iterations": 20}
    return solve(LINE, solver=solver, **table).report["warnings"]


@PAPERS
@pytest.mark.parametrize(
    ("table", "words"),
    [
        (STEER | {"smoothness": 0.1}, "ignores smoothness"),
        (SHAPE | {"smoothness": 0.1}, "ignores smoothness"),
        (STEER | NULL, "ignores gain"),
        ({"mask": [{"u": u, "v": 0, "min_db": -1} for u in (0, 0.2)]}, "ignores gain"),
        ({"target": [{"u": u, "v": 0, "level_db": 0} for u in (0, 0.5)]}, "ignores its gain"),
    ],
)
def test_a_solver_says_what_it_ignores(name, table, words):
    (warning,) = warnings_of(name, **table)
    assert name in warning and words in warning
    assert warnings_of("gradient", **table) == []


@PAPERS
@pytest.mark.parametrize("table", [STEER, SHAPE, SHAPE | NULL, STEER | {"smoothness": 0}])
def test_a_solver_that_works_towards_the_whole_goal_has_no_warning(name, table):
    assert warnings_of(name, **table) == []


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("projections", {"max_loss_db": 3}, "ignores max_loss_db"),
        ("projections", {"cost": "mean"}, 'ignores cost = "mean"'),
        ("weeds", {"cost": "worst"}, 'ignores cost = "worst"'),
    ],
)
def test_other_keys_that_a_solver_ignores_are_named(name, keys, words):
    (warning,) = warnings_of(name, **SHAPE, **NULL, **keys)
    assert words in warning


@PAPERS
@pytest.mark.parametrize("bits", [2, 8])
def test_met_is_that_of_the_quantised_pattern(name, bits):
    antenna = antenna_of({"kind": "shifter", "bits": bits}, lattice=square(12, rows=1))
    beam = solve(
        antenna, **STEER, nulls=[{"u": -0.23, "v": 0, "max_dbi": -25}], max_loss_db=0.3, solver=name
    )
    weights = np.exp(1j * np.radians(beam.phase_deg)) / np.sqrt(12)
    top, null = db(
        array_sum(antenna.positions_m * 1e3, weights, np.array([0.2, -0.23]), np.zeros(2))
    )
    margin = min(-25 - null, top - 10 * np.log10(12) + 0.3)
    assert beam.report["margin_db"] == pytest.approx(margin, abs=1e-3)
    assert beam.report["met"] == (margin > 0) == (bits == 8)


POLARIMETRIC = {"lattice": square(6), "feed": HORN, "analysis": "polarimetric"}
ZONE = {"name": "spot", "centre_uv": [0, 0], "radius_uv": 0.02, "min_dbi": 5}


def admits_no_cross_term(antenna, **table):
    beam = solve(antenna, steer={"u": 0, "v": 0}, phase_deg=[0] * antenna.count, **table)
    return sum("no cross-polar term" in line for line in beam.report["warnings"]) == 1


@pytest.mark.parametrize(
    ("cell", "keys"),
    [
        ({"kind": "rotation"}, POLARIMETRIC),
        (None, POLARIMETRIC | {"polarization": ["x", "y"]}),
        (None, DUAL),
    ],
    ids=["half-wave plates", "mirrors", "dish"],
)
def test_ideal_cells_admit_that_they_have_no_cross_polar_term(cell, keys):
    antenna = antenna_of(cell, **keys)
    assert admits_no_cross_term(antenna, min_xpd_db=80)
    assert admits_no_cross_term(antenna, max_cross_db=-30)
    assert admits_no_cross_term(antenna, mask=[{"u": 0, "v": 0, "min_xpd_db": 30}])
    assert admits_no_cross_term(antenna, zones=[ZONE])  # whose report has XPD and XPI
    assert not admits_no_cross_term(antenna)


def test_a_scalar_model_or_a_real_element_has_no_such_warning():
    assert not admits_no_cross_term(antenna_of(lattice=square(6), feed=HORN), zones=[ZONE])
    element = {
        "kind": "dipoles",
        "size_mm": 9.0,
        "fineness": 0.5,
        "dipoles": [{"width_mm": 1.0}],
        "layers": [{"height_mm": 3.0, "permittivity": 2.2}],
    }
    antenna = antenna_of({"kind": "rotation", "element": element}, lattice=square(2), feed=HORN)
    assert not admits_no_cross_term(antenna, min_xpd_db=10)


@pytest.mark.parametrize("loss_db", [0, 2])
def test_the_loss_of_quantising_and_that_of_the_cell_are_told_apart(loss_db):
    response = [{"word": w, "phase_deg": 90 * w, "loss_db": loss_db} for w in range(4)]
    antenna = antenna_of({"kind": "table", "response": response}, lattice=square(12, rows=1))
    beam = solve(antenna, **STEER)
    field = array_sum(antenna.positions_m * 1e3, np.exp(1j * np.radians(beam.phase_deg)), 0.2, 0)
    rounding_db = db(12) - db(field)[0]
    assert 0.3 < rounding_db < 0.92
    assert beam.report["rounding_loss_db"] == pytest.approx(rounding_db, abs=1e-4)
    assert beam.report["quantisation_loss_db"] == pytest.approx(rounding_db + loss_db, abs=1e-4)
    lines = [line for line in summarise(beam.report).splitlines() if "changes the gain" in line]
    assert lines == [
        f"quantising changes the gain by {-rounding_db:.3f} dB",
        *["the cells' loss changes the gain by -2.000 dB"] * bool(loss_db),
    ]
    del beam.report["rounding_loss_db"]  # as in a report from the store of an earlier release
    assert "quantising, with any loss in the cells, changes" in summarise(beam.report)
