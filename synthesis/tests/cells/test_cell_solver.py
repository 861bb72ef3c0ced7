"""The method of moments against closed forms, physical laws and published figures."""

import numpy as np
import pytest
from scipy.optimize import brentq

from reflectra_synthesis.cells.printed import kernels
from reflectra_synthesis.cells.printed.clearance import check_clearance
from reflectra_synthesis.errors import InputError
from synthesis.tests.printed_cells import LIGHT_MM_GHZ, TRIPLE, printed, slab, solve

ONE, TWO = [(1.524, 3.66)], [(2.4, 2.55), (1.5, 2.17)]
LOSSY = [(1.6, 4.4, 0.02), (0.8, 10.2, 0.005)]
LOPSIDED = [
    {"width_mm": 1.0, "layer": 1},
    {"width_mm": 1.5, "along": "y", "length": 0.8, "centre_mm": [2.0, 1.0]},
]


def degrees_apart(a, b):
    return np.abs(np.angle(a / b, deg=True)).max()


@pytest.mark.parametrize("layers", [LOSSY[:1], LOSSY, LOSSY[::-1], [(20.0, 1.0)]])
@pytest.mark.parametrize("theta", [0, 35, 70, 89])
def test_a_vanishing_patch_leaves_the_bare_slab(layers, theta):
    for found in solve([1e-4, 0.01, 0.1], layers, theta):
        assert found == pytest.approx(np.diag(slab(layers, theta)), abs=1e-4)


def test_off_the_principal_planes_the_slab_mixes_x_and_y():
    tm, te = slab(LOSSY, 50)
    expected = np.array([[tm + te, tm - te], [tm - te, tm + te]]) / 2
    assert solve(0.1, LOSSY, 50, 45) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("layers", "keys"),
    [
        (ONE, {}),
        (ONE, {"theta": 89.9}),
        ([(0.127, 2.2)], {}),
        ([(25.0, 1.0)], {}),
        ([(1.0, 40.0)], {"pitch": 12.0}),
        (TWO, {"under": 0.7, "pitch": [16.0, 13.0]}),
        (TWO, {"dipoles": LOPSIDED}),
        (ONE, {"dipoles": [{"width_mm": 6.0}]}),
    ],
)
def test_energy_is_conserved_and_waves_are_reciprocal(layers, keys):
    keys = {"theta": 40, "rotation": 20} | keys
    there, back = (solve([0.1, 6.5, 9.0], layers, phi=phi, **keys) for phi in (25, 205))
    assert np.abs(there @ there.conj().swapaxes(1, 2) - np.eye(2)).max() < 1e-6
    assert back == pytest.approx(there.swapaxes(1, 2), abs=1e-6)


def test_loss_only_absorbs_and_most_at_resonance():
    sizes = np.linspace(2, 12, 41)
    matrices = solve(sizes, LOSSY[:1])
    assert np.linalg.svd(matrices)[1].max() < 1
    steepest = np.gradient(np.unwrap(np.angle(matrices[:, 0, 0]))).argmin()
    assert abs(np.abs(matrices[:, 0, 0]).argmin() - steepest) <= 1


@pytest.mark.parametrize(
    ("layers", "keys"),
    [(ONE, {}), (TWO, {"under": 0.7}), ([(3.5, 3.66)], {"dipoles": TRIPLE, "pitch": 12.0})],
)
def test_finer_modes_and_currents_change_little(layers, keys):
    sizes = [3, 6.5, 7, 8, 10]
    usual, fine = (solve(sizes, layers, 30, 20, fineness=f, **keys) for f in (1.0, 1.5))
    assert 0 < np.abs(usual - fine).max() < np.radians(2)


@pytest.mark.parametrize("permittivity", [2.2, 4.4, 10.2])
def test_a_patch_on_a_thin_layer_resonates_as_hammerstads_cavity(permittivity):
    height, sizes = 0.254, np.linspace(0.94, 1, 21) * 15 / permittivity**0.5
    phase = np.unwrap(np.angle(solve(sizes, [(height, permittivity)])[:, 0, 0]))

    def detuning(side):
        ratio = side / height
        mean = (permittivity + 1) / 2 + (permittivity - 1) / 2 / np.sqrt(1 + 12 / ratio)
        fringe = 0.412 * height * (mean + 0.3) * (ratio + 0.264) / (mean - 0.258) / (ratio + 0.8)
        return LIGHT_MM_GHZ / (2 * (side + 2 * fringe) * np.sqrt(mean)) - 10

    assert phase[0] > 0 > phase[-1]
    assert np.interp(0, -phase, sizes) == pytest.approx(brentq(detuning, 1, 15), rel=0.025)


@pytest.mark.parametrize("theta", [0, 45])
@pytest.mark.parametrize("gap", [0.1, 0.05, 0.01])
def test_dense_patches_follow_luukkonens_averaged_boundary(theta, gap):
    pitch, layers, mean = 1.0, [(1.0, 10.2)], 5.6
    sheet = 4j * mean * pitch * 10 / LIGHT_MM_GHZ * np.log(1 / np.sin(np.pi * gap / 2))
    sheet *= np.array([1, 1 - np.sin(np.radians(theta)) ** 2 / (2 * mean)])
    found = np.diag(solve(pitch * (1 - gap), layers, theta, pitch=pitch))
    assert degrees_apart(found, slab(layers, theta, sheet=sheet)) < 1.5


@pytest.mark.parametrize(("ghz", "published_deg"), [(9, 155), (10, 180), (11, 197)])
def test_zhous_triple_dipole(ghz, published_deg):
    found = solve(8.5, [(3.5, 3.66, 0.0037)], pitch=12.0, ghz=ghz, dipoles=TRIPLE)
    difference = np.angle(found[1, 1] / found[0, 0], deg=True) % 360
    assert difference == pytest.approx(published_deg, abs=3)


