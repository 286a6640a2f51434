"""Takes notifications from the outbox to Alertmanager or a webhook, and lets none hold up the rest."""

from __future__ import annotations

import asyncio
import logging
import socket
import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from monitord.config import Notify
from monitord.model.events import Notification
from monitord.notify.alertmanager import FiringAlerts
from monitord.notify.bodies import Form, forms_of
from monitord.notify.posting import Answer, Fault, post
from monitord.store.outbox import Outbox
from monitord.views.view import View

log = logging.getLogger(__name__)

MAX_WEBHOOK_EVENTS = 500  # or pairs of a trouble
_REFUSALS = (Fault.SIZE, Fault.CONTENT)
_DOUBTS = (Fault.CUT_OFF, Fault.UNCLEAR)


class Timing(NamedTuple):
    """In seconds."""

    first_retry: float = 1.0
    longest_retry: float = 30.0
    request: float = 15.0
    firing: float = 900.0  # from delivery until an incident's alert resolves
    repeat: float = 30.0  # between posts of a firing alert, as Alertmanager forgets them when it restarts
    patience: float = 30.0  # with a failure that may be the endpoint's, or the notification's
    poll: float = 2.0  # between looks at the outbox, which `monitord outbox` may have changed
    longest_retry_after: float = 300.0


DEFAULT_TIMING = Timing()


class Job(Protocol):
    def run_in(self, seconds: float) -> None: ...

    def cancel(self) -> None: ...


class Scheduler(Protocol):
    """What delivery needs of the daemon's scheduler."""

    def every(self, seconds: float, work: Callable[[], Coroutine[None, None, None]]) -> Job: ...


@dataclass
class _Attempts:
    """Those at one notification, since it came to the front."""

    id: int
    began: float = field(default_factory=time.monotonic)
    was_refused: bool = False
    tried_instead: set[int] = field(default_factory=set)  # subjects


