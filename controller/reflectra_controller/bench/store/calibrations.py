"""Fitted calibrations, which never change, and the order in which they were made active."""

import json
import sqlite3
import time
from dataclasses import dataclass
from typing import Any

from reflectra_controller.bench.store.database import Database
from reflectra_controller.errors import NotFound

_COLUMNS = "id, run, antenna, emulated, method, repeats, note, created, report"


@dataclass(frozen=True, eq=False)
class StoredCalibration:
    """A calibration's number, and the text of its file."""

    id: int
    text: str


class CalibrationStore:
    """`antenna` and `wiring` are the digests of the antenna, cell and wiring on the bench now."""

    def __init__(self, database: Database, antenna: str, emulated: bool, wiring: str) -> None:
        self._database = database
        self._wiring = wiring
        self.antenna, self.emulated = antenna, emulated

    def add(
        self, run: int, method: str, repeats: int, note: str, fit: dict[str, Any], *, refitted: bool
    ) -> int:
        """`fit` holds the `report` and the `file`."""
        with self._database.transaction() as connection:
            # A run of store version 2 that is fitted for a corrected antenna has no wiring yet.
            tie = "INSERT OR IGNORE INTO run_wirings VALUES (?, ?)"
            connection.execute(tie, (run, self._wiring))
            number = connection.execute(
                "INSERT INTO calibrations"
                " (run, refitted, antenna, emulated, method, repeats, note, created, report, file)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    *(run, refitted, self.antenna, self.emulated, method, repeats, note),
                    *(time.time(), json.dumps(fit["report"]), fit["file"]),
                ),
            ).lastrowid
        assert number
        return number

    def made_by(self, run: int) -> int | None:
        """The calibration that the run itself committed, not counting later fits."""
        query = "SELECT id FROM calibrations WHERE run = ? AND NOT refitted"
        return next((row["id"] for row in self._database.execute(query, run)), None)

    def all(self) -> list[sqlite3.Row]:
        return self._database.execute(f"SELECT {_COLUMNS} FROM calibrations ORDER BY id DESC")

    def get(self, number: int) -> sqlite3.Row:
        return self._row(_COLUMNS, number)

    def fitted(self, number: int) -> StoredCalibration:
        return StoredCalibration(number, self._row("file", number)["file"])

    def add_verdict(self, number: int, verdict: dict[str, Any]) -> None:
        self._database.execute(
            "INSERT OR REPLACE INTO verifications VALUES (?, ?, ?)",
            *(verdict["run"], number, json.dumps(verdict)),
        )

    def verdict(self, number: int) -> dict[str, Any] | None:
        """The latest."""
        query = (
            "SELECT verdict FROM verifications WHERE calibration = ? ORDER BY rowid DESC LIMIT 1"
        )
        rows = self._database.execute(query, number)
        return json.loads(rows[0]["verdict"]) if rows else None

    def choices(self) -> list[int | None]:
        """What has been active on this bench, oldest first. None is no calibration."""
        query = "SELECT calibration FROM activations WHERE antenna = ? AND emulated = ? ORDER BY id"
        return [row[0] for row in self._database.execute(query, self.antenna, self.emulated)]

    def suits_wiring(self, number: int) -> bool:
        """Whether calibration `number` was measured through this wiring, or verified on it."""
        rewired = self._database.execute(
            "SELECT 1 FROM calibrations JOIN run_wirings USING (run) WHERE id = ? AND wiring != ?",
            *(number, self._wiring),
        )
        verdicts = self._database.execute(
            "SELECT verdict FROM verifications JOIN run_wirings USING (run)"
            " WHERE calibration = ? AND wiring = ?",
            *(number, self._wiring),
        )
        return not rewired or any(json.loads(row["verdict"])["holds"] for row in verdicts)

    def active(self) -> StoredCalibration | None:
        """This bench's latest choice, unless the wiring has changed since."""
        number = next(reversed(self.choices()), None)
        return self.fitted(number) if number and self.suits_wiring(number) else None

    def set_aside(self) -> tuple[int, str] | None:
        """The calibration that was last made active, and why it is not in use, if it is not."""
        own = next(reversed(self.choices()), None)
        if own and not self.suits_wiring(own):
            return own, "the wiring or the trims have changed since it was measured"
        for latest in self._database.execute("SELECT * FROM activations ORDER BY id DESC LIMIT 1"):
            if (number := latest["calibration"]) and latest["emulated"] != self.emulated:
                return number, f"it is of the {'real' if self.emulated else 'emulated'} bench"
            if number and latest["antenna"] != self.antenna:
                return number, "[antenna] or [cell] has changed since it was fitted"
        return None

    def choose(self, number: int | None) -> None:
        self._database.execute(
            "INSERT INTO activations (antenna, emulated, calibration, time) VALUES (?, ?, ?, ?)",
            *(self.antenna, self.emulated, number, time.time()),
        )

    def undo_choice(self) -> None:
        self._database.execute(
            "DELETE FROM activations WHERE id ="
            " (SELECT max(id) FROM activations WHERE antenna = ? AND emulated = ?)",
            *(self.antenna, self.emulated),
        )

    def _row(self, columns: str, number: int) -> sqlite3.Row:
        query = f"SELECT {columns} FROM calibrations WHERE id = ?"
        rows = self._database.execute(query, number) if 0 < number < 2**63 else []
        if not rows:
            raise NotFound(f"there is no calibration {number}")
        return rows[0]
