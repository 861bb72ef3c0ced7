"""A bench's calibrations, and which of them is active."""

import json
import logging
import sqlite3
import threading
from functools import lru_cache
from typing import Any

from reflectra_controller.bench.messages.records import CalibrationRecord, CalibrationSummary
from reflectra_controller.bench.messages.signal import Signal
from reflectra_controller.bench.store.beams import Solution
from reflectra_controller.bench.store.calibrations import CalibrationStore, StoredCalibration
from reflectra_controller.bench.store.log import SERVICE, Log
from reflectra_controller.errors import Refused
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.calibration.file import calibrated_antenna
from reflectra_synthesis.description.design import DesignSpec

logger = logging.getLogger(__name__)


class Calibrations:
    """Any thread may call this. It moves no cell, and emits signals with none of its locks held."""

    def __init__(
        self, store: CalibrationStore, log: Log, design: DesignSpec, nominal: Antenna
    ) -> None:
        self.store = store
        self._log = log
        self._design = design
        self._nominal = nominal
        self._loaded = lru_cache(2)(self._load)
        self.activated = Signal()  # another calibration is active
        self.stored = Signal()  # a calibration or a verdict was added
        self._lock = threading.Lock()
        self._active: StoredCalibration | None = None
        self.warning: str | None = None  # why the calibration that was chosen is not in use
        self._read_choice()

    def reload(self) -> None:
        """Read a store that was replaced, in which a number may mean another calibration."""
        with self._lock:
            self._loaded.cache_clear()
            self.warning = None
            self._read_choice()

    def active(self) -> StoredCalibration | None:
        """It takes no lock."""
        return self._active

    def active_id(self) -> int | None:
        active = self._active
        return active.id if active else None

    def all(self) -> list[CalibrationSummary]:
        """Newest first."""
        return [CalibrationSummary(**dict(self._record(row))) for row in self.store.all()]

    def get(self, number: int) -> CalibrationRecord:
        """One calibration, with the report of its fit.

        Args:
            number: The calibration's id.
        """
        return self._record(self.store.get(number))

    def file(self, number: int) -> str:
        """The text of the file that `--calibration` takes.

        Args:
            number: The calibration's id.
        """
        return self.store.fitted(number).text

    def antenna(self, number: int | None) -> Antenna:
        """The antenna under a calibration, or the nominal one for None."""
        return self._nominal if number is None else self.calibrated(number)

    def calibrated(self, number: int) -> Antenna:
        self.check_own(number)
        return self._loaded(number)

    def check_own(self, number: int) -> None:
        """Refuse a calibration that was not fitted for this bench."""
        row = self.store.get(number)
        self.check_same_emulation(f"calibration {number}", emulated=bool(row["emulated"]))
        if row["antenna"] != self.store.antenna:
            raise Refused(
                f"calibration {number} was fitted for another antenna or cell: "
                "fit its readings again, or calibrate again"
            )

    def check_same_emulation(self, subject: str, *, emulated: bool) -> None:
        """Refuse readings of the emulator on real hardware, and the reverse."""
        if emulated != self.store.emulated:
            then, now = ("emulated", "real") if emulated else ("real", "emulated")
            raise Refused(
                f"{subject} is of the {then} bench, and this one is {now}: calibrate again"
            )

    def activate(self, number: int | None) -> None:
        """None goes back to the nominal model."""
        if number is not None:
            self.calibrated(number)
            if not self.store.suits_wiring(number):
                raise Refused(
                    f"calibration {number} was measured with other wiring or trims: calibrate "
                    "again, or verify it first, which clears it for use if it holds"
                )
        with self._lock:
            if number != self.active_id() or self.warning:
                self.store.choose(number)
                self._read_choice()
        self.activated.emit()

    def activate_for_run(self, number: int, run_id: int) -> None:
        """Activate calibration `number` as the run `run_id` was asked to, and log that."""
        if number != self.active_id():
            self.activate(number)
            self._log.add(f"run {run_id}", "activate", str(number))

    def add(
        self, run_id: int, method: str, repeats: int, note: str, fit: Solution, *, refitted: bool
    ) -> int:
        """Store a new calibration as `CalibrationStore.add` does, and give its id."""
        number = self.store.add(run_id, method, repeats, note, fit, refitted=refitted)
        self.stored.emit()
        return number

    def add_verdict(self, number: int, verdict: dict[str, Any]) -> None:
        """Store a verification of calibration `number`. If it holds, it is no longer set aside."""
        with self._lock:
            before = self.active_id()
            self.store.add_verdict(number, verdict)
            self._read_choice()
        self.stored.emit()
        if self.active_id() != before:
            self._log.add(f"run {verdict['run']}", "activate", str(number))
            self.activated.emit()

    def roll_back(self) -> None:
        """Undo the latest change of the active calibration. Each call goes one further back."""
        with self._lock:
            if not self.store.choices():
                raise Refused("no calibration has been activated, so there is nothing to roll back")
            self.store.undo_choice()
            self._read_choice()
        self.activated.emit()

    def _read_choice(self) -> None:
        self._active = self.store.active()
        previous, self.warning = self.warning, None
        if unused := self.store.set_aside():
            number, cause = unused
            self.warning = f"calibration {number} is set aside, because {cause}"
            if self.warning != previous:
                logger.warning("%s", self.warning)
                self._log.add(SERVICE, "set aside", str(number), cause)

    def _load(self, number: int) -> Antenna:
        return calibrated_antenna(self._design, self.file(number))

    def _record(self, row: sqlite3.Row) -> CalibrationRecord:
        report = json.loads(row["report"])
        return CalibrationRecord.model_validate(
            {
                **row,
                "active": row["id"] == self.active_id(),
                "held_out_error_db": report["held_out_error_db"],
                "improves": report.get("improves"),
                "verified": self.store.verdict(row["id"]),
                "report": report,
            }
        )
