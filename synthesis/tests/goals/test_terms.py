"""Terms that no key gives yet: points at a distance, and an objective of one's own."""

from types import SimpleNamespace

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.goals.objectives import Gain, Objective
from reflectra_synthesis.goals.spec import Stage
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import synthesize
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, array_sum, db, square

LINE = antenna_of(lattice=square(16, rows=1))
AHEAD = {"steer": {"theta_deg": 0}}
SPOT = Points(np.zeros(1, dtype=complex), np.array([0.25]))


def beam_with(*terms, **table):
    extra = SimpleNamespace(
        stage=Stage.INDEPENDENT,
        terms=lambda antenna, draft: terms,
        check_keys=lambda: None,
        check_antenna=lambda facts: None,
    )

    class Extended(BeamSpec):
        def goals(self):
            return [*super().goals(), extra]

    return parse(Extended, table)


def at_spot_db(phase_deg):
    """Against all elements in phase there."""
    r_mm = np.hypot(LINE.positions_m[:, 0] * 1e3, 250)
    waves = np.exp(1j * np.radians(phase_deg) - 2j * np.pi * r_mm * 10 / LIGHT_MM_GHZ) / r_mm
    return db(waves.sum() / np.abs(waves).sum())


def test_one_direction_can_be_lit_nearby_and_dark_far_away():
    dark = Limit("dark", "max", Points(np.zeros(1)), np.array([[-15.0]]))
    spec = beam_with(Gain(SPOT), dark, nulls=[{"u": 0.6, "v": 0, "max_dbi": 10}])
    assert build_goal(spec, LINE).points.distance_m.tolist() == [np.inf, np.inf, 0.25]
    beam = synthesize(LINE, spec)
    weights = np.exp(1j * np.radians(beam.phase_deg)) / 4
    assert db(array_sum(LINE.positions_m * 1e3, weights, 0, 0)) < -15
    assert at_spot_db(beam.phase_deg) > -1.5
    assert at_spot_db(np.zeros(16)) < -5


class LeastGain(Objective):
    name = "least"
    points = Points(np.array([0.2]))

    def error(self, power, sharpness):
        return np.log(power + 1e-6).mean(axis=(-2, -1))

    def error_and_gradient(self, power, sharpness):
        return float(self.error(power, sharpness)), 1 / (power + 1e-6) / power.size


@pytest.mark.parametrize("solver", ["gradient", "intersection"])
def test_a_method_follows_a_new_objective_or_says_that_it_does_not(solver):
    beam = synthesize(LINE, beam_with(LeastGain(), **AHEAD, solver=solver))
    weights = np.exp(1j * np.radians(beam.phase_deg)) / 4
    followed = bool(db(array_sum(LINE.positions_m * 1e3, weights, 0.2, 0)) < -40)
    warned = any("treats this objective as gain" in line for line in beam.report["warnings"])
    assert (followed, warned) == (solver == "gradient", solver != "gradient")


def test_a_second_objective_is_refused():
    spec = beam_with(LeastGain(), gaussian={"sigma_u": 0.2, "sigma_v": 0.2})
    with pytest.raises(InputError, match="least: give gaussian or least, not both"):
        build_goal(spec, LINE)
