"""The vector analysis, against the scalar model, a direct sum of Love's currents, and power."""

from dataclasses import replace

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.antenna.cell_matrices import PortModel, port_state
from reflectra_synthesis.geometry.points import Points
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, db, solve, square

HORN = {"position_mm": [-110.0, 40.0, 260.0], "q": 12.0}
WAVE = {"theta_deg": 25.0, "phi_deg": 160.0}
ROTATION = {"kind": "rotation", "step_deg": 0.1}
BEAM = {"u": 0.25, "v": -0.1}
JONES = {"x": [1, 0], "y": [0, 1], "rhcp": [1, -1j], "lhcp": [1, 1j]}


def vector(polarization, side=14, feed=HORN, **keys):
    return antenna_of(
        lattice=square(side, 14.0),
        feed=feed,
        polarization=polarization,
        analysis="polarimetric",
        **keys,
    )


@pytest.mark.parametrize("feed", [HORN, WAVE], ids=["horn", "wave"])
@pytest.mark.parametrize(
    ("polarization", "cell"),
    [*((name, None) for name in JONES), ("rhcp", ROTATION), ("lhcp", ROTATION)],
)
def test_ideal_cells_agree_with_the_scalar_model_near_the_beam(feed, polarization, cell):
    scalar = antenna_of(lattice=square(14, 14.0), feed=feed)
    phase_deg = np.degrees(scalar.reference_phase(**BEAM))
    near = 0.25 - 0.1j + np.outer([0, 0.04, 0.08], np.exp(1j * np.arange(6)))
    fields = [
        antenna.plan(Points(near)).field(phase_deg)
        for antenna in (scalar, vector(polarization, feed=feed, cell=cell))
    ]
    # These rings are 1 and 4 dB down. A horn's circular beam squints, which shows on the second.
    rings = 2 if feed is HORN and polarization.endswith("cp") else 3
    assert np.abs(db(fields[1]) - db(fields[0]))[:rings].max() < 0.2


def test_the_two_hands_squint_apart_as_in_an_offset_reflector():
    """The feed's field turns by tan(θ/2)/r per unit of y, where it is r away at θ."""
    antenna = vector(["rhcp", "lhcp"], feed={"position_mm": [-300.0, 0.0, 519.6], "q": 12.0})
    scalar = antenna.scalar.reference_phase(0, 0)
    v = np.linspace(-0.01, 0.01, 401)
    peaks = v[np.abs(antenna.model(0, v).field(np.degrees(scalar))).argmax(axis=1)]
    squint = LIGHT_MM_GHZ / 10 * np.tan(np.radians(15)) / 600 / (2 * np.pi)
    assert sorted(peaks) == pytest.approx([-squint, squint], rel=0.05)


@pytest.mark.parametrize(("hand", "sign"), [("rhcp", 1), ("lhcp", -1)])
def test_a_half_wave_plate_turned_by_psi_adds_twice_that(hand, sign):
    antenna = vector(hand, 3, {"theta_deg": 0.0}, cell=ROTATION)
    model, psi = PortModel(antenna.aperture, Points(np.zeros(1))), np.radians(20)

    def field(turn):
        plate = [[np.cos(2 * turn), np.sin(2 * turn)], [np.sin(2 * turn), -np.cos(2 * turn)]]
        return model.radiate(port_state(np.tile(plate, (1, 9, 1, 1)) + 0j))[0, :, 0]

    assert field(psi)[0] / field(0)[0] == pytest.approx(np.exp(2j * sign * psi))
    assert abs(field(psi)[1]) < 1e-9
    assert antenna.cell.response(np.array([20.0]))[0] == pytest.approx(np.exp(2j * sign * psi))


def ludwig(direction, x, y, z):
    """Ludwig's third pair about the axis z, from spherical angles."""
    theta, phi = np.arccos(direction @ z), np.arctan2(direction @ y, direction @ x)
    radial = np.cos(phi) * x + np.sin(phi) * y
    theta_hat = np.cos(theta) * radial - np.sin(theta) * z
    phi_hat = np.cos(phi) * y - np.sin(phi) * x
    return np.array([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]]) @ [
        theta_hat,
        phi_hat,
    ]


