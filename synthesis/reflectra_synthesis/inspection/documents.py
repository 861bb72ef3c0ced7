"""Bench files, calibration files and GeoJSON."""

import json
import re
from pathlib import Path

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.geojson import polygons_by_name, read_geojson
from reflectra_synthesis.formats.text import read_text
from reflectra_synthesis.geometry.layout import lay_out
from reflectra_synthesis.inspection.result import (
    Inspection,
    LinePlot,
    ScatterPlot,
    extent,
    extent_text,
    shortened,
)
from reflectra_synthesis.pipeline.design_file import DesignFile


def inspect_bench(design: DesignFile) -> Inspection:
    """The elements, frequencies and beams of `design`."""
    places_mm = 1e3 * lay_out(design.antenna).positions_m
    frequencies = list(design.antenna.frequencies_ghz)
    facts = {"name": design.name, "elements": len(places_mm), "cell": design.cell.kind}
    lines = [
        f"{design.name}: {len(places_mm)} elements with {design.cell.kind} cells, at "
        f"{', '.join(f'{frequency:g}' for frequency in frequencies)} GHz",
        f"beams: {', '.join(shortened(list(design.beams))) or 'none'}",
    ]
    return Inspection(
        "bench file",
        "TOML",
        None,
        facts | {"frequencies_ghz": frequencies, "beams": list(design.beams)},
        lines,
        [ScatterPlot("x (mm)", "y (mm)", places_mm[:, 0], places_mm[:, 1])],
    )


def inspect_json(path: Path, head: str) -> Inspection:
    """The calibration or GeoJSON file at `path`, whose text begins with `head`."""
    if re.search(r'"kind"\s*:\s*"reflectra calibration"', head):
        return _calibration(path)
    return inspect_coverage(path, "GeoJSON")


def inspect_coverage(path: Path, format: str) -> Inspection:
    """The features and extent of the coverage at `path`. `format` is shown as its format."""
    areas = polygons_by_name(read_geojson(path))
    rings = [np.array(ring) for polygons in areas.values() for each in polygons for ring in each]
    corners = np.vstack(rings)
    ranges = {"longitude_deg": extent(corners[:, 0]), "latitude_deg": extent(corners[:, 1])}
    # One line, broken between the rings.
    borders = np.vstack([part for ring in rings for part in (ring, ring[:1], ring[:1] * np.nan)])
    return Inspection(
        "coverage",
        format,
        len(corners),
        {"features": list(areas), "ranges": ranges},
        [
            f"features: {', '.join(name or '(unnamed)' for name in shortened(list(areas)))}",
            *(extent_text(*pair) for pair in ranges.items()),
        ],
        [LinePlot("longitude (°)", "latitude (°)", [("", borders[:, 0], borders[:, 1])])],
    )


def _calibration(path: Path) -> Inspection:
    # Imported here because it loads the antenna models, which no other kind of file needs.
    from reflectra_synthesis.calibration.file import FORMAT, MAX_CALIBRATION_BYTES

    text = read_text(path, MAX_CALIBRATION_BYTES)
    try:
        stored = json.loads(text)
        version, elements, report = stored["format"], len(stored["source"]), dict(stored["report"])
        newer = version > FORMAT
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(f"{path}: it is not a whole calibration file ({error})") from None
    if newer:
        raise InputError(f"{path}: this Reflectra reads format {FORMAT}: upgrade it for {version}")
    lines = [
        f"{key}: {value:g}" if isinstance(value, float) else f"{key}: {value}"
        for key, value in report.items()
        if isinstance(value, str | int | float)
    ]
    facts = {"elements": elements, "report": report}
    return Inspection("calibration", "JSON", None, facts, [f"for {elements} elements", *lines])
