"""Whether a beam suits an antenna: its number of elements, and its frequencies."""

from collections.abc import Sequence

import numpy as np

from reflectra_synthesis.arrays import Flags
from reflectra_synthesis.description.pattern import PatternData, match_sets
from reflectra_synthesis.description.quantities import (
    MAX_GOAL_LEVELS,
    MAX_GOAL_POINTS,
    listed,
    middle_of,
)
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


def select_frequencies(wanted_ghz: float | list[float] | None, known_ghz: Sequence[float]) -> Flags:
    """Which of an antenna's frequencies a limit applies at: all of them, unless it names some."""
    if wanted_ghz is None:
        return np.ones(len(known_ghz), dtype=bool)
    wanted = np.array(listed(wanted_ghz))
    same = np.abs(wanted[:, None] / np.array(known_ghz) - 1) < 1e-6
    for stranger in wanted[~same.any(axis=1)]:
        known = ", ".join(f"{value:g}" for value in known_ghz)
        raise Fault("frequency_ghz", f"the antenna has no {stranger:g} GHz, only {known}")
    return np.asarray(same.any(axis=0))


def target_set(beam: BeamSpec, data: PatternData, frequencies_ghz: Sequence[float]) -> int:
    """The set that gives the shape at all frequencies: the only one, or the middle frequency's."""
    band, count = list(dict.fromkeys(frequencies_ghz)), data.arrays()[2].shape[1]
    named = data.frequencies_ghz if count > 1 else None
    band = [band[middle_of(band)]] if named else band
    chosen = [beam.target_set] if beam.target_set else None
    try:
        return match_sets(count, named, band, chosen, "target_set")[middle_of(band)]
    except InputError as error:
        raise Fault("target", str(error)) from None


def check_fit(beam: BeamSpec, count: int, frequencies_ghz: Sequence[float]) -> None:
    if beam.phase_deg is not None and len(beam.phase_deg) != count:
        raise Fault("phase_deg", f"{len(beam.phase_deg)} phases for {count} elements")
    if isinstance(beam.target, PatternData):
        target_set(beam, beam.target, frequencies_ghz)
    for key in ("nulls", "mask", "cuts", "zones"):
        for place, part in enumerate(getattr(beam, key) or ()):
            try:
                select_frequencies(part.frequency_ghz, frequencies_ghz)
            except Fault as fault:
                raise fault.under(key, place) from None
    try:
        select_frequencies(beam.outside.frequency_ghz if beam.outside else None, frequencies_ghz)
    except Fault as fault:
        raise fault.under("outside") from None


def check_points(points: int, frequencies: int) -> None:
    """Called as a goal's points mount up, so that the rest are never sampled."""
    if points > (most := min(MAX_GOAL_POINTS, MAX_GOAL_LEVELS // frequencies)):
        raise InputError(f"the limits need over {most:,} points: use fewer cuts or zones")


def check_setting(beam: BeamSpec, *, fed_directly: bool, in_orbit: bool) -> None:
    """Refuse what a beam asks of a feed network or a satellite that the bench does not have."""
    if (beam.amplitude_ratio or 1) > 1 and not fed_directly:
        raise Fault("amplitude_ratio", "amplitudes are free only in a directly fed array")
    if beam.coverage and not in_orbit:
        raise Fault("coverage", "places on the Earth need a [satellite] in the bench file")


def check_phases(beam: BeamSpec, *, printed: bool) -> None:
    if printed and beam.phases == "per-frequency":
        raise Fault("phases", "a printed cell has one geometry for all frequencies")
