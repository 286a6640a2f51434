"""Notices of troubles as they are stored: in the outbox, and as the last word on each open trouble."""

from __future__ import annotations

import contextlib
import json
import sqlite3
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from pydantic import TypeAdapter

from monitord.model.events import Notification, TroubleNotice


class Announced(NamedTuple):
    id: int  # of the notification
    notice: TroubleNotice
    endpoint_keys: frozenset[str]  # those that it was queued for


def outbox_body(notification: Notification) -> str:
    return _encoded(notification.notice) if notification.notice else json.dumps(notification.events)


def from_outbox(number: int, endpoint: str, body: str) -> Notification:
    content = json.loads(body)
    if isinstance(content, list):
        return Notification(number, endpoint, content)
    return Notification(number, endpoint, [], notice=_adapter().validate_python(content))


def read_announced(connection: sqlite3.Connection) -> dict[int, Announced]:
    """By the trouble's id. One that cannot be read is announced again."""
    found = {}
    for trouble, number, keys, body in connection.execute("SELECT * FROM announced"):
        with contextlib.suppress(ValueError):
            notice = _adapter().validate_python(json.loads(body))
            found[trouble] = Announced(number, notice, frozenset(keys.split()))
    return found


def write_announced(connection: sqlite3.Connection, announced: Mapping[int, Announced]) -> None:
    """A row is written again only with a new notification, or for other endpoints."""
    stored = set(connection.execute("SELECT trouble, id, endpoints FROM announced"))
    wanted = {(key, each.id, " ".join(sorted(each.endpoint_keys))) for key, each in announced.items()}
    connection.executemany("DELETE FROM announced WHERE trouble = ?", (row[:1] for row in stored - wanted))
    connection.executemany(
        "INSERT INTO announced VALUES (?, ?, ?, ?)",
        ((*row, _encoded(announced[row[0]].notice)) for row in wanted - stored),
    )


def highest_id(connection: sqlite3.Connection) -> int:
    query = "SELECT max(id) FROM (SELECT id FROM outbox UNION SELECT id FROM announced)"
    return connection.execute(query).fetchone()[0] or 0


def _encoded(notice: TroubleNotice) -> str:
    return json.dumps(notice._asdict() | {"trouble": notice.trouble._asdict()}, default=dict)


@cache
def _adapter() -> TypeAdapter[TroubleNotice]:
    return TypeAdapter(TroubleNotice)