def love_sum(positions_mm, matrices, polarization, directions, offsets_mm, area_mm2=196.0):
    """Co- and cross-polar fields (2, M) from J = z × H and M = E × z, scaled to gain."""
    (x, y, z), horn, q = np.eye(3), np.array(HORN["position_mm"]), HORN["q"]
    k, axis = 2 * np.pi * 10 / LIGHT_MM_GHZ, -horn / np.linalg.norm(horn)
    feed_x = (x - axis[0] * axis) / np.linalg.norm(x - axis[0] * axis)
    jones = np.array(JONES[polarization]) / np.linalg.norm(JONES[polarization])
    sources = []
    for centre, matrix in zip(positions_mm, matrices, strict=True):
        for part, offset in enumerate(offsets_mm):
            place = centre + np.append(offset, 0)
            r = np.linalg.norm(place - horn)
            ray = (place - horn) / r
            size = np.sqrt(2 * (2 * q + 1)) * (ray @ axis) ** q * np.exp(-1j * k * r) / r
            incident = size * jones @ ludwig(ray, feed_x, np.cross(feed_x, axis), axis)
            mirrored = ray * [1, 1, -1]
            strength = ludwig(ray, x, y, -z)[part] @ incident
            electric = strength * matrix[:, part] @ ludwig(mirrored, x, y, z)
            sources.append(
                [place, np.cross(z, np.cross(mirrored, electric)), np.cross(electric, z)]
            )
    places, electric, magnetic = np.swapaxes(sources, 0, 1)
    fields = []
    for uv in directions:
        toward = np.array([uv.real, uv.imag, np.sqrt(1 - abs(uv) ** 2)])
        phases = area_mm2 * np.exp(1j * k * places @ toward)
        far = k / (4 * np.pi) * (phases @ electric - np.cross(toward, phases @ magnetic))
        along = ludwig(toward, x, y, z) @ far
        fields.append([jones.conj() @ along, [-jones[1], jones[0]] @ along])
    return np.transpose(fields)


@pytest.mark.parametrize("offsets_mm", [[[0, 0], [0, 0]], [[0, 0], [7, 7]]], ids=["one", "apart"])
def test_fields_match_a_direct_sum_of_loves_currents(offsets_mm):
    rng, antenna = np.random.default_rng(0), vector(list(JONES), 4)
    matrices = rng.normal(size=(16, 2, 2)) + 1j * rng.normal(size=(16, 2, 2))
    directions = rng.uniform(-0.65, 0.65, 9) + 1j * rng.uniform(-0.65, 0.65, 9)
    aperture = replace(antenna.aperture, offsets_m=np.array(offsets_mm) * 1e-3)
    field = PortModel(aperture, Points(directions)).radiate(port_state(matrices[None]))
    for row, name in zip(field, JONES, strict=True):
        wanted = love_sum(antenna.positions_m * 1e3, matrices, name, directions, offsets_mm)
        assert row[0] == pytest.approx(-wanted[0], rel=1e-9)
        assert np.abs(row[1]) == pytest.approx(np.abs(wanted[1]), rel=1e-9)


def test_xpd_and_xpi_follow_their_definitions():
    antenna = vector("x", 6)
    zone = {"name": "spot", "centre_uv": [0.25, -0.1], "radius_uv": 0.1, "min_dbi": 12}
    beam = solve(antenna, zones=[zone])
    disc = 0.25 - 0.1j + np.outer([0, 0.05, 0.1], np.exp(2j * np.pi * np.arange(40) / 40)).ravel()
    matrices = np.exp(1j * np.radians(beam.phase_deg))[:, None, None] * np.eye(2)
    co, cross = db(love_sum(antenna.positions_m * 1e3, matrices, "x", disc, np.zeros((2, 2))))
    report = beam.report["zones"]["spot"]
    assert report["min_xpd_db"] == pytest.approx((co - cross).min(), abs=0.05)
    assert report["xpi_db"] == pytest.approx(co.min() - cross.max(), abs=0.05)


