"""From states and their raw readings to a calibration."""

from collections.abc import Callable

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.linear import fit_linear
from reflectra_synthesis.calibration.readings import Readings


def fit_calibration(
    antenna: Antenna,
    states: Complexes,
    readings: Readings,
    *,
    probe_distance_mm: float | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Calibration:
    """Fit a model of the real antenna to its readings.

    Args:
        antenna: The nominal antenna.
        states: (S, 1 or F, N) the cells' nominal responses, in the order of measurement.
        readings: The raw readings.
        probe_distance_mm: The probe's distance, or None for the far field.
        progress: Called with the share of the work that is done.

    Returns:
        The calibration. Its `held_out` has the predictions of states that the fit did not see.

    Raises:
        InputError: The antenna cannot be calibrated, or the readings are too few.
    """
    return fit_linear(
        antenna, states, readings, probe_distance_mm=probe_distance_mm, progress=progress
    )
