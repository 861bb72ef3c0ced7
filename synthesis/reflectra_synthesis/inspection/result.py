"""What was found in a file: figures for a program, lines for a person, and things to plot."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Reals

MAX_LISTED = 12  # lines or curves, where a file may have thousands


@dataclass(frozen=True)
class LinePlot:
    """A panel of curves."""

    x_label: str
    y_label: str
    curves: Sequence[tuple[str, Reals, Reals]]  # name, x and y
    depth: float | None = None  # how far below the top to show, in the unit of y
    title: str = ""


@dataclass(frozen=True)
class ScatterPlot:
    """A panel of points, coloured by `values` if it has any."""

    x_label: str
    y_label: str
    x: Reals
    y: Reals
    label: str = ""
    values: Reals | None = None
    depth: float | None = None
    title: str = ""


@dataclass(frozen=True)
class Inspection:
    """`facts` go into the JSON report, and `lines` into the summary."""

    kind: str  # what it is for, such as "pattern"
    format: str
    points: int | None
    facts: dict[str, Any] = field(default_factory=dict)
    lines: Sequence[str] = ()
    panels: Sequence[LinePlot | ScatterPlot] = ()

    def report(self) -> dict[str, Any]:
        return {"kind": self.kind, "format": self.format, "points": self.points} | self.facts

    def summary(self) -> str:
        count = "" if self.points is None else f", {self.points} point{'s' * (self.points != 1)}"
        return "\n".join([f"{self.kind} ({self.format}){count}", *self.lines])


def extent(values: Reals) -> list[float]:
    """The least and greatest of `values`, ignoring NaN."""
    return [float(np.nanmin(values)), float(np.nanmax(values))]


def extent_text(name: str, ends: Sequence[float]) -> str:
    """`name` and its range `ends`, as in "x 1 to 2"."""
    return f"{name} {ends[0]:g}" if ends[0] == ends[1] else f"{name} {ends[0]:g} to {ends[1]:g}"


def shortened(lines: Sequence[str]) -> list[str]:
    """The first `MAX_LISTED` of `lines`, and a line that counts the rest."""
    more = len(lines) - MAX_LISTED
    return [*lines[:MAX_LISTED], *[f"and {more} more"] * (more > 0)]
