"""Sends probes in waves, with retries, and no faster than each router will answer.

A wave is a set of probes that are sent together, and then waited for together.
"""

from __future__ import annotations

import asyncio
import typing
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from probes.model import MAX_FLOW, Probe, Prober, Protocol, Reply, ReplyKind

# Routers that limit their ICMP errors commonly earn one more each second.
_REFILL_SECONDS = 1.0
_EXPIRED = ReplyKind.TIME_EXCEEDED


@dataclass(frozen=True)
class Settings:
    protocol: Protocol = Protocol.ICMP
    timeout: float = 1.0
    max_ttl: int = 30
    retries: int = 2
    votes: int = 3
    explores: bool = False  # whether to run MDA, to find all ECMP paths
    confidence: float = 0.95  # that all next hops of a router are found
    flow_budget: int = 1000  # probes for exploring one path
    max_flow: int = MAX_FLOW  # lower for a source that has few ports


class Request:
    """A probe that is worth repeating until it is answered."""

    __slots__ = ("probe", "reply", "router", "sent", "tries_left", "was_held_back")

    def __init__(self, probe: Probe, router: Hashable, tries: int) -> None:
        self.probe = probe
        self.router = router  # who should answer: an address, or the best guess at one
        self.tries_left = tries
        self.sent = 0
        self.reply: Reply | None = None
        self.was_held_back = False  # its router seemed to be rate-limiting

    @property
    def is_open(self) -> bool:
        return self.reply is None and self.tries_left > 0


class Sender(typing.Protocol):
    async def send(self, requests: Sequence[Request], retry_deadline: float) -> None: ...

    async def settle(self, requests: Sequence[Request], retry_deadline: float) -> None: ...


class Waves:
    """Adapts to ICMP rate limits.

    If a router answers only part of a wave, it gets fewer probes in the next: its allowance. The probes that
    it did not answer lose no try.
    """

    def __init__(self, prober: Prober, settings: Settings) -> None:
        self.prober = prober
        self.settings = settings
        self.exchanges = 0
        self.replies = 0
        self.throttlings = 0  # replies that a rate limit suppressed, and that a retry got
        self.round_trips: dict[object, float] = {}  # the last from each address
        self.hop_times: dict[str, float] = {}  # the same, of probes that expired there
        self._allowances: dict[Hashable, int] = {}
        self._resume_at = 0.0

    def is_limiting(self, router: Hashable) -> bool:
        return router in self._allowances

    async def exchange(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        """Send each probe once, whatever its router's rate limit."""
        replies = await self.prober.send(probes, timeout) if probes else []
        self.exchanges += bool(probes)
        self.replies += len(replies) - replies.count(None)
        self.round_trips.update((reply.address, reply.rtt) for reply in replies if reply)
        self.hop_times.update((each.address, each.rtt) for each in replies if each and each.kind is _EXPIRED)
        return replies

    async def settle(self, requests: Sequence[Request], retry_deadline: float) -> None:
        """Send waves until every request is answered or out of tries."""
        while requests := [request for request in requests if request.is_open]:
            await self.send(requests, retry_deadline)

    async def send(self, requests: Sequence[Request], retry_deadline: float) -> None:
        """Send one wave.

        After `retry_deadline`, on the loop's clock, rate limits are no longer waited for.
        """
        loop = asyncio.get_running_loop()
        may_wait = loop.time() < retry_deadline
        wave = self._within_allowances(requests) if may_wait and self._allowances else requests
        if may_wait and any(request.router in self._allowances for request in wave):
            await asyncio.sleep(self._resume_at - loop.time())
        started = loop.time()
        replies = await self.exchange([request.probe for request in wave], self.settings.timeout)
        for request, reply in zip(wave, replies, strict=True):
            request.reply = reply
            request.sent += 1
            self.throttlings += request.was_held_back and reply is not None
        unanswered = [request for request in wave if request.reply is None]
        throttled = self._adapt(wave, unanswered) if unanswered or self._allowances else set()
        if throttled:
            self._resume_at = started + _REFILL_SECONDS
        for request in unanswered:
            request.was_held_back |= request.router in throttled
            if may_wait and request.router in throttled:
                request.tries_left = max(request.tries_left, self.settings.retries + 1)
            else:
                request.tries_left -= 1

    def _within_allowances(self, requests: Sequence[Request]) -> list[Request]:
        left = dict(self._allowances)
        wave = []
        for request in requests:
            if request.router in left:
                left[request.router] -= 1
                if left[request.router] < 0:
                    continue
            wave.append(request)
        return wave

    def _adapt(self, wave: Sequence[Request], unanswered: list[Request]) -> set[Hashable]:
        """Set each router's allowance from this wave, and return the routers that are rate-limiting."""
        lost = Counter(request.router for request in unanswered)
        throttled = set()
        for router, sent in Counter(request.router for request in wave).items():
            answered, allowance = sent - lost[router], self._allowances.get(router)
            if answered and lost[router] and (allowance or lost[router] >= max(2, sent / 3)):
                self._allowances[router] = answered + 1
                throttled.add(router)
            elif allowance and answered and sent >= allowance:
                self._allowances[router] = 2 * allowance
            elif allowance:
                del self._allowances[router]
        return throttled
