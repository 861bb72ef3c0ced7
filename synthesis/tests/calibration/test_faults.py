"""Faults that a calibration names are real, and it says what its readings cannot tell."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.faults import CONDITIONS, FAULTS, FIVE, Conditions, Surface, alarms, outcome
from reflectra_synthesis.calibration import faults
from reflectra_synthesis.calibration.regression import DesignMatrix
from reflectra_synthesis.calibration.report import summarise_calibration
from reflectra_synthesis.calibration.swaps import find_swapped
from synthesis.tests.antennas import HORN, antenna_of, square
from synthesis.tests.ranges import BROADSIDE, GRID, Range, offsets


def results(report):
    return {name: check["result"] for name, check in report["checks"].items()}


@pytest.mark.slow
def test_healthy_benches_keep_to_the_false_alarm_rate():
    reports = [
        Surface(each, seed).calibrate().report
        for each in CONDITIONS.values()
        for seed in range(500, 515)
    ]
    assert {report["false_alarm_rate"] for report in reports} == {0.01}
    false = [named for report in reports if (named := alarms(report))]
    assert len(false) <= binom.ppf(0.95, len(reports), 0.01), false


@pytest.mark.parametrize(("directions", "noise"), [(1, 0.05), (1, 1.5), (4, 2.0)])
def test_each_test_of_the_cells_keeps_to_its_share_of_the_rate(directions, noise):
    rng, count, trials, false = np.random.default_rng(1), 12, 600, np.zeros(3)
    for _ in range(trials):
        nominal = np.linspace(0.4, 1, count) * np.exp(7j * rng.random((directions, count)))
        cells = rng.normal(1, 0.1, count) * np.exp(1j * rng.normal(0, 0.3, count))
        z = np.exp(2j * np.pi * rng.random((2 * count, count)))
        readings = z @ (nominal * cells).T + rng.normal(0, noise / 2, (len(z), directions, 2)) @ [
            1,
            1j,
        ]
        found, lit = DesignMatrix(z).estimate(readings), abs(nominal[0])
        factors = (found.columns / nominal).mean(axis=0)
        variance = found.variance.mean(axis=0) / directions / lit**2
        false += [
            faults.find_silent(factors, variance, lit, found.degrees_of_freedom).found.any(),
            faults.find_reversed(z, readings, lit**2 / (lit**2).sum()).found.any(),
            (find_swapped(found, nominal).source != np.arange(count)).any(),
        ]
    assert (false <= binom.ppf(0.99, trials, 0.002)).all(), false


@pytest.mark.parametrize("seed", range(4), ids=FAULTS)
def test_several_directions_name_each_fault_through_coupling(seed):
    assert outcome(Conditions(FIVE, coupling_db=-20), seed) == "named"


@pytest.mark.parametrize("seed", [102, 106])
def test_a_reversed_cell_in_noise_is_not_called_dead(seed):
    assert outcome(Conditions(FIVE, "quick", -25, bits=3), seed) == "cannot tell"


def test_none_found_differs_from_cannot_tell():
    one, five, noisy = (
        Surface(each, 0).calibrate().report
        for each in (Conditions(), Conditions(FIVE), Conditions(noise_db=-25))
    )
    assert [results(five)[name] for name in FAULTS] == ["none found"] * 4
    assert (results(one)["dead"], results(one)["swapped"]) == ("none found", "cannot tell")
    assert "directions" in one["checks"]["swapped"]["next"]
    assert results(noisy)["dead"] == "cannot tell"
    assert "repeats" in noisy["checks"]["dead"]["next"]
    text = summarise_calibration(one)
    assert "none found: dead, stuck, reversed" in text
    assert "cannot tell from these readings: swapped" in text


@pytest.mark.parametrize("conditions", [Conditions(bits=1), Conditions(method="flip")])
def test_two_phases_cannot_tell_reversal(conditions):
    assert results(Surface(conditions, 0).calibrate().report)["reversed"] == "cannot tell"


def test_mirrored_swaps_are_named_only_from_directions_that_tell_them_apart():
    def report(conditions):
        surface = Surface(replace(conditions, side=10, noise_db=-56), 0)
        surface.source[[0, 44, 9, 45]] = 44, 0, 45, 9
        return surface.calibrate().report

    one = report(Conditions())
    assert alarms(one) == {"unresolved": [1, 10, 45, 46]}
    assert results(one)["swapped"] == "cannot tell"
    assert "elements 1, 10, 45, 46 seem to be miswired" in one["warnings"][0]
    assert alarms(report(Conditions(FIVE))) == {"swapped": [[1, 45], [10, 46]]}


def test_three_wires_in_a_ring_are_not_named_as_a_pair():
    surface = Surface(Conditions(FIVE), 0)
    surface.source[[0, 12, 18]] = 12, 18, 0
    assert alarms(surface.calibrate().report) == {"unresolved": [1, 13, 19]}


def test_a_fit_that_predicts_nothing_names_nothing():
    surface = Surface(Conditions(method="flip", coupling_db=-15), 0)
    surface.plant("dead")
    report = surface.calibrate().report
    assert not report["usable"]
    assert not alarms(report)
    assert set(results(report).values()) == {"cannot tell"}


def test_a_moved_feed_is_reported_only_from_directions_that_fix_it():
    antenna = antenna_of({"kind": "rotation"}, lattice=square(7), feed=HORN)
    moved = HORN | {"position_mm": [-25.0, 25.0, 210.0]}
    range_ = Range(antenna, offsets(49, 3), horn=moved, noise_db=-60)
    one, many = (range_.calibrate(directions=each).calibration.report for each in (BROADSIDE, GRID))
    assert one["setup"] is None
    assert {results(one)[key] for key in ("feed_shift", "turntable_zero", "probe_distance")} == {
        "cannot tell"
    }
    assert (results(many)["feed_shift"], results(many)["turntable_zero"]) == ("found", "none found")
    shift, deviation = (many[key]["feed_shift_mm"][0] for key in ("setup", "setup_uncertainty"))
    assert abs(shift - 15) < 3 * deviation < 6
    assert many["setup"]["probe_distance_mm"] is None


def test_one_direction_gives_no_distance_for_a_near_probe():
    antenna = antenna_of({"kind": "rotation"}, lattice=square(9), feed=HORN)
    range_ = Range(antenna, offsets(81, 3), distance_mm=400, noise_db=-60)
    report = range_.calibrate(directions=BROADSIDE).calibration.report
    assert report["setup"] is None
    assert "cannot tell that from a misplaced feed" in report["warnings"][0]


@pytest.mark.parametrize("directions", [BROADSIDE, GRID], ids=["one", "many"])
@pytest.mark.parametrize("q", [3.0, 10.0])
def test_a_horn_with_another_pattern_is_not_called_misplaced(directions, q):
    antenna = antenna_of({"kind": "rotation"}, lattice=square(8), feed=HORN)
    range_ = Range(antenna, offsets(64, 3), horn=HORN | {"q": q}, noise_db=-55)
    assert not alarms(range_.calibrate(directions=directions).calibration.report)
