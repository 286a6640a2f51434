"""Bringing the rows and tables of an earlier state file into the current shape."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Iterator
from typing import Any

Row = tuple[str, str, str]  # kind, key, value

_ADDED_TABLES = (
    "clock_steps (event INTEGER PRIMARY KEY, seconds REAL NOT NULL)",
    "set_aside (endpoint TEXT NOT NULL, id INTEGER NOT NULL, incident INTEGER NOT NULL, "
    "reason TEXT NOT NULL, PRIMARY KEY (endpoint, id))",
    "firing (endpoint TEXT NOT NULL, incident INTEGER NOT NULL, sent REAL NOT NULL, ends REAL NOT NULL, "
    "body TEXT NOT NULL, PRIMARY KEY (endpoint, incident))",
    "announced (trouble INTEGER PRIMARY KEY, id INTEGER NOT NULL, endpoints TEXT NOT NULL, "
    "body TEXT NOT NULL)",
    "changes (id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, sources TEXT NOT NULL, "
    "receivers TEXT NOT NULL, body TEXT NOT NULL)",
    "change_clock_steps (event INTEGER PRIMARY KEY, seconds REAL NOT NULL)",
    "sharing_alerts (id INTEGER PRIMARY KEY, body TEXT NOT NULL)",
)


def add_tables(connection: sqlite3.Connection) -> None:
    """Those that a file of any format may lack. Without them, they count as empty."""
    for table in _ADDED_TABLES:
        connection.execute(f"CREATE TABLE IF NOT EXISTS {table}")
    connection.execute("CREATE INDEX IF NOT EXISTS changes_by_time ON changes (time)")


def has_table(connection: sqlite3.Connection, name: str) -> bool:
    return bool(connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchone())


def from_format_1(rows: Iterable[Row]) -> Iterator[Row]:
    """Format 2 adds reply TTLs, where each test expired, and what a baseline's paths share."""
    for kind, key_text, value_text in rows:
        key, value = json.loads(key_text), json.loads(value_text)
        if kind == "path":
            value = [_trace(value[0]), value[1]]
        elif kind == "drift":
            value = _trace(value)
        elif kind == "baseline":
            is_open = any(trace[2] != "arrived" for _, trace in value[0])
            value = [[[source, _trace(trace)] for source, trace in value[0]], *value[1:], None, is_open, []]
        elif kind == "test":
            is_hop_test = len(key) == 5
            value = [*value, key[3] if is_hop_test and value[0] == "forwards" else None]
            key = [*key, 0, None] if is_hop_test else key
        yield kind, compact_json(key), compact_json(value)


def compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _trace(row: list[Any]) -> list[Any]:
    hops = [[*hop, None, None] if isinstance(hop, list) else [hop, None] for hop in row[1]]
    return [row[0], hops, *row[2:], None, None, None]
