"""The one form that runs, patterns and calibrations take before any format writes them."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.goals.levels import field_db

FORMAT = 1
_UNITS = {"deg": "degree", "ghz": "GHz", "mm": "mm", "db": "dB", "s": "s"}
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class ExportData:
    """K rows, each with labels (K,), and complex values (K, F) in one or two channels.

    A label's name ends in its unit. With no `phase`, the values are magnitudes.
    """

    title: str
    row: str  # what a row is: a point, a direction or an element
    labels: Columns
    frequencies_ghz: Reals
    values: Complexes  # (C, K, F), co-polar first
    meaning: str  # of the values
    provenance: Mapping[str, Any]
    phase: bool = True
    gain: bool = False  # whether |value|² is gain
    polarization: str = "x"  # of the co-polar channel, unless a label gives it
    summary: str = ""
    patterns: Callable[[], "ExportData"] | None = field(default=None, repr=False)  # of elements
    gated: Complexes | None = None  # (C, K, F): `values` after a time gate, or NaN

    def measures(self, rows: slice = slice(None)) -> Iterator[tuple[str, Reals]]:
        """The values of `rows` as real columns (K, F), under the names that every format uses."""
        channels = dict(zip(("", "cross_"), self.values[:, rows], strict=False))
        if self.gated is not None:
            channels |= zip(("gated_", "gated_cross_"), self.gated[:, rows], strict=False)
        for prefix, values in channels.items():
            yield f"{prefix}db", field_db(values)
            if self.phase:
                yield f"{prefix}phase_deg", np.degrees(np.angle(values))
                yield f"{prefix}re", values.real
                yield f"{prefix}im", values.imag

    def units(self, name: str) -> str:
        """The unit of the label or measure called `name`."""
        unit = _UNITS.get(name.rpartition("_")[2], "1")
        return "dBi" if unit == "dB" and self.gain else unit

    def attributes(self) -> dict[str, str | int | float]:
        """Flat, as NetCDF and MATLAB hold them: whatever is nested becomes JSON."""
        given = {
            "title": self.title,
            "source": f"Reflectra {version('reflectra')}",
            "reflectra_format": FORMAT,
            "values": self.meaning,
            "time_convention": "exp(+jwt)",
            **self.provenance,
        }
        return {key: _flat(value) for key, value in given.items() if value is not None}

    def groups(self) -> list[tuple[str, Integers]]:
        """The rows of each state, element or polarisation, under a name that is safe for a file."""
        for key in ("state", "element", "polarization"):
            if key in self.labels:
                order = np.argsort(self.labels[key], kind="stable")
                names, starts = np.unique(self.labels[key][order], return_index=True)
                width = len(str(names[-1])) * (names.dtype.kind == "i")
                parts = zip(names, np.split(order, starts[1:]), strict=True)
                return [(f"{key}-{str(name).zfill(width)}", rows) for name, rows in parts]
        return [("pattern", np.arange(self.values.shape[1]))]

    def need_phase(self, format_name: str) -> None:
        """Refuse data with no phase, for the format called `format_name`."""
        if not self.phase:
            raise InputError(
                f"{format_name} holds complex values, and these readings are of power alone: "
                "use .csv, .nc or .mat"
            )


def one_line(text: object) -> str:
    """`text` as printable ASCII, for a comment that ends with its line."""
    return json.dumps(str(text))[1:-1].replace("\x7f", " ")


def _flat(value: object) -> str | int | float:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, str):
        return value.replace("\0", " ").encode(errors="replace").decode()
    return value if isinstance(value, int | float) else json.dumps(value)
