"""Writing each round in one transaction. What cannot be written waits in memory for the next."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sqlite3
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from monitord.config import EventSettings
from monitord.model.changes import Change, ChangeFilter
from monitord.model.errors import MonitordError, SetupError
from monitord.model.events import Event, EventFilter, Notification
from monitord.model.history import PastTrouble, TroubleFilter
from monitord.model.memory import Memory
from monitord.store import database
from monitord.store.history import Archive, Recorder
from monitord.store.logs import select_changes, select_events, write_changes, write_events
from monitord.store.migration import add_tables, compact_json
from monitord.store.notices import from_outbox, outbox_body
from monitord.store.retention import Retention, Stopwatch, trim_logs
from monitord.store.rows import decode, encode_value

_UNUSABLE = (sqlite3.Error, database.CorruptStateError)
_ALL_EVENTS = 2**62

_Row = TypeVar("_Row")


def _select_memory(connection: sqlite3.Connection) -> Memory:
    return decode(database.state_rows(connection))


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[sqlite3.Connection | None]:
    connection = None
    try:
        connection = database.open_for_reading(folder)
        yield connection
    except _UNUSABLE as error:
        raise MonitordError(f"{folder / database.FILE_NAME}: cannot be read: {error}") from None
    finally:
        if connection:
            connection.close()


def read_events(folder: Path, wanted: EventFilter) -> list[Event] | None:
    """Works beside a running daemon. None where there is no state."""
    with _reading(folder) as connection:
        return select_events(connection, wanted) if connection else None


def read_changes(folder: Path, wanted: ChangeFilter) -> list[Change] | None:
    with _reading(folder) as connection:
        return select_changes(connection, wanted) if connection else None


def read_troubles(folder: Path, wanted: TroubleFilter) -> list[PastTrouble] | None:
    with _reading(folder) as connection:
        return Archive(lambda: contextlib.nullcontext([connection])).troubles(wanted) if connection else None


def read_memory(folder: Path) -> Memory | None:
    with _reading(folder) as connection:
        return _select_memory(connection) if connection else None


class Store:
    """The daemon's EventLog, ChangeLog and History, and the rows of its Outbox. Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        self.error: str | None = None  # why the last write failed
        self.recorder = Recorder(Stopwatch())  # what it is given is stored by the next `save`
        self.history = Archive(self._history_databases)
        self._folder = folder
        self._lock = threading.RLock()
        self._connection: sqlite3.Connection | None = None
        self._written: Memory = decode([])
        self._unwritten_events: list[Event] = []
        self._unwritten_changes: list[Change] = []
        self._unwritten_outbox: list[Notification] = []
        self._delivered: set[tuple[str, int]] = set()  # whose rows could not yet be deleted
        self._retention = Retention()
        self.saved_along: list[Callable[[sqlite3.Connection], None]] = []  # in each save's transaction
        self._folder_lock = database.lock_folder(folder)

    def load(self) -> Memory:
        try:
            self._connection = database.open_for_writing(self._folder)
            self._written = _select_memory(self._connection)
            self.recorder.resume(self._connection)
        except _UNUSABLE as error:
            file = self._folder / database.FILE_NAME
            if not database.is_corruption(error) and file.exists() and file.stat().st_size > 4096:
                kind = MonitordError if os.access(file, os.R_OK | os.W_OK) else SetupError
                raise kind(f"{file}: cannot be opened: {error}; check its owner and its disk") from None
            self._failed(error)
        return self._written

    def save(
        self,
        memory: Memory,
        events: list[Event],
        endpoints: Sequence[str],
        keep: EventSettings,
        now: float,
        changes: Sequence[Change] = (),
    ) -> None:
        """Store a round, and queue each incident that it added to for each endpoint."""
        with self._lock:
            self._unwritten_events = (self._unwritten_events + events)[-keep.limit :]
            self._unwritten_changes = [*self._unwritten_changes, *changes][-keep.limit :]
            for incident in dict.fromkeys(event["incident"] for event in events if endpoints):
                whole = self.events(EventFilter(incident=incident, limit=_ALL_EVENTS))[::-1]
                self._unwritten_outbox += [
                    Notification(whole[-1]["id"], each, whole) for each in endpoints if whole
                ]
            history_error = self._write_history()
            try:
                self._connection = self._connection or database.open_for_writing(self._folder)
                with self._connection:
                    self._connection.execute("BEGIN")  # sqlite3 begins none for a change of tables
                    database.upgrade(self._connection)
                    add_tables(self._connection)
                    self._retention.note_step(self._connection, now)
                    self._write_memory(self._connection, memory)
                    self._write_logs(self._connection, endpoints, keep, now)
            except _UNUSABLE as error:
                self._failed(error)
                return
            self._written, self.error = memory, history_error
            self._retention.committed(now)
            self._unwritten_events, self._unwritten_changes, self._unwritten_outbox = [], [], []
            self._delivered.clear()

    def save_history(self) -> None:
        """What has been recorded since `save`. If this fails, the next round writes it or reports why not."""
        with self._lock:
            if self._connection:
                self._write_history()

    def events(self, wanted: EventFilter) -> list[Event]:
        with self._lock:
            return wanted.select(self.read(select_events, wanted) + self._unwritten_events)

    def changes(self, wanted: ChangeFilter) -> list[Change]:
        with self._lock:
            return wanted.select(self.read(select_changes, wanted) + self._unwritten_changes)

    def read(self, select: Callable[..., Iterable[_Row]], *arguments: object) -> list[_Row]:
        """`select` is given the connection first. A file that fails gives nothing, and a write reports it."""
        with self._lock, contextlib.suppress(sqlite3.Error):
            return list(select(self._connection, *arguments)) if self._connection else []
        return []

    def queue(self, notifications: Sequence[Notification]) -> None:
        """The next save writes them."""
        with self._lock:
            self._unwritten_outbox += notifications

    def waiting(self, endpoint: str, except_ids: Collection[int] = ()) -> Notification | None:
        with self._lock:
            skipped = ", ".join(map(str, except_ids))
            query = f"SELECT id, body FROM outbox WHERE endpoint = ? AND id NOT IN ({skipped}) ORDER BY id"
            for number, body in (
                self._connection.execute(query, [endpoint_key(endpoint)]) if self._connection else ()
            ):
                if (endpoint_key(endpoint), number) not in self._delivered:
                    return from_outbox(number, endpoint, body)
            unwritten = (each for each in self._unwritten_outbox if each.id not in except_ids)
            return next((each for each in unwritten if each.endpoint == endpoint), None)

    @contextlib.contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            if self._connection is None:
                raise sqlite3.OperationalError("the state file is not open")
            with self._connection:
                yield self._connection

    def delivered(self, notification: Notification) -> None:
        row = (endpoint_key(notification.endpoint), notification.id)
        with self._lock:
            self._unwritten_outbox = [each for each in self._unwritten_outbox if each[:2] != notification[:2]]
            self._delivered.add(row)
            if self._connection:
                with contextlib.suppress(sqlite3.Error), self._connection:
                    self._connection.execute("DELETE FROM outbox WHERE endpoint = ? AND id = ?", row)

    def undelivered(self, endpoints: Sequence[str]) -> int:
        with self._lock:
            keys = set(map(endpoint_key, endpoints))
            rows = self.read(sqlite3.Connection.execute, "SELECT endpoint, id FROM outbox")
            stored = sum(row[0] in keys and row not in self._delivered for row in rows)
            return stored + len(self._unwritten_outbox)

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None
            os.close(self._folder_lock)

    @contextlib.contextmanager
    def _history_databases(self) -> Iterator[list[sqlite3.Connection]]:
        with self._lock, self.recorder.lock:
            yield [each for each in (self.recorder.unwritten, self._connection) if each]

    def _write_history(self) -> str | None:
        """Apart from the rest, so that a backlog that does not fit holds up no event. Gives the error."""
        try:
            self._connection = self._connection or database.open_for_writing(self._folder)
            with self._connection:
                self.recorder.write_to(self._connection)
        except _UNUSABLE as error:
            self._failed(error)
            self.recorder.keep_in_memory()
            return self.error
        self.recorder.written()
        return None

    def _write_memory(self, connection: sqlite3.Connection, memory: Memory) -> None:
        for kind, rows in memory.items():
            written = self._written[kind]
            if rows != written:
                gone = ((kind, compact_json(key)) for key in written.keys() - rows.keys())
                connection.executemany("DELETE FROM state WHERE kind = ? AND key = ?", gone)
                differing = ((key, value) for key, value in rows.items() if written.get(key) != value)
                connection.executemany(
                    "REPLACE INTO state VALUES (?, ?, ?)",
                    ((kind, compact_json(key), encode_value(kind, value)) for key, value in differing),
                )

    def _write_logs(
        self, connection: sqlite3.Connection, endpoints: Sequence[str], keep: EventSettings, now: float
    ) -> None:
        write_events(connection, self._unwritten_events)
        write_changes(connection, self._unwritten_changes)
        connection.executemany(
            "REPLACE INTO outbox VALUES (?, ?, ?, ?)",
            (
                (each.id, endpoint_key(each.endpoint), now, outbox_body(each))
                for each in self._unwritten_outbox
            ),
        )
        for write in self.saved_along:
            write(connection)
        connection.executemany("DELETE FROM outbox WHERE endpoint = ? AND id = ?", self._delivered)
        # What a configured endpoint has yet to take stays, however old.
        stale = f"DELETE FROM outbox WHERE time < ? AND endpoint NOT IN ({', '.join('?' * len(endpoints))})"
        connection.execute(stale, [now - keep.retention, *map(endpoint_key, endpoints)])
        trim_logs(connection, now - keep.retention, keep.limit)

    def _failed(self, error: Exception) -> None:
        self.error = f"{self._folder / database.FILE_NAME}: {error}"
        if database.is_corruption(error):
            with contextlib.suppress(OSError):
                database.set_aside(self._folder, error)
            if self._connection:
                self._connection.close()
            self._connection, self._written = None, decode([])


def endpoint_key(endpoint: str) -> str:
    """A URL may hold a secret, so the file has only its hash."""
    return hashlib.sha256(endpoint.encode()).hexdigest()[:16]
