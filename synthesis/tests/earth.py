"""The Earth from a geostationary slot by spherical trigonometry, and zones on a plain grid."""

import numpy as np
from matplotlib.path import Path

from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.design_file import DesignFile

RADII = 42164.17 / 6378.137  # of the orbit, in Earth radii


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(name, *polygons):
    geometry = {"type": "MultiPolygon", "coordinates": list(polygons)}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def collection(**zones):
    return {"type": "FeatureCollection", "features": [feature(n, *p) for n, p in zones.items()]}


def in_orbit(satellite, **antenna):
    table = {"name": "test", "antenna": {"frequency_ghz": 10.0, **antenna}, "satellite": satellite}
    return build_antenna(parse(DesignFile, table))


def look_angles(slot_deg, longitude_deg, latitude_deg):
    """Azimuth to the west and elevation to the north, from the nadir, in radians."""
    east, latitude = np.radians(np.subtract(longitude_deg, slot_deg)), np.radians(latitude_deg)
    west, down = -np.cos(latitude) * np.sin(east), RADII - np.cos(latitude) * np.cos(east)
    return np.arctan2(west, down), np.arctan2(np.sin(latitude), np.hypot(west, down))


def seen_at(satellite, longitude_deg, latitude_deg, roll=0.0, pitch=0.0, yaw=0.0):
    """u + jv of places, under pointing errors in degrees."""
    slot = satellite["longitude_deg"]
    aim = satellite.get("aim", {"longitude_deg": slot, "latitude_deg": 0})
    az0, el0 = look_angles(slot, aim["longitude_deg"], aim["latitude_deg"])
    az, el = look_angles(slot, longitude_deg, latitude_deg)
    west, north = _turn(np.cos(el) * np.sin(az), np.sin(el), yaw)
    x, z = _turn(west, np.cos(el) * np.cos(az), np.degrees(az0))
    y, z = _turn(north, z, np.degrees(el0))
    y, z = _turn(y, z, roll)
    x, z = _turn(x, z, pitch - satellite.get("beam_theta_deg", 0))
    return x + 1j * y


def _turn(a, b, angle_deg):
    cosine, sine = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return a * cosine - b * sine, a * sine + b * cosine


def outline(ring, step_deg=0.05):
    ring = np.array(ring, dtype=float)
    counts = np.hypot(*np.diff(ring, axis=0).T) // step_deg + 2
    return np.vstack([np.linspace(*ring[n : n + 2], int(count)) for n, count in enumerate(counts)])


def all_over(ring, step_deg):
    """(K, 2): places along a ring, and on a grid within it."""
    low, high = np.min(ring, axis=0), np.max(ring, axis=0)
    axes = np.meshgrid(*(np.arange(a, b, step_deg) for a, b in zip(low, high, strict=True)))
    grid = np.column_stack([axis.ravel() for axis in axes])
    return np.vstack([outline(ring, step_deg / 4), grid[Path(ring).contains_points(grid)]])
