"""Small antennas for the tests, and their fields by a direct sum written from the conventions."""

import numpy as np

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.pipeline.synthesize import synthesize

LIGHT_MM_GHZ = 299.792458
HORN = {"position_mm": [-40.0, 25.0, 210.0], "q": 6.0}


def square(side, pitch_mm=15.0, rows=None):
    return {"kind": "rectangular", "pitch_mm": pitch_mm, "columns": side, "rows": rows or side}


def antenna_of(cell=None, **keys):
    table = {"name": "test", "antenna": {"frequency_ghz": 10.0, **keys}}
    return build_antenna(parse(DesignFile, table | ({"cell": cell} if cell else {})))


def two_handed(**keys):
    """A made-up antenna, whose cells leak into a second channel by an amount that varies."""

    class Leaky(Model):
        def __init__(self, model, leak):
            super().__init__(len(leak), model.shape)
            self._model, self._leak = model, leak

        def radiate(self, state):
            parts = [self._model.radiate(state * each) for each in (1, self._leak)]
            return np.concatenate(parts, axis=-2)

        def adjoint(self, state, field_gradient):
            back = self._model.adjoint(state, field_gradient[:, :1])
            if field_gradient.shape[1] > 1:
                back = back + self._leak.conj() * self._model.adjoint(state, field_gradient[:, 1:])
            return back

    antenna = antenna_of(**keys)
    plan, x = antenna._plan_far, antenna.positions_m[:, 0]
    antenna.channels = 2
    antenna._plan_far = lambda points: Leaky(plan(points), 0.1 * np.exp(3j * x / x.max()))
    return antenna


def solve(antenna, seed=0, **table):
    return synthesize(antenna, parse(BeamSpec, table), seed=seed)


def array_sum(positions_mm, weights, u, v, frequency_ghz=10.0):
    u, v = np.atleast_1d(u, v)
    w = np.sqrt(np.maximum(1 - u**2 - v**2, 0))
    path = np.column_stack([u, v, w]) @ np.transpose(positions_mm)
    return np.exp(2j * np.pi * frequency_ghz / LIGHT_MM_GHZ * path) @ weights


def horn_weights(positions_mm, area_mm2, horn=HORN, frequency_ghz=10.0):
    """Each cell's contribution at broadside, before its own phase."""
    wavelength = LIGHT_MM_GHZ / frequency_ghz
    place, q = np.array(horn["position_mm"]), horn["q"]
    weights = []
    for position in positions_mm:
        ray = position - place
        r = np.linalg.norm(ray)
        gain = 2 * (2 * q + 1) * (ray @ -place / r / np.linalg.norm(place)) ** (2 * q)
        caught = gain * area_mm2 * abs(ray[2]) / r / (4 * np.pi * r**2)
        sent = 4 * np.pi * area_mm2 / wavelength**2
        weights.append(np.sqrt(caught * sent) * np.exp(-2j * np.pi * r / wavelength))
    return np.array(weights)


def horn_field(antenna, phase_deg, u, v, area_mm2=225.0, frequency_ghz=10.0):
    positions = antenna.positions_m * 1e3
    weights = horn_weights(positions, area_mm2, frequency_ghz=frequency_ghz)
    field = array_sum(positions, weights * np.exp(1j * np.radians(phase_deg)), u, v, frequency_ghz)
    return field * np.maximum(1 - np.square(u) - np.square(v), 0) ** 0.25


def db(field):
    return 20 * np.log10(np.abs(field) + 1e-30)


def sky(samples=161):
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, samples)] * 2))
    visible = u**2 + v**2 < 1
    return u[visible], v[visible]


def assert_gradient(function, x, rng, tolerance=1e-5):
    """Check `function(x) -> (cost, gradient)` against central differences."""
    gradient = function(x)[1]
    for step in rng.normal(size=(3, len(x))) * 1e-6:
        difference = (function(x + step)[0] - function(x - step)[0]) / 2
        assert abs(difference) > 1e-13
        assert abs(gradient @ step - difference) < tolerance * np.linalg.norm(gradient) * 1e-6
