"""Incidents, troubles and newly shared paths as alerts, which Alertmanager is reminded of while they fire."""

from __future__ import annotations

import asyncio
import json
import math
import socket
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from monitord.config import Notify
from monitord.model.events import Notice, SharingNotice
from monitord.notify.posting import Answer, Fault, post
from monitord.store.firing import StoredAlerts
from monitord.views.changes import alert_summary
from monitord.views.names import Names
from monitord.views.troubles import failover, summary

_ALERTS_PATH = "/api/v2/alerts"
_TOLERATED_SKEW_SECONDS = 5.0
_TROUBLE_ALERTS = {"critical": "MonitordTrouble", "warning": "MonitordMinorTrouble"}
_UNREMINDED_SECONDS = 3600.0  # that a notice's alert outlasts a daemon that has stopped
_LATE_FIRING_SECONDS = 120.0  # longer than a usual group_wait


class _Alert(NamedTuple):
    labels: dict[str, str]  # they identify an alert, so they hold nothing that an update could change
    annotations: dict[str, str]
    began: float  # a label too, as two daemons on one host count incidents and troubles alike
    # On the monotonic clock:
    sent_at: float
    ends_at: float


class FiringAlerts:
    """Those of one Alertmanager, timed by its clock: an alert that arrives resolved notifies nobody."""

    def __init__(
        self, memory: StoredAlerts | None = None, open_notices: Callable[[], list[Notice]] = list
    ) -> None:
        now, recalled = time.monotonic(), memory.recall() if memory else []
        self._memory, self._open_notices = memory, open_notices
        self._fires_since = {each.subject: -math.inf for each in open_notices()}
        self._late: dict[int, tuple[Notice, str, float]] = {}  # ends, with their text and when due
        self._by_incident = {each["incident"]: _of_incident(each, now, now + left) for each, left in recalled}
        self._offset = time.time() - now  # of its clock from our monotonic one
        self._knows_its_clock = False
        self._posting = asyncio.Lock()  # so that a reminder cannot overtake an update

    async def fire(self, endpoint: Notify, incident: dict[str, Any], lasts: float, timeout: float) -> Answer:
        async with self._posting:
            now = time.monotonic()
            alert = _of_incident(incident, now, now + lasts)
            answer = await self._post(endpoint, [alert], timeout)
            if not answer.fault:
                self._by_incident[incident["incident"]] = alert
                if self._memory:
                    await asyncio.to_thread(self._memory.keep, incident, lasts)
            return answer

    async def announce(self, endpoint: Notify, notice: Notice, text: str, timeout: float) -> Answer:
        async with self._posting:
            now, subject = time.monotonic(), notice.subject
            since = now if notice.phase == "started" else self._fires_since.get(subject, now)
            # One that waited out an outage with its end behind it must still fire long enough to notify.
            lasted = min(notice.time - notice.first_time, _LATE_FIRING_SECONDS)
            due = since + lasted - _TOLERATED_SKEW_SECONDS if notice.ending else math.inf
            answer = await self._post(endpoint, _of_notice(notice, text, now, due), timeout)
            if answer.fault:
                return answer
            self._fires_since[subject] = since
            if notice.ending:
                del self._fires_since[subject]
                if due > now:
                    self._late[subject] = notice, text, due
            return answer

    async def repeat(self, endpoint: Notify, names: Names, timeout: float) -> Answer:
        async with self._posting:
            now = time.monotonic()
            for ended in [key for key, each in self._by_incident.items() if each.ends_at <= now]:
                del self._by_incident[ended]
                if self._memory:
                    await asyncio.to_thread(self._memory.forget, ended)
            alerts = list(self._by_incident.values())
            for notice in self._open_notices():
                if isinstance(notice, SharingNotice):
                    if endpoint.takes_changes:
                        alerts += _of_notice(notice, alert_summary(notice, names), now, math.inf)
                elif endpoint.takes_troubles:
                    alerts += _of_notice(notice, summary(notice.trouble, names), now, math.inf)
            for notice, text, due in self._late.values():
                alerts += _of_notice(notice, text, now, due)
            answer = await self._post_all(endpoint, alerts, timeout) if alerts else Answer()
            if answer.fault is not Fault.ENDPOINT:
                self._late = {key: each for key, each in self._late.items() if each[2] > now}
            return answer

    async def _post_all(self, endpoint: Notify, alerts: Sequence[_Alert], timeout: float) -> Answer:
        answer = await self._post(endpoint, alerts, timeout)
        if answer.fault in (None, Fault.ENDPOINT) or len(alerts) == 1:
            return answer
        # Each was accepted alone.
        answers = [await self._post(endpoint, [each], timeout) for each in alerts]
        return next((each for each in answers if each.fault), Answer())

    async def _post(self, endpoint: Notify, alerts: Sequence[_Alert], timeout: float) -> Answer:
        if not self._knows_its_clock:
            self._offset = time.time() - time.monotonic()
        parts = urlsplit(endpoint.url)
        url = parts._replace(path=parts.path.rstrip("/").removesuffix(_ALERTS_PATH) + _ALERTS_PATH).geturl()
        for _ in range(2):
            began = time.monotonic()
            answer = await post(endpoint, url, [*map(self._document, alerts)], timeout)
            if answer.date is None or not self._corrects_clock(answer.date, began):
                break
        return answer

    def _corrects_clock(self, date: float, asked_at: float) -> bool:
        self._knows_its_clock, now = True, time.monotonic()
        if asked_at - _TOLERATED_SKEW_SECONDS <= date - self._offset <= now + _TOLERATED_SKEW_SECONDS:
            return False
        self._offset = date - now
        return True

    def _document(self, alert: _Alert) -> dict[str, Any]:
        return {
            "labels": {**alert.labels, "instance": socket.gethostname(), "began": _timestamp(alert.began)},
            "annotations": alert.annotations,
            "startsAt": _timestamp(min(alert.began, alert.sent_at + self._offset)),
            "endsAt": _timestamp(alert.ends_at + self._offset),
        }


