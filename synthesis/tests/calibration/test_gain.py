"""A calibrated beam has the gain that its report gives."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.faults import FIVE, ONE, Conditions, Surface
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.coupling import couplings_of
from reflectra_synthesis.calibration.gain import with_nominal_gain
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.reports.summary import summarise
from synthesis.tests.antennas import db, solve


def assert_true_gain(conditions, seed):
    surface = Surface(conditions, seed)
    calibrated = CalibratedAntenna(surface.antenna, surface.calibrate())
    for aim in (0j, -0.42 + 0j, 0.3 + 0.5j):
        beam = solve(calibrated, steer={"u": aim.real, "v": aim.imag})
        true_dbi = db(surface.field(beam.settings[None], np.array([aim]))).item()
        assert beam.report["steered_gain_dbi"] == pytest.approx(true_dbi, abs=1), (seed, aim)


@pytest.mark.parametrize("directions", [ONE, FIVE], ids=["one", "five"])
@pytest.mark.parametrize("bits", [None, 1, 3])
@pytest.mark.parametrize(("coupling_db", "multiple"), [(-30, False), (-22, True), (-16, False)])
def test_reported_gain_is_true_with_coupling(directions, bits, coupling_db, multiple):
    conditions = Conditions(
        directions, coupling_db=coupling_db, multiple_scattering=multiple, bits=bits, side=6
    )
    for seed in range(2):
        assert_true_gain(conditions, seed)


@pytest.mark.parametrize("bits", [None, 2])
def test_reported_gain_is_true_from_power_alone(bits):
    assert_true_gain(Conditions(method="power", coupling_db=-20, bits=bits), 0)


@pytest.mark.slow
def test_reported_gain_is_true_at_the_size_of_the_demo():
    assert_true_gain(Conditions(noise_db=-56, coupling_db=-22, side=10), 0)


def test_reports_say_that_levels_are_relative():
    surface = Surface(Conditions(), 0)
    calibration = surface.calibrate()
    beam = solve(CalibratedAntenna(surface.antenna, calibration), steer={"theta_deg": 0})
    assert calibration.report["gain_scale"] == beam.report["gain_scale"] == "relative"
    assert "only relative levels" in summarise(beam.report)
    assert "gain_scale" not in solve(surface.antenna, steer={"theta_deg": 0}).report


def test_coupling_that_is_linear_in_the_cells_is_warned_of_and_scaled_out():
    """The term p = 1, q = −1 multiplies each cell's own field, so it passes for gain."""
    surface, broadside = Surface(Conditions(), 0), Points(np.array([0j]))
    antenna, (coupling,) = surface.antenna, couplings_of(surface.antenna, 1)
    c = np.zeros(len(coupling.spread), dtype=complex)
    c[4:8] = 0, 0, 0, 0.1 * np.exp(1j * antenna.wavenumbers[0] * 0.01575)
    old = replace(surface.calibrate(), hand=1, coupling=c[None], report={"usable": True})
    z = np.exp(2j * np.pi * np.random.default_rng(0).random((200, antenna.count)))
    nominal = antenna.plan(broadside).columns()[:, 0]
    new = with_nominal_gain(old, nominal, z[None], coupling.excite(z, c)[None])
    before, after = (CalibratedAntenna(antenna, each) for each in (old, new))
    assert "calibration refit" in before.calibration_warnings()[0]
    assert not after.calibration_warnings()
    assert after.readings(z[:, None], broadside) == pytest.approx(
        before.readings(z[:, None], broadside)
    )
