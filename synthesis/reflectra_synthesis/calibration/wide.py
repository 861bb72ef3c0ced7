"""Headings of a table of readings that has a column for each direction or for each state."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from reflectra_synthesis.calibration.states import STATE_WORDS
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.headings import words_of

# A number, or an S-parameter's name, which is a word. m7p5 is −7.5.
_NUMBER = re.compile(r"(?:[-+−]|(?<![a-z])m|(?<=az)m|(?<=el)m|minus_?|neg_?)?\d+(?:[.,p]\d+)?")
_TRACE = re.compile(r"(?<![a-z\d])s[12][12](?=[^\d.]+.*\d)")
_AXES = {name: f"{name}_deg" for name in ("azimuth", "elevation", "theta", "phi")}
_AXES |= {"pan": "azimuth_deg", "tilt": "elevation_deg", "u": "u", "v": "v"}
_AXES |= dict.fromkeys((*STATE_WORDS, "s", "st", "cfg", "beam"), "state")
_GHZ = {"hz": 1e-9, "khz": 1e-6, "mhz": 1e-3, "ghz": 1.0}
_DECIBELS = {"db", "dbm", "dbi", "rssi", "rsrp"}
_ANGLES = {"deg", "degrees", "angle"}
_NEUTRAL = {"at", "p", "power", "rx", "level", "gain", "magnitude", "reading", "received", "f"}
_KNOWN = {*_AXES, *_GHZ, *_DECIBELS, *_ANGLES, *_NEUTRAL}
_KNOWN |= {"re", "im", "phase", "linear", "cross", "co", "frequency"}

Key = tuple[tuple[str, float | str], ...]  # what a column is for, such as ("azimuth_deg", -90.0)


@dataclass(frozen=True)
class WideColumn:
    """One of many columns of readings.

    Attributes:
        place: Its index.
        quantity: What it holds, such as `db` or `re`. It is empty if the heading does not say.
        key: Its state, direction or frequency. An angle of no named axis is `angle`, and a number
            with no name at all is `number`.
    """

    place: int
    quantity: str
    key: Key


def wide_column(place: int, heading: str, names: Sequence[str] = ()) -> WideColumn | None:
    """What the `heading` at index `place` says, if it is one such as `dbm_at_-90` or `db_state_3`.

    `names` are the states' labels, if they are text.
    """
    for name in names:
        rest = heading.removesuffix(name)
        if rest != heading and not rest[-1:].isalnum() and _KNOWN.issuperset(words_of(rest)):
            return WideColumn(place, _quantity(words_of(rest)), (("state", name),))
    text = _TRACE.sub("", heading.lower())
    numbers, between = _NUMBER.findall(text), [words_of(part) for part in _NUMBER.split(text)]
    words = [word for part in between for word in part]
    if not numbers or len(heading) > 100 or re.fullmatch(r"s[12][12]\W?_?\D*", text):
        return None
    if not (_KNOWN.issuperset(words) or _DECIBELS.intersection(words)):
        return None
    key: dict[str, float | str] = {}
    for written, before, after in zip(numbers, between, between[1:], strict=False):
        digits = re.sub(r"^(minus_?|neg_?|m|−)", "-", written)
        value = float(digits.replace(",", ".").replace("p", "."))
        axis = next((_AXES[word] for word in reversed(before) if word in _AXES), None)
        if after and after[0] in _GHZ:
            axis, value = "frequency_ghz", value * _GHZ[after[0]]
        elif axis is None and not _KNOWN.issuperset(before):
            return None  # such as rx1_dbm's neighbour ant2_dbm: a number of some other kind
        elif axis is None:
            axis = "angle" if _ANGLES.intersection(words) and "phase" not in words else "number"
        if axis in key:
            return None
        key[axis] = abs(value) if axis == "state" else value
    return WideColumn(place, _quantity(words), tuple(sorted(key.items())))


def wide_columns(headings: Sequence[str], names: Sequence[str]) -> dict[Key, dict[str, int]]:
    """For each state or direction in `headings`, the index of each of its quantities.

    Args:
        headings: The headings, with "" for those that are already understood.
        names: The states' labels, if they are text.

    Raises:
        InputError: Two columns hold the same reading, or the columns are of several kinds.
    """
    found: dict[Key, dict[str, int]] = defaultdict(dict)
    for place, heading in enumerate(headings):
        column = wide_column(place, heading, names)
        if column and (other := found[column.key].setdefault(column.quantity, place)) != place:
            raise InputError(f"columns {headings[other]!r} and {heading!r} are one reading")
    kinds = {
        (tuple(dict(key)), frozenset(places)): headings[min(places.values())]
        for key, places in found.items()
    }
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"the readings under {first!r} and under {second!r} are laid out differently: "
            "name every such column in one way"
        )
    return dict(found)


def _quantity(words: Sequence[str]) -> str:
    prefix = "cross_" if "cross" in words else ""
    for word, quantity in (("re", "re"), ("im", "im"), ("phase", "phase_deg")):
        if word in words:
            return prefix + quantity
    if "linear" in words:
        return f"{prefix}magnitude_linear"
    return f"{prefix}db" if _DECIBELS.intersection(words) else ""
