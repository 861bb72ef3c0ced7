"""The same antenna and cells, at frequencies that the bench file does not list."""

from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.antenna.conformal import TabulatedArray
from reflectra_synthesis.cells.build import build_cell
from reflectra_synthesis.description.antenna import RadiatorSpec
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.horn import FeedSpec
from reflectra_synthesis.description.pattern import PatternData
from reflectra_synthesis.description.schema import Fault

_WIDEST_RATIO = 10  # further from the band than this, a frequency is likely in the wrong unit


def retune(design: DesignSpec, antenna: Antenna, frequencies_ghz: list[float]) -> Antenna:
    """Build the antenna at other frequencies. Data is interpolated, and never extrapolated.

    Args:
        design: The description of the antenna and its cell.
        antenna: The antenna that was built from `design`, at its own frequencies.
        frequencies_ghz: The frequencies that are wanted, each once.

    Returns:
        An antenna whose cell takes the same settings, with rows at `frequencies_ghz`.

    Raises:
        InputError: The description has no data for one of the frequencies. It names the key.
    """
    spec, listed = design.antenna, design.antenna.frequencies_ghz
    low, high = min(listed) / _WIDEST_RATIO, max(listed) * _WIDEST_RATIO
    _check_within(("antenna", "frequency_ghz"), "its model", low, high, frequencies_ghz)
    changes: dict[str, Any] = {"frequency_ghz": frequencies_ghz}
    for key, part in (("feed", spec.feed), ("element", spec.element)):
        if part:
            changes[key] = _source_at(key, part, listed, frequencies_ghz)
    if isinstance(spec.patterns, PatternData):
        changes["patterns"] = _file_at(("patterns",), spec.patterns, listed, frequencies_ghz)
    if spec.feed and antenna.layout.area_m2 is None:  # its default follows the highest frequency
        changes["cell_area_mm2"] = 1e6 * float(np.pi / antenna.wavenumbers.max()) ** 2
    tuned = design.model_copy(update={"antenna": spec.model_copy(update=changes)})
    rows = spec.patterns if isinstance(spec.patterns, list) else None
    if isinstance(antenna, TabulatedArray) and rows and rows[0].frequency_ghz is None:
        # Such a table was referred to its elements at the design's own middle frequency.
        array = TabulatedArray(tuned.antenna, antenna.layout, build_cell(tuned), like=antenna)
        array.probe = antenna.probe
        return array
    return build_antenna(tuned)


def _source_at(
    key: str, part: FeedSpec | RadiatorSpec, listed: list[float], wanted: list[float]
) -> FeedSpec | RadiatorSpec:
    if part.pattern:
        data = _file_at((key, "pattern"), part.pattern, listed, wanted)
        return part.model_copy(update={"pattern": data})
    name = "gain_dbi" if isinstance(part, FeedSpec) and part.gain_dbi is not None else "q"
    values = getattr(part, name)
    if not isinstance(values, list) or len(values) == 1:
        return part
    _check_within(("antenna", key, name), "it", min(listed), max(listed), wanted)
    order = np.argsort(listed)
    between = np.interp(wanted, np.array(listed)[order], np.array(values)[order])
    return part.model_copy(update={name: between.tolist()})


def _file_at(
    keys: tuple[str, ...], data: PatternData, listed: list[float], wanted: list[float]
) -> PatternData:
    """A file is read for the listed frequencies. A set that serves them all serves between them."""
    sets = data.sets or [0]
    if len(sets) == 1 or len(set(sets)) > 1:
        held = ", ".join(f"{value:g}" for value in listed)
        raise Fault(
            ("antenna", *keys),
            f"it was read for {held} GHz, and not {wanted[0]:g} GHz: "
            "add that to antenna.frequency_ghz",
        )
    _check_within(("antenna", *keys), "it", min(listed), max(listed), wanted)
    return data.model_copy(update={"sets": sets[:1] * len(wanted)})


def _check_within(
    keys: tuple[str, ...], subject: str, low: float, high: float, wanted: list[float]
) -> None:
    for frequency in wanted:
        if not low * (1 - 1e-6) <= frequency <= high * (1 + 1e-6):
            raise Fault(
                keys, f"{subject} covers {low:g} to {high:g} GHz, and not {frequency:g} GHz"
            )