def test_rotation_gives_twice_its_angle_to_each_hand():
    turns = np.arange(0, 180, 15)
    found = np.array(
        [solve(8.5, [(3.5, 3.66)], 0, 0, t, pitch=12.0, dipoles=TRIPLE) for t in turns]
    )
    for sign in (1, -1):
        hand = np.array([1, sign * 1j]) / np.sqrt(2)
        kept = found @ hand @ hand
        assert np.abs(kept).min() > 0.98
        assert degrees_apart(kept / kept[0], np.exp(2j * sign * np.radians(turns))) < 8


def test_a_quarter_turn_swaps_the_sides():
    turned = solve(8.0, ONE, 35, 20, 90, aspect=0.75, pitch=[15.0, 12.0])
    swapped = solve(6.0, ONE, 35, 20, aspect=4 / 3, pitch=[15.0, 12.0])
    assert turned == pytest.approx(swapped, abs=1e-6)


def test_two_like_layers_are_one():
    sizes, whole = [4, 7, 10], (3.0, 3.66, 0.01)
    split = solve(sizes, [(1.8, *whole[1:]), (1.2, *whole[1:])], 40, 30)
    assert split == pytest.approx(solve(sizes, [whole], 40, 30), abs=1e-6)


def test_air_above_the_metal_only_moves_the_reference():
    strip = [{"width_mm": 1.0, "layer": 1}]
    covered = solve([7, 9], [*ONE, (2.0, 1.0)], 40, 30, dipoles=strip)
    delay = np.exp(-2j * (2 * np.pi * 10 / LIGHT_MM_GHZ) * 2.0 * np.cos(np.radians(40)))
    assert covered == pytest.approx(solve([7, 9], ONE, 40, 30, dipoles=strip) * delay, abs=1e-6)


@pytest.mark.parametrize("ghz", [1.0, 100.0])
def test_only_sizes_in_wavelengths_matter(ghz):
    scale = 10 / ghz
    found = solve(7 * scale, [(1.524 * scale, 3.66)], 30, 10, pitch=15 * scale, ghz=ghz)
    assert found == pytest.approx(solve(7.0, ONE, 30, 10), abs=1e-6)


def test_a_grating_lobe_takes_power_and_is_warned_of():
    onset, cell = np.arcsin(LIGHT_MM_GHZ / 10 / 20 - 1), printed(7.0, ONE, pitch=20.0)
    for step, lobed in ((-0.02, False), (0.02, True)):
        point = np.empty((0, 1)), np.array([onset + step]), np.zeros(1)
        assert (np.linalg.svd(cell.matrices(*point))[1].min() < 0.999) == lobed
        assert any("grating lobe" in warning for warning in cell.warnings(*point)) == lobed
    for pitch in (LIGHT_MM_GHZ / 10, 100.0):  # at the very onset, and far past it
        assert np.linalg.svd(solve(7.0, ONE, pitch=pitch))[1].max() < 1 + 1e-6


def test_the_bessel_table_covers_every_mode(monkeypatch):
    moments, margins = kernels.moments, []

    def watched(waves, green, halves, shifts, basis, starts, table):
        margins.append(len(table) - 1 - np.abs(waves).max() * halves.max() / kernels.BESSEL_STEP)
        assert basis[:, 2:].max() + 2 < table.shape[1]
        return moments(waves, green, halves, shifts, basis, starts, table)

    monkeypatch.setattr(kernels, "moments", watched)
    for size in [1e-4, 0.02, *(0.3 * 2.0 ** np.arange(6) + 1e-9), 14.5]:
        solve(size, ONE, 80, 45)
    assert min(margins) > 0


def test_small_and_slim_patches_agree_with_finer_modes():
    layers = [(1.27, 10.2)]
    for sizes, aspect in (([0.5, 0.85, 0.95, 1.5], 1.0), ([4.0], 0.1)):
        usual, fine = (solve(sizes, layers, aspect=aspect, fineness=f) for f in (1.0, 1.5))
        assert np.abs(usual - fine).max() < np.radians(0.5)


def test_too_many_modes_are_refused():
    with pytest.raises(InputError, match=r"layers: a layer is too thin.*400,000"):
        printed(7.0, [(0.01, 3.0)])


@pytest.mark.parametrize(
    ("size", "keys", "error"),
    [
        ([2.0, 14.99], {}, None),
        ([2.0, 15.0], {}, "size_mm: at 15 mm"),
        (10.5, {"turned": True}, None),
        (10.7, {"turned": True}, "size_mm"),  # its diagonal is 15.13
        (14.0, {"stretch": 0.1}, "distorted"),
        (12.0, {"aspect": 1.3}, "size_mm"),
        (8.0, {"dipoles": [{"width_mm": 1.0}, {"width_mm": 1.0, "along": "y"}]}, "1 and 2 touch"),
        (8.0, {"dipoles": [{"width_mm": 1.0}, {"width_mm": 1.0, "centre_mm": [0, 30]}]}, "touch"),
        (8.0, {"dipoles": [{"width_mm": 1.0}, {"width_mm": 1.0, "centre_mm": [0, 90]}]}, "spread"),
    ],
)
def test_metal_that_can_touch_is_refused(size, keys, error):
    cell = printed(size, ONE, **keys)
    if error is None:
        check_clearance(cell, np.zeros((1, 3)))
        return
    with pytest.raises(InputError, match=error):
        check_clearance(cell, np.zeros((1, 3)))
