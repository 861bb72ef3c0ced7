"""`steer` as a list, against direct sums."""

import numpy as np
import pytest

from reflectra_synthesis import InputError
from synthesis.tests.antennas import HORN, antenna_of, db, solve, square
from synthesis.tests.goals.surfaces import OBLONG, ROTATION, Surface, bits, towards, uv_of
from synthesis.tests.ranges import Range, offsets

THREE = [towards(30, 120, level_db=-3), towards(20), towards(35, 250, level_db=-8)]
IN_ONE_PLANE = [towards(-30), towards(15, level_db=-4)]


def assert_levels(surface, beam, rows, ghz=None):
    level = surface.level_db(beam, np.array([uv_of(row) for row in rows]), ghz=ghz)
    wanted = [row.get("level_db", 0) for row in rows]
    assert level - level.max() == pytest.approx(wanted, abs=0.3)
    return level


@pytest.mark.parametrize(
    ("surface", "rows"),
    [
        (Surface(), THREE),
        (Surface(horn=None), [towards(30, phi) for phi in (0, 80, 170, 275)]),
        (Surface(), [towards(25), towards(-40, 30, level_db=-20)]),
        (Surface(**OBLONG, cell=ROTATION), THREE),
        (Surface(**OBLONG, cell=bits(3)), THREE),
        (Surface(cell=bits(2)), THREE),
        (Surface(cell=bits(1)), THREE),
        (Surface(horn=None, cell=bits(2), groups="columns"), IN_ONE_PLANE),
    ],
)
def test_each_beam_has_its_level_and_its_own_lobe(surface, rows):
    beam = surface.solve(steer=rows)
    assert beam.report["met"]
    level, tops = assert_levels(surface, beam, rows), surface.maxima(beam)[0]
    for row, own, reported in zip(rows, level, beam.report["beams"], strict=True):
        assert abs(tops - uv_of(row)).min() < 0.04
        assert reported["steered_gain_dbi"] == pytest.approx(own, abs=0.01)
        assert reported["level_db"] == pytest.approx(own - level.max(), abs=0.01)
        assert reported["pointing_error_deg"] < 2.5


def test_two_equal_beams_have_the_gain_that_phase_alone_allows():
    surface, rows = Surface(), [towards(25), towards(30, 140)]
    level = assert_levels(surface, surface.solve(steer=rows), rows)
    # |F₁| + |F₂| is at most Σ|c₁ + c₂·exp(jα)|, for the best α.
    first, second = surface.each([uv_of(row) for row in rows])
    turns = np.exp(2j * np.pi * np.arange(360) / 360)[:, None]
    assert level.min() > db(abs(first + turns * second).sum(axis=1).max() / 2) - 0.05


def test_the_levels_hold_at_each_frequency_beside_a_null():
    surface, null = Surface(ghz=(9.8, 10.0, 10.2)), towards(45, 30, max_db=-35)
    beam = surface.solve(steer=THREE, nulls=[null])
    assert beam.report["met"]
    for ghz in surface.ghz:
        level = assert_levels(surface, beam, THREE, ghz)
        assert surface.level_db(beam, uv_of(null), ghz=ghz) < level.max() - 34.9


def test_a_calibration_restores_the_levels():
    surface = Surface(8, 8, errors=offsets(64, 30))
    calibrated = Range(antenna_of(lattice=square(8), feed=HORN), surface.errors).calibrate()
    assert_levels(surface, solve(calibrated, steer=IN_ONE_PLANE), IN_ONE_PLANE)


def test_a_list_of_one_is_the_same_as_a_table():
    surface = Surface(cell=bits(2))
    listed, alone = surface.solve(steer=[towards(20, 45)]), surface.solve(steer=towards(20, 45))
    assert np.array_equal(listed.settings, alone.settings)
    assert listed.report == alone.report


def test_a_level_that_the_cells_cannot_give_is_missed():
    # Real weights give a pattern that is the same in opposite directions.
    surface = Surface(8, 8, horn=None, cell=bits(1))
    report = surface.solve(steer=[towards(30), towards(-30, level_db=-6)]).report
    (limit,) = (each for each in report["limits"] if each["name"] == "steer[1].level_db")
    assert not report["met"]
    assert limit["margin_db"] == pytest.approx(-5.7, abs=0.01)


def test_given_phases_with_no_lobe_in_a_direction_are_missed():
    surface = Surface(horn=None)
    rows = [towards(3), towards(-3)]  # on the two slopes of one lobe
    report = surface.solve(steer=rows, phase_deg=[0.0] * 196).report
    missed = [each["name"] for each in report["limits"] if not each["met"]]
    assert missed == ["steer[0].pointing", "steer[1].pointing"]
    assert report["pointing_error_deg"] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("solver", "words"),
    [("projections", "ignores gain"), ({"name": "weeds", "iterations": 5}, "counts gain only")],
)
def test_a_method_that_neglects_gain_says_so(solver, words):
    report = Surface(8, 8).solve(steer=IN_ONE_PLANE, solver=solver).report
    assert any(words in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"steer": []}, "steer: .* at least 1"),
        ({"steer": [towards(5), towards(20, level_db=3)]}, r"steer\[1\]\.level_db: must be less"),
        ({"steer": [towards(5), towards(95)]}, r"steer\[1\]\.theta_deg"),
        ({"steer": [towards(5), towards(-5, 180)]}, r"steer\[1\]: .* steer\[0\] again"),
        ({"steer": [towards(k) for k in range(17)]}, "steer: .* at most 16"),
        ({"steer": towards(95)}, r"steer\.theta_deg"),
        ({"steer": {"phi_deg": 5}}, "steer: give either"),
        ({"steer": THREE, "gaussian": {"sigma_u": 0.1, "sigma_v": 0.1}}, "steer: give one"),
    ],
)
def test_a_bad_list_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Surface().solve(**table)
