"""The interface of a printed cell, whether the cell solver or a user's sweep describes it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals

ROTATION, SCALE = "rotation_deg", "cell_scale"
Progress = Callable[[float], None]


@dataclass(frozen=True)
class GeometryParameter:
    """A part of the geometry that differs from cell to cell, with its range in SI or radians.

    It is a size, the `ROTATION`, or the `SCALE` of the cell's own pitch in a distorted grid.
    """

    name: str
    low: float
    high: float


class Response(Protocol):
    """N cells, each at its own angle of incidence."""

    def __call__(self, geometry: Reals) -> tuple[Complexes, Complexes]:
        """Geometry (D, N) to the matrices (F, N, 2, 2) and their derivatives (D, F, N, 2, 2)."""


class Approximation(Protocol):
    """A fast, smooth model of a cell: an interpolated table or a trained surrogate."""

    def at(self, theta: Reals, phi: Reals) -> Response: ...


class PrintedCell(ABC):
    """A cell's 2 × 2 reflection matrix against its geometry and the angle of incidence.

    Geometry is (D, N): the D parameters of N cells, in metres and radians. Angles are in radians.

    Attributes:
        parameters: The D parts of the geometry that may differ from cell to cell.
        source: What computes `matrices`, as a report names it.
    """

    parameters: tuple[GeometryParameter, ...]
    source: str

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def offsets_m(self) -> Reals:
        """(2, 2): where in the cell the part that reflects x lies, and the part for y."""
        return np.zeros((2, 2))

    @abstractmethod
    def matrices(self, geometry: Reals, theta: Reals, phi: Reals) -> Complexes:
        """Geometry (D, N) and angles (N,) to (F, N, 2, 2), as exactly as they can be known."""

    @abstractmethod
    def approximation(self, most_theta: float, progress: Progress) -> Approximation:
        """A model that holds from normal incidence to `most_theta`. `progress` gets 0 to 1."""

    def warnings(self, geometry: Reals, theta: Reals, phi: Reals) -> list[str]:
        """What its matrices for these cells, or their approximation, assume or leave out."""
        return []

    def outlines(self, geometry: Reals) -> dict[int, Reals]:
        """By layer from 1, the corners (N, R, 4, 2) of the metal about each cell's centre."""
        return {}
