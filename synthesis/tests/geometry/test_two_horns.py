"""A feed and a probe placed in the room, against sums that are written out in the room's frame."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.calibration.calibrated import seen_from
from reflectra_synthesis.calibration.setup import Setup, check_poses
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.pose import Probe, places_at
from synthesis.tests.antennas import HORN, LIGHT_MM_GHZ, antenna_of, square

FEED = {"distance_mm": 400, "theta_deg": -25, "phi_deg": 10, "q": 4, "fixed_in": "room"}
PROBE = {"distance_mm": 500, "theta_deg": 30, "phi_deg": -20, "q": 9}
POSES_DEG = np.array([[0.0, 0.0], [20.0, 0.0], [-35.0, 15.0], [10.0, -40.0]])
K = 2 * np.pi * 10 / LIGHT_MM_GHZ


def design_of(feed=FEED, probe=PROBE, **keys):
    antenna = {"frequency_ghz": 10.0, "lattice": square(6), "feed": feed} | keys
    return parse(DesignSpec, {"name": "bench", "antenna": antenna, "probe": probe})


def unit(keys):
    theta, phi = np.radians([keys["theta_deg"], keys["phi_deg"]])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])


def surface_axes(azimuth_deg, elevation_deg, cut_phi_deg):
    """The surface turns clockwise about the room's y, and then tilts up about its own x."""
    roll = Rotation.from_euler("z", cut_phi_deg, degrees=True)
    turn = Rotation.from_euler("YX", [-azimuth_deg, -elevation_deg], degrees=True)
    return roll * turn * roll.inv()


def room_field(cells_mm, state, turn, feed=FEED):
    """The horns stay put, and the cells move."""
    cells, normal = turn.apply(cells_mm), turn.apply([0, 0, 1])
    field = np.sqrt(18 * 225 / (4 * np.pi)) * K * np.sqrt(225 / np.pi) * state
    for horn in (feed, PROBE):
        rays = horn["distance_mm"] * unit(horn) - cells
        r = np.linalg.norm(rays, axis=1)
        field = field * (rays @ unit(horn) / r) ** horn["q"] * np.sqrt(rays @ normal / r)
        field = field * np.exp(-1j * K * r) / r
    return field.sum() * 500 * np.exp(1j * K * 500)


def random_state(count, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random((1, count)))


def test_distance_angles_and_gain_give_the_same_horn_as_position_and_q():
    polar = {"distance_mm": 200, "theta_deg": -30, "phi_deg": 90, "gain_dbi": 10 * np.log10(26)}
    placed = {"position_mm": [0, -100, 100 * 3**0.5], "q": 6}
    first, second = (antenna_of(lattice=square(4), feed=f).incident for f in (polar, placed))
    assert first == pytest.approx(second)


def test_a_feed_under_3_dbi_keeps_its_gain():
    dipole, wide = (
        antenna_of(lattice=square(4), feed={"distance_mm": 200} | keys).incident
        for keys in ({"gain_dbi": 0}, {"q": 0})
    )
    assert dipole * 2**0.5 == pytest.approx(wide)


def test_a_probe_on_the_axis_follows_the_mounts_convention():
    azimuth, elevation = np.radians(POSES_DEG.T)
    u, v, _ = places_at(design_of(probe={}), azimuth, elevation).probe.T
    assert u == pytest.approx(np.sin(azimuth))
    assert v == pytest.approx(-np.cos(azimuth) * np.sin(elevation))


@pytest.mark.parametrize("cut_phi_deg", [0, 90, -37])
def test_a_pose_places_both_horns_and_is_found_again(cut_phi_deg):
    design = design_of()
    places = places_at(design, *np.radians(POSES_DEG.T), cut_phi_deg)
    for pose, probe, feed in zip(POSES_DEG, *places, strict=True):
        turn = surface_axes(*pose, cut_phi_deg)
        assert turn.apply(probe) == pytest.approx(unit(PROBE))
        assert turn.apply(feed) == pytest.approx(0.4 * unit(FEED))
    found = Probe.of(design).pose(places.probe @ [1, 1j, 0], cut_phi_deg)
    assert pytest.approx(POSES_DEG, abs=1e-9) == np.degrees(found[:2]).T
    assert found.reached.all()


def test_a_feed_that_turns_with_the_surface_keeps_its_place():
    places = places_at(design_of(FEED | {"fixed_in": "surface"}), [0.0, 0.5], 0.2)
    assert places.feed == pytest.approx(np.tile(0.4 * unit(FEED), (2, 1)))


@pytest.mark.parametrize("cut_phi_deg", [0, 90])
@pytest.mark.parametrize("calibrated", [False, True])
def test_the_model_of_a_turning_surface_is_the_sum_in_the_room(cut_phi_deg, calibrated):
    antenna, state = build_antenna(design_of()), random_state(36)
    turns = [surface_axes(*pose, cut_phi_deg) for pose in POSES_DEG]
    uv = np.array([turn.inv().apply(unit(PROBE)) @ [1, 1j, 0] for turn in turns])
    points = antenna.probe_points(uv, cut_phi_deg)
    if calibrated:
        antenna = seen_from(antenna, Setup(), far_field=False)
    expected = [room_field(antenna.positions_m * 1e3, state[0], turn) for turn in turns]
    assert antenna.plan(points).radiate(state)[0, 0] == pytest.approx(expected)


