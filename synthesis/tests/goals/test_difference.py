"""`difference`, against direct sums."""

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.difference import DifferenceGain
from synthesis.tests.antennas import HORN, antenna_of, assert_gradient, solve, square
from synthesis.tests.goals.surfaces import OBLONG, ROTATION, Surface, bits, towards, uv_of
from synthesis.tests.ranges import Range, offsets


def assert_monopulse(surface, beam, aim, phi_deg):
    (first, second), level = (each[:2] for each in surface.maxima(beam))
    assert surface.level_db(beam, uv_of(aim)) < level[0] - 30
    assert level[0] - level[1] < 0.6
    along = (np.array([first, second]) - uv_of(aim)) * np.exp(-1j * np.radians(phi_deg))
    assert along.real.prod() < 0
    assert (abs(along.imag) < 0.3 * abs(along.real)).all()
    return level[0]


@pytest.mark.parametrize(
    ("surface", "aim", "phi_deg"),
    [
        (Surface(), towards(0), 0),
        (Surface(), towards(45, 20), 20),
        (Surface(13, 13, horn=None), towards(20, 200), 45),
        (Surface(**OBLONG, cell=ROTATION), towards(25, 60), 90),
        (Surface(**OBLONG, cell=bits(3)), towards(25, 60), 135),
        (Surface(cell=bits(2)), towards(30, 100), 0),
        (Surface(cell=bits(1)), towards(15, 300), 90),
        (Surface(horn=None, groups="columns"), towards(20), 0),
    ],
)
def test_a_deep_null_lies_between_two_balanced_lobes(surface, aim, phi_deg):
    beam = surface.solve(steer=aim, difference={"phi_deg": phi_deg})
    report, peak_dbi = beam.report, assert_monopulse(surface, beam, aim, phi_deg)
    assert report["met"]
    assert report["gain_dbi"] == pytest.approx(peak_dbi, abs=0.1)
    null_db = max(surface.level_db(beam, uv_of(aim)) - peak_dbi, -60)
    assert max(report["difference"]["null_db"], -60) == pytest.approx(null_db, abs=0.2)
    assert report["pointing_error_deg"] < 0.2
    assert report["sidelobe_db"] == pytest.approx(surface.sidelobe_db(beam, 2), abs=0.2)


def test_a_uniform_aperture_has_the_textbook_difference_lobes():
    # sin²(x)/x peaks at 0.7246, which is 2.80 dB below the sum beam.
    report = Surface(20, 4, horn=None).solve(steer=towards(0), difference={"phi_deg": 0}).report
    assert report["gain_dbi"] == pytest.approx(10 * np.log10(80) - 2.80, abs=0.05)


def test_the_null_holds_at_each_frequency_beside_another_null():
    surface, aim, null = Surface(ghz=(9.9, 10.0, 10.1)), towards(10), towards(-40, max_db=-40)
    beam = surface.solve(steer=[aim], difference={"phi_deg": 90}, nulls=[null])
    assert beam.report["met"]
    for ghz in surface.ghz:
        level = surface.level_db(beam, np.array([uv_of(aim), uv_of(null)]), ghz=ghz)
        assert (level - surface.maxima(beam, ghz=ghz)[1][0] < [-30, -39.9]).all()


def test_a_calibration_restores_the_null():
    surface = Surface(8, 8, errors=offsets(64, 30))
    calibrated = Range(antenna_of(lattice=square(8), feed=HORN), surface.errors).calibrate()
    beam = solve(calibrated, steer=towards(10), difference={"phi_deg": 0})
    assert_monopulse(surface, beam, towards(10), 0)


def test_columns_cannot_make_lobes_along_a_column():
    surface = Surface(8, 8, horn=None, groups="columns")
    assert not surface.solve(steer=towards(0), difference={"phi_deg": 90}).report["met"]


def test_the_gradient_matches_differences():
    objective, rng = DifferenceGain(Points(np.zeros(3)), np.zeros(1)), np.random.default_rng(0)

    def function(x):
        error, gradient = objective.error_and_gradient(x.reshape(2, 3), 1.0)
        return error, gradient.ravel()

    assert_gradient(function, rng.uniform(0.5, 2, 6), rng)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "difference: this needs steer"),
        ({"steer": [towards(5), towards(30)]}, "difference: this needs steer with one"),
        ({"steer": towards(85)}, r"difference\.phi_deg: a lobe would be out of view"),
        ({"steer": towards(5), "gaussian": {"sigma_u": 0.1, "sigma_v": 0.1}}, "not both"),
    ],
)
def test_an_impossible_difference_pattern_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Surface().solve(difference={"phi_deg": 0}, **table)
