"""The table of changes of state. A file of format 3 or earlier lacks it, and so has no changes."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable

from monitord.model.changes import Change, ChangeFilter
from monitord.store.migration import compact_json, has_table


def select_changes(connection: sqlite3.Connection, wanted: ChangeFilter) -> list[Change]:
    if not has_table(connection, "changes"):
        return []
    tests = {
        "? IN (SELECT value FROM json_each(sources))": wanted.source,
        "? IN (SELECT value FROM json_each(receivers))": wanted.receiver,
        "kind = ?": wanted.kind,
        "time >= ?": wanted.since,
        "id < ?": wanted.before,
    }
    given = {test: value for test, value in tests.items() if value is not None}
    query = f"SELECT body FROM changes WHERE {' AND '.join(given) or 1} ORDER BY id DESC LIMIT ?"
    return [json.loads(body) for (body,) in connection.execute(query, [*given.values(), wanted.limit])]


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
