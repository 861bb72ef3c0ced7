"""Plant wild readings, and find those and no others."""

from dataclasses import replace

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import METHODS, plan_states
from reflectra_synthesis.calibration.refine import Refinement, Round, refine_directions
from reflectra_synthesis.calibration.verify import verification_states, verify
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from synthesis.tests.antennas import db, solve
from synthesis.tests.calibration.test_calibration import ONE_BIT, ROTATION, bench
from synthesis.tests.ranges import BROADSIDE, GRID, offset_error_deg

OVERFLOW, SPIKE, DROPOUT = 1e40, 10**1.5, 1e-4


def measured(method, directions=BROADSIDE, **errors):
    range_ = bench(side=5, rms_deg=20, **{"noise_db": -65, "drift": 0.1 + 0.3j} | errors)
    settings = plan_states(range_.antenna, method)
    return range_, settings, range_.readings(settings, directions, method != "power")


def spoilt(readings, factors):
    values = readings.values.copy()
    for row, factor in factors.items():
        values[row] *= factor
    return replace(readings, values=values)


def fitted(range_, settings, readings):
    return fit_calibration(range_.antenna, range_.antenna.cell.response(settings), readings)


def names(rows):
    return [f"reading {row + 1}" for row in sorted(rows)]


def strongest(readings, rows):
    return max(rows, key=lambda row: abs(readings.values[row, 0]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("factor", [OVERFLOW, SPIKE, DROPOUT])
def test_outliers_among_fitted_held_out_and_reference_states_are_left_out(method, factor):
    range_, settings, readings = measured(method)
    reference = (settings == settings[0]).all(axis=1)
    visits, others = np.flatnonzero(reference), np.flatnonzero(~reference)
    rows = [visits[0], visits[4], *(strongest(readings, k) for k in (others[2:9], others[-8:]))]
    report = fitted(range_, settings, spoilt(readings, dict.fromkeys(rows, factor))).report
    assert report["outliers"] == names(rows)
    assert report["usable"]
    assert report["drift_db"] == pytest.approx(0.869, abs=0.05)
    lost = np.isin(np.arange(25) + 1, report["weak"])
    assert lost.sum() == (method == "flip")
    assert offset_error_deg(report, range_.errors * ~lost) < 1
    assert report["held_out_error_db"] < (-15 if method == "flip" else -40)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_db", [-200, -55, -30])
def test_clean_readings_lose_nothing(method, noise_db):
    range_, settings, readings = measured(method, GRID[::6], noise_db=noise_db, fixed=0.3)
    range_.errors[3] = 0
    readings = range_.readings(settings, GRID[::6], method != "power")
    assert fitted(range_, settings, readings).report["outliers"] == []


@pytest.mark.parametrize(("cell", "side"), [(ROTATION, 5), (ONE_BIT, 2)])
def test_what_the_model_cannot_explain_stays_in_the_held_out_error(cell, side):
    def coupled(z):
        return z * (1 + 0.12j * (np.roll(z, 1, -1) + np.roll(z, -1, -1))) + 0.1 * z.conj()

    range_ = bench(cell, side, noise_db=-70, wire=coupled, fixed=0.5)
    assert range_.calibrate(directions=BROADSIDE).calibration.report["outliers"] == []


@pytest.mark.parametrize("method", ["random", "flip", "power"])
def test_an_outlier_in_one_direction_and_frequency_costs_no_other_reading(method):
    range_, settings, readings = measured(method, GRID[::4], frequency_ghz=[9.5, 10])
    rows = [strongest(readings, range(14 * state, 14 * state + 14)) for state in (2, 3, 8, 12)]
    factors = dict(zip(rows, [SPIKE, OVERFLOW, 10, np.nan], strict=True))
    found = fitted(range_, settings, spoilt(readings, factors))
    assert (found.report["outliers"], found.report["weak"]) == (names(rows), [])
    assert range_.error_db(CalibratedAntenna(range_.antenna, found), GRID[::4], abs) < -35


@pytest.mark.parametrize("method", ["random", "flip", "power"])
@pytest.mark.parametrize("repeats", [2, 4])
def test_a_wild_repeat_is_named_alone(method, repeats):
    range_, settings, readings = measured(method, np.zeros(repeats, dtype=complex))
    rows = [strongest(readings, range(k * repeats, (k + 4) * repeats)) for k in (2, 14)]
    factors = dict(zip(rows, [SPIKE, DROPOUT], strict=True))
    report = fitted(range_, settings, spoilt(readings, factors)).report
    assert (report["outliers"], report["weak"]) == (names(rows), [])
    assert offset_error_deg(report, range_.errors) < 1


def test_outliers_that_leave_fewer_states_than_cells_are_named():
    range_, settings, readings = measured("random")
    lost = range(1, 40)
    report = fitted(range_, settings, spoilt(readings, dict.fromkeys(lost, OVERFLOW))).report
    assert (report["outliers"], report["estimator"]) == (names(lost), "joint")


def test_outliers_that_leave_too_few_states_are_refused_by_name():
    range_, settings, readings = measured("random")
    with pytest.raises(InputError, match=r"too few states.*reading 2, reading 3"):
        fitted(range_, settings, spoilt(readings, dict.fromkeys(range(1, 62), OVERFLOW)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("leak", [0, 1])
def test_a_fit_of_noise_says_that_it_is_useless(method, leak):
    range_, settings, readings = measured(method)
    noise = range_.rng.normal(size=(len(settings), 1, 2)) @ [1, 1j] + 30 * leak
    found = fitted(
        range_, settings, replace(readings, values=noise if readings.has_phase else abs(noise) + 0j)
    )
    assert not found.report["usable"]
    assert "do not use it" in CalibratedAntenna(range_.antenna, found).calibration_warnings()[-1]


@pytest.mark.parametrize("factor", [OVERFLOW, SPIKE, DROPOUT])
@pytest.mark.parametrize("reference", [True, False])
def test_verifying_leaves_an_outlier_out(factor, reference):
    range_ = bench(side=5, noise_db=-60)
    calibrated, settings = (
        range_.calibrate(directions=BROADSIDE),
        verification_states(range_.antenna, 0),
    )
    readings = range_.readings(settings, BROADSIDE)
    row = 0 if reference else strongest(readings, range(1, 9))
    states = range_.antenna.cell.response(settings)
    verdict = verify(calibrated, states, spoilt(readings, {row: factor}))
    assert (verdict["holds"], verdict["outliers"]) == (True, names([row]))
    assert verdict["drift_db"] == pytest.approx(0, abs=0.1)
    assert not verify(calibrated, states, spoilt(readings, dict.fromkeys(range(6), 1e40)))["holds"]


@pytest.mark.parametrize("factor", [OVERFLOW, SPIKE, DROPOUT])
@pytest.mark.parametrize("nulls", [{}, {"nulls": [{"u": 0.6, "v": 0, "max_db": -20}]}])
def test_refining_keeps_no_round_for_a_wild_reading(factor, nulls):
    range_, table = bench(side=5, noise_db=-60), {"steer": {"u": 0.1, "v": 0}} | nulls
    antenna, spec = range_.antenna, parse(BeamSpec, table)
    directions, good = refine_directions(antenna, spec), solve(antenna, **table).settings
    aim, worse = abs(directions - 0.1).argmin(), (good + 25 * (np.arange(25) % 2)) % 180
    rounds = [Round(each, range_.read(each, directions)[0]) for each in (good, worse)]
    rounds[1].readings[0, aim] *= factor
    result = Refinement(antenna, spec, directions, rounds).beam().report["refined"]
    assert (result["best_round"], result["improved"]) == (1, False)
    assert [each["outliers"] for each in result["measured"]] == [[], [f"point {aim + 1}"]]
    levels = [each["level_db"] for each in result["measured"]]
    assert levels == [pytest.approx(db(rounds[0].readings[0, aim])), None]
    assert any("could not improve" in warning for warning in result["warnings"])
