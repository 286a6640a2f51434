"""Deleting what has outlived its retention, whatever the wall clock has done meanwhile."""

from __future__ import annotations

import sqlite3
import time

_LEAST_STEP_SECONDS = 10.0  # a round is stored a little after the time that it states
_LONGEST_STOP_SECONDS = 86400.0
_STEP_TABLES = {"events": "clock_steps", "changes": "change_clock_steps"}  # by the table of the log


class Retention:
    """Each log's table of steps has, by its newest row at that time, the seconds that did not really pass."""

    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None  # the last stored round's time, and the uptime then

    def note_step(self, connection: sqlite3.Connection, now: float) -> None:
        """Call it first in a round's transaction."""
        if abs(step := self._step(connection, now)) > _LEAST_STEP_SECONDS:
            for log, steps in _STEP_TABLES.items():
                connection.execute(
                    f"INSERT INTO {steps} SELECT id, ? FROM {log} WHERE true ORDER BY id DESC LIMIT 1 "
                    "ON CONFLICT (event) DO UPDATE SET seconds = seconds + excluded.seconds",
                    [step],
                )
            connection.execute("UPDATE outbox SET time = time + ?", [step])

    def committed(self, now: float) -> None:
        self._last = now, _uptime()

    def _step(self, connection: sqlite3.Connection, now: float) -> float:
        if self._last:
            return now - self._last[0] - (_uptime() - self._last[1])
        row = connection.execute("""SELECT value FROM state WHERE kind = 'meta' AND key = '"time"'""")
        stopped = now - float((row.fetchone() or [now])[0])
        return stopped - _counted(stopped)


class Stopwatch:
    """The time that really passes from one round to the next."""

    def __init__(self) -> None:
        self._last_uptime: float | None = None

    def lap(self, before: float, now: float) -> tuple[float, bool]:
        """Takes their times. Also says whether neither a stop nor a step of the clock lies between them."""
        last, self._last_uptime = self._last_uptime, _uptime()
        if last is None:
            return _counted(now - before), False
        passed = self._last_uptime - last
        return passed, abs(now - before - passed) <= _LEAST_STEP_SECONDS


def _counted(stop: float) -> float:
    """A long stop cannot be told from a host that booted with a wrong clock, and deleting is for good."""
    return min(max(stop, 0.0), _LONGEST_STOP_SECONDS)


def trim_logs(connection: sqlite3.Connection, oldest: float, limit: int) -> None:
    """Of events and of changes. `oldest` is on the clock as it is now, and a row's time as it was then."""
    for log, steps in _STEP_TABLES.items():
        newest, moment = 2**63 - 1, oldest
        for row, seconds in [*connection.execute(f"SELECT * FROM {steps} ORDER BY event DESC"), (0, 0.0)]:
            # The plus signs keep SQLite on the index of times, where few rows match.
            connection.execute(
                f"DELETE FROM {log} WHERE time < ? AND +id > ? AND +id <= ?", [moment, row, newest]
            )
            newest, moment = row, moment - seconds
        connection.execute(f"DELETE FROM {log} WHERE id <= (SELECT max(id) FROM {log}) - ?", [limit])
        connection.execute(
            f"DELETE FROM {steps} WHERE event < coalesce((SELECT min(id) FROM {log}), event + 1)"
        )


def _uptime() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)
