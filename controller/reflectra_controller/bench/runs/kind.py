"""The interface of a kind of run: what the engine gives it, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, ClassVar

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.shortcut_cache import ShortcutCache
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.records import CalibrationRecord, RunRecord
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import Refused
from reflectra_controller.futures import completed
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.description.schema import Schema

Stage = Sequence[CellState | None]  # None stands for the cells as they are


@dataclass(frozen=True)
class RunContext:
    """The parts of a bench that a kind of run may use. Only the engine moves or reads anything."""

    hardware: Hardware
    bench_text: str  # the bench file, as a run records it
    library: BeamLibrary
    calibrations: Calibrations
    shortcut_cache: ShortcutCache
    jobs: JobQueue  # for work that needs another process
    store: RunStore
    settled: Callable[[], CellState | None]  # what the cells hold now, if that is known


@dataclass(frozen=True, eq=False)
class RunSoFar:
    """A run so far, all of it from the store. Every one of `states` has been read in full."""

    run: int
    plan: RunPlan
    states: Stage
    readings: Callable[[], Readings]  # `state` indexes `states`; directions are u + jv

    @classmethod
    def load(cls, store: RunStore, run_id: int) -> "RunSoFar":
        """Run `run_id` with all its stored states. An unfinished run may not have read them all."""
        states = [state for stage in store.stages(run_id) for state in stage]
        return cls(run_id, store.plan(run_id), states, lambda: store.readings(run_id))


@dataclass(frozen=True)
class RunResult:
    """What a finished run's record shows."""

    calibration: int | None = None  # the calibration that the run made, or that made its beams
    result: dict[str, Any] | None = None  # JSON
    current: CellState | None = None  # the beam that the settings of a `FinalMove` have become


@dataclass(frozen=True, eq=False)
class FinalMove:
    """From `analyse`: the cells must reach `settings` (N,) before `analysis` is committed."""

    settings: Reals
    analysis: Any


class RunKind(ABC):
    """One kind of run. It keeps nothing between calls, so that a run resumes from the store.

    The engine calls `plan` once, `next_states` before each stage, and then `analyse` and `commit`.
    All but `plan` must return at once: put slow work behind the future, with `in_thread`.

    Attributes:
        request: The request's schema. It has a `note`, and a `kind` whose default is its name.

    Args:
        context: The parts of the bench.
    """

    request: ClassVar[type[Schema]]

    def __init__(self, context: RunContext) -> None:
        self.context = context

    @abstractmethod
    def plan(self, request: Any) -> RunPlan:
        """Check a request, and start nothing. No lock is held, so this may take a while.

        Args:
            request: An instance of this kind's `request`.

        Returns:
            The directions (θ and φ in degrees), and how many states, stages and repeats to read.

        Raises:
            InputError: The request does not suit this bench.
            Refused: The bench cannot do this run now.
        """

    @abstractmethod
    def next_states(self, request: Any, so_far: RunSoFar) -> Future[Stage]:
        """Choose the next stage. The engine stores it, and reads each state in every direction.

        Args:
            request: The run's request.
            so_far: The earlier stages' states, and their raw readings (linear amplitudes).

        Returns:
            States with settings (N,) in the cell's own unit: degrees of rotation, words or volts.
            No states end the run before the plan's last stage.
        """

    def analyse(self, request: Any, so_far: RunSoFar) -> Future[Any]:
        """Work out what the readings say. Change nothing, since the run may yet be cancelled.

        Args:
            request: The run's request.
            so_far: All the states and readings.

        Returns:
            Any value for `commit`, by default None. Wrap it in a `FinalMove` to set the cells.
        """
        return completed(None)

    def commit(self, request: Any, so_far: RunSoFar, analysis: Any) -> RunResult:
        """Store the analysis. After a crash this may be called again for the same run.

        Args:
            request: The run's request.
            so_far: All the states and readings.
            analysis: What `analyse` gave.

        Returns:
            What the run's record shows. By default, `analysis` is its `result`.
        """
        return RunResult(result=analysis)

    def states_to_predict(self, run: RunRecord, so_far: RunSoFar) -> Stage:
        """The states whose predicted pattern can be shown beside a run's readings.

        Args:
            run: A run of this kind, which may be unfinished.
            so_far: Its stored states.

        Raises:
            Refused: This kind has no prediction, which is the default.
        """
        raise Refused(f"run {run.id} is a {run.kind} run, and only a scan has a prediction")

    def refit(self, run: RunRecord, gate: GateSpec | None) -> Future[CalibrationRecord]:
        """Fit a new calibration to a run's raw readings, for the antenna as it is described now.

        Args:
            run: A run of this kind.
            gate: Takes the place of the time gate in the run's request.

        Raises:
            Refused: This kind's readings cannot be fitted, which is the default.
        """
        raise Refused(f"run {run.id} is of the kind {run.kind}: only a calibration's is fitted")

    def regate(self, run: RunRecord, gate: GateSpec) -> dict[str, Any] | None:
        """Work out a run's `result` again with another time gate. This may take a while.

        Args:
            run: A run of this kind that has some points, and is not on the bench.
            gate: Takes the place of the time gate in the run's request, if it has one.

        Raises:
            Refused: This kind's result takes no new gate, which is the default.
        """
        raise Refused(
            f"run {run.id} is of the kind {run.kind}, and only a scan takes a new gate: "
            "for a calibration run, fit it again with the gate"
        )
