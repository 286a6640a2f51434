"""The adaptive timeout: work goes on after a few round trips, while a retry waits out the full timeout."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence

from probes.model import ProbeError, Reply, ReplyKind
from probes.tracing.waves import Request, Waves

_SHORTEST_WAIT = 0.02
_ROUND_TRIPS_TO_WAIT = 3
_ROUNDS_SUSPENDED = 20
_TRIES = 3  # a short try, a retry with the full timeout, and a last one after a rate limit has refilled


class AdaptiveTimeout:
    """Decides how long one source waits for replies, from its recent round trips."""

    def __init__(self, waves: Waves) -> None:
        self.waves = waves
        self.following_up: set[asyncio.Task[None]] = set()
        self._slowest_of_late = 0.0
        self._shortest_wait = _SHORTEST_WAIT
        self._suspended_rounds = 0

    @property
    def is_suspended(self) -> bool:
        """Whether replies were lately lost or rate-limited, so that every probe gets the full timeout."""
        return self._suspended_rounds > 0

    @property
    def is_allowed(self) -> bool:
        return not self.is_suspended and 1 + self.waves.settings.retries >= _TRIES

    def begin_round(self, *, is_rate_limited: bool) -> None:
        self._slowest_of_late = max(self.waves.round_trips.values(), default=self._slowest_of_late)
        self.waves.round_trips = {}
        self._suspended_rounds = _ROUNDS_SUSPENDED if is_rate_limited else max(0, self._suspended_rounds - 1)

    def suspend(self) -> None:
        self._suspended_rounds = _ROUNDS_SUSPENDED

    def wait_for(self, nearby: set[object]) -> float:
        """How long to wait. `nearby` has the addresses that the probes are for, or should expire at."""
        round_trips, timeout = self.waves.round_trips, self.waves.settings.timeout
        if not (self.is_allowed and (round_trips or self._slowest_of_late)):
            return timeout
        known = [round_trips[each] for each in nearby if each in round_trips]
        slowest = max(known if len(known) == len(nearby) else [self._slowest_of_late, *round_trips.values()])
        return min(timeout, max(self._shortest_wait, _ROUND_TRIPS_TO_WAIT * slowest))

    def note_late(self, reply: Reply, waited: float) -> None:
        if reply.rtt > waited:
            self._shortest_wait = max(self._shortest_wait, 2 * reply.rtt)
        elif reply.kind is not ReplyKind.UNREACHABLE:  # nearly every router rate-limits these
            self.suspend()


class AdaptiveSender:
    """Sends the probes of one piece of work with the adaptive timeout.

    The work treats a silent hop as final, and must be done again if `late_replies` shows that it was not.
    """

    def __init__(self, adaptive_timeout: AdaptiveTimeout) -> None:
        self.adaptive_timeout = adaptive_timeout
        self.unanswered: list[Request] = []  # within the short wait
        self._waves = adaptive_timeout.waves
        self._follow_ups: list[asyncio.Task[None]] = []
        self._late: dict[Request, Reply] = {}

    async def send(self, requests: Sequence[Request], retry_deadline: float) -> None:
        """Like `Waves.send`."""
        known = self._waves.round_trips
        wait = self.adaptive_timeout.wait_for(
            {each.router if each.router in known else each.probe.destination for each in requests}
        )
        if wait >= self._waves.settings.timeout:
            await self._waves.send(requests, retry_deadline)
            return
        replies = await self._waves.exchange([each.probe for each in requests], wait)
        for request, reply in zip(requests, replies, strict=True):
            request.reply = reply
        self.follow_up([each for each in requests if not each.reply], wait)

    async def settle(self, requests: Sequence[Request], retry_deadline: float) -> None:
        while requests := [request for request in requests if request.is_open]:
            await self.send(requests, retry_deadline)

    def follow_up(self, requests: Sequence[Request], waited: float) -> None:
        """Count these requests as unanswered, and retry them in the background."""
        if not requests:
            return
        self.unanswered += requests
        again = [each for each in requests if each.tries_left > 1]
        for request in requests:
            request.tries_left = 0
        task = asyncio.create_task(self._listen(requests, again, waited))
        self._follow_ups.append(task)
        self.adaptive_timeout.following_up.add(task)
        task.add_done_callback(self.adaptive_timeout.following_up.discard)

    async def late_replies(self) -> dict[Request, Reply]:
        """Wait until every probe has had its full timeout."""
        if self._follow_ups:
            await asyncio.wait(self._follow_ups)
        return self._late

    async def _listen(self, requests: Sequence[Request], again: Sequence[Request], waited: float) -> None:
        try:
            await self._try(requests, self._waves.settings.timeout, waited)
            await self._try([each for each in again if each not in self._late], waited, waited)
        except ProbeError:  # the source's next job meets the same failure, and reports it
            self.adaptive_timeout.suspend()

    async def _try(self, requests: Sequence[Request], timeout: float, waited: float) -> None:
        replies = (
            await self._waves.prober.send([each.probe for each in requests], timeout) if requests else []
        )
        for request, reply in zip(requests, replies, strict=True):
            if reply:
                self._late[request] = reply
                self.adaptive_timeout.note_late(reply, waited)
