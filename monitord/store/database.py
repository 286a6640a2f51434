"""The state file: its format, its lock, and what to do when it cannot be used."""

from __future__ import annotations

import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Iterable
from pathlib import Path

from monitord.model.errors import MonitordError, SetupError
from monitord.store.migration import Row, from_format_1

log = logging.getLogger(__name__)

FORMAT_VERSION = 4
FILE_NAME = "state.db"
_SCHEMA = f"""
BEGIN;
CREATE TABLE state (kind TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, key)) WITHOUT ROWID;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, incident INTEGER NOT NULL, time REAL NOT NULL,
    source TEXT NOT NULL, receiver TEXT NOT NULL, body TEXT NOT NULL);
CREATE INDEX events_by_incident ON events (incident);
CREATE INDEX events_by_time ON events (time);
CREATE TABLE outbox (
    id INTEGER NOT NULL, endpoint TEXT NOT NULL, time REAL NOT NULL, body TEXT NOT NULL,
    PRIMARY KEY (endpoint, id));
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class CorruptStateError(Exception):
    """The file is not a state file that can be trusted."""


def is_corruption(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, CorruptStateError) or code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def lock_folder(folder: Path) -> int:
    """A descriptor that holds the folder for this process. Locking the folder itself needs no disk space."""
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise MonitordError(
            f"{folder}: {error.strerror}; set state_dir to a folder that this user can write"
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise MonitordError(
            f"{folder}: another monitord is using it; stop that one, or set another state_dir"
        ) from None
    if not os.access(folder, os.W_OK):
        os.close(descriptor)
        raise SetupError(f"{folder}: cannot be written; set state_dir to a folder that this user can write")
    return descriptor


def open_for_reading(folder: Path) -> sqlite3.Connection | None:
    """None where nothing has been stored yet."""
    file = folder / FILE_NAME
    try:
        file.stat()  # opening it would do, but closing it drops this process's SQLite locks
        is_closed = not os.access(file, os.R_OK)
    except OSError as error:
        if not (is_closed := isinstance(error, PermissionError)):
            return None
    if is_closed:
        raise MonitordError(f"{folder}: permission denied; run this as root or as the daemon's user")
    connection = sqlite3.connect(f"{file.absolute().as_uri()}?mode=ro", uri=True)
    try:
        if _format_version(connection, file):
            return connection
    except BaseException:
        connection.close()
        raise
    connection.close()
    return None


def state_rows(connection: sqlite3.Connection) -> Iterable[Row]:
    """In the current format, whichever the file has."""
    rows = connection.execute("SELECT kind, key, value FROM state")
    return from_format_1(rows) if _stated_version(connection) == 1 else rows


def upgrade(connection: sqlite3.Connection) -> None:
    """Call it in the transaction of a write, so that a full disk leaves the old format whole."""
    version = _stated_version(connection)
    if version == 1:
        rows = list(state_rows(connection))
        connection.execute("DELETE FROM state")
        connection.executemany("INSERT INTO state VALUES (?, ?, ?)", rows)
    if version < FORMAT_VERSION:  # formats 3 and 4 only add tables, and kinds of row
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _stated_version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def open_for_writing(folder: Path) -> sqlite3.Connection:
    try:
        return _connect(folder / FILE_NAME, "NORMAL")
    except sqlite3.OperationalError:
        # On a full disk there is no room for the shared index, which a lone user can do without.
        return _connect(folder / FILE_NAME, "EXCLUSIVE")


def _connect(file: Path, locking: str) -> sqlite3.Connection:
    connection = sqlite3.connect(file, check_same_thread=False)
    try:
        connection.execute(f"PRAGMA locking_mode = {locking}")
        version = _format_version(connection, file)
        if connection.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
            raise CorruptStateError("it fails SQLite's integrity check")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA journal_size_limit = 4194304")
        if not version:
            connection.executescript(_SCHEMA)
    except BaseException:
        connection.close()
        raise
    return connection


def _format_version(connection: sqlite3.Connection, file: Path) -> int:
    version = _stated_version(connection)
    if version > FORMAT_VERSION:
        raise SetupError(
            f"{file}: its format is {version}, and this monitord reads up to {FORMAT_VERSION}; "
            "upgrade monitord, or set another state_dir"
        )
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if (tables and not version) or (version and not tables >= {"state", "events", "outbox"}):
        raise CorruptStateError("its tables are not monitord's")
    return version


def set_aside(folder: Path, why: Exception) -> None:
    """Rename a corrupt file, with its journal, to a name that is not taken."""
    stem = f"{FILE_NAME}.corrupt-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    while (folder / stem).exists():
        stem += "+"
    for suffix in ("-wal", "-shm", ""):
        if (folder / (FILE_NAME + suffix)).exists():
            (folder / (FILE_NAME + suffix)).rename(folder / (stem + suffix))
    log.error("%s is corrupt (%s); kept it as %s and started a new one", folder / FILE_NAME, why, stem)
