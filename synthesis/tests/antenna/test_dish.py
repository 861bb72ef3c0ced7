"""The dual reflector, against aperture theory, a horn at the focus, and a plain surface sum."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

from reflectra_synthesis.antenna import optics
from reflectra_synthesis.antenna.dish import DishAntenna
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.cells.cell import IdealCell
from reflectra_synthesis.description.antenna import AntennaSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.layout import lay_out
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models import model as models
from reflectra_synthesis.reports.report import pattern_report
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, assert_gradient, db, solve, square

K = 2 * np.pi * 10 / LIGHT_MM_GHZ  # per mm
ONE = np.ones((1, 1), dtype=complex)
DISH = {
    "diameter_mm": [500.0, 420.0],
    "focal_mm": 300.0,
    "offset_mm": 346.41,
    "focus_mm": [0.0, 0.0, 120.0],
    "axis": [0.0, -np.sqrt(0.75), -0.5],
}
DUAL = {"lattice": square(6), "feed": {"position_mm": [10.0, 30.0, 110.0], "q": 6.0}, "dish": DISH}


def horn_at_focus(q, diameter=600.0, focal=300.0, tilt_deg=0.0, **keys):
    """One element, looking `tilt_deg` from the vertex, at the aperture's centre."""
    tilt = np.radians(tilt_deg)
    dish = {
        "diameter_mm": diameter,
        "focal_mm": focal,
        "offset_mm": float(2 * focal * np.tan(tilt / 2)),
        "focus_mm": [0.0, 0.0, 0.0],
        "axis": [0.0, -np.sin(tilt), -np.cos(tilt)],
    }
    return antenna_of(elements=[{"x_mm": 0.0, "y_mm": 0.0}], element={"q": q}, dish=dish, **keys)


def aperture_gain(q, diameter, focal, sine=0.0):
    """Silver's integral for a cos^q horn, whose gain is 2(2q + 1) on its axis."""
    rim = 2 * np.arctan(diameter / (4 * focal))
    integral, _ = quad(
        lambda t: np.cos(t) ** q * np.tan(t / 2) * j0(2 * K * focal * np.tan(t / 2) * sine), 0, rim
    )
    return 2 * (2 * q + 1) * (2 * K * focal * integral) ** 2


@pytest.mark.parametrize("polarization", ["rhcp", "lhcp", "x", "y"])
def test_a_horn_at_the_focus_has_the_gain_of_aperture_theory(polarization):
    antenna = horn_at_focus(2.0, polarization=polarization)
    co, cross = np.abs(antenna.radiate(ONE, Points(np.zeros(1, complex)))[0, :, 0]) ** 2 * 10
    assert co == pytest.approx(aperture_gain(2, 600, 300), rel=1e-6)
    assert cross < 1e-12 * co


def test_the_best_efficiency_of_a_cosine_horn_is_the_textbook_one():
    # Power cos²: 24·[sin²(θ/2) + ln cos(θ/2)]²·cot²(θ/2), which is 82.9 % at a half-angle of 66°.
    antenna = horn_at_focus(1.0, focal=float(150 / np.tan(np.radians(33))))
    gain = 6 * np.abs(antenna.model(0, 0).field([0.0])) ** 2
    assert gain / (K * 300) ** 2 == pytest.approx(0.829, abs=1e-3)


def test_widths_and_spillover_of_a_horn_at_the_focus():
    report = pattern_report(horn_at_focus(2.0), ONE)
    for name, level in (("3db", 0.5), ("10db", 0.1)):
        for axis in "uv":
            edge = aperture_gain(2, 600, 300, report["widths"][f"{axis}_{name}_uv"] / 2)
            assert edge / aperture_gain(2, 600, 300) == pytest.approx(level, rel=0.01)
    caught = 1 - np.cos(2 * np.arctan(0.5)) ** 5
    assert report["spillover_db"] == pytest.approx(-10 * np.log10(caught), abs=1e-3)


def test_an_elliptical_rim_gives_the_widths_of_its_two_diameters():
    # So long a focus lights it evenly, and an even disc is 1.029 λ/D wide.
    widths = pattern_report(horn_at_focus(0.0, [900.0, 450.0], 9000.0), ONE)["widths"]
    assert widths["u_3db_uv"] == pytest.approx(1.029 * 29.979 / 900, rel=3e-3)
    assert widths["v_3db_uv"] == pytest.approx(1.029 * 29.979 / 450, rel=3e-3)


