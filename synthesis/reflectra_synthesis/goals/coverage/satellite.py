"""A spherical Earth, as an antenna in a geostationary slot sees it."""

from functools import cached_property
from itertools import product

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from reflectra_synthesis.arrays import Flags, Reals
from reflectra_synthesis.description.coverage import SatelliteSpec
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.directions import unit
from reflectra_synthesis.formats.geojson import Polygon
from reflectra_synthesis.goals.coverage.shapes import MOST_EDGES, swept_edges, valid_area

_EARTH_KM, _ORBIT_KM = 6378.137, 42164.17
_STEP_DEG = 0.5  # an edge is straight in longitude and latitude, so it curves in u–v
_LONGEST_RING = 8000
_DETAIL_UV = 1e-6  # 36 m on the ground


def _on_earth(places_deg: Reals) -> Reals:
    longitude, latitude = np.radians(np.moveaxis(places_deg, -1, 0))
    flat = np.cos(latitude)
    outward = [flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)]
    return np.asarray(_EARTH_KM * np.stack(outward, axis=-1))


def _rotation(vector: Reals) -> Reals:
    """Rodrigues' matrix for a turn about this vector, by its length in radians."""
    turns, cross = np.linalg.norm(vector) / (2 * np.pi), np.cross(np.eye(3), vector)
    return np.asarray(
        np.eye(3) + np.sinc(2 * turns) * cross + np.sinc(turns) ** 2 / 2 * cross @ cross
    )


class Satellite:
    """Its frame has +z at the aim point and +y north, so +x is west."""

    def __init__(self, spec: SatelliteSpec) -> None:
        self._spec = spec
        self._place = _on_earth(np.array([spec.longitude_deg, 0.0])) * _ORBIT_KM / _EARTH_KM
        aim = (
            _on_earth(np.array([spec.aim.longitude_deg, spec.aim.latitude_deg]))
            if spec.aim
            else None
        )
        if aim is not None and (self._place - aim) @ aim <= 0:
            raise Fault(("satellite", "aim"), "this place cannot be seen from the satellite")
        z = unit(-self._place if aim is None else aim - self._place)
        x = unit(np.cross([0, 0, 1], z))
        self._frame = np.array([x, np.cross(z, x), z])
        self._to_antenna = _rotation(np.radians([0, spec.beam_theta_deg, 0]))

    @property
    def limb(self) -> Reals:
        """(K, 2): the Earth's outline in u–v, with no pointing error."""
        return self._uv(self._toward(self._limb_deg()))

    @cached_property
    def earth(self) -> BaseGeometry:
        """In u–v, everywhere that the Earth's disc can be."""
        return shapely.LineString(self._images(self._limb_deg()).reshape(-1, 2)).convex_hull

    def sees_whole(self, polygons: list[Polygon]) -> bool:
        points = _on_earth(np.concatenate([rings[0] for rings in polygons]))
        return bool((((self._place - points) * points).sum(axis=1) > 0).all())

    def view(self, polygons: list[Polygon]) -> BaseGeometry:
        """In u–v, everywhere that the visible part of the polygons can be, with pointing errors."""
        land = valid_area(shapely.union_all([_area(rings) for rings in polygons]))
        cap = shapely.Polygon(self._limb_deg())
        caps = [translate(cap, turns * 360) for turns in range(-3, 4)]
        pieces = shapely.segmentize([valid_area(land & each) for each in caps], _STEP_DEG)
        seen = [
            valid_area(shapely.transform(p, lambda at: self._uv(self._toward(at)).astype(float)))
            for p in pieces
        ]
        rings = shapely.get_rings(shapely.get_parts(pieces))
        places, ring = shapely.get_coordinates(rings, return_index=True)
        if not len(places) or (len(self._errors) == 1 and len(places) <= MOST_EDGES):
            return valid_area(shapely.union_all(seen))
        # Each edge sweeps the hull of its images; with the zone itself, those make the whole.
        images = self._images(places)
        edges = np.concatenate([images[:-1], images[1:]], axis=1)[ring[:-1] == ring[1:]]
        whole = shapely.union_all(swept_edges(edges)) | shapely.union_all(seen)
        return valid_area(shapely.simplify(whole, _DETAIL_UV, preserve_topology=whole.area < 1e-8))

    @cached_property
    def _errors(self) -> list[Reals]:
        """The corners of the box of roll, pitch and yaw, and steps along the arc of a large yaw."""
        error = self._spec.pointing_error_deg
        axes = np.array([[1, 0, 0], [0, 1, 0], self._frame @ unit(-self._place)])
        ends = [sorted({-angle, angle}) for angle in (error.roll, error.pitch)]
        yaws = np.linspace(-error.yaw, error.yaw, 1 + int(np.ceil(error.yaw)))
        return [_rotation(np.radians(corner) @ axes) for corner in product(*ends, yaws)]

    def _images(self, places_deg: Reals) -> Reals:
        """(places, errors, 2): where each place is in u–v under each pointing error."""
        toward = self._toward(places_deg)
        return np.stack([self._uv(toward @ error.T) for error in self._errors], axis=1)

    def _toward(self, places_deg: Reals) -> Reals:
        return np.asarray(unit(_on_earth(places_deg) - self._place) @ self._frame.T)

    def _uv(self, toward: Reals) -> Reals:
        return np.asarray(toward @ self._to_antenna[:2].T)

    def _limb_deg(self) -> Reals:
        cosine, around = _EARTH_KM / _ORBIT_KM, np.linspace(0, 2 * np.pi, 720, endpoint=False)
        sine = np.sqrt(1 - cosine**2)
        longitude = self._spec.longitude_deg + np.degrees(np.arctan2(sine * np.cos(around), cosine))
        return np.column_stack([longitude, np.degrees(np.arcsin(sine * np.sin(around)))])


