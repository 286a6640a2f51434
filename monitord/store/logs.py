"""The tables of events and of changes of state."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Mapping
from typing import Any

from monitord.model.changes import Change, ChangeFilter
from monitord.model.events import Event, EventFilter
from monitord.store.migration import compact_json, has_table


def select_events(connection: sqlite3.Connection, wanted: EventFilter) -> list[Event]:
    tests = {"source = ?": wanted.source, "receiver = ?": wanted.receiver, "incident = ?": wanted.incident}
    return _select(connection, "events", tests, wanted)


def select_changes(connection: sqlite3.Connection, wanted: ChangeFilter) -> list[Change]:
    """A file of format 3 or earlier lacks the table, and so has none."""
    tests = {
        "? IN (SELECT value FROM json_each(sources))": wanted.source,
        "? IN (SELECT value FROM json_each(receivers))": wanted.receiver,
        "kind = ?": wanted.kind,
    }
    return _select(connection, "changes", tests, wanted) if has_table(connection, "changes") else []


def _select(
    connection: sqlite3.Connection,
    table: str,
    tests: Mapping[str, object],
    wanted: EventFilter | ChangeFilter,
) -> list[Any]:
    tests = {**tests, "time >= ?": wanted.since, "id < ?": wanted.before}
    given = {test: value for test, value in tests.items() if value is not None}
    query = f"SELECT body FROM {table} WHERE {' AND '.join(given) or 1} ORDER BY id DESC LIMIT ?"
    return [json.loads(body) for (body,) in connection.execute(query, [*given.values(), wanted.limit])]


def write_events(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    connection.executemany(
        "REPLACE INTO events VALUES (:id, :incident, :time, :source, :receiver, :body)",
        ({**event, "body": json.dumps(event)} for event in events),
    )


def write_changes(connection: sqlite3.Connection, changes: Iterable[Change]) -> None:
    connection.executemany(
        "REPLACE INTO changes VALUES (?, ?, ?, ?, ?, ?)",
        (
            (
                each["id"],
                each["time"],
                each["kind"],
                *map(compact_json, (each["sources"], each["receivers"], each)),
            )
            for each in changes
        ),
    )
