"""Reading the history."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

from monitord.model.errors import MonitordError
from monitord.model.health import Pair
from monitord.model.history import Moment, PastTrouble, Point, Scene, TroubleFilter
from monitord.store.history import moments, series, tables, troubles

Databases = Callable[[], contextlib.AbstractContextManager[Sequence[sqlite3.Connection]]]


class Archive:
    """A History. Of its databases, one with newer rows comes first."""

    def __init__(self, databases: Databases) -> None:
        self._databases = databases

    def troubles(self, wanted: TroubleFilter) -> list[PastTrouble]:
        found: list[PastTrouble] = []
        known: set[int] = set()
        with self._reading() as databases:
            for each in databases:
                found += islice(troubles.select(each, wanted, known), wanted.limit)
        return sorted(found, key=lambda past: -past.trouble.id)[: wanted.limit]

    def moments(self, before: int | None, limit: int) -> list[Moment]:
        with self._reading() as databases:
            return [moment for each in databases for moment in moments.select(each, before, limit)][:limit]

    def scene(self, moment: int) -> Scene | None:
        with self._reading() as databases:
            return next(filter(None, (moments.scene(each, moment) for each in databases)), None)

    def series(self, pair: Pair, since: float, until: float) -> list[Point]:
        with self._reading() as databases:
            measured = list(chain(*(series.points(each, pair, since, until) for each in databases[::-1])))
        # Where a clock that was set back showed a time twice, the later measurement stands for it.
        kept: list[Point] = []
        for point in reversed(measured):
            if not kept or point.end <= kept[-1].start:
                kept.append(point)
        return kept[::-1]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[Sequence[sqlite3.Connection]]:
        try:
            with self._databases() as databases:
                yield list(filter(tables.exist, databases))
        except (sqlite3.Error, *tables.UNREADABLE) as error:
            raise MonitordError(f"the history cannot be read: {error}") from None