def test_an_offset_dish_squints_each_hand_its_own_way():
    # Adatia and Rudge: sin(squint) = sin(tilt) / 2kF, across the plane of the offset.
    right, left, linear = (
        pattern_report(horn_at_focus(6.0, 500.0, 400.0, 45, polarization=p), ONE)
        for p in ("rhcp", "lhcp", "x")
    )
    assert abs(right["u"]) == pytest.approx(np.sqrt(0.5) / (2 * K * 400), rel=0.03)
    assert left["u"] == pytest.approx(-right["u"], abs=1e-4)
    assert abs(linear["u"]) < 1e-4


def test_an_offset_dish_has_cross_polar_lobes_only_in_linear_polarisation():
    line = np.linspace(-0.1, 0.1, 41) + 0j
    circular, linear = (
        np.diff(
            db(horn_at_focus(6.0, 500.0, 400.0, 45, polarization=p).radiate(ONE, Points(line))).max(
                2
            )
        )
        for p in ("rhcp", "y")
    )
    assert circular < -40
    assert -28 < linear < -20


def plain_sum(antenna, state, u, v):
    """RHCP cells under DISH, by a midpoint rule in the array's frame, with spherical vectors."""
    z = np.array(DISH["axis"])
    x = np.array([1.0, 0, 0])
    y, f = np.cross(z, x), DISH["focal_mm"]
    radius, turn = (
        g.ravel() for g in np.meshgrid((np.arange(90) + 0.5) / 90, np.arange(160) / 160)
    )
    a = 250 * radius * np.cos(2 * np.pi * turn)
    b = 210 * radius * np.sin(2 * np.pi * turn) + DISH["offset_mm"]
    height = (a**2 + b**2) / (4 * f) - f
    points = DISH["focus_mm"] + np.outer(a, x) + np.outer(b, y) + np.outer(height, z)
    normals = z - (np.outer(a, x) + np.outer(b, y)) / (2 * f)
    normals *= (250 * 210 * radius * 2 * np.pi / 90 / 160)[:, None]

    def circular(rays, hand):
        theta, phi = np.arccos(rays[:, 2]), np.arctan2(rays[:, 1], rays[:, 0])
        down = [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)]
        around = [-np.sin(phi), np.cos(phi), 0 * phi]
        return (
            (np.array(down) - 1j * hand * np.array(around)) * np.exp(-1j * hand * phi)
        ).T / 2**0.5

    toward = np.column_stack([u, v, np.sqrt(1 - u**2 - v**2)])
    outward = toward @ [x, y, z]
    current, field = 0, 0
    for cell, source in zip(antenna.positions_m * 1e3, antenna.incident[0] * state, strict=True):
        r = np.linalg.norm(points - cell, axis=1)
        rays = (points - cell) / r[:, None]
        size = source * K * np.sqrt(225 * rays[:, 2] / np.pi) * np.exp(-1j * K * r) / r
        current += 2 * np.cross(normals, np.cross(rays, circular(rays, 1) * size[:, None]))
        past = K * np.sqrt(225 * outward[:, 2].clip(0) / np.pi) * np.exp(1j * K * outward @ cell)
        field += source * past[:, None] * circular(outward, 1)
    field += -1j * K / (4 * np.pi) * np.exp(1j * K * outward @ points.T) @ current
    field = field @ np.transpose([x, y, z])
    return np.array([(field * circular(toward, hand).conj()).sum(axis=1) for hand in (-1, 1)])


def test_both_hands_agree_with_a_plain_sum_over_the_surface():
    rng = np.random.default_rng(1)
    antenna = antenna_of(**DUAL)
    state = np.exp(1j * (antenna.reference_phase(0, 0)[0] + rng.normal(size=36)))
    u, v = np.array([0.0, 0.05, -0.2, 0.3, 0.1]), np.array([0.0, 0.1, 0.1, -0.4, 0.8])
    expected = np.abs(plain_sum(antenna, state, u, v))
    model = antenna.model(u, v)
    for field in (model.radiate(state[None])[0], model.columns()[0] @ state):
        assert np.abs(field) == pytest.approx(expected, abs=2e-4 * expected.max())


