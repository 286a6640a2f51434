"""The order in which notifications leave. One that is set aside stays in the table `outbox`, with a mark."""

from __future__ import annotations

import contextlib
import sqlite3
import threading
import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from monitord.model.events import Notification
from monitord.store.migration import add_tables
from monitord.store.store import Store, endpoint_key

_FIRST_RETRY_SECONDS = 30.0
_LONGEST_RETRY_SECONDS = 3600.0
_MARK = "REPLACE INTO set_aside SELECT endpoint, id, ?, ? FROM outbox WHERE endpoint = ? AND id = ?"

_Row = tuple[str, int]  # an endpoint's key, and a notification's id


class _Retry(NamedTuple):
    due: float = float("-inf")  # on the monotonic clock
    pause: float = _FIRST_RETRY_SECONDS / 2


class Outbox:
    """Any thread may use it. Marks are read afresh each time, as `monitord outbox` removes them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.RLock()
        self._retries: dict[_Row, _Retry] = {}
        self._unwritten: dict[_Row, int] = {}  # the subjects of marks that the disk had no room for

    def waiting(self, endpoint: str) -> Notification | None:
        """The oldest one for this endpoint. One that is set aside comes last, and only now and then."""
        with self._lock:
            key, aside, now = endpoint_key(endpoint), self._marks(endpoint), time.monotonic()
            if fresh := self._store.waiting(endpoint, aside):
                return fresh
            resting = [each for each in aside if self._retries.get((key, each), _Retry()).due > now]
            if due := self._store.waiting(endpoint, resting):
                return due._replace(is_set_aside=due.id in aside)
            for discarded in aside.keys() - resting:
                self._unwritten.pop((key, discarded), None)
            return None

    def waiting_except(self, endpoint: str, subjects: Collection[int]) -> Notification | None:
        """The oldest one that is of none of these subjects, and is not set aside."""
        with self._lock:
            passed = set(self._marks(endpoint))
            while (found := self._store.waiting(endpoint, passed)) and found.subject in subjects:
                passed.add(found.id)
            return found

    def delivered(self, notification: Notification) -> None:
        with self._lock:
            self._remove_earlier(notification)
            self._remove(notification)

    def set_aside(self, notification: Notification, reason: str) -> None:
        row = (endpoint_key(notification.endpoint), notification.id)
        with self._lock:
            self._remove_earlier(notification)
            pause = min(2 * self._retries.get(row, _Retry()).pause, _LONGEST_RETRY_SECONDS)
            self._retries[row] = _Retry(time.monotonic() + pause, pause)
            self._unwritten[row] = notification.subject
            with contextlib.suppress(sqlite3.Error):
                with self._store.transaction() as connection:
                    add_tables(connection)
                    marked = connection.execute(_MARK, [notification.subject, reason, *row]).rowcount
                if marked:
                    del self._unwritten[row]

    def retry_all(self) -> None:
        self._retries = {}

    def count_set_aside(self, endpoints: Sequence[str]) -> int:
        with self._lock:
            return sum(len(self._marks(each)) for each in set(endpoints))

    def count_stranded(self, endpoints: Sequence[str]) -> int:
        """The notifications for any other endpoint."""
        keys = set(map(endpoint_key, endpoints))
        counts = self._read("SELECT endpoint, count(*) FROM outbox GROUP BY endpoint")
        return sum(count for key, count in counts if key not in keys)

    def _marks(self, endpoint: str) -> dict[int, int]:
        """By id, the subject of each notification that is set aside."""
        key = endpoint_key(endpoint)
        query = "SELECT id, incident FROM set_aside JOIN outbox USING (endpoint, id) WHERE endpoint = ?"
        stored = {int(number): subject for number, subject in self._read(query, key)}
        return stored | {
            number: subject for (owner, number), subject in self._unwritten.items() if owner == key
        }

    def _read(self, query: str, *values: str) -> list[tuple[str | int, int]]:
        return self._store.read(sqlite3.Connection.execute, query, values)

    def _remove_earlier(self, notification: Notification) -> None:
        """It holds all that is known of its subject, and an earlier one sent after it would undo it."""
        for number, subject in self._marks(notification.endpoint).items():
            if subject == notification.subject and number < notification.id:
                self._remove(notification._replace(id=number))

    def _remove(self, notification: Notification) -> None:
        row = (endpoint_key(notification.endpoint), notification.id)
        self._store.delivered(notification)
        self._retries.pop(row, None)
        self._unwritten.pop(row, None)
        with contextlib.suppress(sqlite3.Error), self._store.transaction() as connection:
            connection.execute(
                "DELETE FROM set_aside WHERE (endpoint, id) NOT IN (SELECT endpoint, id FROM outbox)"
            )
