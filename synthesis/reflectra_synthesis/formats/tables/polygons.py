"""Coverage as a table of longitudes and latitudes, with each polygon's vertices in order."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.table import Table, parse_table

POLYGON_COLUMNS = ("longitude", "longitude_deg", "latitude", "latitude_deg")
_NAMES = ("zone", "zone_name", "zone_id", "name", "country", "region")
_PARTS = ("part", "polygon")


def polygon_features(path: Path, text: str, unnamed: str) -> list[dict[str, Any]]:
    """GeoJSON features. A polygon ends where its name or part changes, or on its first vertex.

    Args:
        path: The file, for messages.
        text: Its text.
        unnamed: The name for a polygon that has none.
    """
    table = parse_table(path, text, [*POLYGON_COLUMNS, *_NAMES, *_PARTS], words=(*_NAMES, *_PARTS))
    points = np.column_stack([_degrees(table, "longitude", 360), _degrees(table, "latitude", 90)])
    names, parts = _labels(table, _NAMES), _labels(table, _PARTS)
    features = []
    for (name, _), group in groupby(range(len(points)), lambda row: (names[row], parts[row])):
        rows = list(group)
        rings: list[list[list[float]]] = [[]]
        for point in points[rows].tolist():
            rings[-1].append(point)
            if len(rings[-1]) > 3 and point == rings[-1][0]:
                rings.append([])
        for ring in filter(None, rings):
            if len(set(map(tuple, ring))) < 3:
                raise table.fault(
                    rows[-1], "a polygon needs three vertices or more, in consecutive rows"
                )
            geometry = {"type": "Polygon", "coordinates": [ring]}
            properties = {"name": name or unnamed}
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return features


def _degrees(table: Table, name: str, limit: float) -> Reals:
    if not table.columns.keys() & {name, f"{name}_deg"}:
        raise InputError(f"{table.path}: it has no column {name}")
    values = table.filled(name if name in table.columns else f"{name}_deg")
    for row in np.flatnonzero(np.abs(values) > limit + 1e-3)[:1]:
        raise table.fault(int(row), f"{name} {values[row]:g} is not within ±{limit:g} degrees")
    return values


def _labels(table: Table, columns: tuple[str, ...]) -> list[str]:
    """An empty cell continues the label above it, as merged cells are saved."""
    given = next((table.words[name] for name in columns if name in table.words), None)
    labels = [""]
    for label in given or [""] * len(table.lines):
        labels.append(label or labels[-1])
    return labels[1:]
