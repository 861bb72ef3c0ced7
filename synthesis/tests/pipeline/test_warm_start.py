"""Going on from the last beam, and the lean L-BFGS under it."""

from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize, rosen, rosen_der

import reflectra_synthesis as rs
from reflectra_synthesis.solvers import lbfgs
from reflectra_synthesis.solvers.problem import Problem

EXAMPLES = Path(__file__).parents[3] / "controller/reflectra_controller/examples"
DEMO = EXAMPLES / "demo.toml"


def fan(sigma_u, sigma_v=0.12, theta_deg=0):
    steer = {"theta_deg": theta_deg, "phi_deg": 0}
    return {"gaussian": {"sigma_u": sigma_u, "sigma_v": sigma_v}, "steer": steer}


def notched(theta_deg, null_deg, max_db=-35):
    null = {"theta_deg": null_deg, "phi_deg": 0, "max_db": max_db}
    return {"steer": {"theta_deg": theta_deg, "phi_deg": 0}, "nulls": [null]}


@pytest.fixture
def gradients(monkeypatch):
    calls, gradient = [], Problem.gradient
    monkeypatch.setattr(Problem, "gradient", lambda *a, **k: calls.append(1) or gradient(*a, **k))
    return calls


@pytest.fixture(scope="module")
def last_fan():
    return rs.synthesize(DEMO, fan(0.25))


@pytest.mark.parametrize("table", [fan(0.27), fan(0.25, 0.13), fan(0.25, theta_deg=12)])
def test_a_nudged_gaussian_is_as_good_for_a_fraction_of_the_work(table, last_fan, gradients):
    continued = rs.synthesize(DEMO, table, near=last_fan).report
    few = len(gradients)
    full = rs.synthesize(DEMO, table).report
    assert continued["continued"] and not full["continued"]
    assert few < (len(gradients) - few) / 3
    assert continued["objective"] < 1.1 * full["objective"]
    assert continued["gain_dbi"] > full["gain_dbi"] - 0.2


@pytest.mark.parametrize("change", [(10, 37), (10, 35, -45), (-20, 35)])
def test_a_moved_null_or_aim_holds(change):
    beam = rs.synthesize(DEMO, notched(*change), near=rs.synthesize(DEMO, "notched"))
    model = rs.load_antenna(DEMO).model(np.sin(np.radians(change[:2])), 0)
    peak, null = 20 * np.log10(np.abs(model.field(beam.phase_deg)))
    assert beam.report["continued"]
    assert null - peak < notched(*change)["nulls"][0]["max_db"]
    assert peak > rs.synthesize(DEMO, notched(*change)).report["steered_gain_dbi"] - 0.05


def test_a_far_goal_gets_the_full_search(last_fan):
    beam = rs.synthesize(DEMO, fan(0.25), near=rs.synthesize(DEMO, "left"))
    assert not beam.report["continued"]
    assert np.array_equal(beam.settings, last_fan.settings)


def test_a_missed_limit_gets_the_full_search():
    table = {"mask": [{"u": 0, "v": 0, "min_dbi": 40}]}
    report = rs.synthesize(DEMO, table, near=rs.synthesize(DEMO, "broadside")).report
    assert not report["met"] and not report["continued"]


def test_near_must_be_a_beam_of_this_antenna(last_fan):
    with pytest.raises(rs.InputError, match=r"near: .* same antenna"):
        rs.synthesize(EXAMPLES / "rings.toml", "pencil", near=last_fan)
    with pytest.raises(rs.InputError, match=r"near: .* not a list"):
        rs.synthesize(DEMO, "fan", near=[0.0] * 100)


def test_lbfgs_crosses_rosenbrocks_valley_as_quickly_as_scipy():
    start, calls = np.tile([-1.2, 1.0], 15), []

    def function(x):
        calls.append(1)
        return rosen(x), rosen_der(x)

    costs, points = zip(*lbfgs.steps(function, start), strict=True)
    peer = minimize(rosen, start, jac=rosen_der, method="L-BFGS-B", options={"ftol": 1e-11})
    assert (np.diff(costs) < 0).all()
    assert points[-1] == pytest.approx(1, abs=1e-4)
    assert len(calls) < 1.2 * peer.nfev


def test_lbfgs_steps_back_from_where_the_cost_is_not_a_number():
    def function(x):
        return (float(x @ x), 2 * x) if abs(x[0]) < 0.5 else (np.nan, x * np.nan)

    *_, (cost, _) = islice(lbfgs.steps(function, np.array([0.3])), 50)
    assert cost < 1e-12
