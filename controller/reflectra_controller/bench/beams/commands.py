"""Commands that list, define, delete and apply beams."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.shortcut_cache import ShortcutCache
from reflectra_controller.bench.compute.large_requests import CheckedBeam
from reflectra_controller.bench.compute.routing import needs_worker_process
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.lookahead import LIKELY_BEAMS
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import Switcher
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import BeamRecord, BeamSummary, StateRecord
from reflectra_controller.bench.messages.requests import checked_name
from reflectra_controller.bench.store.log import Log
from reflectra_controller.futures import completed, then
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import check_beam


class BeamCommands:
    """Any thread may call these. Only `apply` moves anything.

    `on_deleted` is called with the name of each beam that is deleted.
    """

    def __init__(
        self,
        library: BeamLibrary,
        shortcut_cache: ShortcutCache,
        hardware: Hardware,
        state: BenchState,
        dispatcher: Dispatcher,
        switcher: Switcher,
        log: Log,
        on_deleted: Callable[[str], None],
    ) -> None:
        self._library = library
        self._shortcut_cache = shortcut_cache
        self._hardware = hardware
        self._state = state
        self._dispatcher = dispatcher
        self._switcher = switcher
        self._log = log
        self._on_deleted = on_deleted

    def beams(self, after: int = 0, limit: int | None = None) -> list[BeamSummary]:
        """List the beams. A codebook's come last.

        Args:
            after: How many to skip first.
            limit: The most to give, or None for all.
        """
        own = [BeamSummary(**dict(record)) for record in self._library.records()]
        listed = own + self._library.codebook_summaries(but={beam.name for beam in own})
        return listed[after:][:limit]

    def beam(self, name: str) -> BeamRecord:
        """One beam, with its definition, settings and report.

        Args:
            name: The beam's name.
        """
        return self._library.record(name)

    def define(self, name: str, spec: BeamSpec, who: str) -> Future[BeamRecord]:
        """Define or replace a beam. The answer comes once it is synthesised and stored.

        Args:
            name: The beam's name.
            spec: The beam's goal and method, as in the bench file.
            who: The sender, for the log.
        """

        def announce(done: Future[BeamRecord]) -> BeamRecord:
            self._state.update()  # the current beam's name may now mean other settings
            if cell_state := self._library.cached(name):
                self._preplan(completed(cell_state))
            return done.result()

        name = self._library.spelling(checked_name(name))
        table, antenna = spec.table(), self._hardware.untabulated
        # Otherwise the synthesis process finds any fault.
        if not needs_worker_process(table, len(antenna.frequencies_hz)):
            check_beam(antenna, parse(BeamSpec, table) if isinstance(spec, CheckedBeam) else spec)
        defined = then(self._library.define(name, table), announce)
        return self._dispatcher.logged(defined, who, "define", name)

    def cancel_beam(self, name: str, who: str) -> Future[BeamRecord]:
        """End a beam's synthesis. Its best result so far is kept, and is the answer.

        Args:
            name: The beam's name.
            who: The sender, for the log.
        """
        return self._dispatcher.logged(self._library.cancel(name), who, "cancel beam", name)

    def delete(self, name: str, who: str) -> None:
        """Delete a beam that was defined over the network, or that is in a codebook.

        Args:
            name: The beam's name.
            who: The sender, for the log.
        """
        name = self._library.spelling(name)
        self._library.delete(name)
        self._state.update()
        self._on_deleted(name)
        self._log.add(who, "delete", name)

    def apply(self, name: str, who: str, lease: str | None = None) -> Future[StateRecord]:
        """Switch to a beam. The answer is the state once the cells have settled.

        Args:
            name: The beam's name.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        with self._dispatcher.vacant(lease):
            cached = self._library.cached(name)
            if ready := cached and self._shortcut_cache.cached(cached):
                job = Job(partial(self._switch, ready))
            else:
                beam = self._library.cell_state(name)
                planned = self._shortcut_cache.prepare(beam, wait_for_load=False)
                job = Job(
                    lambda halt: self._switch(planned.result(), halt),
                    needs=planned,
                    awaits=lambda: (
                        f"the {'planning' if beam.done() else 'synthesis'} of beam {name!r}"
                    ),
                )
            return self._dispatcher.submit(job, who, "apply", name)

    def applies_at_once(self, name: str) -> bool:
        """Whether `apply` would now return with no wait for a lock or the disk.

        Args:
            name: The beam's name.
        """
        return self._state.is_free() and self._library.cached(name) is not None

    def warm_up(self) -> None:
        """Plan the switches to the first few beams in the background."""
        for beam in self._library.first_cell_states(LIKELY_BEAMS):
            self._preplan(beam)

    def _preplan(self, beam: Future[CellState]) -> None:
        """Do in the background what a switch to this beam would otherwise have to do first."""

        def plan(done: Future[CellState]) -> None:
            panel = self._hardware.panel
            self._switcher.lookahead.expect(done.result())
            panel.prepare(done.result().settings, panel.shaft_deg)

        if not self._hardware.antenna.needs_cell_table:  # Its table may have to be made.
            then(self._shortcut_cache.prepare(beam), plan)

    def _switch(self, cell_state: CellState, halt: threading.Event) -> StateRecord:
        self._switcher.switch(cell_state, halt)
        return self._state.record()
