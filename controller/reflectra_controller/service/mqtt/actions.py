"""MQTT's actions: each is the bench call behind one REST route."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import BaseModel

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.compute.large_requests import CheckedRequest
from reflectra_controller.bench.hardware.deadlines import due_by
from reflectra_controller.bench.leases import LeaseRequest
from reflectra_controller.bench.messages.records import Record
from reflectra_controller.bench.messages.requests import (
    Direction,
    FitRequest,
    MeasureRequest,
    SettingsRequest,
)
from reflectra_controller.bench.playback.sequences import SequenceRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.futures import in_thread, then
from reflectra_controller.service.messages import Confirmation, TooLarge
from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.description.schema import Schema, parse, suggest
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

Fields = dict[str, Any]
Outcome = Record | Future[Any]
Body = TypeVar("Body", bound=BaseModel)
_LARGE = "fields"  # the key under which a large command holds them, already checked
_ENVELOPE = ("id", "action", "lease", "deadline")
_MAY_BE_LARGE: dict[str, type[BaseModel]] = {
    "define": BeamSpec,
    "set": SettingsRequest,
    "run": RunRequest,
    "estimate": RunRequest,
    "sequence": SequenceRequest,
}


class _OneBeam(Schema):
    beam: str


class _OneRun(Schema):
    run: int


class _Fit(_OneRun, FitRequest):
    pass


class _Gate(_OneRun, GateSpec):
    pass


class _OneCalibration(Schema):
    calibration: int


@dataclass(frozen=True)
class _ActionRequest:
    fields: Fields
    who: str
    lease: str | None

    def read(self, model: type[Body]) -> Body:
        large = self.fields.get(_LARGE)
        return large.read(model) if isinstance(large, CheckedRequest) else parse(model, self.fields)


def _define(bench: Bench, request: _ActionRequest) -> Outcome:
    names = [request.fields.pop(key) for key in ("beam", "name") if key in request.fields]
    if len(names) != 1 or not isinstance(names[0], str):
        raise InputError('define needs the beam\'s name once, as in "beam": "left"')
    return bench.define(names[0], request.read(BeamSpec), request.who)


def _cancel(bench: Bench, request: _ActionRequest) -> Outcome:
    if ("beam" in request.fields) == ("run" in request.fields):
        raise InputError("cancel needs either run, a run's id, or beam, a beam's name")
    if "beam" in request.fields:
        return bench.cancel_beam(request.read(_OneBeam).beam, request.who)
    return bench.cancel(request.read(_OneRun).run, request.who)


def _fit(bench: Bench, request: _ActionRequest) -> Outcome:
    fields = request.read(_Fit)
    return bench.fit(fields.run, request.who, fields.gate)


def _gate(bench: Bench, request: _ActionRequest) -> Outcome:
    fields = request.read(_Gate)
    return in_thread(lambda: bench.gate(fields.run, fields, request.who))


_ACTIONS: dict[str, Callable[[Bench, _ActionRequest], Outcome]] = {
    "apply": lambda bench, request: bench.apply(
        request.read(_OneBeam).beam, request.who, request.lease
    ),
    "define": _define,
    "set": lambda bench, request: bench.set(
        request.read(SettingsRequest), request.who, request.lease
    ),
    "measure": lambda bench, request: bench.measure(
        request.read(MeasureRequest), request.who, request.lease
    ),
    "run": lambda bench, request: bench.start_run(
        request.read(RunRequest), request.who, request.lease
    ),
    "estimate": lambda bench, request: bench.estimate(request.read(RunRequest)),
    "pause": lambda bench, request: bench.pause(request.read(_OneRun).run, request.who),
    "resume": lambda bench, request: bench.resume(
        request.read(_OneRun).run, request.who, request.lease
    ),
    "cancel": _cancel,
    "fit": _fit,
    "gate": _gate,
    "confirm": lambda bench, request: bench.confirm(request.read(Confirmation).prompt, request.who),
    "activate": lambda bench, request: bench.activate(
        request.read(_OneCalibration).calibration, request.who, request.lease
    ),
    "deactivate": lambda bench, request: bench.activate(None, request.who, request.lease),
    "rollback": lambda bench, request: bench.rollback(request.who, request.lease),
    "lease": lambda bench, request: bench.take_lease(request.read(LeaseRequest), request.who),
    "renew": lambda bench, request: bench.renew_lease(request.lease),
    "release": lambda bench, request: bench.release_lease(request.lease, request.who),
    "sequence": lambda bench, request: bench.play(
        request.read(SequenceRequest), request.who, request.lease
    ),
    "sequence_status": lambda bench, request: bench.sequence(),
    "cancel_sequence": lambda bench, request: bench.cancel_sequence(request.who),
    "track": lambda bench, request: bench.track(
        request.read(Direction), request.who, request.lease
    ),
    "track_status": lambda bench, request: bench.tracking(),
    "end_track": lambda bench, request: bench.end_track(request.who, request.lease),
    "stop": lambda bench, request: bench.stop(request.who, request.lease),
}
_WITHOUT_FIELDS = (
    "deactivate",
    "rollback",
    "renew",
    "release",
    "sequence_status",
    "cancel_sequence",
    "track_status",
    "end_track",
)


def read_large(bench: Bench, payload: bytes) -> Future[Fields]:
    """A command that is not light, in a form that `act` takes."""
    checked = bench.check_large(payload, _MAY_BE_LARGE)
    return then(checked, lambda done: done.result().envelope | {_LARGE: done.result()})


def steer(bench: Bench, message: Fields, who: str, overtaken: int) -> None:
    """Carry out a message on the topic `track`: a direction, and under a lease its token."""
    lease = message.pop("lease", None)
    if not isinstance(lease, str | None):
        raise InputError("lease: give the token that came with the lease, as text")
    with due_by(_deadline_s(message.pop("deadline", None))):
        bench.track(parse(Direction, message), who, lease or None, overtaken)


def act(bench: Bench, command: Fields, who: str) -> Outcome:
    """Check a command and hand it to the bench."""
    action = command.get("action")
    if not isinstance(action, str):
        raise InputError(f"action: give one of {', '.join(_ACTIONS)}")
    if action not in _ACTIONS:
        raise InputError(f"action: unknown action {action[:64]!r}; {suggest(action, _ACTIONS)}")
    fields = {key: value for key, value in command.items() if key not in _ENVELOPE}
    lease = command.get("lease")
    if not isinstance(lease, str | None):
        if action != "stop":  # A stray field must not keep the bench moving.
            raise InputError("lease: give the token that came with the lease, as text")
        lease = None
    if isinstance(fields.get(_LARGE), CheckedRequest) and action not in (*_MAY_BE_LARGE, "stop"):
        raise TooLarge(f"only {', '.join(_MAY_BE_LARGE)} take a command this large")
    if fields and action in _WITHOUT_FIELDS:
        raise InputError(f"{next(iter(fields))[:64]}: {action} takes no such field")
    with due_by(None if action == "stop" else _deadline_s(command.get("deadline"))):
        return _ACTIONS[action](bench, _ActionRequest(fields, who, lease or None))


def _deadline_s(given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e300:
        return float(given)
    raise InputError("deadline: give a Unix time in seconds, on the service's clock")
