"""GeoJSON, brought to one form: a collection of named multi-polygons in longitude and latitude."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.polygons import POLYGON_COLUMNS, polygon_features
from reflectra_synthesis.formats.tables.table import has_header
from reflectra_synthesis.formats.text import read_text

MAX_GEOJSON_BYTES = 64 * 2**20
MAX_VERTICES = 1_000_000
UNNAMED = "coverage"
_NAME_KEYS = ("name", "admin", "name_en", "shapename", "country", "title", "label", "zone", "id")
_NO_AREA = ("point", "multipoint", "linestring", "multilinestring")
_TOO_MANY = f"it has over {MAX_VERTICES:,} vertices: simplify it"

Polygon = list[list[list[float]]]  # rings of [longitude, latitude]


def read_geojson(path: Path) -> dict[str, Any]:
    """The file at `path`, GeoJSON or a table of longitudes and latitudes, in the checked form."""
    text = read_text(path, MAX_GEOJSON_BYTES)
    if not text.lstrip().startswith(("{", "[")) and has_header(text, POLYGON_COLUMNS):
        features = polygon_features(path, text, UNNAMED)
        try:
            return checked_geojson({"type": "FeatureCollection", "features": features})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    if not text.lstrip().startswith(("{", "[")) and re.match(r"\s*[-+]?\d.*\n", text):
        raise InputError(f"{path}: a table needs the headings longitude and latitude")
    if text.count("[") > 2 * MAX_VERTICES:  # before the time and memory of parsing
        raise InputError(f"{path}: {_TOO_MANY}")
    try:
        return checked_geojson(json.loads(text))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def checked_geojson(data: object) -> dict[str, Any]:
    """Check `data`, parsed GeoJSON, and return it as a collection of named multi-polygons.

    Features that share a name are joined. Points and lines cover nothing, and are dropped.
    """
    if not isinstance(data, dict) or not isinstance(data.get("type"), str):
        raise InputError("it is not a GeoJSON object with a type")
    if _kind(data) == "topology":
        raise InputError("it is TopoJSON: export it as GeoJSON")
    features = data.get("features") if _kind(data) == "featurecollection" else [data]
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise InputError("features must be a list of objects")
    named: dict[str, list[Polygon]] = {}
    vertices = 0
    for number, feature in enumerate(features, 1):
        name = _name(feature)
        geometry = feature.get("geometry") if _kind(feature) == "feature" else feature
        try:
            found = [rings for rings in _polygons(geometry) if rings]
            vertices += sum(len(ring) for rings in found for ring in rings)
            if vertices > MAX_VERTICES:
                break
            polygons = [[_ring(ring, data.get("crs")) for ring in rings] for rings in found]
        except (TypeError, LookupError, AttributeError):
            raise InputError(
                f"feature {number} ({name}): its geometry is malformed; "
                "a Polygon's coordinates are [[[longitude, latitude], ...]]"
            ) from None
        except ValueError as error:
            raise InputError(f"feature {number} ({name}): {error}") from None
        # Simplifying a map collapses islets and ponds, which then cover nothing.
        polygons = [[r for r in rings if len(r) > 2] for rings in polygons if len(rings[0]) > 2]
        if polygons:
            named.setdefault(name, []).extend(polygons)
    if vertices > MAX_VERTICES:
        raise InputError(_TOO_MANY)
    if not named:
        raise InputError("it holds no polygon with three positions or more")
    return {
        "type": "FeatureCollection",
        "features": [
            {
                "type": "Feature",
                "properties": {"name": name},
                "geometry": {"type": "MultiPolygon", "coordinates": polygons},
            }
            for name, polygons in named.items()
        ],
    }


def polygons_by_name(checked: dict[str, Any]) -> dict[str, list[Polygon]]:
    """Each feature's polygons, in degrees. `checked` comes from `checked_geojson`."""
    return {f["properties"]["name"]: f["geometry"]["coordinates"] for f in checked["features"]}


def _kind(member: dict[str, Any]) -> str:
    return str(member.get("type")).strip().lower()


def _name(feature: dict[str, Any]) -> str:
    properties = feature.get("properties")
    pairs = [("id", feature.get("id"))]
    pairs += properties.items() if isinstance(properties, dict) else ()
    known = {
        str(key).strip().lower(): str(value).strip()
        for key, value in pairs
        if isinstance(value, str | int | float) and str(value).strip()
    }
    return next((known[key][:200] for key in _NAME_KEYS if key in known), UNNAMED)


def _polygons(geometry: Any) -> Iterator[Any]:
    match _kind(geometry) if geometry else None:
        case "polygon":
            yield geometry["coordinates"]
        case "multipolygon":
            yield from geometry["coordinates"]
        case "geometrycollection":
            for part in geometry["geometries"]:
                yield from _polygons(part)
        case str(kind) if kind not in _NO_AREA:
            raise ValueError(f"{geometry.get('type')!r:.40} is not a type of geometry")


def _ring(positions: Any, crs: object) -> list[list[float]]:
    for number, position in enumerate(positions, 1):
        for value in position[:2]:
            if isinstance(value, list):
                raise TypeError
            if isinstance(value, bool) or not (isinstance(value, int | float) and abs(value) < 1e9):
                raise ValueError(f"position {number} has {value!r:.40}, where a number belongs")
    ring = np.array([(position[0], position[1]) for position in positions], dtype=float).reshape(
        -1, 2
    )
    for x, y in ring[(np.abs(ring) > [360.001, 90.001]).any(axis=1)][:1]:
        system = re.search(r"EPSG\W+(\d{1,8})", str(crs))
        advice = "in that order"
        if system and system[1] != "4326":
            advice = f"so export it as WGS 84 in place of EPSG:{system[1]}"
        raise ValueError(f"[{x:g}, {y:g}] must be [longitude, latitude] in degrees, {advice}")
    return list(ring.tolist())
