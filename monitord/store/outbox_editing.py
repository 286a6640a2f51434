"""The outbox as an operator sees and changes it, beside a running daemon or without one."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from monitord.model.errors import MonitordError
from monitord.model.events import Notification
from monitord.store import database
from monitord.store.migration import add_tables, has_table
from monitord.store.notices import from_outbox


class Entry(NamedTuple):
    endpoint_key: str
    id: int
    notification: Notification
    refusal: str | None  # why it is set aside


def read_outbox(folder: Path) -> list[Entry]:
    """The oldest first."""
    with _opened(folder) as connection:
        reasons = {}
        if has_table(connection, "set_aside"):
            reasons = {
                row[:2]: row[2] for row in connection.execute("SELECT endpoint, id, reason FROM set_aside")
            }
        rows = connection.execute("SELECT endpoint, id, body FROM outbox ORDER BY id, endpoint")
        return [
            Entry(key, number, from_outbox(number, key, body), reasons.get((key, number)))
            for key, number, body in rows
        ]


def requeue(folder: Path, entries: Sequence[Entry], endpoint_key: str | None) -> None:
    """For their own endpoints, or else for this one."""
    with _changing(folder, entries) as connection:
        for entry in entries if endpoint_key else ():
            connection.execute(
                "UPDATE OR REPLACE outbox SET endpoint = ? WHERE endpoint = ? AND id = ?",
                [endpoint_key, *entry[:2]],
            )


def discard(folder: Path, entries: Sequence[Entry]) -> None:
    with _changing(folder, entries) as connection:
        connection.executemany(
            "DELETE FROM outbox WHERE endpoint = ? AND id = ?", [each[:2] for each in entries]
        )


@contextlib.contextmanager
def _changing(folder: Path, entries: Sequence[Entry]) -> Iterator[sqlite3.Connection]:
    """A transaction in which these are no longer set aside."""
    with (
        _opened(folder),
        contextlib.closing(sqlite3.connect(folder / database.FILE_NAME)) as connection,
        connection,
    ):
        add_tables(connection)
        connection.executemany(
            "DELETE FROM set_aside WHERE endpoint = ? AND id = ?", [each[:2] for each in entries]
        )
        yield connection


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[sqlite3.Connection]:
    try:
        if (connection := database.open_for_reading(folder)) is None:
            raise MonitordError(f"{folder}: no daemon has stored anything here; set state_dir to its folder")
        with contextlib.closing(connection):
            yield connection
    except (sqlite3.Error, database.CorruptStateError, ValueError) as error:
        raise MonitordError(
            f"{folder / database.FILE_NAME}: {error}; "
            "run this as root or as the daemon's user, and check the disk"
        ) from None