def spans_over_180(ring_deg: Reals) -> Flags:
    """The edges that jump across the antimeridian, from each position to the next."""
    longitude = ring_deg[:, 0]
    steps = np.roll(longitude, -1) - longitude
    over = np.abs(steps) > 180 + 1e-6
    # A band round the globe has edges of a whole turn, and they mean what they say.
    if (np.abs(steps[over]) > 360 - 1e-6).all() and (
        np.sign(steps[over]).sum() or (np.abs(longitude) > 180 - 1e-6).all()
    ):
        return np.zeros_like(over)
    return over


def _area(rings: Polygon) -> BaseGeometry:
    """A polygon less its holes, in longitudes that run on past ±180°."""
    shell = _ring_area(np.array(rings[0], dtype=float), 1)
    holes = [_ring_area(np.array(ring, dtype=float), -1) for ring in rings[1:]]
    if shell.is_empty or not holes:
        return shell
    middle = (shell.bounds[0] + shell.bounds[2]) / 2
    return shell - shapely.union_all(
        [translate(h, 360 * round((middle - h.bounds[0]) / 360)) for h in holes if not h.is_empty]
    )


def _ring_area(ring: Reals, outward: int) -> BaseGeometry:
    """A very long ring is simplified, then moved away from the land by as much as that lost."""
    closed = np.vstack([ring, ring[:1]])
    closed[1:, 0] -= 360 * np.cumsum(spans_over_180(ring) * np.round(np.diff(closed[:, 0]) / 360))
    if closed[-1, 0] != closed[0, 0]:  # it goes round a pole
        pole = np.copysign(90, ring[:, 1].mean())
        closed = np.vstack([closed, [[closed[-1, 0], pole], [closed[0, 0], pole]]])
    fewer, lost_deg = closed, 0.0
    while len(fewer) > _LONGEST_RING and lost_deg < 1:
        lost_deg = max(2 * lost_deg, 0.002)
        fewer = shapely.get_coordinates(
            shapely.LineString(closed).simplify(lost_deg, preserve_topology=False)
        )
    if len(fewer) < 4:
        return shapely.envelope(shapely.LineString(closed))
    area = valid_area(shapely.Polygon(fewer))
    return area.buffer(outward * lost_deg, quad_segs=2) if lost_deg else area
