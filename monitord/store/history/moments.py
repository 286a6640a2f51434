"""The rounds whose maps are kept. Moments with the same map share one row of `portraits`."""

from __future__ import annotations

import json
import sqlite3

from monitord.model.health import Ending, TroubleKind
from monitord.model.history import Moment, Scene, Turn
from monitord.store.history import tables
from monitord.store.migration import compact_json
from monitord.store.rows import trouble_from_row

# The newest may have been taken when the paths had moved, and the move was not yet confirmed.
_ROUTINE_IN_A_ROW = 2
_NO_CAUSE = compact_json([[], 0, []])


def write(connection: sqlite3.Connection, scene: Scene, age: float) -> None:
    moment = scene.moment
    causes, open_ones = compact_json(moment[2:]), tables.pack(scene.troubles)
    stored_map = tables.keep_once(connection, "portraits", scene.stored_map)
    row = [moment.id, age, tables.room_for(causes, open_ones), moment.time, causes, stored_map, open_ones]
    connection.execute("INSERT INTO moments VALUES (?, ?, ?, ?, ?, ?, ?)", row)


def _moment(number: int, time: float, causes: str) -> Moment:
    incidents, moves, rows = json.loads(causes)
    turns = (
        Turn(trouble, TroubleKind(kind), tuple(last_fine), tuple(first_hurt), ending and Ending(ending))
        for trouble, kind, last_fine, first_hurt, ending in rows
    )
    return Moment(number, time, tuple(incidents), moves, tuple(turns))


def select(connection: sqlite3.Connection, before: int | None, limit: int) -> list[Moment]:
    query = "SELECT id, time, causes FROM moments WHERE id < ? ORDER BY id DESC LIMIT ?"
    return [_moment(*row) for row in connection.execute(query, [before or 2**63 - 1, limit])]


def scene(connection: sqlite3.Connection, number: int) -> Scene | None:
    query = (
        "SELECT time, causes, body, troubles FROM moments JOIN portraits ON digest = portrait WHERE id = ?"
    )
    for time, causes, stored_map, open_ones in connection.execute(query, [number]):
        found = tuple(map(trouble_from_row, tables.unpack(open_ones)))
        return Scene(_moment(number, time, causes), stored_map, found)
    return None


def newest_age(connection: sqlite3.Connection) -> float | None:
    age: float | None = connection.execute("SELECT max(age) FROM moments").fetchone()[0]
    return age


def trim(connection: sqlite3.Connection, oldest: float, room: int) -> None:
    def delete(condition: str, value: float) -> bool:
        if deleted := connection.execute(f"DELETE FROM moments WHERE {condition}", [value]).rowcount:
            connection.execute("DELETE FROM portraits WHERE digest NOT IN (SELECT portrait FROM moments)")
        return deleted > 0

    query = "SELECT id, causes FROM moments ORDER BY id DESC LIMIT ?"
    newest = connection.execute(query, [_ROUTINE_IN_A_ROW + 1]).fetchall()
    if [causes for _, causes in newest].count(_NO_CAUSE) > _ROUTINE_IN_A_ROW:
        delete("id = ?", newest[-1][0])
    delete("age < ?", oldest)
    while (size := tables.used(connection, "moments", "portraits")) > room:
        # Half of what the average size calls for, so that a much lower limit takes few turns.
        count = connection.execute("SELECT count(*) FROM moments").fetchone()[0]
        batch = max(1, count * (size - room) // size // 2)
        if not delete("id IN (SELECT id FROM moments ORDER BY id LIMIT ?)", batch):
            return
