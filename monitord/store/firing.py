"""The alerts that fire in one Alertmanager, kept for a reboot that restarts both it and the daemon."""

from __future__ import annotations

import contextlib
import json
import sqlite3
import time
from typing import Any

from monitord.store.migration import add_tables
from monitord.store.store import Store, endpoint_key


class StoredAlerts:
    """Each alert has been delivered once, so a disk that fails may lose it."""

    def __init__(self, store: Store, endpoint: str) -> None:
        self._store, self._key = store, endpoint_key(endpoint)

    def keep(self, incident: dict[str, Any], lasts: float) -> None:
        now = time.time()
        with contextlib.suppress(sqlite3.Error), self._store.transaction() as connection:
            add_tables(connection)
            connection.execute("DELETE FROM firing WHERE ends < ?", [now])
            row = [self._key, incident["incident"], now, now + lasts, json.dumps(incident)]
            connection.execute("REPLACE INTO firing VALUES (?, ?, ?, ?, ?)", row)

    def forget(self, incident: int) -> None:
        with contextlib.suppress(sqlite3.Error), self._store.transaction() as connection:
            connection.execute(
                "DELETE FROM firing WHERE endpoint = ? AND incident = ?", [self._key, incident]
            )

    def recall(self) -> list[tuple[dict[str, Any], float]]:
        """Each incident that still fires, and for how many more seconds."""
        # One sent in the future shows that the clock was set back. It may long have resolved.
        query = "SELECT body, ends FROM firing WHERE endpoint = ? AND ? BETWEEN sent AND ends"
        now = time.time()
        with contextlib.suppress(sqlite3.Error, ValueError), self._store.transaction() as connection:
            return [
                (json.loads(body), ends - now) for body, ends in connection.execute(query, [self._key, now])
            ]
        return []
