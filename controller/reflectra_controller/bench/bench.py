"""The bench as REST, MQTT and scripts see it. Any thread may call it."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from reflectra_controller.bench.calls.beams import BeamCalls
from reflectra_controller.bench.calls.cells import CellCalls
from reflectra_controller.bench.calls.exports import ExportCalls
from reflectra_controller.bench.calls.operations import OperationCalls
from reflectra_controller.bench.calls.views import ViewCalls
from reflectra_controller.bench.hardware.assembly import Hardware, assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.hardware.state import Listener
from reflectra_controller.bench.leases import LeaseGrant, LeaseRequest
from reflectra_controller.bench.messages.records import (
    LogRecord,
    StateRecord,
)
from reflectra_controller.bench.parts import Parts
from reflectra_controller.bench.store.commands import CommandStore
from reflectra_controller.bench.store.database import Database
from reflectra_controller.errors import Refused
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.synthesize import check_beam


class Bench(BeamCalls, CellCalls, ExportCalls, OperationCalls, ViewCalls):
    """Calls that wait for hardware or synthesis return a future at once.

    Bad input and refusals are raised straight away; later failures come through the future.
    `who` is a short text for the log, and `lease` the token of the caller's lease.
    """

    def __init__(self, spec: BenchSpec, hardware: Hardware, database: Database) -> None:
        self.name = spec.name
        self.emulated = hardware.emulated
        self.commands = CommandStore(database)
        self._parts = Parts(spec, hardware, database)

    def start(self) -> None:
        """Connect and synthesise in the background. Nothing moves."""
        self._parts.start()

    def close(self) -> None:
        """End all motion, leave unfinished runs `interrupted`, and free the ports and folder."""
        self._parts.close()

    def subscribe(self, listener: Listener) -> Callable[[], None]:
        """Send each new state and run record to `listener`, which must not block."""
        return self._parts.state.subscribe(listener)

    def log(self, limit: int = 100) -> list[LogRecord]:
        """The latest entries, newest first."""
        return self._parts.log.latest(limit)

    def confirm(self, prompt: str | None, who: str) -> StateRecord:
        """Say that what the bench asked for is done; with `prompt`, only if it still asks that."""
        if prompt is not None and prompt != self._parts.hardware.prompts.current:
            raise Refused("the bench is not waiting for that: look at its prompt again")
        self._parts.hardware.prompts.confirm()
        self._parts.log.add(who, "confirm")
        return self.state()

    def take_lease(self, request: LeaseRequest, who: str) -> LeaseGrant:
        with self._parts.leases.admitting(None), self._parts.runs.vacant():
            return self._parts.leases.take(request, who)

    def renew_lease(self, lease: str | None) -> LeaseGrant:
        return self._parts.leases.renew(lease)

    def release_lease(self, lease: str | None, who: str) -> StateRecord:
        self._parts.leases.release(lease, who)
        return self.state()


def open_bench(spec: BenchSpec, data_dir: Path, *, emulate: bool = False) -> Bench:
    """Take the data folder and build the bench. No port is opened until `Bench.start`."""
    with ExitStack() as undo:
        hardware = assemble(spec, emulate=emulate)
        undo.callback(hardware.close)
        for name, beam in spec.beams.items():
            try:
                check_beam(hardware.untabulated, beam)
            except InputError as error:
                raise InputError(f"beams.{name}: {error}") from error
        database = Database(data_dir)
        undo.callback(database.close)
        bench = Bench(spec, hardware, database)
        undo.pop_all()
    return bench