class Notifier:
    """Delivers to one endpoint, until `stop`."""

    def __init__(
        self,
        endpoint: Notify,
        outbox: Outbox,
        view: View,
        scheduler: Scheduler,
        timing: Timing,
        firing: FiringAlerts,
    ) -> None:
        self._endpoint, self._outbox, self._view = endpoint, outbox, view
        self._timing, self._firing = timing, firing
        self._attempts: _Attempts | None = None
        self._pause = 0.0  # before the next retry; none while deliveries succeed
        self._awaits_retry = False
        self._delivery_failure = self._reminder_failure = ""  # each is logged when it changes
        self._delivery = scheduler.every(timing.poll, self._empty_outbox)
        self._reminders = scheduler.every(timing.repeat, self._remind) if endpoint.alertmanager else None

    def wake(self) -> None:
        """Call it after adding to the outbox. It does not cut short the pause before a retry."""
        if not self._awaits_retry:
            self._delivery.run_in(0)

    def stop(self) -> None:
        self._delivery.cancel()
        if self._reminders:
            self._reminders.cancel()

    async def _empty_outbox(self) -> None:
        self._awaits_retry = False
        while True:
            try:
                notification = await asyncio.to_thread(self._outbox.waiting, self._endpoint.url)
                answer = await self._carry(notification) if notification else Answer()
            except Exception as error:  # whatever it was, the notification is still in the outbox
                answer = _mishap(error)
            if answer.fault:
                self._retry_later(answer)
                return
            self._pause, self._delivery_failure, self._attempts = 0.0, "", None
            if not notification:
                return

    def _retry_later(self, answer: Answer) -> None:
        timing = self._timing
        if answer.reason != self._delivery_failure:
            log.warning("cannot notify %s: %s; will keep trying", self._endpoint.name, answer.reason)
        self._delivery_failure, self._awaits_retry = answer.reason, True
        self._pause = min(2 * self._pause, timing.longest_retry) or timing.first_retry
        self._delivery.run_in(max(self._pause, min(answer.retry_after, timing.longest_retry_after)))

    async def _remind(self) -> None:
        try:
            answer = await self._firing.repeat(self._endpoint, self._view.names, self._timing.request)
        except Exception as error:
            answer = _mishap(error)
        if answer.fault and answer.reason != self._reminder_failure:
            log.warning("cannot remind %s of the alerts that fire: %s", self._endpoint.name, answer.reason)
        self._reminder_failure = answer.reason

    async def _carry(self, notification: Notification) -> Answer:
        """The answer has a fault if the notification is still at the front."""
        if self._attempts is None or self._attempts.id != notification.id:
            self._attempts = _Attempts(notification.id)
        attempts = self._attempts
        is_overdue = notification.is_set_aside or time.monotonic() - attempts.began >= self._timing.patience
        shrinks_on = {Fault.SIZE}
        if attempts.was_refused or is_overdue:  # a single 400 may come from a proxy that is reloading
            shrinks_on.add(Fault.CONTENT)
        if is_overdue:
            shrinks_on.add(Fault.CUT_OFF)
        answer = await self._send(notification, shrinks_on)
        attempts.was_refused |= answer.fault is Fault.CONTENT
        is_hopeless = notification.is_set_aside or answer.fault in shrinks_on.intersection(_REFUSALS)
        if not is_hopeless and is_overdue and answer.fault in _DOUBTS:
            if not await self._delivers_another(notification, attempts.tried_instead):
                return answer
            answer = await self._send(notification, shrinks_on)  # the endpoint may just have recovered
            is_hopeless = answer.fault is not Fault.ENDPOINT
        if not (answer.fault and is_hopeless):
            return answer
        await self._set_aside(notification, answer.reason)
        return Answer()

    async def _delivers_another(self, stuck: Notification, tried: set[int]) -> bool:
        """Each call tries the next subject in the queue, since several may be stuck."""
        other = await asyncio.to_thread(self._outbox.waiting_except, stuck.endpoint, {stuck.subject, *tried})
        if other is None:
            tried.clear()
            return False
        tried.add(other.subject)
        return not (await self._send(other, {Fault.SIZE})).fault

    async def _send(self, notification: Notification, shrinks_on: set[Fault]) -> Answer:
        if not self._endpoint.takes(notification):
            await asyncio.to_thread(self._outbox.delivered, notification)
            log.info("not telling %s of %s, as it takes none now", self._endpoint.name, notification.title)
            return Answer()
        most = MAX_WEBHOOK_EVENTS if self._endpoint.webhook else 0
        forms = await asyncio.to_thread(forms_of, notification, self._view.names, most)
        for form in forms:
            if (answer := await self._post(notification, form)).fault not in shrinks_on:
                break
        if not answer.fault:
            await asyncio.to_thread(self._outbox.delivered, notification)
            how = "" if form is forms[0] else ", in a shortened form, as it did not take the whole"
            log.info("told %s of %s%s", self._endpoint.name, notification.title, how)
        return answer

    async def _post(self, notification: Notification, form: Form) -> Answer:
        endpoint, timing = self._endpoint, self._timing
        if endpoint.alertmanager and notification.notice:
            return await self._firing.announce(endpoint, notification.notice, form["summary"], timing.request)
        if endpoint.alertmanager:
            return await self._firing.fire(endpoint, form, timing.firing, timing.request)
        body = {"schema": 1, "id": notification.id, "host": socket.gethostname(), **form}
        return await post(endpoint, endpoint.url, body, timing.request)

    async def _set_aside(self, notification: Notification, reason: str) -> None:
        await asyncio.to_thread(self._outbox.set_aside, notification, reason)
        if not notification.is_set_aside:
            log.error(
                "%s refuses notification %d, of %s: %s; set aside, see `monitord outbox`",
                *(self._endpoint.name, notification.id, notification.title, reason),
            )


def _mishap(error: Exception) -> Answer:
    """Not the error's text, which may quote the URL."""
    return Answer(Fault.ENDPOINT, type(error).__name__)
