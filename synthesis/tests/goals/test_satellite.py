from itertools import product

import numpy as np
import pytest
import shapely

from reflectra_synthesis.description.coverage import SatelliteSpec
from reflectra_synthesis.description.schema import Fault, parse
from reflectra_synthesis.goals.coverage.satellite import Satellite
from synthesis.tests.earth import RADII, all_over, box, outline, seen_at

NADIR = {"longitude_deg": 20}
AIMED = {
    "longitude_deg": 140,
    "aim": {"longitude_deg": 120, "latitude_deg": -30},
    "beam_theta_deg": -25,
}
ERRORS = {"roll": 0.1, "pitch": 0.2, "yaw": 0.6}


def view(table, *polygons):
    return Satellite(parse(SatelliteSpec, table)).view(list(polygons))


def spot(table, longitude, latitude):
    return view(table, [box(longitude - 1e-4, latitude - 1e-4, longitude + 1e-4, latitude + 1e-4)])


def centre(shape):
    return complex(shape.centroid.x, shape.centroid.y)


def gaps(shape, directions):
    return shapely.distance(shape, shapely.points(directions.real, directions.imag))


def test_west_is_plus_u_and_north_is_plus_v():
    sine = np.sin(np.radians(40)) / np.sqrt(1 + RADII**2 - 2 * RADII * np.cos(np.radians(40)))
    assert centre(spot(NADIR, -20, 0)) == pytest.approx(sine, abs=1e-8)
    assert centre(spot(NADIR, 20, 40)) == pytest.approx(1j * sine, abs=1e-8)


def test_the_aim_point_is_at_beam_theta():
    assert centre(spot(AIMED, 120, -30)) == pytest.approx(np.sin(np.radians(-25)), abs=1e-8)


@pytest.mark.parametrize("place", [(100, -10), (175, 45), (-170, -20), (190, -20)])
def test_places_agree_with_look_angles(place):
    assert centre(spot(AIMED, *place)) == pytest.approx(seen_at(AIMED, *place), abs=1e-8)


def test_the_earth_is_a_disc_of_8_7_degrees():
    for disc in (
        Satellite(parse(SatelliteSpec, NADIR)).earth,
        view(NADIR, [box(-180, -90, 180, 90)]),
    ):
        radii = np.hypot(*shapely.get_coordinates(disc).T)
        assert np.degrees(np.arcsin(radii)) == pytest.approx(8.70, abs=0.005)
        assert disc.area == pytest.approx(np.pi / RADII**2, rel=1e-3)


def test_an_aim_on_the_far_side_is_refused():
    with pytest.raises(Fault, match="cannot be seen"):
        view(NADIR | {"aim": {"longitude_deg": 110, "latitude_deg": 0}})


@pytest.mark.parametrize("axis", ["roll", "pitch", "yaw"])
def test_each_pointing_error_moves_a_place_its_own_way(axis):
    v, angle = seen_at(NADIR, 20, 40).imag, np.radians(0.5)
    left, bottom, right, top = spot(NADIR | {"pointing_error_deg": {axis: 0.5}}, 20, 40).bounds
    w = np.sqrt(1 - v**2)
    wanted = {"roll": (0, w), "pitch": (w, 0), "yaw": (v, 0)}[axis]
    assert (right - left, top - bottom) == pytest.approx(2 * angle * np.array(wanted), abs=5e-6)


def test_pointing_errors_grow_a_zone_by_just_what_they_can_reach():
    ring = [[110, -40], [150, -40], [150, -10], [135, -30], [110, -10], [110, -40]]
    grown, places = view(AIMED | {"pointing_error_deg": ERRORS}, [ring]), all_over(ring, 1.0)
    trials = product(*([-size, 0, size] for size in ERRORS.values()))
    images = np.concatenate([seen_at(AIMED, *places.T, *trial) for trial in trials])
    assert gaps(grown, images).max() < 3e-5  # the order of the turns matters by yaw × pitch / 2
    hull = shapely.multipoints(np.column_stack([images.real, images.imag])).convex_hull
    assert grown.convex_hull.area == pytest.approx(hull.area, rel=1e-3)
    assert gaps(grown, seen_at(AIMED, 135, -15)) > 0.005  # the bay stays open


def test_holes_are_left_out_and_parts_are_kept():
    shape = view(NADIR, [box(0, 0, 30, 30), box(10, 10, 20, 20)], [box(40, -20, 50, -10)])
    places = np.array([[5, 5], [15, 15], [45, -15], [35, -5]])
    assert (gaps(shape, seen_at(NADIR, *places.T)) == 0).tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    "polygons",
    [
        [[box(170, -20, 180, -10)], [box(-180, -20, -170, -10)]],
        [[box(170, -20, 190, -10)]],
        [[box(170, -20, -170, -10)]],
        [[box(-170, -20, 170, -10)]],
        [[[[170, -20], [180, -20], [-180, -20], [-170, -20], [-170, -10], [170, -10]]]],
    ],
)
@pytest.mark.parametrize("slot", [175, -160, 200])
def test_the_antimeridian_may_be_crossed_in_any_usual_way(polygons, slot):
    table = {"longitude_deg": slot}
    edge = seen_at(table, *outline(box(170, -20, 190, -10)).T)
    wanted = shapely.Polygon(np.column_stack([edge.real, edge.imag]))
    assert (view(table, *polygons) ^ wanted).area < 1e-3 * wanted.area


def test_a_ring_round_a_pole_covers_the_pole():
    coast = [[longitude, -60] for longitude in range(-170, 180, 20)]
    assert (view(NADIR, [coast]) ^ view(NADIR, [box(-180, -90, 180, -60)])).area < 1e-7


def test_what_is_beyond_the_limb_does_not_fold_back():
    shape = view(NADIR, [box(90, -5, 170, 5)])
    assert shape.bounds[0] == pytest.approx(-1 / RADII, abs=1e-5)
    assert shape.bounds[2] == pytest.approx(seen_at(NADIR, 90, 5).real, abs=1e-5)
    assert view(NADIR, [box(120, -5, 170, 5)]).is_empty


@pytest.mark.parametrize("errors", [{}, ERRORS])
def test_a_detailed_coast_is_coarsened_without_losing_land(errors):
    rng = np.random.default_rng(0)
    around = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)
    radius = 15 + np.sin(40 * around) + rng.normal(0, 0.03, around.size)
    coast = np.column_stack([130 + radius * np.cos(around), -25 + radius * np.sin(around)])
    shape = view(AIMED | {"pointing_error_deg": errors}, [coast.tolist()])
    assert shapely.get_num_coordinates(shape) < 8000
    assert gaps(shape, seen_at(AIMED, *coast[::5].T, **errors)).max() < 1e-5
    if not errors:
        edge = seen_at(AIMED, *coast.T)
        assert shape.area < 1.03 * shapely.Polygon(np.column_stack([edge.real, edge.imag])).area
