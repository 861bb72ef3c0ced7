"""The contoured examples, checked by direct sums on grids that the solver never saw."""

import json
import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.special import j1

import reflectra_synthesis as rs
from synthesis.tests.antennas import LIGHT_MM_GHZ, array_sum, db, horn_weights
from synthesis.tests.earth import RADII, all_over, seen_at

EXAMPLES = Path(__file__).parents[3] / "controller/reflectra_controller/examples"


class Case:
    def __init__(self, path, seed=0):
        table = tomllib.loads(path.read_text())
        self.antenna, self.satellite = table["antenna"], table["satellite"]
        self.table = table["beams"]["contour"]
        features = json.loads((path.parent / self.table["coverage"]).read_text())["features"]
        self.shapes = {f["properties"]["name"]: f["geometry"] for f in features}
        self.positions = rs.load_antenna(path).positions_m * 1e3
        self.beam = rs.synthesize(path, "contour", seed=seed)

    def directions(self, name, step_deg):
        """All over a zone, and along its edges at each corner of the pointing errors."""
        shape = self.shapes[name]
        parts = [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
        places = np.vstack([all_over(rings[0], step_deg) for rings in parts])
        errors = self.satellite.get("pointing_error_deg", {})
        corners = product(
            *({-errors.get(k, 0), errors.get(k, 0)} for k in ("roll", "pitch", "yaw"))
        )
        return np.concatenate([seen_at(self.satellite, *places.T, *each) for each in corners])

    def gain(self, directions):
        """(F, M), in dBi."""
        state, sine = np.exp(1j * np.radians(self.beam.phase_deg)), np.abs(directions) + 1e-12
        rows = []
        for ghz in np.atleast_1d(self.antenna["frequency_ghz"]):
            if "feed" in self.antenna:
                area = self.antenna["lattice"]["pitch_mm"] ** 2
                weights = horn_weights(self.positions, area, self.antenna["feed"], ghz)
                element = (1 - sine**2) ** 0.25
            else:
                ka = 2 * np.pi * ghz / LIGHT_MM_GHZ * self.antenna["element"]["aperture_radius_mm"]
                weights, element = len(state) ** -0.5, 2 * j1(ka * sine) / sine
            rows.append(db(element * self._sum(weights * state, directions, ghz)))
        return np.array(rows)

    def _sum(self, weights, directions, ghz):
        """Σ w·exp(jk(ux + vy)), taken a row of elements at a time."""
        k = 2 * np.pi * ghz / LIGHT_MM_GHZ
        (x, column), (y, row) = (np.unique(a, return_inverse=True) for a in self.positions.T[:2])
        table = np.zeros((len(x), len(y)), dtype=complex)
        table[column, row] = weights
        across = np.exp(1j * k * np.outer(directions.real, x)) @ table
        field = (across * np.exp(1j * k * np.outer(directions.imag, y))).sum(axis=1)
        first = directions[0]
        assert field[0] == pytest.approx(
            array_sum(self.positions, weights, first.real, first.imag, ghz)[0]
        )
        return field

    def margin(self, step_deg):
        margins = []
        for zone in self.table["zones"]:
            lowest = self.gain(self.directions(zone["name"], step_deg)).min()
            reported = self.beam.report["zones"][zone["name"]]["min_dbi"]
            assert reported == pytest.approx(lowest, abs=0.02)
            margins.append(lowest - zone["min_dbi"])
        return min(margins)


@pytest.mark.parametrize(("name", "step_deg"), [("europe-wideband", 0.2), ("broadcast", 0.4)])
def test_europe_is_covered_with_the_stated_margin(name, step_deg):
    assert Case(EXAMPLES / f"{name}.toml").margin(step_deg) >= 1.6


def test_every_point_of_south_america_complies():
    case = Case(EXAMPLES / "south-america.toml")
    assert case.margin(0.15) > 0
    land = np.concatenate([case.directions(zone["name"], 0.5) for zone in case.table["zones"]])
    # The Earth, in rings about the point under the satellite, out to the limb.
    arc, around = np.meshgrid(
        np.linspace(0, np.arccos(1 / RADII), 250), np.radians(np.arange(0, 360, 0.4))
    )
    east = np.degrees(np.arctan2(np.sin(arc) * np.cos(around), np.cos(arc)))
    north = np.degrees(np.arcsin(np.sin(arc) * np.sin(around)))
    earth = seen_at(case.satellite, east + case.satellite["longitude_deg"], north).ravel()
    tree = KDTree(np.column_stack([land.real, land.imag]), compact_nodes=False)
    gaps = tree.query(np.column_stack([earth.real, earth.imag]), distance_upper_bound=0.035)[0]
    assert case.gain(earth[np.isinf(gaps)]).max() - case.gain(land).max() < -20
