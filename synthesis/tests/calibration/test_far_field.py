"""A probe in the near field, against direct sums at the probe and far away."""

from dataclasses import replace

import numpy as np
import pytest

from reflectra_synthesis.calibration.far_field import reported_far
from reflectra_synthesis.calibration.refine import Refinement, Round, refine_directions
from reflectra_synthesis.calibration.setup import far_field_distance_m
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import synthesize
from synthesis.tests.antennas import db
from synthesis.tests.calibration.test_calibration import bench
from synthesis.tests.ranges import BROADSIDE

SPEC, AIM = parse(BeamSpec, {"steer": {"u": 0.3, "v": 0}}), np.array([0.3 + 0j])


def gain_dbi(range_, settings, distance_mm):
    return db(replace(range_, distance_mm=distance_mm).truth(settings, AIM) / 0.002)[0, 0, 0]


def calibrated_at(distance_mm):
    range_ = bench(distance_mm=distance_mm, noise_db=-70)
    return range_, range_.calibrate(directions=BROADSIDE, probe_distance_mm=distance_mm)


def test_the_far_field_begins_at_twice_the_squared_diagonal_over_the_wavelength():
    assert far_field_distance_m(bench().antenna) == pytest.approx(2 * 2 * 0.105**2 / 0.03, rel=0.1)


def test_a_beam_focused_on_the_probe_reports_its_far_field():
    range_, antenna = calibrated_at(200)
    beam = reported_far(synthesize(antenna, SPEC), SPEC)
    far, near = (gain_dbi(range_, beam.settings, distance) for distance in (1e9, 200))
    assert near - far > 0.7
    assert beam.report["steered_gain_dbi"] == pytest.approx(far, abs=0.1)
    assert beam.report["at_probe"]["gain_dbi"] == pytest.approx(near, abs=0.1)
    for report in (beam.report, antenna.calibration.report):
        assert "far_field = true" in report["warnings"][-1]


def test_a_distant_probe_gets_no_warning():
    _, antenna = calibrated_at(2000)
    beam = synthesize(antenna, SPEC)
    assert reported_far(beam, SPEC).report == beam.report
    assert antenna.calibration.report["warnings"] == []


@pytest.mark.parametrize("far_field", [True, False])
def test_refining_keeps_the_focus_that_was_asked_for(far_field):
    range_, antenna = calibrated_at(200)
    antenna = antenna.far_field if far_field else antenna
    directions, rounds = refine_directions(antenna, SPEC), []
    settings = first = synthesize(antenna, SPEC).settings
    while settings is not None and len(rounds) < 3:
        rounds.append(Round(settings, range_.read(settings, directions)[0]))
        refinement = Refinement(antenna, SPEC, directions, rounds)
        settings = refinement.next_settings()
    beam = refinement.beam()
    far = gain_dbi(range_, beam.settings, 1e9)
    assert far == pytest.approx(gain_dbi(range_, first, 1e9), abs=0.1)
    assert beam.report["steered_gain_dbi"] == pytest.approx(far, abs=0.1)
