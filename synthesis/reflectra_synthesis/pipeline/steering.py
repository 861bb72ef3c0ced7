"""From a direction straight to the cells' settings, with no search: what tracking uses."""

import math

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.directions import angles_deg
from reflectra_synthesis.errors import InputError


class PencilBeams:
    """Pencil beams of one antenna, at its middle frequency. Threads may share it.

    Each cell takes its best setting for the reference state. Unlike a synthesised beam, no common
    phase is searched for, so coarse cells can lose a little more gain.
    """

    def __init__(self, antenna: Antenna) -> None:
        self._antenna, self._row = antenna, antenna.middle
        self._terms = antenna.steering_terms(self._row)

    def phase(self, u: float, v: float) -> Reals:
        """(N,): each cell's phase in radians, not quantised. The cells of a group share one."""
        return self._antenna.shared_phase(self._own_phase(u, v))

    def _own_phase(self, u: float, v: float) -> Reals:
        sine_squared = u * u + v * v
        if not sine_squared <= 1 + 1e-9:  # which refuses NaN too
            raise InputError(f"u {u:g}, v {v:g} is not a direction: u² + v² must be at most 1")
        if self._terms is not None:
            toward = np.array([u, v, math.sqrt(max(1 - sine_squared, 0)), 1])
            return np.asarray(toward @ self._terms)
        if not self._antenna.known(np.array([complex(u, v)]))[0]:
            theta, phi = angles_deg(u, v)
            raise InputError(f"the pattern is not known at theta {theta:.4g}°, phi {phi:.4g}°")
        return np.asarray(self._antenna.reference_phase(u, v)[self._row])

    def settings(self, u: float, v: float) -> Reals:
        """(N,): the words, angles or biases of a beam towards these direction cosines."""
        return self._antenna.cell.choose(self.phase(u, v))
