"""Calls that list, define and delete beams. Nothing moves."""

from concurrent.futures import Future

from reflectra_controller.bench.calls.base import Calls
from reflectra_controller.bench.compute.large_requests import CheckedBeam
from reflectra_controller.bench.compute.routing import needs_worker_process
from reflectra_controller.bench.messages.records import (
    BeamRecord,
    BeamSummary,
)
from reflectra_controller.futures import then
from reflectra_synthesis.description.schema import Name, Schema, parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.synthesize import check_beam


class _Named(Schema):
    name: Name


class BeamCalls(Calls):
    def beams(self, after: int = 0, limit: int | None = None) -> list[BeamSummary]:
        """The beams, a codebook's last: `limit` of them or all, once `after` have been skipped."""
        own = [BeamSummary(**dict(record)) for record in self._parts.library.records()]
        listed = own + self._parts.library.codebook_summaries(but={beam.name for beam in own})
        return listed[after:][:limit]

    def beam(self, name: str) -> BeamRecord:
        return self._parts.library.record(name)

    def define(self, name: str, spec: BeamSpec, who: str) -> Future[BeamRecord]:
        def announce(done: Future[BeamRecord]) -> BeamRecord:
            self._parts.state.update()  # the current beam's name may now mean other settings
            if cell_state := self._parts.library.cached(name):
                self._parts.expect(then(done, lambda _: cell_state))
            return done.result()

        name = self._parts.library.spelling(parse(_Named, {"name": name}).name)
        table, antenna = spec.table(), self._parts.hardware.untabulated
        # Otherwise the synthesis process finds any fault.
        if not needs_worker_process(table, len(antenna.frequencies_hz)):
            check_beam(antenna, parse(BeamSpec, table) if isinstance(spec, CheckedBeam) else spec)
        defined = then(self._parts.library.define(name, table), announce)
        return self._logged(defined, who, "define", name)

    def cancel_beam(self, name: str, who: str) -> Future[BeamRecord]:
        """End a beam's synthesis. Its best so far is kept, and is the answer."""
        return self._logged(self._parts.library.cancel(name), who, "cancel beam", name)

    def delete(self, name: str, who: str) -> None:
        name = self._parts.library.spelling(name)
        self._parts.library.delete(name)
        self._parts.state.update()
        self._parts.news.beam_changed(name)
        self._parts.log.add(who, "delete", name)
