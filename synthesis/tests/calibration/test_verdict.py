"""The verdict on a fit: its baselines, noise, a perfect surface, and the active calibration."""

from dataclasses import replace

import numpy as np
import pytest

from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.held_out import HeldOut
from reflectra_synthesis.calibration.plan import plan_states, random_settings
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.calibration.report import summarise_calibration
from reflectra_synthesis.calibration.setup import Setup
from reflectra_synthesis.calibration.verdict import (
    against_active,
    may_activate,
    passes,
    with_verdict,
)
from synthesis.tests.antennas import HORN, antenna_of, square
from synthesis.tests.ranges import BROADSIDE, GRID, Range, offsets

ANTENNA = antenna_of({"kind": "rotation"}, lattice=square(4), feed=HORN)
FEW = GRID[10:15]


def fitted(range_, method="random", directions=FEW):
    return range_.calibrate(method, directions).calibration


def fit_of_noise(seed, states, directions, has_phase):
    rng = np.random.default_rng(seed)
    settings = random_settings(ANTENNA, states, rng)
    state, place = (axis.ravel() for axis in np.indices((states, len(directions))))
    values = rng.normal(size=(len(state), 1, 2)) @ [1, 1j] + 5 * (seed % 2)
    values = values if has_phase else abs(values) + 0j
    readings = Readings(state, 0 * state, directions[place], values, has_phase)
    return fit_calibration(ANTENNA, ANTENNA.cell.response(settings), readings)


@pytest.mark.slow
def test_the_baselines_have_their_closed_form_errors():
    """Random states have a mean of zero, and phase errors of σ leave 1 − exp(−σ²) of the power."""
    antenna = antenna_of({"kind": "rotation"}, lattice=square(8), feed=HORN)
    errors = offsets(64, 30)
    report = fitted(Range(antenna, errors, noise_db=-60), directions=GRID).report
    assert report["mean_error_db"] == pytest.approx(0, abs=0.3)
    expected_db = 10 * np.log10(1 - np.exp(-np.angle(errors).var()))
    assert report["uncalibrated_error_db"] == pytest.approx(expected_db, abs=1)
    assert report["held_out_error_db"] < -30
    assert (report["usable"], passes(report), report["warnings"]) == (True, True, [])
    assert "better than the uncalibrated model" in summarise_calibration(report)


def test_the_mean_of_rayleigh_magnitudes_leaves_one_less_a_quarter_of_pi():
    report = fitted(Range(ANTENNA, offsets(16, 30), noise_db=-60), "power", GRID).report
    assert report["mean_error_db"] == pytest.approx(10 * np.log10(1 - np.pi / 4), abs=1)
    assert passes(report)


@pytest.mark.parametrize("noise_db", [-200, -40])
@pytest.mark.parametrize("method", ["random", "power"])
def test_a_perfect_surface_needs_no_calibration_and_says_so(method, noise_db):
    report = fitted(Range(ANTENNA, np.ones(16), noise_db=noise_db), method).report
    assert (report["usable"], passes(report), may_activate(report)) == (True, False, False)
    assert "the uncalibrated model already predicts" in report["verdict"]
    assert report["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize(
    ("states", "directions"), [(6, BROADSIDE), (8, FEW), (24, FEW), (48, BROADSIDE)]
)
def test_noise_fails(states, directions, has_phase):
    for seed in range(120, 128):
        report = fit_of_noise(seed, states, directions, has_phase).report
        assert not (report["usable"] or passes(report)), seed
        assert "do not use it" in report["warnings"][-1]


@pytest.mark.parametrize("has_phase", [True, False])
@pytest.mark.parametrize("alike", [True, False])
def test_a_prediction_that_knows_nothing_passes_about_once_in_a_thousand(has_phase, alike):
    """Eight states are held out. Directions that are `alike` only repeat one another."""
    base, rng = fitted(Range(ANTENNA, np.ones(16))), np.random.default_rng(0)
    z = ANTENNA.cell.response(random_settings(ANTENNA, 40, rng))
    fold, known = np.where(np.arange(40) < 8, 0, -1), np.ones((1, 40, len(FEW)), dtype=bool)
    none = Readings(*np.zeros((4, 0)))
    lucky = better = 0
    for _ in range(300):
        noise = rng.normal(size=(2, 1, 40, 1 if alike else len(FEW), 2)) @ [1, 1j * has_phase]
        measured, predicted = 5 + noise[0] * known, 5 + 0.4 * noise[1] * known
        held = HeldOut(np.arange(40), z, FEW, measured, predicted, known, fold, has_phase)
        report = with_verdict(ANTENNA, replace(base, held_out=held), none, Setup()).report
        lucky += report["usable"]
        better += report["held_out_error_db"] < report["mean_error_db"]
    assert better > 5  # so a bare comparison of the errors would not do
    assert lucky <= 1


def test_flips_with_no_state_to_spare_are_not_trusted():
    range_ = Range(ANTENNA, offsets(16, 30))
    settings = plan_states(ANTENNA, "flip")[:20]
    found = fit_calibration(
        ANTENNA, ANTENNA.cell.response(settings), range_.readings(settings, FEW)
    )
    assert "none of the states could be held out" in found.report["verdict"]
    assert not passes(found.report)


@pytest.mark.parametrize(
    ("errors", "noise_db", "method", "worse"),
    [
        (offsets(16, 50), -55, "random", False),  # the same again
        (offsets(16, 50), -55, "power", False),
        (offsets(16, 50), -24, "random", True),  # the same bench, with more noise
        (offsets(16, 50).conj(), -30, "random", False),  # the bench has changed
    ],
)
def test_a_fit_is_compared_with_the_active_calibration(errors, noise_db, method, worse):
    active = CalibratedAntenna(ANTENNA, fitted(Range(ANTENNA, offsets(16, 50), noise_db=-55)))
    range_ = Range(ANTENNA, errors, noise_db=noise_db, rng=np.random.default_rng(1))
    report = against_active(fitted(range_, method), active, 7).report
    assert passes(report)
    assert (report["against_active"]["worse"], may_activate(report)) == (worse, not worse)
    assert any("calibration 7" in warning for warning in report["warnings"]) == worse


def test_a_report_with_no_verdict_keeps_its_old_meaning():
    assert [passes(each) for each in ({}, {"usable": True}, {"usable": False})] == [
        True,
        True,
        False,
    ]
