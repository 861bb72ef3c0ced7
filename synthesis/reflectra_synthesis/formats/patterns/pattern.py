"""A field pattern from a file, in one basis and one convention whatever wrote it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError

MAX_PATTERN_BYTES = 512 * 2**20


@dataclass(frozen=True)
class Pattern:
    """Samples in the file's order, with any repeats. Time goes as exp(+jωt).

    θ runs from 0 to π, and `field` (F, 2, M) holds Eθ and Eφ for those very angles, so a sample
    stored at a negative θ has had both its φ and its signs turned. With no `phase`, the two rows
    are the magnitudes of whichever orthogonal parts the file gave.
    """

    format: str  # its name in words, such as "GRASP cut"
    theta: Reals
    phi: Reals
    field: Complexes
    # What |Eθ|² + |Eφ|² is. Volts are r·E with no power given; "relative" has no known scale.
    scale: Literal["gain", "directivity", "volts", "relative"]
    frequencies_ghz: tuple[float, ...] | None = None  # None if the file does not name them
    phase: bool = True
    near: bool = False  # a near field: it can be inspected, but has no other use here
    warnings: tuple[str, ...] = ()
    rows: int | None = None  # stored for each frequency, where that is not M
    places: Reals | None = None  # (M, 2) on a near field's surface, which has no θ and φ
    # Where a file gives co- and cross-polar parts of no named polarization: the axis holding "co".
    copolar: Literal["x", "y"] | None = None

    @property
    def uv(self) -> Reals:
        """Direction cosines, (M, 2). They do not tell front from back: `theta` does."""
        sine = np.sin(self.theta)
        return np.column_stack([sine * np.cos(self.phi), sine * np.sin(self.phi)])

    def parts(self, polarization: str) -> Complexes:
        """Co- and cross-polar field, (F, 2, M).

        Args:
            polarization: The co-polar one: "x" or "y" (Ludwig-3), "rhcp" or "lhcp".
        """
        if not self.phase:
            raise InputError(
                f"this {self.format} holds no phase, so its {polarization} part cannot be found: "
                "export the complex field"
            )
        polarization = self.copolar or polarization
        cosine, sine = np.cos(self.phi), np.sin(self.phi)
        x = self.field[:, 0] * cosine - self.field[:, 1] * sine
        y = self.field[:, 0] * sine + self.field[:, 1] * cosine
        if polarization in ("x", "y"):
            pair = [x, y]
        elif polarization in ("rhcp", "lhcp"):
            pair = [(x + 1j * y) / np.sqrt(2), (x - 1j * y) / np.sqrt(2)]
        else:
            raise InputError(f"polarization {polarization!r} is not x, y, rhcp or lhcp")
        return np.stack(pair if polarization in ("x", "rhcp") else pair[::-1], axis=1)


def from_ludwig3(x: Complexes, y: Complexes, phi: Reals) -> Complexes:
    """Eθ and Eφ, (F, 2, M), from Ludwig-3 parts `x` and `y`, (F, M), at `phi` in radians."""
    cosine, sine = np.cos(phi), np.sin(phi)
    return np.stack([x * cosine + y * sine, y * cosine - x * sine], axis=1)


def from_circular(right: Complexes, left: Complexes, phi: Reals) -> Complexes:
    """Eθ and Eφ, (F, 2, M), from circular parts `right` and `left`, (F, M), at `phi` in radians.

    Their phase is referred to Ludwig-3 x.
    """
    return from_ludwig3((right + left) / np.sqrt(2), 1j * (left - right) / np.sqrt(2), phi)


def normalise_angles(theta: Reals, phi: Reals, field: Complexes) -> tuple[Reals, Reals, Complexes]:
    """The same samples with `theta` in 0 to π and `phi` in 0 to 2π.

    `field` (F, 2, M) changes sign where θ was negative, as both unit vectors reverse over a pole.
    """
    theta = np.where(np.abs(theta) > np.pi + 1e-9, (theta + np.pi) % (2 * np.pi) - np.pi, theta)
    over = theta < -1e-12
    phi = np.where(over, phi + np.pi, phi) % (2 * np.pi)
    return np.minimum(np.abs(theta), np.pi), phi, field * np.where(over, -1.0, 1.0)
