"""One notifier for each endpoint in the config."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import partial

from monitord.config import Notify
from monitord.model.events import Event
from monitord.model.report import Report
from monitord.notify.alertmanager import FiringAlerts
from monitord.notify.announcer import Announcer
from monitord.notify.delivery import DEFAULT_TIMING, Notifier, Scheduler, Timing
from monitord.store.firing import StoredAlerts
from monitord.store.outbox import Outbox
from monitord.store.store import Store
from monitord.views.view import View

log = logging.getLogger(__name__)


class Notifiers:
    def __init__(
        self, store: Store, view: View, scheduler: Scheduler, timing: Timing = DEFAULT_TIMING
    ) -> None:
        self.outbox = Outbox(store)
        self._store, self._view, self._scheduler, self._timing = store, view, scheduler, timing
        self._running: dict[Notify, Notifier] = {}
        self._firing: dict[str, FiringAlerts] = {}  # by URL, so that they outlast a change of the login
        self._stranded = 0
        self._announcer = Announcer(store)
        self._endpoints: list[Notify] = []

    def follow(self, endpoints: Sequence[Notify]) -> None:
        # A URL has one queue, which two notifiers would send twice.
        by_url = {each.url: each for each in endpoints}
        self._firing = {url: self._firing.get(url) or self._recalled_alerts(url) for url in by_url}
        self._endpoints = list(by_url.values())
        for gone in self._running.keys() - by_url.values():
            self._running.pop(gone).stop()
        for new in by_url.values() - self._running.keys():
            firing = self._firing[new.url]
            self._running[new] = Notifier(new, self.outbox, self._view, self._scheduler, self._timing, firing)
        self.outbox.retry_all()
        known, self._stranded = self._stranded, self.outbox.count_stranded(list(by_url))
        if self._stranded > known:
            log.warning(
                "notifications for a URL that is no longer in the config: %d; see `monitord outbox`",
                self._stranded,
            )

    def _recalled_alerts(self, url: str) -> FiringAlerts:
        return FiringAlerts(StoredAlerts(self._store, url), partial(self._announcer.open_notices, url))

    def queue_news(self, report: Report, events: Sequence[Event]) -> None:
        """Of troubles and changes. Call it just before the store saves that round, and its incidents."""
        self._announcer.note(report, events, self._endpoints)

    def wake(self) -> None:
        for notifier in self._running.values():
            notifier.wake()
