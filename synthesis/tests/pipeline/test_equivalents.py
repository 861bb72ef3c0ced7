"""Which other settings a beam's goal accepts."""

import numpy as np
import pytest

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.pipeline.equivalents import Equivalents
from reflectra_synthesis.pipeline.synthesize import synthesize

LATTICE = {"kind": "rectangular", "pitch_mm": 20.0, "columns": 8, "rows": 8}
BROADSIDE = {"steer": {"theta_deg": 0, "phi_deg": 0}}


@pytest.fixture
def antenna():
    design = {"format": 1, "name": "a", "cell": {"kind": "rotation"}}
    design["antenna"] = {"frequency_ghz": 7.0, "lattice": LATTICE}
    return build_antenna(parse(DesignFile, design))


def equivalents(antenna, table, settings, tolerance_db=0.01):
    return Equivalents(antenna, build_goal(parse(BeamSpec, table), antenna), settings, tolerance_db)


@pytest.mark.parametrize(("error_deg", "accepted"), [(11, True), (12, False)])
def test_one_cell_may_be_off_by_what_the_tolerance_allows(antenna, error_deg, accepted):
    # |63 + exp(2jψ)|² / 64² falls by 0.01 dB at ψ = 11.1°.
    beam = equivalents(antenna, BROADSIDE, np.zeros(64))
    assert len(beam.common_phases()) == 180
    assert beam.accepts(np.array([error_deg] + [0.0] * 63)) == accepted


def test_a_limit_that_was_met_must_stay_met_whatever_the_tolerance(antenna):
    table = BROADSIDE | {"nulls": [{"theta_deg": 25, "phi_deg": 0, "max_db": -45}]}
    settings = synthesize(antenna, parse(BeamSpec, table)).settings
    beam = equivalents(antenna, table, settings, tolerance_db=3)
    assert beam.accepts((settings + 77) % 180)
    assert not beam.accepts((settings + 90 * (np.arange(64) == 27)) % 180)


def test_fixed_scattering_pins_the_common_phase(antenna):
    def plan_with_scattering(points, plan=antenna._plan):
        model = plan(points)
        radiate = model.radiate
        model.radiate = lambda state: radiate(state) + 0.8
        return model

    goal = build_goal(parse(BeamSpec, BROADSIDE), antenna)
    antenna._plan = plan_with_scattering
    # |8·exp(jα) + 0.8|² / 8.8² falls by 0.01 dB at α = 9.6°, and a step is 2°.
    phases_deg = np.degrees(Equivalents(antenna, goal, np.zeros(64), 0.01).common_phases())
    assert phases_deg == pytest.approx([0, 2, 4, 6, 8, 352, 354, 356, 358])
