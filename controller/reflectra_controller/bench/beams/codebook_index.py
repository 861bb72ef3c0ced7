"""A codebook's beams as the service has them: listed from summaries, and read when first used."""

from collections.abc import Collection
from functools import cached_property

from reflectra_controller.bench.messages.records import BeamSummary
from reflectra_controller.bench.store.codebook import CodebookStore, CodebookSummary


class CodebookIndex:
    def __init__(self, store: CodebookStore) -> None:
        self.store = store
        self._listed: dict[int | None, list[BeamSummary]] = {}
        self._removed: set[str] = set()

    def summaries(self, active: int | None, but: Collection[str]) -> list[BeamSummary]:
        """The beams that are not named in `but`. `active` is the active calibration's id."""
        listed = self._listed.get(active)
        if listed is None:
            listed = [self._summary(*pair, active) for pair in self._summaries.items()]
            self._listed = {active: listed}
        return [beam for beam in listed if beam.name not in but and beam.name not in self._removed]

    def remove(self, name: str) -> None:
        self.store.remove([name])
        self._removed.add(name)

    def forget(self) -> None:
        """Drop what was read, since the store was replaced."""
        self._listed, self._removed = {}, set()
        vars(self).pop("_summaries", None)

    @cached_property
    def _summaries(self) -> dict[str, CodebookSummary]:
        return self.store.summaries()

    def _summary(self, name: str, summary: CodebookSummary, active: int | None) -> BeamSummary:
        same_design = summary.bench == self.store.bench
        return BeamSummary(
            name=name,
            source="codebook",
            status="ready",
            error=None,
            report=summary.brief if same_design else None,
            calibration=summary.calibration,
            stale=not same_design or (summary.calibrated and summary.calibration != active),
        )