def _of_incident(incident: dict[str, Any], now: float, ends_at: float) -> _Alert:
    labels = {"alertname": "MonitordIncident", "severity": "warning", "incident": str(incident["incident"])}
    annotations = {
        "summary": incident["summary"],
        "description": "\n".join(incident["description"]),
        "redundancy_lost": json.dumps(incident["redundancy_lost"]),
    }
    return _Alert(labels, annotations, incident["time"], now, ends_at)


def _of_notice(notice: Notice, text: str, now: float, due: float) -> list[_Alert]:
    annotations = {"summary": text}
    if not isinstance(notice, SharingNotice):
        annotations["failover"] = str(failover(notice.trouble))
    if notice.ending:
        annotations["ending"] = str(notice.ending)
    # Alertmanager takes an earlier end than it has only if that has passed, so it must have by any skew.
    ends_at = now + _UNREMINDED_SECONDS if due > now else now - 2 * _TOLERATED_SKEW_SECONDS
    return [
        _Alert(each, annotations, notice.first_time, min(now, ends_at), ends_at) for each in _labels(notice)
    ]


def _labels(notice: Notice) -> list[dict[str, str]]:
    """A trouble's warning goes on beside the critical alert after it, since its end would be an all-clear."""
    if isinstance(notice, SharingNotice):
        source, other = notice.sources
        pair = {"source": source, "other": other, "change": str(notice.id)}
        return [{"alertname": "MonitordPathsNowShared", "severity": notice.severity, **pair}]
    trouble = {"trouble": str(notice.trouble.id), "kind": str(notice.trouble.kind)}
    return [{"alertname": _TROUBLE_ALERTS[each], "severity": each, **trouble} for each in notice.severities]


def _timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
