"""Plant an error, and recover it."""

from dataclasses import replace

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import METHODS, plan_states
from reflectra_synthesis.calibration.refine import Refinement, Round, refine_directions
from reflectra_synthesis.calibration.verify import (
    verification_directions,
    verification_states,
    verify,
)
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from synthesis.tests.antennas import HORN, antenna_of, db, solve, square
from synthesis.tests.ranges import BROADSIDE, GRID, Range, offset_error_deg, offsets

ROTATION = {"kind": "rotation"}
ONE_BIT = {"kind": "shifter", "bits": 1}
BETWEEN = GRID[:18] + 0.13 + 0.11j


def bench(cell=ROTATION, side=7, frequency_ghz=10.0, rms_deg=10.0, **errors):
    antenna = antenna_of(cell, lattice=square(side), feed=HORN, frequency_ghz=frequency_ghz)
    return Range(antenna, offsets(antenna.count, rms_deg), **errors)


def loss_db(range_, antenna, u=0.3):
    """Of a beam steered by `antenna`, against all the real cells in phase."""
    beam, aim = solve(antenna, steer={"u": u, "v": 0}), np.array([u + 0j])
    return (
        db(0.002 * abs(range_.columns(aim)[0]).sum())
        - db(range_.truth(beam.settings, aim))[0, 0, 0]
    )


