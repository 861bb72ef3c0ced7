"""The link from the feed, by way of the cells, to the probe."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.levels import decibels, power_of


def path_loss_db(antenna: Antenna, state: Complexes, uv: complex | None = None) -> Reals | None:
    """The power into the feed over the power out of the probe, with the turntable at zero.

    It includes the gains of both horns. It leaves out cables, and any path that misses the cells.

    Args:
        antenna: The antenna, with or without a calibration.
        state: (1 or F, N) the cells' state.
        uv: The direction u + jv to which the probe is carried. By default it stays in its place.

    Returns:
        (F,) in dB. It is None with no `probe.distance_mm`, under a plane wave, or where the
        antenna's pattern is not known.
    """
    probe = antenna.probe
    if probe.distance_m is None or probe.plane_wave_feed:
        return None
    seen = antenna.at_probe()
    points = seen.probe_points(None if uv is None else np.array([uv]))
    points = replace(points, feed_fixed_in_room=False)
    if not seen.reaches(points).all():
        return None
    gain = power_of(seen.radiate(state, points))[:, 0, 0]
    return -decibels(gain * probe.gain / (2 * antenna.wavenumbers * probe.distance_m) ** 2)


def grouping_loss_db(antenna: Antenna, aim: complex) -> float | None:
    """The gain towards `aim` (u + jv) that groups give up, against a free phase for every cell."""
    if antenna.groups is None:
        return None
    fields = antenna.contributions(aim.real, aim.imag)[antenna.middle]
    free, grouped = (np.abs(each).sum() ** 2 for each in (fields, antenna.groups.sum(fields)))
    return float(decibels(free + 1e-30) - decibels(grouped + 1e-30))
