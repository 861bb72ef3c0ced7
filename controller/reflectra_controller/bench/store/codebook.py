"""The beams that `reflectra codebook` made, each whole in one row."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from reflectra_controller.bench.store.beams import Solution, TomlTable
from reflectra_controller.bench.store.database import Database

_BRIEF = ("met", "gain_dbi", "theta_deg", "phi_deg", "margin_db", "cut_short")


class CodebookEntry(NamedTuple):
    name: str
    table: TomlTable
    fingerprint: str
    calibration: int | None
    solution: Solution


class CodebookSummary(NamedTuple):
    """What is known of a beam without reading its settings. `brief` is a part of its report."""

    bench: str
    fingerprint: str
    calibration: int | None
    calibrated: bool  # whether a calibration would change it
    brief: dict[str, Any]


class CodebookStore:
    """`bench` is the digest of the design that is on the bench now."""

    def __init__(self, database: Database, bench: str) -> None:
        self._database, self.bench = database, bench

    def summaries(self) -> dict[str, CodebookSummary]:
        """By name, in the order that they were asked for."""
        rows = self._database.execute(
            "SELECT name, bench, fingerprint, calibration, calibrated, brief FROM codebook"
            " ORDER BY place, name"
        )
        return {
            row[0]: CodebookSummary(row[1], row[2], row[3], bool(row[4]), json.loads(row[5]))
            for row in rows
        }

    def entry(self, name: str) -> CodebookEntry | None:
        for row in self._database.execute("SELECT * FROM codebook WHERE name = ?", name):
            table, solution = json.loads(row["beam_table"]), json.loads(row["solution"])
            return CodebookEntry(name, table, row["fingerprint"], row["calibration"], solution)
        return None

    def in_use(self) -> list[str]:
        """Those that a service has refined, or synthesised again."""
        query = "SELECT DISTINCT name FROM held_solutions JOIN codebook USING (name)"
        return [row[0] for row in self._database.execute(query)]

    def add(self, entries: Sequence[tuple[int, CodebookEntry]]) -> None:
        """Each comes with its place in the list."""
        rows = [
            (
                *(entry.name, place, self.bench, entry.fingerprint, entry.calibration),
                "phase_deg" not in entry.table,
                json.dumps({key: entry.solution["report"].get(key) for key in _BRIEF}),
                *(json.dumps(entry.table), json.dumps(entry.solution)),
            )
            for place, entry in entries
        ]
        with self._database.transaction() as connection:
            connection.executemany(
                "INSERT OR REPLACE INTO codebook VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows
            )

    def remove(self, names: Iterable[str]) -> None:
        with self._database.transaction() as connection:
            connection.executemany("DELETE FROM codebook WHERE name = ?", zip(names))
