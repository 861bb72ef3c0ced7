"""`focus`, against direct sums."""

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.calibration.refine import goal_directions
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.reports.summary import summarise
from synthesis.tests.antennas import HORN, antenna_of, db, solve, square
from synthesis.tests.goals.surfaces import OBLONG, ROTATION, Surface, bits, towards, uv_of
from synthesis.tests.ranges import Range, offsets

FOCUS = towards(25, 130, distance_mm=300)


def loss_db(surface, beam, ghz=None):
    in_phase = db(abs(surface.each(uv_of(FOCUS), 300, ghz)).sum())
    return in_phase - surface.level_db(beam, uv_of(FOCUS), 300, ghz)


@pytest.mark.parametrize(
    ("surface", "most_db"),
    [
        (Surface(), 0.001),
        (Surface(horn=None), 0.001),
        (Surface(**OBLONG, cell=ROTATION), 0.01),
        # Rounding to b bits loses sinc²(π/2^b) on average.
        (Surface(cell=bits(3)), 0.23),
        (Surface(cell=bits(2)), 0.92),
        (Surface(cell=bits(1)), 3.93),
    ],
)
def test_the_cells_add_in_phase_at_the_focus(surface, most_db):
    beam = surface.solve(focus=FOCUS)
    assert beam.report["met"]
    assert loss_db(surface, beam) < most_db
    focus = beam.report["focus"]
    assert focus["level_dbi"] == pytest.approx(surface.level_db(beam, uv_of(FOCUS), 300), abs=0.01)
    assert focus["loss_db"] == pytest.approx(loss_db(surface, beam), abs=0.01)
    assert beam.report["gain_dbi"] == pytest.approx(surface.maxima(beam)[1][0], abs=0.1)
    assert "far field" in summarise(beam.report)


def test_a_position_is_the_same_as_its_distance_and_angles():
    place = 300 * uv_of(FOCUS)
    position = [place.real, place.imag, float(300 * np.cos(np.radians(25)))]
    assert loss_db(Surface(), Surface().solve(focus={"position_mm": position})) < 0.001


def test_a_null_beside_a_focus_is_a_direction_of_the_far_field():
    surface, null = Surface(), towards(-10, 130, max_db=-45)
    beam = surface.solve(focus=FOCUS, nulls=[null])
    assert beam.report["met"]
    assert surface.level_db(beam, uv_of(null)) < surface.maxima(beam)[1][0] - 45
    assert loss_db(surface, beam) < 0.06


def test_each_frequency_has_its_level_at_the_focus():
    surface = Surface(ghz=(9.8, 10.0, 10.2))
    beam = surface.solve(focus=FOCUS)
    for ghz, row in zip(surface.ghz, beam.report["frequencies"], strict=True):
        assert row["focus"]["loss_db"] == pytest.approx(loss_db(surface, beam, ghz), abs=0.01)
        assert row["focus"]["loss_db"] < 0.3


def test_groups_add_in_phase_at_the_focus():
    surface = Surface(groups={"block": [2, 1]})
    pairs = surface.each(uv_of(FOCUS), 300).reshape(-1, 2).sum(axis=1)
    level = surface.level_db(surface.solve(focus=FOCUS), uv_of(FOCUS), 300)
    assert level == pytest.approx(db(abs(pairs).sum()), abs=0.01)


def test_a_calibration_corrects_the_cells_at_the_focus():
    surface = Surface(8, 8, errors=offsets(64, 30))
    calibrated = Range(antenna_of(lattice=square(8), feed=HORN), surface.errors).calibrate()
    assert loss_db(surface, surface.solve(focus=FOCUS)) > 0.5
    assert loss_db(surface, solve(calibrated, focus=FOCUS)) < 0.06


def test_refining_needs_the_probe_at_the_focus():
    antenna = antenna_of(lattice=square(8), feed=HORN)
    with pytest.raises(InputError, match=r"probe\.distance_mm = 300"):
        goal_directions(antenna, parse(BeamSpec, {"focus": FOCUS}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"focus": {"position_mm": [0, 0, -300]}}, r"focus\.position_mm: .* in front"),
        ({"focus": {"position_mm": [300, 0, 0]}}, r"focus\.position_mm: .* in front"),
        ({"focus": towards(90, distance_mm=300)}, r"focus\.theta_deg: .* in front"),
        ({"focus": towards(120, distance_mm=300)}, r"focus\.theta_deg"),
        ({"focus": towards(10, distance_mm=-300)}, r"focus\.distance_mm"),
        ({"focus": towards(10)}, "focus: give either"),
        ({"focus": {"position_mm": [0, 0, 300], "theta_deg": 5}}, "focus: give either"),
        ({"focus": {"distance_mm": 0.3}}, "focus: .* one wavelength"),
        ({"focus": FOCUS, "steer": towards(10)}, "focus: give steer or focus, not both"),
    ],
)
def test_an_impossible_focus_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        Surface().solve(**table)