@pytest.mark.parametrize("reach", [0.02, 0.3, 0.99])
def test_finer_sampling_of_the_surface_changes_nothing(reach):
    spec = parse(AntennaSpec, DUAL | {"frequency_ghz": [9.0, 12.0]})
    array = ArrayAntenna(spec, lay_out(spec), IdealCell())
    ring = reach * np.exp(1j * np.arange(12))
    coarse, usual, fine, axial = (
        DishAntenna(spec.dish, array, "rhcp", fineness).uncoupled(Points(directions)).columns()
        for fineness, directions in ((0.1, ring), (1, ring), (2, ring), (1, 0 * ring))
    )
    assert np.abs(usual - fine).max() < 1e-6 * np.abs(axial).max()
    assert reach < 0.9 or np.abs(coarse - fine).max() > 1e-2 * np.abs(axial).max()


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("channels", [1, 2])
def test_gradient(large, channels, monkeypatch):
    if large:  # as when neither the matrix nor the currents can be kept
        monkeypatch.setattr(models, "_KEPT_ENTRIES", 256)
        monkeypatch.setattr(optics, "_KEPT_VALUES", 0)
    rng = np.random.default_rng(2)
    antenna = antenna_of(**DUAL | {"frequency_ghz": [5.0, 6.0]})
    model = antenna.model([0, 0.1, -0.2, 0.1, 0.0], [0, 0.1, 0.05, 0.8, 0.9])
    weight = rng.uniform(size=(2, channels, 5)) * [1, 1, 1, 30, 30]

    def cost(phase):
        state = np.exp(1j * phase)[None]
        field = model.radiate(state)[:, :channels]
        back = model.adjoint(state, 2 * weight * field)
        return (weight * np.abs(field) ** 2).sum(), (back * state.conj()).imag.sum(axis=0)

    assert_gradient(cost, rng.uniform(0, 6, 36), rng)


@pytest.mark.parametrize("height", [120.0, -120.0])
def test_the_reference_state_has_its_focus_at_the_dishs(height):
    antenna = antenna_of(**DUAL | {"dish": DISH | {"focus_mm": [0.0, 0.0, height]}})
    distance = np.linalg.norm(antenna.positions_m * 1e3 - [0, 0, height], axis=1)
    leaving = antenna.incident[0] * np.exp(1j * antenna.reference_phase(0, 0)[0])
    assert np.angle(leaving * np.exp(-1j * K * distance * np.sign(height))) == pytest.approx(
        np.zeros(36), abs=1e-9
    )


@pytest.mark.parametrize("aim", [0.1, 0.08j, -0.06 - 0.06j])
def test_the_reference_state_turns_the_beam(aim):
    antenna = antenna_of(**DUAL)
    state = np.exp(1j * antenna.reference_phase(aim.real, aim.imag))
    gain = np.abs(antenna.radiate(state, Points(np.array([aim, -aim])))[0, 0]) ** 2
    assert gain[0] > 0.7 * antenna.in_phase_gain(aim.real, aim.imag)[0] > 3 * gain[1]


def test_what_does_not_spill_is_radiated():
    antenna = antenna_of(**DUAL)
    state = np.exp(1j * antenna.reference_phase(0, 0))
    u, v = np.meshgrid(*[np.linspace(-0.45, 0.45, 46)] * 2)
    gain = (np.abs(antenna.radiate(state, Points(u + 1j * v))[0]) ** 2).sum(axis=0)
    power = (gain / np.sqrt(1 - u**2 - v**2).ravel()).sum() * 0.02**2 / (4 * np.pi)
    assert -10 * np.log10(power) == pytest.approx(antenna.figures(state)["spillover_db"], abs=0.3)


def test_a_near_probe_sees_the_fresnel_loss_of_an_even_disc():
    antenna, toward = horn_at_focus(0.0, 600.0, 4000.0), np.array([[0.0, 0.0, 1.0]])
    near, far = (abs(antenna.paths(toward, nearness)[0, 0, 0, 0]) for nearness in (1 / 6, 0))
    assert near / far == pytest.approx(np.sinc(K * 300**2 / (4 * 6000) / np.pi), rel=0.01)


def test_a_gaussian_with_default_samples_and_a_null():
    antenna = antenna_of(**DUAL | {"frequency_ghz": 6.0, "lattice": square(5, 20.0)})
    report = solve(antenna, gaussian={"sigma_u": 0.12, "sigma_v": 0.12}).report
    assert report["widths"]["u_10db_uv"] == pytest.approx(3.035 * 0.12, abs=0.04)
    null = {"u": 0.3, "v": 0.0, "max_db": -35.0}
    assert solve(antenna, steer={"u": 0.05, "v": 0.0}, nulls=[null]).report["met"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"axis": [0.0, 0.0, 0.0]}, "axis: it has no length"),
        ({"axis": [1.0, 0.0, 0.0]}, "along the array's x"),
        ({"axis": [0.0, 0.866, 0.5]}, "the dish is behind the array"),
        ({"offset_mm": -346.0}, "misses the dish|behind the array"),
        ({"offset_mm": 30.0}, "misses the dish"),
        ({"focus_mm": [0.0, 0.0, -1200.0]}, "behind the paraboloid"),
        ({"diameter_mm": 6e5}, "past the limit of 500"),
        ({"focal_mm": 0.3}, "focal_mm: it is under a tenth"),
        ({"diameter_mm": [1.0, 2.0, 3.0]}, "diameter_mm"),
    ],
)
def test_bad_geometry_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        antenna_of(**DUAL | {"dish": DISH | change})
