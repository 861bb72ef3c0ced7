"""The store's tables, and the check that a file is a store this version can read."""

import logging
import sqlite3
from pathlib import Path

from reflectra_controller.bench.store.files import copy_store, kept_name
from reflectra_controller.drafts import draft_in, move_into_place
from reflectra_controller.errors import Refused
from reflectra_synthesis.errors import InputError

APPLICATION_ID = int.from_bytes(b"Rflc")

logger = logging.getLogger(__name__)

# Script n takes a store from version n to n + 1. Add scripts; never edit one that was released.
# The version also covers the JSON in the tables: a change to that needs a script too.
MIGRATIONS = (
    """
    CREATE TABLE definitions (
        name TEXT PRIMARY KEY,
        beam_table TEXT NOT NULL,
        overrides TEXT
    );
    CREATE TABLE solutions (
        fingerprint TEXT PRIMARY KEY,
        solution TEXT NOT NULL
    );
    CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        kind TEXT NOT NULL,
        request TEXT NOT NULL,
        note TEXT NOT NULL,
        who TEXT NOT NULL,
        antenna TEXT NOT NULL,
        emulated INTEGER NOT NULL,
        beam TEXT,
        status TEXT NOT NULL,
        error TEXT,
        points_done INTEGER NOT NULL DEFAULT 0,
        points_total INTEGER NOT NULL,
        calibration INTEGER,
        result TEXT,
        estimate_s REAL NOT NULL DEFAULT 0,
        outer_loop TEXT NOT NULL DEFAULT 'cells',
        provenance TEXT NOT NULL DEFAULT '[]',
        created REAL NOT NULL,
        started REAL,
        finished REAL
    );
    CREATE TABLE run_outlines (
        run INTEGER PRIMARY KEY REFERENCES runs,
        directions TEXT NOT NULL,
        states INTEGER NOT NULL,
        stages INTEGER NOT NULL,
        repeats INTEGER NOT NULL,
        frequencies_hz TEXT,
        beam TEXT,
        calibration INTEGER,
        context TEXT NOT NULL,
        channels INTEGER NOT NULL
    );
    CREATE TABLE run_states (
        run INTEGER NOT NULL REFERENCES runs,
        state INTEGER NOT NULL,
        stage INTEGER NOT NULL,
        settings TEXT,
        beam TEXT,
        fingerprint TEXT,
        calibration INTEGER,
        PRIMARY KEY (run, state)
    );
    -- With no phase reference, re is the magnitude and im is null.
    CREATE TABLE readings (
        run INTEGER NOT NULL REFERENCES runs,
        point INTEGER NOT NULL,
        sample INTEGER NOT NULL,
        state INTEGER NOT NULL,
        theta_deg REAL NOT NULL,
        phi_deg REAL NOT NULL,
        time REAL NOT NULL,
        frequency_hz REAL NOT NULL,
        re REAL NOT NULL,
        im REAL,
        cross_re REAL,
        cross_im REAL,
        PRIMARY KEY (run, point, sample)
    ) WITHOUT ROWID;
    CREATE TABLE bench_files (
        sha256 TEXT PRIMARY KEY,
        text TEXT NOT NULL
    );
    CREATE TABLE calibrations (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        run INTEGER REFERENCES runs,
        refitted INTEGER NOT NULL,
        antenna TEXT NOT NULL,
        emulated INTEGER NOT NULL,
        method TEXT NOT NULL,
        repeats INTEGER NOT NULL,
        note TEXT NOT NULL,
        created REAL NOT NULL,
        report TEXT NOT NULL,
        file TEXT NOT NULL
    );
    CREATE TABLE verifications (
        run INTEGER NOT NULL UNIQUE REFERENCES runs,
        calibration INTEGER NOT NULL REFERENCES calibrations,
        verdict TEXT NOT NULL
    );
    CREATE TABLE held_solutions (
        name TEXT NOT NULL,
        fingerprint TEXT NOT NULL,
        calibration INTEGER,
        refined TEXT NOT NULL,
        PRIMARY KEY (name, fingerprint)
    );
    CREATE TABLE activations (
        id INTEGER PRIMARY KEY,
        antenna TEXT NOT NULL,
        emulated INTEGER NOT NULL,
        calibration INTEGER REFERENCES calibrations,
        time REAL NOT NULL
    );
    CREATE TABLE log (
        id INTEGER PRIMARY KEY,
        time REAL NOT NULL,
        who TEXT NOT NULL,
        action TEXT NOT NULL,
        subject TEXT,
        error TEXT
    );
    CREATE TABLE commands (
        number INTEGER PRIMARY KEY,
        id TEXT NOT NULL UNIQUE,
        reply TEXT
    );
    """,
    """
    -- The long columns come last, so that a listing never reads them.
    CREATE TABLE codebook (
        name TEXT PRIMARY KEY,
        place INTEGER NOT NULL,
        bench TEXT NOT NULL,
        fingerprint TEXT NOT NULL,
        calibration INTEGER,
        calibrated INTEGER NOT NULL,
        brief TEXT NOT NULL,
        beam_table TEXT NOT NULL,
        solution TEXT NOT NULL
    );
    """,
    """
    -- Digests of the wiring that a run or a refinement was measured with. Older rows have none
    -- until a service opens the store, and then take that service's.
    CREATE TABLE run_wirings (
        run INTEGER PRIMARY KEY REFERENCES runs,
        wiring TEXT NOT NULL
    );
    ALTER TABLE held_solutions ADD COLUMN wiring TEXT;
    """,
)


def version_of(connection: sqlite3.Connection, name: str) -> int:
    """0 for an empty file. Any file that this Reflectra cannot read is refused."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    empty = not connection.execute("SELECT 1 FROM sqlite_master LIMIT 1").fetchall()
    if empty and not (application or version):
        return 0
    if application != APPLICATION_ID or version < 1:
        raise InputError(f"{name} is not a Reflectra store, and is left as it is")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{name} was written by a newer Reflectra (store version {version}; this one reads "
            f"up to {len(MIGRATIONS)}), and is left as it is: upgrade Reflectra"
        )
    return int(version)


def upgrade(connection: sqlite3.Connection, version: int) -> None:
    """All the way from that version, or not at all."""
    if scripts := MIGRATIONS[version:]:
        with connection:
            connection.executescript(
                f"BEGIN; {''.join(scripts)} PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {len(MIGRATIONS)};"
            )


def migrate(connection: sqlite3.Connection, path: Path) -> None:
    """Bring a new or older store up to date. A copy of an older one is kept beside it."""
    version = version_of(connection, str(path))
    connection.execute("PRAGMA journal_mode = WAL").close()
    if version in (0, len(MIGRATIONS)):
        upgrade(connection, version)
        return
    kept = kept_name(path.parent, f"version-{version}")
    with draft_in(path.parent) as draft:
        copy_store(connection, draft)
        move_into_place(draft, kept)
    try:
        upgrade(connection, version)
    except sqlite3.Error:
        kept.unlink()  # The store is as it was, and each new try would leave another.
        raise
    logger.warning(
        "%s now has version %d; the old store is kept as %s", path, len(MIGRATIONS), kept
    )


def leave_wal(connection: sqlite3.Connection, path: Path) -> None:
    """Put all of the store into its one file, which no other connection may have open."""
    try:
        connection.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        raise Refused(f"a backup or another program has {path} open: try again after it") from None
