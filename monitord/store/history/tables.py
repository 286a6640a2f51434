"""The history's tables, and what their rows have in common.

`age` is a row's time on a clock that no step moves, and `bytes` the room that it takes in the file.
"""

from __future__ import annotations

import hashlib
import json
import sqlite3
import zlib
from typing import Any

from monitord.store.migration import compact_json, has_table

TABLES = {
    "history": "id INTEGER PRIMARY KEY, time REAL, age REAL, last_moment INTEGER, last_sample INTEGER",
    "troubles": "id INTEGER PRIMARY KEY, age REAL, bytes INTEGER, seen REAL, ending TEXT, body BLOB",
    "moments": "id INTEGER PRIMARY KEY, age REAL, bytes INTEGER, time REAL, causes TEXT, portrait TEXT, "
    "troubles BLOB",
    "portraits": "digest TEXT PRIMARY KEY, bytes INTEGER, body BLOB",
    "samples": "id INTEGER PRIMARY KEY, age REAL, bytes INTEGER, start REAL, time REAL, tier INTEGER, "
    "roster TEXT",
    "blocks": "sample INTEGER, number INTEGER, body BLOB, PRIMARY KEY (sample, number)",
    "rosters": "digest TEXT PRIMARY KEY, bytes INTEGER, body BLOB",
}
# They let each round add up the sizes without reading the bodies.
_INDEXES = {"troubles": "age, bytes, ending", "moments": "age, bytes, portrait", "portraits": "digest, bytes"}
# What a damaged row raises.
UNREADABLE = (zlib.error, ValueError, TypeError, LookupError)

_PAGE_BYTES, _ROW_BYTES = 4096, 150


def create(connection: sqlite3.Connection) -> None:
    for table, columns in TABLES.items():
        connection.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
    for table, columns in _INDEXES.items():
        connection.execute(f"CREATE INDEX IF NOT EXISTS {table}_sizes ON {table} ({columns})")


def exist(connection: sqlite3.Connection) -> bool:
    return has_table(connection, "history")


def room_for(*bodies: bytes | str) -> int:
    """Of one row. A page that a row does not fit on stays part empty."""
    size = sum(map(len, bodies)) + _ROW_BYTES
    return _PAGE_BYTES // (_PAGE_BYTES // size) if size < _PAGE_BYTES else size + _PAGE_BYTES // 2


def used(connection: sqlite3.Connection, *tables: str) -> int:
    return sum(int(connection.execute(f"SELECT total(bytes) FROM {each}").fetchone()[0]) for each in tables)


def pack(value: object) -> bytes:
    return zlib.compress(compact_json(value).encode(), 3)


def unpack(body: bytes) -> Any:
    return json.loads(zlib.decompress(body))


def keep_once(connection: sqlite3.Connection, table: str, body: bytes) -> str:
    """Gives the digest by which other rows name it."""
    digest = hashlib.blake2s(body, digest_size=12).hexdigest()
    connection.execute(f"INSERT OR IGNORE INTO {table} VALUES (?, ?, ?)", [digest, room_for(body), body])
    return digest


def copy(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    for table in TABLES:
        rows = source.execute(f"SELECT * FROM {table}")
        verb = "INSERT OR IGNORE" if table in ("portraits", "rosters") else "REPLACE"
        target.executemany(f"{verb} INTO {table} VALUES ({', '.join('?' * len(rows.description))})", rows)


def clear(connection: sqlite3.Connection) -> None:
    for table in TABLES:
        connection.execute(f"DELETE FROM {table}")
