import re

import numpy as np
import pytest

from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.geometry.lattice import lattice_steps
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.coverage.grating import voronoi_cell
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, solve, square
from synthesis.tests.earth import box, collection, in_orbit

WAVELENGTH = LIGHT_MM_GHZ / 10


@pytest.mark.parametrize(
    ("pitch", "hexagon", "half_side"),
    [
        (3, (0.22, 0.19), 0.17),
        (2, (0.33, 0.29), 0.25),
        (1, (0.67, 0.58), 0.5),
        (0.5, (1.33, 1.15), 1),
    ],
)
def test_fields_of_view_are_those_of_angeletti_table_one(pitch, hexagon, half_side):
    pitch_mm = pitch * WAVELENGTH
    triangular = {"kind": "triangular", "pitch_mm": pitch_mm, "diameter_mm": 6 * pitch_mm}
    for lattice, (u, v) in (triangular, hexagon), (square(5, pitch_mm), (half_side, half_side)):
        bounds = voronoi_cell(antenna_of(lattice=lattice), 0).bounds
        assert bounds == pytest.approx((-u, -v, u, v), abs=0.0051)


def test_a_very_fine_lattice_has_the_whole_sky_in_its_cell():
    assert voronoi_cell(antenna_of(lattice=square(5, WAVELENGTH / 40)), 0).area > 16


def sites(steps, side=20):
    places = np.stack(np.meshgrid(range(side), range(side)), axis=-1).reshape(-1, 2)
    return places, np.column_stack([places @ np.array(steps), np.zeros(len(places))])


@pytest.mark.parametrize(
    "steps",
    [
        [[20, 0], [0, 13]],
        [[20, 0], [7, 13]],
        [[12, 9], [-9, 12]],
        [[10, 0], [0, 90]],
        [[20, 0], [10, 17.3205]],
    ],
)
@pytest.mark.parametrize("kept", ["all", "a few", "honeycomb"])
def test_odd_lattices_are_found(steps, kept):
    places, positions = sites(steps)
    rng = np.random.default_rng(1)
    keep = {
        "all": places[:, 0] >= 0,
        "a few": rng.random(len(places)) < 0.15,
        "honeycomb": (places[:, 0] - places[:, 1]) % 3 > 0,
    }[kept]
    found = lattice_steps(rng.permutation(np.round(positions[keep], 1)) * 1e-3) * 1e3
    change = found @ np.linalg.inv(steps)
    assert change == pytest.approx(np.round(change), abs=0.005)
    assert abs(np.linalg.det(np.round(change))) == pytest.approx(1)


def test_irregular_arrays_have_no_lattice():
    rng = np.random.default_rng(2)
    flat = sites([[0.02, 0], [0, 0.02]])[1]
    rings = {"kind": "rings", "radii_mm": [20, 40, 60], "counts": [6, 12, 18]}
    assert antenna_of(lattice=rings).lattice_m is None
    assert lattice_steps(flat + rng.normal(0, 0.002, flat.shape) * [1, 1, 0]) is None
    assert lattice_steps(flat + flat[:, :1] ** 2 * [0, 0, 1]) is None
    assert lattice_steps(np.zeros((3, 3))) is None


def lobe_in(warnings):
    (warning,) = warnings
    return [float(x) for x in re.search(r"grating lobe.*u = (\S+), v = (\S+),", warning).groups()]


@pytest.mark.parametrize("rows", [1, 4])
def test_steering_warns_only_once_the_lobe_is_visible(rows):
    antenna = antenna_of(lattice=square(8, [0.7 * WAVELENGTH, 15.0], rows))
    assert solve(antenna, steer={"u": 0.4, "v": 0}).report["warnings"] == []
    warnings = solve(antenna, steer={"u": 0.5, "v": 0}).report["warnings"]
    assert lobe_in(warnings) == pytest.approx([0.5 - 1 / 0.7, 0], abs=1e-3)


def test_a_satellite_warns_only_of_lobes_on_the_earth():
    table = {
        "coverage": collection(a=[[box(-41, -1, -39, 1)]]),
        "zones": [{"name": "a", "min_dbi": 0}],
    }

    def warnings(pitch):
        antenna = in_orbit({"longitude_deg": 0}, lattice=square(12, pitch * WAVELENGTH))
        return build_goal(parse(BeamSpec, table), antenna).warnings

    assert not warnings(3)
    assert lobe_in(warnings(4.5)) == pytest.approx([0.109 - 1 / 4.5, 0], abs=0.003)