def test_the_default_plan_keeps_to_its_budget_and_returns_to_its_reference():
    states = plan_states(bench().antenna)
    assert len(states) == 2 * 49 + 16
    returns = np.flatnonzero((states == states[0]).all(axis=1))
    assert (len(returns), returns[-1]) == (8, len(states) - 1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cell", [ROTATION, {"kind": "shifter", "bits": 3}, ONE_BIT])
def test_every_method_predicts_unseen_states_in_every_direction(method, cell):
    range_ = bench(
        cell, frequency_ghz=[9.5, 10], rms_deg=30, noise_db=-80, fixed=0.3, drift=0.1 + 0.3j
    )
    calibrated = range_.calibrate(method)
    report = calibrated.calibration.report
    assert range_.error_db(calibrated, compare=abs if method == "power" else np.asarray) < -35
    assert range_.error_db(calibrated, BETWEEN, abs) < -15
    assert report["method"] == method
    assert report["held_out_error_db"] < -35
    assert offset_error_deg(report, range_.errors) < 1
    assert report["drift_db"] == pytest.approx(0.869, abs=0.02)
    assert report["dead"] == report["reversed"] == report["swapped"] == []


def test_the_held_out_error_is_honest_about_noise():
    range_ = bench(noise_db=-35)
    report = range_.calibrate().calibration.report
    noisy = [range_.read(np.zeros((50, 49)), GRID) for _ in range(2)]
    signal = range_.truth(plan_states(range_.antenna)[1:12], GRID)
    floor = db(np.std(noisy[0] - noisy[1]) / np.sqrt(2) / np.std(signal))
    assert report["held_out_error_db"] == pytest.approx(floor, abs=1.5)


def miswired(z):
    z = z.copy()
    z[..., 8] = z[..., 8].conj()
    z[..., [16, 40]] = z[..., [40, 16]]
    return z


@pytest.mark.parametrize("method", ["quick", "random"])
def test_one_direction_names_dead_reversed_and_swapped_cells(method):
    range_ = bench(noise_db=-60, wire=miswired)
    range_.errors[[0, 24, 30]] = 0
    calibrated = range_.calibrate(method, BROADSIDE)
    report = calibrated.calibration.report
    assert (report["dead"], report["stuck"]) == ([1, 25, 31], [])
    assert (report["reversed"], report["swapped"]) == ([9], [[17, 41]])
    assert loss_db(range_, calibrated) < 0.02


@pytest.mark.parametrize("rms_deg", [10, 30])
def test_offsets_that_mimic_a_swap_are_not_named_as_faults(rms_deg):
    range_ = bench(side=10, noise_db=-56)
    for seed in range(6):
        range_.errors = np.exp(1j * np.radians(np.random.default_rng(seed).normal(0, rms_deg, 100)))
        report = range_.calibrate(directions=BROADSIDE).calibration.report
        assert report["swapped"] == report["reversed"] == report["dead"] == [], seed
        assert offset_error_deg(report, range_.errors) < 1, seed


def test_several_directions_show_a_swap_whatever_the_offsets():
    range_ = bench(noise_db=-55, wire=miswired)
    range_.errors[[16, 40]] = np.exp(1j * np.radians([70, -120]))
    assert range_.calibrate().calibration.report["swapped"] == [[17, 41]]


def test_several_directions_tell_stuck_from_dead():
    range_ = bench(noise_db=-55, wire=lambda z: np.where(np.arange(49) == 11, 1j, z))
    range_.errors[30] = 0
    report = range_.calibrate().calibration.report
    assert (report["dead"], report["stuck"]) == ([31], [12])


def test_cells_lost_in_noise_fall_back_to_nominal():
    range_ = bench(side=9, horn=HORN | {"q": 60.0}, noise_db=-35)
    range_.antenna = antenna_of(ROTATION, lattice=square(9), feed=range_.horn)
    report = range_.calibrate(directions=BROADSIDE).calibration.report
    corner, centre = report["cells"][0], report["cells"][40]
    assert corner["confidence"] < 0.5 < 0.9 < centre["confidence"]
    assert 1 in report["weak"]
    assert abs(corner["phase_offset_deg"]) < 20
    assert report["dead"] == []


@pytest.mark.parametrize("method", ["random", "power"])
def test_the_set_up_is_found_when_nominal_geometry_predicts_nothing(method):
    moved = HORN | {"position_mm": [-28.0, 17.0, 195.0]}
    range_ = bench(side=9, rms_deg=3, horn=moved, distance_mm=500, azimuth_deg=3, noise_db=-70)
    calibrated = range_.calibrate(method)
    setup = calibrated.calibration.report["setup"]
    assert setup["probe_distance_mm"] == pytest.approx(500, rel=0.1)
    assert setup["azimuth_zero_deg"] == pytest.approx(3, abs=0.5)
    assert setup["feed_shift_mm"] == pytest.approx([12, -8, -15], abs=4)
    assert range_.error_db(calibrated, BETWEEN, abs) < -30

    far = replace(range_, distance_mm=1e9)
    assert (
        loss_db(far, CalibratedAntenna(range_.antenna, calibrated.calibration, far_field=True))
        < 0.05
    )
    assert loss_db(far, calibrated) > 0.2


def test_power_alone_needs_no_phase_on_a_bench_with_arbitrary_offsets():
    range_ = bench(rms_deg=200, noise_db=-60)
    assert loss_db(range_, range_.calibrate("power", BROADSIDE)) < 0.05


def test_an_interrupted_measurement_keeps_its_complete_part():
    range_ = bench()
    settings = plan_states(range_.antenna)
    whole, states = range_.readings(settings, GRID), range_.antenna.cell.response(settings)

    def first(count):
        parts = {
            key: getattr(whole, key)[:count]
            for key in ("state", "frequency", "directions", "values")
        }
        return replace(whole, **parts)

    report = fit_calibration(range_.antenna, states, first(90 * 25 + 7)).report
    assert (report["states"], report["directions"], report["readings_left_out"]) == (90, 25, 7)
    report = fit_calibration(range_.antenna, states, first(30 * 25 + 7)).report
    assert (report["states"], report["estimator"], report["readings_left_out"]) == (31, "joint", 0)
    assert report["held_out_error_db"] < -35
    with pytest.raises(InputError, match="needs 6 different states, and 4 were read"):
        fit_calibration(range_.antenna, states, first(4 * 25))


def test_verifying_passes_over_drift_and_notices_a_changed_antenna():
    range_ = bench(noise_db=-60)
    calibrated = range_.calibrate()
    settings, directions = (
        verification_states(range_.antenna, 0),
        verification_directions(calibrated),
    )

    def verdict(errors):
        readings = replace(range_, errors=errors).readings(settings, directions)
        return verify(calibrated, range_.antenna.cell.response(settings), readings)

    drifted = verdict(range_.errors * 0.5j)
    assert drifted["holds"]
    assert (drifted["drift_db"], drifted["drift_deg"]) == pytest.approx((-6.02, 90), abs=0.2)
    assert not verdict(range_.errors * np.where(np.arange(49) == 24, -1, 1))["holds"]


def refined(range_, table, has_phase=True):
    antenna, spec = range_.antenna, parse(BeamSpec, table)
    directions, rounds = refine_directions(antenna, spec), []
    settings = solve(antenna, **table).settings
    while settings is not None and len(rounds) < 5:
        rounds.append(Round(settings, range_.read(settings, directions)[0]))
        refinement = Refinement(antenna, spec, directions, rounds, has_phase=has_phase)
        settings = refinement.next_settings()
    return rounds[0].settings, refinement.beam()


def test_refining_deepens_a_null_with_no_calibration():
    range_ = bench(rms_deg=20, noise_db=-60)
    table = {"steer": {"u": 0.1, "v": 0}, "nulls": [{"u": 0.55, "v": 0, "max_db": -40}]}
    first, beam = refined(range_, table)
    before, after = np.diff(
        db(range_.truth([first, beam.settings], np.array([0.1, 0.55]) + 0j)[:, 0])
    )
    assert after < -40 < -35 < before


@pytest.mark.parametrize("has_phase", [True, False])
def test_refining_improves_a_shape(has_phase):
    range_ = bench(rms_deg=20)
    first, beam = refined(range_, {"gaussian": {"sigma_u": 0.25, "sigma_v": 0.2}}, has_phase)
    sky = np.array(
        [complex(u, v) for u in np.linspace(-0.7, 0.7, 15) for v in np.linspace(-0.7, 0.7, 15)]
    )
    target = np.exp(-(sky.real**2) / 2 / 0.25**2 - sky.imag**2 / 2 / 0.2**2)
    flawless = bench(rms_deg=0).truth(first, sky)
    fields = abs(np.vstack([flawless, range_.truth([first, beam.settings], sky)])[:, 0])
    planned, before, after = ((fields / fields.max(axis=1, keepdims=True) - target) ** 2).mean(
        axis=1
    )
    assert after < (1.05 * planned if has_phase else before)
    assert before > 1.3 * planned


def test_refining_keeps_the_first_beam_when_every_other_measures_worse():
    antenna = bench().antenna
    spec = parse(BeamSpec, {"steer": {"theta_deg": 0}})
    rounds = [
        Round(np.full(49, angle), np.array([[level]])) for angle, level in [(0.0, 2j), (9.0, 1.9)]
    ]
    assert Refinement(antenna, spec, BROADSIDE, rounds).beam().settings.tolist() == [0] * 49
