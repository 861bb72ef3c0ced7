"""A codebook's beams as the service has them: listed from headings, and read when first used."""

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
        """`active` is the active calibration."""
        listed = self._listed.get(active)
        if listed is None:
            listed = [self._summary(*pair, active) for pair in self._headings.items()]
            self._listed = {active: listed}
        return [beam for beam in listed if beam.name not in but and beam.name not in self._removed]

    def remove(self, name: str) -> None:
        self.store.remove([name])
        self._removed.add(name)

    def forget(self) -> None:
        """The store is now another."""
        self._listed, self._removed = {}, set()
        vars(self).pop("_headings", None)

    @cached_property
    def _headings(self) -> dict[str, CodebookSummary]:
        return self.store.headings()

    def _summary(self, name: str, heading: CodebookSummary, active: int | None) -> BeamSummary:
        same_design = heading.bench == self.store.bench
        return BeamSummary(
            name=name,
            source="codebook",
            status="ready",
            error=None,
            report=heading.brief if same_design else None,
            calibration=heading.calibration,
            stale=not same_design or (heading.calibrated and heading.calibration != active),
        )
