"""How the turntable has turned the antenna in the room."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Reals


@dataclass(frozen=True)
class Pose:
    """The turns of the two axes from their zeros, and the φ of the plane in which azimuth turns.

    The room's frame is the antenna's frame with both axes at zero.
    """

    azimuth_rad: float = 0.0
    elevation_rad: float = 0.0
    cut_phi_rad: float = 0.0

    @property
    def axis(self) -> Reals:
        """(3,): the room's +z in the antenna's frame."""
        across, ahead = math.sin(self.azimuth_rad), math.cos(self.azimuth_rad)
        up, w = -ahead * math.sin(self.elevation_rad), ahead * math.cos(self.elevation_rad)
        uv = complex(across, up) * cmath.rect(1, self.cut_phi_rad)
        return np.array([uv.real, uv.imag, w])

    @property
    def matrix(self) -> Reals:
        """(3, 3): takes a point of the room to the antenna's frame. Azimuth carries elevation."""
        cut = _about(2, self.cut_phi_rad)
        return np.asarray(cut @ _about(0, self.elevation_rad) @ _about(1, self.azimuth_rad) @ cut.T)


def _about(axis: int, angle_rad: float) -> Reals:
    """The right-handed rotation about x, y or z."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.eye(3)
    matrix[first, first] = matrix[second, second] = math.cos(angle_rad)
    matrix[second, first], matrix[first, second] = math.sin(angle_rad), -math.sin(angle_rad)
    return matrix
