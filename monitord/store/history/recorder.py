"""Adding each round to the history.

A round goes into a database in memory, and from there into the state file. It stays in memory for as long as
the file cannot be written, and for good in a replay, which has none.
"""

from __future__ import annotations

import contextlib
import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence

from monitord.config import HistorySettings
from monitord.model.events import Event
from monitord.model.health import Ending
from monitord.model.history import Moment, PastTrouble, Scene, Turn
from monitord.model.report import Report
from monitord.store.database import CorruptStateError
from monitord.store.history import moments, series, tables, troubles
from monitord.store.history.archive import Archive
from monitord.store.history.columns import Counters, Roster
from monitord.store.retention import Stopwatch

log = logging.getLogger(__name__)

MOST_BYTES_IN_MEMORY = 64 * 10**6
_SHARES = ((series.trim, 0.5), (moments.trim, 0.4), (troubles.trim, 0.1))  # of the size
_ROUTINE_SECONDS = 3600.0
_LEAST_ROUTINES = 24  # within the retention

PackMap = Callable[[Report], bytes]


class Recorder:
    """Without a `stopwatch`, the reports' times are trusted."""

    def __init__(self, stopwatch: Stopwatch | None = None) -> None:
        self.lock = threading.RLock()
        self.unwritten = sqlite3.connect(":memory:", check_same_thread=False, isolation_level=None)
        tables.create(self.unwritten)
        self._stopwatch = stopwatch
        self._settings: HistorySettings | None = None  # until a round is recorded, nothing is trimmed
        self._time: float | None = None
        self._age = 0.0
        self.last_moment = self._last_sample = 0
        self._due: Moment | None = None
        self._moment_age: float | None = None
        self._open: dict[int, PastTrouble] = {}
        self._counters = Counters()

    def resume(self, file: sqlite3.Connection) -> None:
        if tables.exist(file) and (row := file.execute("SELECT * FROM history").fetchone()):
            with _as_corruption():
                self._open = troubles.still_open(file)
            _, self._time, self._age, self.last_moment, self._last_sample = row
            self._moment_age = moments.newest_age(file)

    def record(self, report: Report, events: Sequence[Event], settings: HistorySettings) -> None:
        """All but the map, which can take long, and so is left to `record_map`."""
        self._settings = settings
        start = self._advance(report.time)
        revised, turns = self._follow_troubles(report)
        routine = min(_ROUTINE_SECONDS, settings.retention / _LEAST_ROUTINES)
        self._due = None
        if events or turns or self._moment_age is None or self._age - self._moment_age >= routine:
            self.last_moment, self._moment_age = self.last_moment + 1, self._age
            incidents = tuple(dict.fromkeys(event["incident"] for event in events))
            self._due = Moment(self.last_moment, report.time, incidents, len(events), tuple(turns))
        roster = Roster(report.topology.sources, tuple(report.topology.receivers))
        figures = self._counters.advance(roster, report.paths)
        with self.lock:
            for past in revised:
                troubles.write(self.unwritten, past, self._age)
            if report.paths:
                self._last_sample += 1
                digest = tables.keep_once(self.unwritten, "rosters", tables.pack(roster))
                sample = series.Sample(self._last_sample, self._age, start, report.time, 0, digest)
                series.write(self.unwritten, sample, figures)

    def record_map(self, report: Report, pack_map: PackMap) -> bool:
        """Gives whether the round that was last recorded is a moment."""
        moment, self._due = self._due, None
        if moment is None:
            return False
        try:
            scene = Scene(moment, pack_map(report), report.troubles)
        except Exception:  # a map that cannot be drawn is no reason to stop monitoring
            log.exception("cannot keep this round's map")
            return False
        with self.lock:
            moments.write(self.unwritten, scene, self._age)
        return True

    def write_to(self, file: sqlite3.Connection) -> None:
        """It begins a transaction. End that, and then call `written` or `keep_in_memory`."""
        with self.lock, _as_corruption():
            if self._settings:
                file.execute("BEGIN")
                tables.create(file)
                row = [self._time, self._age, self.last_moment, self._last_sample]
                file.execute("REPLACE INTO history VALUES (1, ?, ?, ?, ?)", row)
                tables.copy(self.unwritten, file)
                troubles.end_forgotten(file, self._age)
                self._trim(file, self._settings.retention, self._settings.size)

    def written(self) -> None:
        with self.lock:
            tables.clear(self.unwritten)

    def keep_in_memory(self) -> None:
        with self.lock:
            if settings := self._settings:
                self._trim(self.unwritten, settings.retention, min(settings.size, MOST_BYTES_IN_MEMORY))

    def _trim(self, connection: sqlite3.Connection, retention: float, size: int) -> None:
        for trim, share in _SHARES:
            trim(connection, self._age - retention, int(size * share))

    def _advance(self, now: float) -> float:
        """Gives the time from which this round's sample counts."""
        before, self._time = now if self._time is None else self._time, now
        passed, is_unbroken = self._stopwatch.lap(before, now) if self._stopwatch else (now - before, True)
        self._age += max(passed, 0.0)
        return min(before, now) if is_unbroken else now

    def _follow_troubles(self, report: Report) -> tuple[list[PastTrouble], list[Turn]]:
        before = self._open
        published = [*report.ended_troubles, *((each, None) for each in report.troubles)]
        revised = {
            each.id: troubles.revised(before.get(each.id), each, report.time, ending)
            for each, ending in published
        }
        # Such as when troubles were switched off. Nothing says that they are over.
        for number in before.keys() - revised.keys():
            revised[number] = before[number]._replace(ending=Ending.UNWATCHED)
        self._open = {number: past for number, past in revised.items() if not past.ending}
        turns = [
            Turn(number, past.trouble.kind, past.trouble.last_fine, past.trouble.first_hurt, past.ending)
            for number, past in revised.items()
            if past.ending or number not in before
        ]
        return list(revised.values()), turns


@contextlib.contextmanager
def _as_corruption() -> Iterator[None]:
    try:
        yield
    except tables.UNREADABLE as error:
        raise CorruptStateError(f"a row of the history cannot be read: {error!r}") from None


class HistoryInMemory(Archive):
    """For a replay. It keeps any span of time, within a size."""

    def __init__(self, pack_map: PackMap, size: int = MOST_BYTES_IN_MEMORY) -> None:
        super().__init__(self._only_database)
        self._recorder, self._pack_map = Recorder(), pack_map
        self._settings = HistorySettings(size=size).model_copy(update={"retention": float("inf")})

    def record(self, report: Report, events: Sequence[Event]) -> None:
        self._recorder.record(report, events, self._settings)
        self._recorder.record_map(report, self._pack_map)
        self._recorder.keep_in_memory()

    @contextlib.contextmanager
    def _only_database(self) -> Iterator[list[sqlite3.Connection]]:
        with self._recorder.lock:
            yield [self._recorder.unwritten]
