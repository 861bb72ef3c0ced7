"""Beams defined over the network, and the results of synthesis."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from reflectra_controller.bench.messages.json_text import dumps
from reflectra_controller.bench.store.database import Database

TomlTable = dict[str, Any]
Solution = dict[str, Any]  # settings, phase_deg and report, as the synthesis process sent them


@dataclass(frozen=True)
class Definition:
    name: str
    table: TomlTable
    overrides: str | None  # the digest of the bench file's beam that it was defined over


@dataclass(frozen=True)
class HeldSolution:
    """A solution that a beam's name has had, and its refinement if there is one."""

    fingerprint: str
    calibration: int | None
    refined: Solution | None


class BeamStore:
    """`wiring` is the digest of the bench's wiring. A refinement holds for one wiring only."""

    def __init__(self, database: Database, wiring: str) -> None:
        self._database = database
        self._wiring = wiring

    def fill_in_wiring(self) -> None:
        """Record the present wiring for the refinements that were stored with none."""
        query = "UPDATE held_solutions SET wiring = ? WHERE wiring IS NULL"
        self._database.execute(query, self._wiring)

    def definitions(self) -> list[Definition]:
        rows = self._database.execute("SELECT * FROM definitions ORDER BY rowid")
        return [Definition(r["name"], json.loads(r["beam_table"]), r["overrides"]) for r in rows]

    def define(self, definition: Definition) -> None:
        self._database.execute(
            "INSERT INTO definitions VALUES (?, ?, ?) ON CONFLICT (name) "
            "DO UPDATE SET beam_table = excluded.beam_table, overrides = excluded.overrides",
            *(definition.name, dumps(definition.table), definition.overrides),
        )

    def delete(self, name: str) -> None:
        self._database.execute("DELETE FROM definitions WHERE name = ?", name)

    def held(self, name: str) -> list[HeldSolution]:
        """The latest first."""
        query = (
            "SELECT fingerprint, calibration,"
            " CASE wiring WHEN ? THEN refined ELSE 'null' END AS refined"
            " FROM held_solutions WHERE name = ? ORDER BY rowid DESC"
        )
        return [
            HeldSolution(row["fingerprint"], row["calibration"], json.loads(row["refined"]))
            for row in self._database.execute(query, self._wiring, name)
        ]

    def hold(self, name: str, held: HeldSolution) -> None:
        self._database.execute(
            "INSERT OR REPLACE INTO held_solutions VALUES (?, ?, ?, ?, ?)",
            *(name, held.fingerprint, held.calibration, json.dumps(held.refined), self._wiring),
        )

    def forget(self, name: str) -> None:
        self._database.execute("DELETE FROM held_solutions WHERE name = ?", name)

    def solution(self, fingerprint: str) -> Solution | None:
        rows = self._database.execute("SELECT * FROM solutions WHERE fingerprint = ?", fingerprint)
        return json.loads(rows[0]["solution"]) if rows else None

    def add_solution(self, fingerprint: str, solution: Solution) -> None:
        self._database.execute(
            "INSERT OR REPLACE INTO solutions VALUES (?, ?)", fingerprint, json.dumps(solution)
        )

    def keep_solutions(self, fingerprints: Collection[str]) -> None:
        """Drop the results that no beam uses any more."""
        with self._database.transaction() as connection:
            stored = connection.execute("SELECT fingerprint FROM solutions").fetchall()
            unused = [row for row in stored if row["fingerprint"] not in fingerprints]
            connection.executemany("DELETE FROM solutions WHERE fingerprint = ?", unused)