def test_a_fixed_plane_wave_reflects_at_twice_the_turn():
    """A mirror turned by 20° sends a wave along the room's z to 40° from it."""
    feed = {"theta_deg": 0, "fixed_in": "room"}
    antenna = build_antenna(design_of(feed, {"theta_deg": -40}))
    theta = np.radians(np.linspace(-60, 20, 81))
    field = antenna.plan(antenna.probe_points(np.sin(theta) + 0j)).field(np.zeros(36))
    assert np.degrees(theta[np.abs(field).argmax()]) == pytest.approx(-20)
    gain = 4 * np.pi * 36 * 225 * (K / 2 / np.pi) ** 2 * np.cos(np.radians(20)) ** 2
    assert np.abs(field).max() ** 2 == pytest.approx(gain)


def test_a_pose_with_the_feed_behind_the_surface_is_refused():
    antenna = build_antenna(design_of())
    points = antenna.probe_points(np.array([0.2, -0.9], dtype=complex))
    assert antenna.reaches(points).tolist() == [True, False]
    with pytest.raises(InputError, match=r"antenna.feed.fixed_in: .* theta 64.16°, phi 180°"):
        antenna.plan(points)


def test_a_calibration_refuses_the_poses_that_it_would_get_wrong():
    antenna, elsewhere = build_antenna(design_of()), np.array([0.2 + 0.3j])
    check_poses(antenna, np.array([antenna.probe.uv]), 90)
    check_poses(antenna, elsewhere, 0)
    with pytest.raises(InputError, match=r"turntable\.cut_phi_deg"):
        check_poses(antenna, elsewhere, 90)


NEAR = Points(np.array([0.1, 0.2j, 0.3 - 0.1j]), np.array([np.inf, 0.3, 0.25]), probe_q=5)


def test_a_calibration_takes_each_points_own_distance():
    antenna, state = antenna_of(lattice=square(6), feed=HORN), random_state(36)
    field = seen_from(antenna, Setup.at_distance(900), far_field=False).radiate(state, NEAR)
    stated = Points(NEAR.uv, np.array([0.9, 0.3, 0.25]), probe_q=5)
    assert field == pytest.approx(antenna.radiate(state, stated))


def test_polarimetric_near_fields_change_as_the_scalar_ones_do():
    vector = antenna_of(lattice=square(6), feed=HORN, analysis="polarimetric", polarization="x")
    far = Points(NEAR.uv)
    change = vector.scalar.plan(NEAR).columns() / vector.scalar.plan(far).columns()
    columns, model = vector.plan(far).columns() * change, vector.plan(NEAR)
    state, gradient = random_state(36), random_state(6, 1).reshape(1, 2, 3)
    assert model.radiate(state) == pytest.approx(columns @ state[0])
    back = np.einsum("fcmn,fcm->fn", columns.conj(), gradient)
    assert model.adjoint(state, gradient) == pytest.approx(back)
    each = model.adjoint_each(state, 0, np.array([0]), np.array([2]), np.ones(1, dtype=complex))
    assert each[0] == pytest.approx(columns[0, 0, 2].conj(), rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"probe": {"theta_deg": 120}}, "probe.theta_deg: 120° is behind the surface"),
        ({"probe": {"theta_deg": -90}}, "probe.theta_deg: -90° is in the plane of the surface"),
        ({"probe": {"q": 3, "gain_dbi": 12}}, "probe.gain_dbi: give q or gain_dbi, not both"),
        ({"probe": {"phi_deg": 40}}, "probe.phi_deg: it needs theta_deg"),
        ({"probe": {"distance_mm": -5}}, "probe.distance_mm"),
        ({"feed": FEED | {"theta_deg": 95}}, "antenna.feed.theta_deg: 95° is behind"),
        ({"feed": FEED | {"gain_dbi": 12}}, "antenna.feed.gain_dbi: give q or gain_dbi, not both"),
        ({"feed": FEED | {"position_mm": [0, 0, 9]}}, "antenna.feed.distance_mm: give position_mm"),
        ({"feed": {"position_mm": [90, 0, 0], "q": 2}}, "antenna.feed.position_mm: .* in front"),
        ({"feed": {"distance_mm": 90}}, "antenna.feed: a horn needs q, gain_dbi or a pattern"),
        ({"feed": {"theta_deg": 9, "q": 2}}, "antenna.feed.q: .* add distance_mm"),
        ({"feed": {"distance_mm": 90, "gain_dbi": [9, 9]}}, "gain_dbi: 2 values for 1 frequencies"),
        ({"analysis": "polarimetric"}, "antenna.feed.fixed_in: polarimetric analysis"),
        (
            {"lattice": None, "elements": [{"x_mm": 0, "y_mm": 0, "z_mm": 450}]},
            "probe.distance_mm: .* not in front of element 1",
        ),
    ],
)
def test_an_impossible_geometry_is_refused_by_its_key(keys, cause):
    with pytest.raises(InputError, match=cause):
        design_of(**keys)
