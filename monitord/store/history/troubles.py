"""One row for each trouble, written again in every round until it ends."""

from __future__ import annotations

import json
import sqlite3
import zlib
from collections.abc import Iterator

from monitord.model.health import Ending, Trouble
from monitord.model.history import PastTrouble, TroubleFilter
from monitord.store.history import tables
from monitord.store.rows import trouble_from_row


def revised(past: PastTrouble | None, trouble: Trouble, now: float, ending: Ending | None) -> PastTrouble:
    if past is None:
        return PastTrouble(trouble, trouble.amount, (), now, ending)
    former = past.former_pairs
    if trouble.pairs != past.trouble.pairs:
        former = tuple(sorted({*former, *past.trouble.pairs}.difference(trouble.pairs)))
    return PastTrouble(trouble, max(past.peak, trouble.amount), former, now, ending)


def write(connection: sqlite3.Connection, past: PastTrouble, age: float) -> None:
    body = tables.pack(past[:3])
    row = [past.trouble.id, age, tables.room_for(body), past.seen, past.ending, body]
    connection.execute("REPLACE INTO troubles VALUES (?, ?, ?, ?, ?, ?)", row)


def _read(text: bytes, seen: float, ending: str | None) -> PastTrouble:
    trouble, peak, former = json.loads(text)
    pairs = tuple((source, receiver) for source, receiver in former)
    return PastTrouble(trouble_from_row(trouble), peak, pairs, seen, Ending(ending) if ending else None)


def still_open(connection: sqlite3.Connection) -> dict[int, PastTrouble]:
    rows = connection.execute("SELECT id, body, seen FROM troubles WHERE ending IS NULL")
    return {number: _read(zlib.decompress(body), seen, None) for number, body, seen in rows}


def select(connection: sqlite3.Connection, wanted: TroubleFilter, known: set[int]) -> Iterator[PastTrouble]:
    """The newest first. It passes over the ids in `known`, and adds to them those that it looks at."""
    tests = {"id = ?": wanted.trouble, "id < ?": wanted.before}
    given = {test: value for test, value in tests.items() if value is not None}
    names = [json.dumps(name).encode() for name in (wanted.source, wanted.receiver) if name is not None]
    query = f"SELECT id, seen, ending, body FROM troubles WHERE {' AND '.join(given) or 1} ORDER BY id DESC"
    for number, seen, ending, body in connection.execute(query, list(given.values())):
        is_superseded = number in known
        known.add(number)
        if is_superseded or (ending and wanted.since is not None and seen < wanted.since):
            continue
        text = zlib.decompress(body)
        # Looking for the names is far quicker than parsing.
        if all(name in text for name in names) and wanted.accepts(past := _read(text, seen, ending)):
            yield past


def end_forgotten(connection: sqlite3.Connection, age: float) -> None:
    """Those whose end was dropped from memory while the disk was full."""
    query = "UPDATE troubles SET ending = ? WHERE ending IS NULL AND age < ?"
    connection.execute(query, [Ending.UNWATCHED, age])


def trim(connection: sqlite3.Connection, oldest: float, room: int) -> None:
    """An open trouble stays."""
    connection.execute("DELETE FROM troubles WHERE age < ? AND ending IS NOT NULL", [oldest])
    excess = tables.used(connection, "troubles") - room
    query = "SELECT id, bytes FROM troubles WHERE ending IS NOT NULL ORDER BY age LIMIT 1"
    while excess > 0 and (row := connection.execute(query).fetchone()):
        connection.execute("DELETE FROM troubles WHERE id = ?", row[:1])
        excess -= row[1]
