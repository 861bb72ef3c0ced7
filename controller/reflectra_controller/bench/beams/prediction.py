"""Patterns, previews and predictions, worked out in a process that no beam or switch waits for.

Answers are the JSON text of their records, so the service passes them on without reading them.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.versions import number_of
from reflectra_controller.bench.compute.large_requests import CheckedRequest, Models, names_of
from reflectra_controller.bench.compute.queue import JobQueue, Task
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.views import PreviewRequest, Window
from reflectra_controller.bench.store.beams import Solution, TomlTable
from reflectra_controller.bench.store.calibrations import StoredCalibration
from reflectra_controller.errors import Refused
from reflectra_controller.futures import accepted, then
from reflectra_synthesis.arrays import Reals

MAX_SERIES = 400
MAX_SERIES_POINTS = 721
MAX_PREDICTED = 100_000


class Predictor:
    """The process starts at the first request, and then stays. Any thread may call this."""

    def __init__(
        self,
        design: TomlTable,
        hardware: Hardware,
        library: BeamLibrary,
        calibrations: Calibrations,
        state: BenchState,
    ) -> None:
        self._jobs = JobQueue(design)
        self._frequencies_hz = hardware.frequencies_hz
        self._cut_phi_deg = hardware.cut_phi_deg
        self._library = library
        self._state = state
        self._calibrations = calibrations
        self._lock = threading.RLock()
        self._preview: tuple[Task, Future[str]] | None = None  # the one under way
        self._last: tuple[object, Solution] | None = None  # what it began from, and its solution

    def start(self) -> None:
        self._jobs.start()

    def close(self) -> None:
        self._jobs.close()

    def pattern(self, beam: str | None, window: Window) -> Future[str]:
        """The predicted pattern of a beam, once it is synthesised, or of the cells as they are.

        Args:
            beam: The beam's name, or None for the cells as they are.
            window: Which directions and frequency to map.
        """
        if beam is not None:
            return self._beam_pattern(beam, window)
        settled = self._state.facts.settled
        return self._cells_pattern(settled, self._state.name_of(settled), window)

    def _beam_pattern(self, name: str, window: Window) -> Future[str]:
        beam = self._library.version(name)

        def ask(solved: Future[Solution]) -> Future[str]:
            own = {key: value for key, value in solved.result().items() if key != "report"}
            return self._pattern(own, beam.table, window)

        return _flattened(then(beam.solution, ask))

    def _cells_pattern(
        self, settled: CellState | None, name: str | None, window: Window
    ) -> Future[str]:
        if settled is None:
            raise Refused("the cells' settings are not known just now: name a beam, or apply one")
        table = self._library.version(name).table if name else None
        return self._pattern({"settings": settled.settings.tolist()}, table, window)

    def preview(self, request: PreviewRequest) -> Future[str]:
        """Synthesise a beam quickly and keep nothing. A newer preview replaces one under way.

        Args:
            request: The beam's definition, and which directions to map.
        """
        active = self._calibrations.active()
        origin = (number_of(active), request.name)
        near = self._library.version(request.name).as_start(origin[0]) if request.name else None
        job = _job("preview", active, table=request.spec.table(), window=_window(request))
        answer: Future[str] = accepted()

        def settle(done: Future[Solution]) -> None:
            with self._lock:
                if not self._preview or self._preview[1] is not answer:
                    return
                self._preview = None
                if error := done.exception():
                    answer.set_exception(error)
                    return
                self._last = origin, done.result()["near"]
                answer.set_result(done.result()["text"])

        with self._lock:
            if self._last and self._last[0] == origin:
                near = self._last[1]
            if self._preview:
                (task, older), self._preview = self._preview, None
                reason = Refused("a newer preview took this one's place")
                self._jobs.abandon(task, reason)
                older.set_exception(reason)
            task = self._jobs.submit(job | {"near": near}, awaited=True)
            self._preview = task, answer
        task.solution.add_done_callback(settle)
        return answer

    def mask(self, content: bytes) -> Future[str]:
        """Read an uploaded mask.

        Args:
            content: The file's bytes.
        """
        return self._ask({"job": "mask", "content": content})

    def readings(self, number: int, content: bytes) -> Future[str]:
        """What a calibration predicts that the receiver reads for some states.

        Args:
            number: The calibration's id.
            content: A `PredictRequest` as JSON, which the other process checks.
        """
        self._calibrations.check_own(number)
        return self._ask(_job("predict", self._calibrations.store.fitted(number), content=content))

    def check(self, content: bytes, models: Models) -> Future[CheckedRequest]:
        """Check a large request in the other process.

        Args:
            content: The request's body.
            models: Its schema; or, for a command, the schema of each action.
        """
        job = {"job": "request", "content": content, "models": names_of(models)}
        task = self._jobs.submit(job, awaited=True)
        return then(task.solution, lambda done: CheckedRequest(**done.result()))

    def file(self, job: str, **arguments: object) -> bytes:
        """Waits for what an export job writes."""
        return bytes(self._jobs.ask(job, **arguments)["file"])

    def scan(self, plan: RunPlan, states: Sequence[CellState | None]) -> Future[str]:
        """At those of its frequencies that the model has, and thinned to the limits above."""
        known = [
            {"state": number, "beam": state.beam, "settings": state.settings}
            for number, state in enumerate(states, 1)
            if state
        ]
        hz = self._frequencies_hz
        if plan.frequencies_hz is not None:
            hz = hz[np.abs(hz[:, None] - plan.frequencies_hz).min(axis=1) < 1e3]
        cuts = max(len(known) * len(hz), 1)
        phi_deg = _thinned(plan.directions[:, 1], MAX_SERIES // cuts)
        room = min(MAX_SERIES_POINTS, MAX_PREDICTED // (cuts * len(phi_deg)))
        theta_deg = _thinned(plan.directions[:, 0], room)
        axes = [np.round(hz / 1e9, 12).tolist(), theta_deg, phi_deg]
        job = _job("prediction", self._calibrations.active(), states=known, axes=axes)
        return self._ask(job | {"cut_phi_deg": self._cut_phi_deg})

    def _pattern(self, solution: Solution, table: TomlTable | None, window: Window) -> Future[str]:
        active = self._calibrations.active()
        return self._ask(
            _job("pattern", active, solution=solution, table=table, window=_window(window))
        )

    def _ask(self, job: TomlTable) -> Future[str]:
        task = self._jobs.submit(job, awaited=True)
        return then(task.solution, lambda done: str(done.result()["text"]))


def _job(name: str, active: StoredCalibration | None, **arguments: Any) -> TomlTable:
    basis = {"calibration": active and active.text, "number": number_of(active)}
    return {"job": name, **basis, **arguments}


def _window(window: Window) -> TomlTable:
    return {key: getattr(window, key) for key in Window.model_fields}


def _thinned(values: Reals, most: int) -> list[float]:
    """The different values in order, or so many of them, evenly from end to end."""
    each = np.unique(values)
    places = np.linspace(0, len(each) - 1, max(min(most, len(each)), 1)).round().astype(int)
    return list(each[places].tolist())


def _flattened(outer: Future[Future[str]]) -> Future[str]:
    done: Future[None] = accepted()

    def follow(_: object) -> None:
        last: Future[Any] = outer if outer.exception() else outer.result()
        last.add_done_callback(lambda _: done.set_result(None))

    outer.add_done_callback(follow)
    return then(done, lambda _: outer.result().result())
