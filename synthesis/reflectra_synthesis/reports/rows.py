"""Naming the rows of a pattern: one for each frequency, and for each polarisation if it has any."""

from collections.abc import Mapping
from typing import Any

from reflectra_synthesis.antenna.antenna import Antenna

_NAMES = {"x": "x-polarised", "y": "y-polarised", "rhcp": "RHCP", "lhcp": "LHCP"}


def rows_of(antenna: Antenna) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = [{"frequency_ghz": ghz} for ghz in antenna.frequencies_ghz]
    for row, polarization in zip(rows, antenna.polarizations, strict=False):
        row["polarization"] = polarization
    return rows


def row_name(row: Mapping[str, Any]) -> str:
    name = f"{row['frequency_ghz']:g} GHz"
    return f"{name} {_NAMES[row['polarization']]}" if "polarization" in row else name
