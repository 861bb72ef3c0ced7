"""Column headings as people write them: `x_mm`, `X [mm]` and `x (m)` are one column."""

import difflib
import math
import re
from collections.abc import Sequence

from reflectra_synthesis.errors import InputError

_DEGREE = math.pi / 180
# Each unit's quantity, and its size in SI.
_UNITS = {
    "m": ("length", 1.0),
    "cm": ("length", 1e-2),
    "mm": ("length", 1e-3),
    "um": ("length", 1e-6),
    "nm": ("length", 1e-9),
    "meter": ("length", 1.0),
    "in": ("length", 0.0254),
    "mil": ("length", 2.54e-5),
    "rad": ("angle", 1.0),
    "radians": ("angle", 1.0),
    "deg": ("angle", _DEGREE),
    "degree": ("angle", _DEGREE),
    "degrees": ("angle", _DEGREE),
    "hz": ("frequency", 1.0),
    "khz": ("frequency", 1e3),
    "mhz": ("frequency", 1e6),
    "ghz": ("frequency", 1e9),
    "thz": ("frequency", 1e12),
    "s": ("time", 1.0),
    "ms": ("time", 1e-3),
    "us": ("time", 1e-6),
    "v": ("voltage", 1.0),
    "mv": ("voltage", 1e-3),
    "db": ("level", 1.0),
    "dbi": ("gain", 1.0),
    "dbm": ("power", 1.0),
}
_SPELLINGS = str.maketrans(
    {"°": " deg ", "º": " deg ", "µ": "u", "μ": "u", "θ": "theta", "φ": "phi", "ϕ": "phi"}
)
_SYNONYMS = {"freq": "frequency", "real": "re", "imag": "im", "imaginary": "im", "mag": "magnitude"}
_SYNONYMS |= {"az": "azimuth", "el": "elevation", "lat": "latitude", "phases": "phase"}
_SYNONYMS |= dict.fromkeys(("lon", "long", "lng"), "longitude")


def words_of(heading: str) -> list[str]:
    """The words of a `heading`, in lower case and in their usual spelling."""
    words = re.findall(r"[^\W_]+", heading.lower().translate(_SPELLINGS))
    return [_SYNONYMS.get(word, word) for word in words]


def names_column(heading: str, column: str) -> bool:
    """Whether `heading` names `column`, in a unit that converts to the column's."""
    return _factor(heading, column) is not None


def _split(heading: str) -> tuple[str, str | None]:
    """A heading's name and its unit, if it has one."""
    words = words_of(heading)
    if len(words) > 2 and words[-2].startswith("deg") and words[-1] in ("e", "n", "east", "north"):
        words.pop()
    if len(words) > 1 and words[-1] in _UNITS:
        return "_".join(words[:-1]), words[-1]
    return "_".join(words), None


def unit_of(unit: str) -> tuple[str, float] | None:
    """The quantity that `unit` measures and its size in SI, if it is known."""
    return _UNITS.get(unit.lower().translate(_SPELLINGS).strip())


def with_units(headings: Sequence[str], row: Sequence[str]) -> list[str] | None:
    """`headings` with the units in the `row` under them, or None if that row is not of units."""
    units = [cell.strip(" []()-–") for cell in row]
    dashes = any(row) and not any(units)  # no column has a unit
    if not (dashes or any(map(unit_of, units))) or any(re.match(r"[+\-−.,]*\d", u) for u in units):
        return None
    labelled = list(headings)
    for place, (heading, unit) in enumerate(zip(headings, units, strict=False)):
        own = _split(heading)[1]
        if not unit_of(unit):
            continue
        if own and unit_of(own) != unit_of(unit):
            raise InputError(f"column {heading!r} has the unit {unit!r} under it")
        if not own and not unit_of(heading):
            labelled[place] = f"{heading} [{unit}]"
    return labelled


def count_known(headings: Sequence[str], columns: Sequence[str]) -> int:
    """How many of `headings` name one of `columns`, whatever their units."""
    names = {_split(column)[0] for column in columns}
    return sum(_split(heading)[0] in names for heading in headings)


def match(headings: Sequence[str], columns: Sequence[str]) -> dict[str, tuple[int, float]]:
    """For each of `columns` in `headings`, its index and the factor to the column's unit.

    Other headings are ignored, unless they look like a misspelling of a column that is absent.
    """
    found: dict[str, tuple[int, float]] = {}
    unknown = []
    for place, heading in enumerate(headings):
        factors = {c: factor for c in columns if (factor := _factor(heading, c)) is not None}
        if not factors:
            unknown.append(heading)
        for column, factor in factors.items():
            if column in found:
                raise InputError(f"two columns give {column}")
            found[column] = (place, factor)
    absent = [column for column in columns if column not in found]
    for heading in unknown:
        _refuse_misspelling(heading.strip(), absent)
    return found


def _factor(heading: str, column: str) -> float | None:
    (name, unit), (wanted_name, wanted_unit) = _split(heading), _split(column)
    if name != wanted_name:
        return None
    if unit is None or wanted_unit is None:
        return 1.0 if unit == wanted_unit else None
    (quantity, size), (wanted_quantity, wanted_size) = _UNITS[unit], _UNITS[wanted_unit]
    return size / wanted_size if quantity == wanted_quantity else None


def _refuse_misspelling(heading: str, absent: Sequence[str]) -> None:
    name, unit = _split(heading)
    if same := [column for column in absent if _split(column)[0] == name]:
        fault = "gives no unit" if unit is None else "is in a unit that does not fit"
        raise InputError(f"column {heading!r} {fault}: name it {' or '.join(same)}")
    spelt = f"{name}_{unit}" if unit else name
    near = [column for column in absent if spelt.startswith(f"{_split(column)[0]}_")]
    if near := near or difflib.get_close_matches(spelt, absent, n=1, cutoff=0.82):
        raise InputError(f"unknown column {heading!r}: did you mean {near[0]}?")
