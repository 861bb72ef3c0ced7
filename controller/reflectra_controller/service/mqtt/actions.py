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
from reflectra_controller.bench.messages.requests import Direction, MeasureRequest, SettingsRequest
from reflectra_controller.bench.playback.sequences import SequenceRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.futures import then
from reflectra_controller.service.messages import Confirmation, TooLarge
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


class _OneCalibration(Schema):
    calibration: int


@dataclass(frozen=True)
class _Ask:
    fields: Fields
    who: str
    lease: str | None

    def read(self, model: type[Body]) -> Body:
        large = self.fields.get(_LARGE)
        return large.read(model) if isinstance(large, CheckedRequest) else parse(model, self.fields)


def _define(bench: Bench, ask: _Ask) -> Outcome:
    names = [ask.fields.pop(key) for key in ("beam", "name") if key in ask.fields]
    if len(names) != 1 or not isinstance(names[0], str):
        raise InputError('define needs the beam\'s name once, as in "beam": "left"')
    return bench.define(names[0], ask.read(BeamSpec), ask.who)


def _cancel(bench: Bench, ask: _Ask) -> Outcome:
    if ("beam" in ask.fields) == ("run" in ask.fields):
        raise InputError("cancel needs either run, a run's id, or beam, a beam's name")
    if "beam" in ask.fields:
        return bench.cancel_beam(ask.read(_OneBeam).beam, ask.who)
    return bench.cancel(ask.read(_OneRun).run, ask.who)


_ACTIONS: dict[str, Callable[[Bench, _Ask], Outcome]] = {
    "apply": lambda bench, ask: bench.apply(ask.read(_OneBeam).beam, ask.who, ask.lease),
    "define": _define,
    "set": lambda bench, ask: bench.set(ask.read(SettingsRequest), ask.who, ask.lease),
    "measure": lambda bench, ask: bench.measure(ask.read(MeasureRequest), ask.who, ask.lease),
    "run": lambda bench, ask: bench.start_run(ask.read(RunRequest), ask.who, ask.lease),
    "estimate": lambda bench, ask: bench.estimate(ask.read(RunRequest)),
    "pause": lambda bench, ask: bench.pause(ask.read(_OneRun).run, ask.who),
    "resume": lambda bench, ask: bench.resume(ask.read(_OneRun).run, ask.who, ask.lease),
    "cancel": _cancel,
    "fit": lambda bench, ask: bench.fit(ask.read(_OneRun).run, ask.who),
    "confirm": lambda bench, ask: bench.confirm(ask.read(Confirmation).prompt, ask.who),
    "activate": lambda bench, ask: bench.activate(
        ask.read(_OneCalibration).calibration, ask.who, ask.lease
    ),
    "deactivate": lambda bench, ask: bench.activate(None, ask.who, ask.lease),
    "rollback": lambda bench, ask: bench.rollback(ask.who, ask.lease),
    "lease": lambda bench, ask: bench.take_lease(ask.read(LeaseRequest), ask.who),
    "renew": lambda bench, ask: bench.renew_lease(ask.lease),
    "release": lambda bench, ask: bench.release_lease(ask.lease, ask.who),
    "sequence": lambda bench, ask: bench.play(ask.read(SequenceRequest), ask.who, ask.lease),
    "sequence_status": lambda bench, ask: bench.sequence(),
    "cancel_sequence": lambda bench, ask: bench.cancel_sequence(ask.who),
    "track": lambda bench, ask: bench.track(ask.read(Direction), ask.who, ask.lease),
    "track_status": lambda bench, ask: bench.tracking(),
    "end_track": lambda bench, ask: bench.end_track(ask.who, ask.lease),
    "stop": lambda bench, ask: bench.stop(ask.who, ask.lease),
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
    """Follow a message on the topic `track`: a direction, and under a lease its token."""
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
        return _ACTIONS[action](bench, _Ask(fields, who, lease or None))


def _deadline_s(given: object) -> float | None:
    if given is None:
        return None
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e300:
        return float(given)
    raise InputError("deadline: give a Unix time in seconds, on the service's clock")
