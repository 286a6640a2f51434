"""Which endpoint has yet to hear of which trouble or change of state."""

from __future__ import annotations

import contextlib
import sqlite3
from collections.abc import Sequence

from monitord.config import Notify
from monitord.model.events import (
    FIRST_CHANGE_NOTIFICATION,
    FIRST_NOTICE_NOTIFICATION,
    Event,
    Notice,
    Notification,
    TroubleNotice,
)
from monitord.model.health import Ending, Trouble
from monitord.model.report import Report
from monitord.notify.sharing_alerts import SharingAlerts
from monitord.store.notices import Announced, highest_id, read_announced, write_announced
from monitord.store.store import Store, endpoint_key
from monitord.views.troubles import failover, is_critical


class Announcer:
    """What it queues, and its record of that, are written by the store's next save: both or neither."""

    def __init__(self, store: Store) -> None:
        self._store, self._last_id = store, 0
        self._open: dict[int, Announced] = {}  # replaced whole, as other threads read it
        with contextlib.suppress(sqlite3.Error), store.transaction() as connection:  # the table may be absent
            self._open, self._last_id = read_announced(connection), highest_id(connection)
        store.saved_along.append(lambda connection: write_announced(connection, self._open))
        self._sharing = SharingAlerts(store)

    def open_notices(self, endpoint: str) -> list[Notice]:
        """Each as the last round saw it."""
        key = endpoint_key(endpoint)
        troubles = [each.notice for each in self._open.values() if key in each.endpoint_keys]
        return [*troubles, *self._sharing.open]

    def note(self, report: Report, events: Sequence[Event], endpoints: Sequence[Notify]) -> None:
        self._note_troubles(report, [each.url for each in endpoints if each.takes_troubles])
        news = [
            Notification(FIRST_CHANGE_NOTIFICATION + each["id"], "", [], change=each)
            for each in report.changes
        ]
        news += [
            Notification(self._next_id(report.time), "", [], notice=each)
            for each in self._sharing.note(report, events)
        ]
        self._store.queue(
            [
                each._replace(endpoint=endpoint.url)
                for each in news
                for endpoint in endpoints
                if endpoint.takes(each)
            ]
        )

    def _next_id(self, now: float) -> int:
        """Taken from the clock, so that there is no counter to store."""
        self._last_id = max(self._last_id + 1, int(now * 1000), FIRST_NOTICE_NOTIFICATION)
        return self._last_id

    def _note_troubles(self, report: Report, endpoints: Sequence[str]) -> None:
        urls, now = {endpoint_key(url): url for url in endpoints}, report.time
        queued: list[Notification] = []
        still_open: dict[int, Announced] = {}

        def queue(notice: TroubleNotice, keys: frozenset[str]) -> None:
            number = self._next_id(now)
            queued.extend(Notification(number, urls[key], [], notice=notice) for key in keys)

        everyone = frozenset(urls)
        for trouble in report.troubles if urls else ():
            known = self._open.get(trouble.id)
            notice = _brought_up_to_date(known.notice if known else None, trouble, now)
            number, told = (known.id, known.endpoint_keys & everyone) if known else (0, frozenset())
            if known and told and _gist(notice) != _gist(known.notice):
                queue(notice._replace(phase="changed"), told)
                number = self._last_id
            if everyone - told:
                queue(notice, everyone - told)
                number = self._last_id
            still_open[trouble.id] = Announced(number, notice, everyone)
        endings = {each.trouble.id: each for each in report.ended_troubles}
        for gone in sorted(self._open.keys() - still_open.keys()):
            _, notice, told = self._open[gone]
            trouble, ending = endings.get(gone, (notice.trouble, Ending.UNWATCHED))
            queue(notice._replace(phase="ended", trouble=trouble, time=now, ending=ending), told & everyone)
        self._open = still_open  # first, so that no reminder can follow an end
        self._store.queue(queued)


def _brought_up_to_date(last: TroubleNotice | None, trouble: Trouble, now: float) -> TroubleNotice:
    if last is None:
        return TroubleNotice(
            "started", trouble, now, now, ("critical" if is_critical(trouble) else "warning",)
        )
    rises = is_critical(trouble) and "critical" not in last.severities
    return last._replace(
        trouble=trouble, time=now, severities=(*last.severities, "critical") if rises else last.severities
    )


def _gist(notice: TroubleNotice) -> object:
    """What is worth another notification when it changes."""
    return failover(notice.trouble), notice.severities
