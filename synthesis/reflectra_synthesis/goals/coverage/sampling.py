"""A beam's zones as shapes in u–v, sampled into limits."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Flags
from reflectra_synthesis.description.coverage import OUTSIDE, ZONE_KEYS, OutsideSpec, ZoneSpec
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.formats.geojson import Polygon
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.coverage.grating import grating_lobe_warnings, one_period
from reflectra_synthesis.goals.coverage.satellite import Satellite, spans_over_180
from reflectra_synthesis.goals.coverage.shapes import SKY, rings_of, sample, valid_area
from reflectra_synthesis.goals.limit import Limit, Zone, keyed_limit
from reflectra_synthesis.goals.spec import check_points, select_frequencies

_GAP_LOBES = 1.5
_LEAST_AREA = 1e-18  # in u–v: from orbit, about 4 cm square


def sample_zones(
    tables: list[ZoneSpec],
    outside: OutsideSpec | None,
    places: dict[str, list[Polygon]],
    antenna: Antenna,
) -> tuple[list[Zone], list[Limit], list[str]]:
    """Sample a beam's zones.

    Args:
        tables: The beam's `zones`.
        outside: The beam's `outside`.
        places: Polygons on the Earth, by the name of their zone.
        antenna: The antenna, whose lobe width sets the spacing of the samples.

    Returns:
        The zones, their limits, and warnings for the report.
    """
    satellite = Satellite(antenna.satellite) if antenna.satellite else None
    warnings: list[str] = []
    shapes: dict[str, BaseGeometry] = {}
    for place, table in enumerate(tables):
        if table.name not in shapes:
            shapes[table.name] = valid_area(_shape(table, places, satellite, warnings) & SKY)
        if shapes[table.name].area < _LEAST_AREA:
            raise Fault(("zones", place), f"{table.name} has no area that the antenna can see")
    floors = [table for table in tables if table.has_floor]
    lit = shapely.union_all([shapes[name] for name in {t.name: t for t in floors or tables}])
    if floors:
        warnings += grating_lobe_warnings(lit.buffer(float(antenna.lobe_uv.min()) / 2), antenna)
    warnings += _conflicts(tables, shapes, antenna)

    zones: list[Zone] = []
    limits: list[Limit] = []
    for name, shape in shapes.items():
        own = {place: table for place, table in enumerate(tables) if table.name == name}
        directions, corners, shares = sample(shape, antenna.lobe_uv)
        bands = np.any([_bands(table, antenna) for table in own.values()], axis=0)
        applies = np.repeat(bands[:, None], len(directions), axis=1)
        zones.append(Zone(name, directions, rings_of(shape), shares, applies))
        others = [table for table in floors if table.name != name]
        for place, table in own.items():
            try:
                limits += _limits(zones[-1], corners, table, others, antenna)
            except Fault as fault:
                raise fault.under("zones", place) from None
            for sampled in (zones, limits):
                points = sum(len(each.directions) for each in sampled)
                check_points(points, len(antenna.frequencies_hz))
    if outside:
        taken = shapely.union_all(list(shapes.values()))
        if rest := _outside(outside, taken, lit, satellite, antenna):
            zones.append(rest[0])
            limits += _limits(*rest, outside, [], antenna)
        else:
            warnings.append("outside limits nothing: the zones and the gap leave no room")
    return zones, limits, warnings


def _bands(table: ZoneSpec | OutsideSpec, antenna: Antenna) -> Flags:
    return select_frequencies(table.frequency_ghz, antenna.frequencies_ghz)


def _shape(
    zone: ZoneSpec,
    places: dict[str, list[Polygon]],
    satellite: Satellite | None,
    warnings: list[str],
) -> BaseGeometry:
    if zone.polygon_uv:
        return valid_area(shapely.Polygon(zone.polygon_uv))
    if zone.radius_uv:
        return shapely.Point(zone.centre_uv or (0, 0)).buffer(zone.radius_uv, quad_segs=90)
    assert satellite is not None
    polygons = places[zone.name]
    if any(spans_over_180(np.array(rings[0])).any() for rings in polygons):
        warnings.append(f"an edge of {zone.name} spans over 180°, and is taken the short way round")
    if not satellite.sees_whole(polygons):
        warnings.append(f"part of {zone.name} is beyond the Earth's limb, and is left out")
    return satellite.view(polygons)


def _conflicts(
    tables: list[ZoneSpec], shapes: dict[str, BaseGeometry], antenna: Antenna
) -> Iterator[str]:
    """Where zones meet, the limits of both hold."""
    for low, high in permutations(tables, 2):
        pairs = ((low.min_db, high.max_db), (low.min_dbi, high.max_dbi))
        crossed = any(a is not None and b is not None and a > b for a, b in pairs)
        if (
            (crossed or (low.has_floor and high.isolation_db and low.name != high.name))
            and (_bands(low, antenna) & _bands(high, antenna)).any()
            and shapes[low.name].intersects(shapes[high.name])
        ):
            yield f"{low.name} meets {high.name}, whose ceiling is under its floor: leave a gap"


def _outside(
    spec: OutsideSpec,
    taken: BaseGeometry,
    lit: BaseGeometry,
    satellite: Satellite | None,
    antenna: Antenna,
) -> tuple[Zone, Flags] | None:
    """The rest of the Earth; or with no satellite, the rest of one period of the pattern."""
    lobes = antenna.lobe_uv
    # A line of elements has no lobes across it.
    lobe = float(lobes.max() if lobes.max() < 1 else lobes.min())
    gap = _GAP_LOBES * lobe if spec.gap_uv is None else spec.gap_uv
    bands = np.flatnonzero(_bands(spec, antenna)).tolist()
    centre = complex(*shapely.get_coordinates(lit.centroid)[0])
    views = [satellite.earth if satellite else one_period(antenna, centre, f) for f in bands]
    shape = valid_area(shapely.union_all(views) - taken.buffer(gap, quad_segs=32))
    if shape.area < _LEAST_AREA:
        return None
    directions, corners, shares = sample(shape, lobes)
    applies = np.zeros((len(antenna.frequencies_hz), len(directions)), dtype=bool)
    for f, view in zip(bands, views, strict=True):
        applies[f] = shapely.contains_xy(view.buffer(1e-7), directions.real, directions.imag)
    return Zone(OUTSIDE, directions, rings_of(shape), shares, applies), corners


def _limits(
    zone: Zone,
    corners: Flags,
    table: ZoneSpec | OutsideSpec,
    served: list[ZoneSpec],
    antenna: Antenna,
) -> Iterator[Limit]:
    prefix = f"{OUTSIDE}." if isinstance(table, OutsideSpec) else f"zones.{zone.name}."
    troughs = {"min_xpi_db": [zone.name], "isolation_db": [other.name for other in served]}
    for key in ZONE_KEYS:
        if (level := getattr(table, key, None)) is None:
            continue
        bands = _bands(table, antenna)
        if key == "isolation_db":
            bands = bands & np.any([_bands(other, antenna) for other in served], axis=0)
            if not bands.any():
                raise Fault(key, "no other zone has a floor at this frequency")
        levels = np.where(zone.applies & bands[:, None], level, np.nan)
        yield replace(
            keyed_limit(prefix, key, Points(zone.directions), levels),
            corners=corners,
            shares=zone.shares,
            zone=zone.name,
            served=tuple(troughs.get(key, ())),
            tolerance_db=table.tolerance(key) if isinstance(table, ZoneSpec) else 0.0,
        )
