import numpy as np
import phased_array
import pytest
from scipy.special import jn_zeros

from reflectra_synthesis import InputError
from synthesis.tests.antennas import (
    HORN,
    LIGHT_MM_GHZ,
    antenna_of,
    horn_field,
    square,
)

RNG = np.random.default_rng(1)


def scattered(count):
    return np.random.default_rng(count).uniform(-0.7, 0.7, (2, count))


@pytest.mark.parametrize("side", [3, 40])
@pytest.mark.parametrize("count", [1, 3000])
def test_a_fed_array_agrees_with_a_direct_sum(side, count):
    antenna = antenna_of(lattice=square(side), feed=HORN)
    phase, (u, v) = RNG.uniform(0, 360, side**2), scattered(count)
    expected = horn_field(antenna, phase, u, v)
    assert antenna.model(u, v).field(phase) == pytest.approx(
        expected, abs=1e-4 * abs(expected).max()
    )


def test_a_field_is_shaped_like_its_directions_after_its_frequencies():
    antenna = antenna_of(frequency_ghz=[9, 11], lattice=square(12), feed=HORN)
    u, v = np.meshgrid(np.linspace(-0.6, 0.6, 31), np.linspace(-0.5, 0.3, 17))
    phase = RNG.uniform(0, 360, 144)
    field = antenna.model(u, v).field(phase)
    assert field.shape == (2, 17, 31)
    expected = horn_field(antenna, phase, u.ravel(), v.ravel(), frequency_ghz=11)
    assert field[1].ravel() == pytest.approx(expected, abs=1e-4)


def test_a_conformal_array_agrees_with_phased_array_modeling():
    x, y, z, amplitude = RNG.uniform([-200, -200, -20, 0.2], [200, 200, 20, 1], (300, 4)).T
    keys = ("x_mm", "y_mm", "z_mm", "amplitude")
    rows = [
        dict(zip(keys, row, strict=True)) for row in np.transpose([x, y, z, amplitude]).tolist()
    ]
    phase, theta, phi = RNG.uniform(0, 360, 300), RNG.uniform(0, 1.5, 500), RNG.uniform(0, 6, 500)
    weights = amplitude * np.exp(1j * np.radians(phase))
    k = 2 * np.pi * 10 / LIGHT_MM_GHZ
    peer = phased_array.array_factor_vectorized(theta, phi, x, y, weights, k, z)
    model = antenna_of(elements=rows).model(
        np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
    )
    assert model.field(phase) == pytest.approx(peer / np.linalg.norm(amplitude), abs=1e-4)


def test_a_plane_wave_reflects_specularly_with_the_gain_of_the_aperture():
    antenna = antenna_of(lattice=square(8), feed={"theta_deg": 30, "phi_deg": 0})
    gain = abs(antenna.model(-0.5, 0).field(np.zeros(64))) ** 2
    assert gain == pytest.approx(4 * np.pi * 120**2 / 29.9792458**2 * np.cos(np.radians(30)))


def test_a_horn_spills_what_the_closed_form_says():
    # A cos^q horn sends 1 − cos^(2q+1) α of its power inside a cone of half-angle α.
    lattice = square(100, 4) | {"outline": "ellipse"}
    antenna = antenna_of(lattice=lattice, feed={"position_mm": [0, 0, 300], "q": 3})
    cell_gain = 4 * np.pi * 16 / 29.9792458**2
    caught = (abs(antenna.contributions(0, 0)) ** 2).sum() / cell_gain
    assert caught == pytest.approx(1 - np.cos(np.arctan(200 / 300)) ** 7, rel=2e-3)


def test_element_patterns():
    one = square(1)
    cosine = antenna_of(frequency_ghz=[9, 10], lattice=one, element={"q": [2, -0.5]})
    assert cosine.model(0.6, 0).field([0]) == pytest.approx([0.8**2, 0.8**-0.5])
    ka = 2 * np.pi * 30 / 29.9792458
    disc = antenna_of(lattice=one, element={"aperture_radius_mm": 30})
    assert disc.model(0, [0, jn_zeros(1, 1)[0] / ka]).field([0]) == pytest.approx([ka, 0], abs=1e-6)


@pytest.mark.parametrize("phase", [[0, 0, 0], [0, 0, 0, np.nan], np.zeros((3, 4))])
def test_wrong_phases_are_refused(phase):
    with pytest.raises(InputError):
        antenna_of(lattice=square(2)).model(0, 0).field(phase)
