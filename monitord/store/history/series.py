"""Round trips and loss: a sample for each round, merged into longer ones as they age."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from monitord.model.health import Pair
from monitord.model.history import Point
from monitord.store.history import columns, tables
from monitord.store.history.columns import Columns, Roster

SAMPLES_PER_TIER = 144
MERGED_AT_ONCE = 5
_LEAST_PER_TIER = 2 * MERGED_AT_ONCE
_USUAL_TIERS, _LAST_TIER = 5, 9


class Sample(NamedTuple):
    id: int
    age: float
    start: float
    time: float
    tier: int  # how often it has been merged
    roster: str  # its digest


def write(connection: sqlite3.Connection, sample: Sample, figures: Columns) -> None:
    blocks = [(sample.id, number, body) for number, body in enumerate(columns.to_blocks(figures))]
    room = tables.room_for() + sum(tables.room_for(body) for *_, body in blocks)
    connection.execute("INSERT INTO samples VALUES (?, ?, ?, ?, ?, ?, ?)", [*sample[:2], room, *sample[2:]])
    connection.executemany("INSERT INTO blocks VALUES (?, ?, ?)", blocks)


def _samples(connection: sqlite3.Connection, clause: str, *values: float) -> list[Sample]:
    query = f"SELECT {', '.join(Sample._fields)} FROM samples {clause}"
    return [Sample(*row) for row in connection.execute(query, values)]


def _roster(connection: sqlite3.Connection, digest: str) -> Roster:
    (body,) = connection.execute("SELECT body FROM rosters WHERE digest = ?", [digest]).fetchone()
    return Roster(*tables.unpack(body))


def points(connection: sqlite3.Connection, pair: Pair, since: float, until: float) -> Iterator[Point]:
    """In the order in which they were measured."""
    place_on = cache(lambda digest: _roster(connection, digest).place(pair))
    for sample in _samples(connection, "WHERE time >= ? AND start <= ? ORDER BY id", since, until):
        if (place := place_on(sample.roster)) is None:
            continue
        number, place = divmod(place, columns.BLOCK_PAIRS)
        query = "SELECT body FROM blocks WHERE sample = ? AND number = ?"
        block = columns.from_blocks(connection.execute(query, [sample.id, number]).fetchone())
        mean, above, timed, probes, lost = (column[place] for column in block)
        if timed or probes:
            times = columns.seconds(mean), columns.seconds(mean + above)
            yield Point(sample.start, sample.time, *times, probes, lost)


def trim(connection: sqlite3.Connection, oldest: float, room: int) -> None:
    before = connection.total_changes
    _delete(connection, [each.id for each in _samples(connection, "WHERE age < ?", oldest)])
    # Where points are large, fewer of each tier leave room for the whole retention.
    largest = connection.execute("SELECT max(bytes) FROM samples").fetchone()[0] or 1
    per_tier = min(SAMPLES_PER_TIER, max(_LEAST_PER_TIER, room // largest // _USUAL_TIERS))
    crowded = "SELECT min(id) FROM samples WHERE tier < ? GROUP BY tier HAVING count(*) > ?"
    for (first,) in connection.execute(crowded, [_LAST_TIER, per_tier]).fetchall():
        _merge(connection, _unbroken(_samples(connection, "WHERE id >= ? LIMIT ?", first, MERGED_AT_ONCE)))
    excess = tables.used(connection, "samples", "rosters") - room
    for number, size in connection.execute("SELECT id, bytes FROM samples").fetchall() if excess > 0 else ():
        _delete(connection, [number])
        if (excess := excess - size) <= 0:
            break
    if connection.total_changes > before:
        connection.execute("DELETE FROM rosters WHERE digest NOT IN (SELECT roster FROM samples)")


def _delete(connection: sqlite3.Connection, numbers: Sequence[int]) -> None:
    connection.executemany("DELETE FROM samples WHERE id = ?", zip(numbers))
    connection.executemany("DELETE FROM blocks WHERE sample = ?", zip(numbers))


def _unbroken(samples: list[Sample]) -> list[Sample]:
    """The first ones, up to a stop or a step of the clock, which a merged sample would paper over."""
    for count, each in enumerate(samples[1:], 1):
        last = samples[count - 1]
        if each.tier != last.tier or not 0 <= each.start - last.time <= last.time - last.start:
            return samples[:count]
    return samples


def _merge(connection: sqlite3.Connection, samples: list[Sample]) -> None:
    first, last = samples[0], samples[-1]
    rosters = {digest: _roster(connection, digest) for digest in {each.roster for each in samples}}

    def figures(sample: Sample) -> Columns:
        rows = connection.execute("SELECT body FROM blocks WHERE sample = ? ORDER BY number", [sample.id])
        stored = columns.from_blocks(body for (body,) in rows)
        return Columns(*(rosters[last.roster].rearranged(each, rosters[sample.roster]) for each in stored))

    whole = columns.merged(list(map(figures, samples)))
    _delete(connection, [each.id for each in samples])
    write(connection, last._replace(start=first.start, tier=last.tier + 1), whole)
