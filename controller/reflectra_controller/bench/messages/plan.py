"""A run as a plan: what every kind of run supplies, and what it is given back."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from reflectra_controller.bench.messages.records import DirectionRecord
from reflectra_controller.boards.motion.shortcuts import Shortcuts
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.readings import Readings


@dataclass(frozen=True, eq=False)
class CellState:
    """Settings (N,) for the cells, and the version of the beam they came from, if any."""

    settings: Reals
    beam: str | None = None
    fingerprint: str | None = None
    table: dict[str, Any] | None = None
    shortcuts: Shortcuts | None = None  # given only where other settings may stand in for these
    calibration: int | None = None  # the one that made the beam
    direction: DirectionRecord | None = None  # what tracking steered to


@dataclass(frozen=True, eq=False)
class RunPlan:
    """What is fixed when a run is created. Each stage reads its states in every direction."""

    directions: Reals  # (M, 2) theta_deg and phi_deg, in the order to visit them
    states: int  # in one stage
    stages: int = 1  # at most
    repeats: int = 1
    frequencies_hz: Reals | None = None  # None for the antenna's own
    beam: str | None = None
    calibration: int | None = None  # the one that the run checks or builds on
    context: dict[str, Any] = field(default_factory=dict)  # JSON, kept for the procedure
    # Successive settings (K, N) to time a switch by. None is random ones; empty, no switch.
    typical: Reals | None = None


@dataclass(frozen=True, eq=False)
class RunSoFar:
    """A run so far, all of it from the store. Every one of `states` has been read in full."""

    run: int
    outline: RunPlan
    states: Sequence[CellState | None]
    readings: Callable[[], Readings]  # `state` indexes `states`; directions are u + jv


@dataclass(frozen=True)
class RunResult:
    calibration: int | None = None  # the one that the run made, or that made its beams
    result: dict[str, Any] | None = None
    current: CellState | None = None  # the beam that the settings of a `FinalMove` have become


@dataclass(frozen=True, eq=False)
class FinalMove:
    """From `conclude`: the cells must reach these settings before `concluded` is kept."""

    settings: Reals
    concluded: Any


class RunKind(Protocol):
    """One kind of run. It keeps nothing between calls, so that a run resumes after a kill.

    All but `outline` must return at once: whatever is slow goes behind the future.
    """

    def outline(self, request: Any) -> RunPlan:
        """Check a request of this kind, and start nothing. It is called with no lock held."""

    def next_states(self, request: Any, measured: RunSoFar) -> Future[Sequence[CellState | None]]:
        """The next stage, or no states to end early. None stands for the cells as they are."""

    def conclude(self, request: Any, measured: RunSoFar) -> Future[Any]:
        """Work out what the readings say, and change nothing: the run may yet be cancelled."""

    def keep(self, request: Any, measured: RunSoFar, concluded: Any) -> RunResult:
        """Store what `conclude` gave. After a kill it may be called again for the same run."""


def grid(theta_deg: Sequence[float], phi_deg: Sequence[float], *, rewind: bool = False) -> Reals:
    """Directions (M, 2): every theta for each phi, back and forth unless told to rewind."""
    theta, phi = np.meshgrid(np.array(theta_deg, float), np.array(phi_deg, float))
    if not rewind:
        theta[1::2] = theta[1::2, ::-1]
    return np.column_stack([theta.ravel(), phi.ravel()])
