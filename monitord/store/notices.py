"""Notifications as they are stored in the outbox, and the latest notice of all that is still open."""

from __future__ import annotations

import contextlib
import json
import sqlite3
from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

from pydantic import TypeAdapter

from monitord.model.events import Notification, SharingNotice, TroubleNotice


class Announced(NamedTuple):
    id: int  # of the notification
    notice: TroubleNotice
    endpoint_keys: frozenset[str]  # those that it was queued for


def outbox_body(notification: Notification) -> str:
    if notification.change:
        return json.dumps({"change": notification.change})
    if isinstance(notification.notice, SharingNotice):
        return json.dumps({"sharing": notification.notice._asdict()})
    return _encoded(notification.notice) if notification.notice else json.dumps(notification.events)


def from_outbox(number: int, endpoint: str, body: str) -> Notification:
    content = json.loads(body)
    if isinstance(content, list):
        return Notification(number, endpoint, content)
    if "change" in content:
        return Notification(number, endpoint, [], change=content["change"])
    if "sharing" in content:
        return Notification(number, endpoint, [], notice=SharingNotice(**content["sharing"]))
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


def read_sharing_alerts(connection: sqlite3.Connection) -> list[SharingNotice]:
    found = []
    for (body,) in connection.execute("SELECT body FROM sharing_alerts ORDER BY id"):
        with contextlib.suppress(ValueError, TypeError):  # a damaged row must not stop the start
            found.append(SharingNotice(**json.loads(body)))
    return found


def write_sharing_alerts(connection: sqlite3.Connection, alerts: Sequence[SharingNotice]) -> None:
    stored = set(connection.execute("SELECT id, body FROM sharing_alerts"))
    wanted = {(each.id, json.dumps(each._asdict())) for each in alerts}
    connection.executemany("DELETE FROM sharing_alerts WHERE id = ?", (row[:1] for row in stored - wanted))
    connection.executemany("REPLACE INTO sharing_alerts VALUES (?, ?)", wanted - stored)


def highest_id(connection: sqlite3.Connection) -> int:
    query = "SELECT max(id) FROM (SELECT id FROM outbox UNION SELECT id FROM announced)"
    return connection.execute(query).fetchone()[0] or 0


def _encoded(notice: TroubleNotice) -> str:
    return json.dumps(notice._asdict() | {"trouble": notice.trouble._asdict()}, default=dict)


@cache
def _adapter() -> TypeAdapter[TroubleNotice]:
    return TypeAdapter(TroubleNotice)
