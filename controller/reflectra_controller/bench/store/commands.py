"""The ids of commands already seen, so that each acts at most once, across restarts too."""

import sqlite3
from contextlib import closing, suppress
from typing import Any

from reflectra_controller.bench.messages.json_text import dumps, loads
from reflectra_controller.bench.store.database import Database, StoreError

REMEMBERED = 100_000
_CLAIM = "INSERT OR IGNORE INTO commands (id) VALUES (?)"


class CommandStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def claim(self, command_id: str, *, flush: bool = True) -> bool:
        """True the first time an id is seen. Claim it before acting on it."""
        with self._database.transaction(flush=flush) as connection:
            return connection.execute(_CLAIM, (command_id,)).rowcount == 1

    def claim_at_once(self, command_id: str) -> bool | None:
        """As `claim` with no flush, but it never waits: None if the store is busy or full."""
        with suppress(StoreError), self._database.at_once() as connection:
            return connection.execute(_CLAIM, (command_id,)).rowcount == 1
        return None

    def knows(self, command_id: str) -> bool:
        """Whether the id was claimed. It reads past any writer, on a connection of its own."""
        uri = f"{self._database.path.resolve().as_uri()}?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, timeout=0, uri=True)) as reader:
            sql = "SELECT 1 FROM commands WHERE id = ?"
            return bool(reader.execute(sql, (command_id,)).fetchall())
        return False

    def record(self, command_id: str, reply: dict[str, Any]) -> None:
        """Keep the first reply to an id. The oldest ids go now, when no switch waits."""
        text = dumps(reply)
        with self._database.transaction() as connection:
            connection.execute(_CLAIM, (command_id,))
            connection.execute(
                "UPDATE commands SET reply = ? WHERE id = ? AND reply IS NULL",
                (text, command_id),
            )
            connection.execute(
                "DELETE FROM commands WHERE number <= (SELECT max(number) FROM commands) - ?",
                (REMEMBERED,),
            )
        with suppress(StoreError), self._database.at_once():
            pass  # The next claim then finds the connection set up for it.

    def release(self, command_id: str) -> None:
        """Free an id whose command was refused as bad input.

        Args:
            command_id: One that has no reply.
        """
        with self._database.transaction(flush=False) as connection:
            connection.execute("DELETE FROM commands WHERE id = ? AND reply IS NULL", (command_id,))

    def reply(self, command_id: str) -> dict[str, Any] | None:
        """None while the command is under way, or if a kill cut it off."""
        rows = self._database.execute(
            "SELECT reply FROM commands WHERE id = ? AND reply IS NOT NULL", command_id
        )
        return loads(rows[0]["reply"]) if rows else None
