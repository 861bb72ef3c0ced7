"""A link's path loss, against Friis's formula and the limits of a flat plate."""

import numpy as np
import pytest

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.calibration.calibrated import seen_from
from reflectra_synthesis.calibration.setup import Setup
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.reports.link import path_loss_db
from reflectra_synthesis.reports.summary import summarise
from synthesis.tests.antennas import LIGHT_MM_GHZ, solve, square

WAVELENGTH_MM = LIGHT_MM_GHZ / 10


def bench(probe, **keys):
    table = {"name": "link", "antenna": {"frequency_ghz": 10.0} | keys, "probe": probe}
    return build_antenna(parse(DesignSpec, table))


def friis_db(distance_mm, wavelength_mm=WAVELENGTH_MM):
    return 20 * np.log10(4 * np.pi * distance_mm / wavelength_mm)


def test_a_fed_array_follows_friis_at_each_frequency():
    antenna = bench({"distance_mm": 5e4, "gain_dbi": 15}, lattice=square(4), frequency_ghz=[8, 10])
    rows = solve(antenna, steer={"theta_deg": 0}).report["frequencies"]
    expected = friis_db(5e4, LIGHT_MM_GHZ / np.array([8, 10])) - 10 * np.log10(16) - 15
    assert [row["path_loss_db"] for row in rows] == pytest.approx(expected, abs=1e-3)


def test_a_small_surface_scatters_as_a_plate():
    """The bistatic radar equation, with the cross-section 4π(A/λ)²·cos θi·cos θr."""
    feed = {"distance_mm": 2e4, "theta_deg": -20, "gain_dbi": 17}
    antenna = bench({"distance_mm": 3e4, "theta_deg": 45, "q": 2}, lattice=square(8), feed=feed)
    report = solve(antenna, steer={"theta_deg": 45}).report
    section = 4 * np.pi * (120**2 / WAVELENGTH_MM) ** 2 * np.cos(np.radians([20, 45])).prod()
    received = 10**1.7 * 10 * WAVELENGTH_MM**2 * section / (4 * np.pi) ** 3 / (2e4 * 3e4) ** 2
    assert report["path_loss_db"] == pytest.approx(-10 * np.log10(received), abs=0.01)
    assert f"path loss {report['path_loss_db']:.2f} dB to the probe\n" in summarise(report)


def test_a_large_mirror_follows_friis_over_both_legs():
    feed = {"distance_mm": 500, "theta_deg": -20, "gain_dbi": 18}
    probe = {"distance_mm": 700, "theta_deg": 20, "gain_dbi": 16}
    antenna = bench(probe, lattice=square(120, 10.0), feed=feed)
    (loss_db,) = path_loss_db(antenna, np.ones((1, antenna.count), dtype=complex))
    assert loss_db == pytest.approx(friis_db(1200) - 18 - 16, abs=0.1)


def test_a_near_probe_adds_the_fresnel_loss_and_leaves_the_gain_as_it_is():
    from scipy.special import fresnel

    keys = {"lattice": square(40, 5.0), "frequency_ghz": 28.0}
    near, far = (
        solve(bench(probe, **keys), steer={"theta_deg": 0}).report
        for probe in ({"distance_mm": 1000}, {})
    )
    assert near["gain_dbi"] == far["gain_dbi"]
    assert "path_loss_db" not in far
    wavelength_mm = LIGHT_MM_GHZ / 28
    edge = 200 / np.sqrt(2 * wavelength_mm * 1000)
    fresnel_db = -40 * np.log10(np.hypot(*fresnel(edge)) / edge)
    expected = friis_db(1000, wavelength_mm) - far["gain_dbi"] + fresnel_db
    assert fresnel_db > 3
    assert near["path_loss_db"] == pytest.approx(expected, abs=0.1)


def test_the_steered_loss_is_that_of_a_probe_in_the_steered_direction():
    keys = {"lattice": square(6), "feed": {"distance_mm": 300, "q": 3, "fixed_in": "room"}}
    here, there = (
        solve(
            bench({"distance_mm": 900, "theta_deg": theta}, **keys), steer={"theta_deg": 35}
        ).report
        for theta in (0, 35)
    )
    assert here["steered_path_loss_db"] == pytest.approx(there["path_loss_db"])
    assert here["path_loss_db"] > there["path_loss_db"] + 6


def test_a_calibration_for_the_far_field_keeps_the_loss_to_its_probe():
    antenna = bench({"distance_mm": 300}, lattice=square(10))
    state = np.ones((1, 100), dtype=complex)
    calibrated = seen_from(antenna, Setup.at_distance(300), far_field=True)
    assert path_loss_db(calibrated, state) == pytest.approx(path_loss_db(antenna, state))


def test_a_plane_wave_has_no_path_loss():
    antenna = bench({"distance_mm": 900}, lattice=square(4), feed={"theta_deg": 10})
    assert "path_loss_db" not in solve(antenna, steer={"theta_deg": 0}).report
