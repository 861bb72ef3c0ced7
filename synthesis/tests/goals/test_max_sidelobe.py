"""`max_sidelobe_db`, against the local maxima of direct sums."""

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.equivalents import Equivalents
from synthesis.tests.antennas import HORN, antenna_of, solve, square
from synthesis.tests.goals.surfaces import OBLONG, ROTATION, Surface, bits, towards, uv_of
from synthesis.tests.ranges import Range, offsets

STEER = {"steer": towards(25, 30)}


@pytest.mark.parametrize(
    ("surface", "table", "main_lobes", "ceiling_db"),
    [
        (Surface(), STEER, 1, -27),
        (Surface(), {"steer": towards(50, 200)}, 1, -22),
        (Surface(), STEER | {"nulls": [towards(-20)]}, 1, -24),
        (Surface(horn=None), STEER, 1, -20),
        (Surface(**OBLONG, cell=ROTATION), STEER, 1, -23),
        (Surface(cell=bits(3)), STEER, 1, -23),
        (Surface(cell=bits(2)), STEER, 1, -20),
        (Surface(cell=bits(1)), STEER, 1, -15),
        (Surface(), {"steer": [towards(25), towards(30, 140, level_db=-5)]}, 2, -20),
        (Surface(), STEER | {"difference": {"phi_deg": 90}}, 2, -18),
    ],
)
def test_no_sidelobe_is_over_the_ceiling(surface, table, main_lobes, ceiling_db):
    free, beam = surface.solve(**table), surface.solve(**table, max_sidelobe_db=ceiling_db)
    sidelobe_db = surface.sidelobe_db(beam, main_lobes)
    assert surface.sidelobe_db(free, main_lobes) > ceiling_db + 0.5
    assert sidelobe_db < ceiling_db + 0.05
    assert beam.report["met"]
    assert beam.report["sidelobe_db"] <= ceiling_db + 1e-3
    assert beam.report["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.3)
    assert beam.report["gain_dbi"] > free.report["gain_dbi"] - 2.5
    assert beam.report["pointing_error_deg"] < 1


def test_the_ceiling_holds_down_the_grating_lobes_of_groups():
    surface = Surface(groups={"block": [1, 2]})  # one wavelength apart along y
    free, beam = (surface.solve(steer=towards(20), max_sidelobe_db=each) for each in (None, -20))
    assert surface.sidelobe_db(free) > -19.5
    assert surface.sidelobe_db(beam) < -19.95
    assert beam.report["met"]
    assert beam.report["pointing_error_deg"] < 1


def test_the_ceiling_holds_at_each_frequency():
    surface = Surface(12, 12, ghz=(9.7, 10.0, 10.3))
    assert surface.solve(**STEER).report["sidelobe_db"] > -20
    beam = surface.solve(**STEER, max_sidelobe_db=-22)
    assert beam.report["met"]
    assert max(surface.sidelobe_db(beam, ghz=ghz) for ghz in surface.ghz) < -21.95


def test_the_sidelobes_of_a_focus_are_on_the_sphere_through_it():
    surface, focus = Surface(12, 12), towards(20, 40, distance_mm=350)
    assert surface.sidelobe_db(surface.solve(focus=focus), distance_mm=350) > -20
    beam = surface.solve(focus=focus, max_sidelobe_db=-23)
    sidelobe_db = surface.sidelobe_db(beam, distance_mm=350)
    assert beam.report["met"]
    assert sidelobe_db < -22.95
    assert beam.report["sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.3)


@pytest.mark.parametrize(
    "table",
    [
        {"steer": towards(10), "gaussian": {"sigma_u": 0.1, "sigma_v": 0.07}},
        {
            "zones": [
                {
                    "name": "a",
                    "polygon_uv": [[0, 0], [0.35, 0], [0.35, 0.15], [0, 0.15]],
                    "min_dbi": 16,
                }
            ]
        },
    ],
)
def test_ripples_of_a_shaped_beam_are_not_sidelobes(table):
    surface = Surface()
    beam = surface.solve(**table, max_sidelobe_db=-24)
    uv, level = surface.maxima(beam)
    assert beam.report["met"]
    assert level[abs(uv - uv_of(towards(10))) > 0.3].max() < level[0] - 23.95


def test_the_ceiling_holds_on_calibrated_cells():
    surface = Surface(8, 8, errors=offsets(64, 20))
    calibrated = Range(antenna_of(lattice=square(8), feed=HORN), surface.errors).calibrate()
    assert surface.sidelobe_db(surface.solve(**STEER, max_sidelobe_db=-18)) > -17.5
    assert surface.sidelobe_db(solve(calibrated, **STEER, max_sidelobe_db=-18)) < -17.9


def test_a_ceiling_that_already_holds_changes_nothing():
    surface = Surface(cell=bits(3))
    beam = surface.solve(**STEER, max_sidelobe_db=-10)
    assert np.array_equal(beam.settings, surface.solve(**STEER).settings)


@pytest.mark.parametrize("ceiling_db", [-13, -13.5])
def test_given_phases_are_judged_by_their_first_sidelobe(ceiling_db):
    # That of a uniform line of 32 elements is at −13.23 dB.
    line = Surface(32, 1, horn=None)
    report = line.solve(phase_deg=[0.0] * 32, max_sidelobe_db=ceiling_db).report
    assert report["sidelobe_db"] == pytest.approx(-13.23, abs=0.01)
    assert report["margin_db"] == pytest.approx(ceiling_db + 13.23, abs=0.01)
    assert report["met"] == (ceiling_db == -13)


@pytest.mark.slow
def test_the_mirror_lobe_of_one_bit_cells_misses_the_ceiling():
    surface = Surface(8, 8, horn=None, cell=bits(1))
    report = surface.solve(steer=towards(30), max_sidelobe_db=-10).report
    assert not report["met"]
    assert report["sidelobe_db"] > -0.01


def test_other_settings_are_equivalent_only_under_the_ceiling():
    antenna, table = antenna_of(lattice=square(10), feed=HORN), STEER | {"max_sidelobe_db": -21}
    goal = build_goal(parse(BeamSpec, table), antenna)
    equivalents = Equivalents(antenna, goal, solve(antenna, **table).settings, 0.5)
    assert equivalents.accepts(equivalents.shifted(np.array([1.0]))[0])
    assert not equivalents.accepts(solve(antenna, **STEER).settings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (STEER | {"max_sidelobe_db": 20}, "max_sidelobe_db: must be less than 0"),
        ({"max_sidelobe_db": -20}, "a beam needs"),
    ],
)
def test_a_bad_ceiling_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Surface().solve(**table)