@pytest.mark.parametrize("polarization", ["x", "rhcp"])
def test_what_the_cells_catch_is_radiated_or_absorbed(polarization):
    antenna = vector(polarization, 20)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    theta = np.pi / 4 * (nodes + 1)
    directions = np.outer(np.sin(theta), np.exp(2j * np.pi * np.arange(150) / 150))
    state = 0.8 * np.exp(1j * antenna.reference_phase(**BEAM))
    gain = (np.abs(antenna.radiate(state, Points(directions))[0]) ** 2).sum(axis=0).reshape(60, -1)
    radiated = gain.mean(axis=1) @ (weights * np.sin(theta)) * np.pi / 8
    caught = 10 ** (-antenna.figures(state)["spillover_db"] / 10)
    assert radiated == pytest.approx(0.64 * caught, rel=0.01)
    assert antenna.efficiency(state)[0] == pytest.approx(radiated + 1 - caught, rel=0.01)


def test_ignoring_the_offset_between_the_dipoles_squints_the_beam():
    """Cells moved by d under a horn at height h are as a horn moved by −d: the beam turns d/h."""
    antenna = vector(["x", "y"], 16, {"position_mm": [0.0, 0.0, 500.0], "q": 30.0})
    state = np.exp(1j * antenna.reference_phase(0, 0))[0]
    aperture = replace(antenna.aperture, offsets_m=np.array([[0, 0], [0.007, 0]]))
    u = np.linspace(-0.03, 0.03, 601)
    field = PortModel(aperture, Points(u)).radiate(
        port_state(state[None, :, None, None] * np.eye(2))
    )
    assert u[np.abs(field[:, 0]).argmax(axis=1)] == pytest.approx([0, 7 / 500], abs=7e-4)


PATCH = {"kind": "patch", "size_mm": [2.0, 9.0], "layers": [{"height_mm": 1, "permittivity": 3}]}
DISH = {"diameter_mm": 900, "focal_mm": 600, "offset_mm": 600, "focus_mm": [0, 0, 100]}
BENT = [{"x_mm": 14 * n, "y_mm": 0, "z_mm": n} for n in range(3)]
TRIANGULAR = {"kind": "triangular", "pitch_mm": 14, "diameter_mm": 60}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"feed": None}, "cell.kind: a real cell needs an antenna.feed"),
        ({"feed": None, "cell": None, "analysis": "polarimetric"}, "analysis: .* antenna.feed"),
        ({"lattice": None, "elements": BENT}, "cell.kind: .* flat array"),
        ({"dish": DISH | {"axis": [0, 0, 1]}}, "cell.kind: .* with a dish"),
        ({"cell": PATCH | {"size_mm": 7.0}}, "cell: nothing can set the phase"),
        (
            {"cell": PATCH | {"size_mm": 7.0, "rotation_deg": [0, 90]}, "polarization": "x"},
            "polarization: rotation sets the phase of one hand",
        ),
        ({"cell": None, "distortion": {}}, "distortion: this needs a printed cell"),
        ({"lattice": TRIANGULAR, "distortion": {}}, "distortion: .* rectangular lattice"),
        ({"analysis": "scalar"}, "analysis: a real cell is always"),
        ({"polarization": ["x", "y", "x"]}, "polarization: a polarisation is listed twice"),
    ],
)
def test_what_cannot_be_analysed_is_refused(changes, message):
    keys = {"cell": PATCH, "lattice": square(4, 14.0), "feed": HORN} | changes
    with pytest.raises(InputError, match=message):
        antenna_of(**{key: value for key, value in keys.items() if value is not None})


def test_print_has_no_phases_per_frequency():
    antenna = antenna_of(PATCH, lattice=square(4, 14.0), feed=HORN, frequency_ghz=[9, 10])
    with pytest.raises(InputError, match="phases: a printed cell has one geometry"):
        solve(antenna, steer=BEAM, phases="per-frequency")
