"""A cell's measured rows, brought to the antenna's frequencies without extrapolating."""

from collections.abc import Sequence

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.description.cell import ResponseRow
from reflectra_synthesis.description.schema import Fault

_WHERE = ("cell", "response")


def tabulate(
    rows: Sequence[ResponseRow], frequencies_ghz: Sequence[float]
) -> tuple[Reals, Complexes]:
    """The settings (L,), ascending, and their responses (F, L), or (1, L) with no frequencies."""
    if len({row.frequency_ghz is None for row in rows}) > 1:
        raise Fault(_WHERE, "give frequency_ghz on every row, or on none")
    settings, column = np.unique([float(row.setting) for row in rows], return_inverse=True)
    measured_ghz, line = np.unique([row.frequency_ghz or 0.0 for row in rows], return_inverse=True)
    if len(settings) < 2:
        raise Fault(_WHERE, "it needs at least two different settings")
    _check_complete(settings, measured_ghz, line * len(settings) + column)
    magnitude, phase = np.empty((2, len(measured_ghz), len(settings)))
    magnitude[line, column] = [row.field_ratio for row in rows]
    phase[line, column] = np.radians([row.phase_deg for row in rows])
    if rows[0].frequency_ghz is None:
        return settings, magnitude * np.exp(1j * phase)

    low, high = measured_ghz[0], measured_ghz[-1]
    for frequency in frequencies_ghz:
        if not low * (1 - 1e-6) <= frequency <= high * (1 + 1e-6):
            raise Fault(_WHERE, f"it covers {low:g} to {high:g} GHz, and not {frequency:g} GHz")
    at_antenna = [
        np.array([np.interp(frequencies_ghz, measured_ghz, part) for part in values.T]).T
        for values in (magnitude, np.unwrap(phase, axis=0))
    ]
    return settings, at_antenna[0] * np.exp(1j * at_antenna[1])


def _check_complete(settings: Reals, measured_ghz: Reals, places: Integers) -> None:
    """Each setting must be listed once at each frequency."""
    places = np.append(np.sort(places), len(settings) * len(measured_ghz))
    if not (wrong := places != np.arange(len(places))).any():
        return
    due = int(wrong.argmax())
    twice = places[due] < due
    line, column = divmod(due - 1 if twice else due, len(settings))
    at = f" at {measured_ghz[line]:g} GHz" if measured_ghz[line] else ""
    cause = "is listed twice" if twice else "is missing"
    raise Fault(_WHERE, f"the setting {settings[column]:g} {cause}{at}")


def between_biases(
    biases: Reals, responses: Complexes, step_v: float | None
) -> tuple[Reals, Complexes]:
    """The response at every step of bias, by a cubic that never overshoots the measurements."""
    from scipy.interpolate import PchipInterpolator

    low, high = biases[0], biases[-1]
    step_v = max(step_v or 10 ** np.floor(np.log10((high - low) / 500)), (high - low) / 2**16)
    steps = np.arange(np.ceil(low / step_v), np.floor(high / step_v) + 1) * step_v
    fine = np.unique(np.clip(np.round([low, *steps, high], 9), low, high))
    magnitude, phase = (
        PchipInterpolator(biases, values, axis=1)(fine)
        for values in (np.abs(responses), np.unwrap(np.angle(responses), axis=1))
    )
    return fine, magnitude * np.exp(1j * phase)
