"""The probes that wait for a reply, and which of them a reply belongs to."""

from __future__ import annotations

import asyncio
import secrets

from probes.backends.sockets.replies import Answer
from probes.backends.sockets.stamps import Flight, WallClock
from probes.backends.sockets.wire import ICMP, ICMP6, FlowKey, address_text, spare_half
from probes.model import ProberStats, Reply, ReplyKind

_TOKENS = 1 << 32
# How far back a token counts as one of ours that was answered late: 40 s at the highest rate.
_RECENT = 1 << 22


class Batch:
    """The probes of one call to `send`."""

    __slots__ = ("awaited", "replies", "tokens", "wake")

    def __init__(self, size: int) -> None:
        self.replies: list[Reply | None] = [None] * size
        self.tokens: list[int] = []
        self.awaited: int | None = None  # the token whose reply sets `wake`
        self.wake = asyncio.Event()


class Ledger:
    def __init__(self, stats: ProberStats) -> None:
        self._stats = stats
        # The flow is the same in every process with this name; a random start keeps their tokens apart.
        self._first = self._latest = secrets.randbelow(_TOKENS)
        self._waiting: dict[int, tuple[FlowKey, Batch, int, Flight, str | None]] = {}
        self.identifiers_used: set[int] = set()
        self.wall_clock = WallClock()

    def new_token(self) -> int:
        while True:
            self._latest += 1
            token = self._latest % _TOKENS
            # The kernel replaces an IP id of 0, and a UDP checksum of 0 means none.
            if token & 0xFFFF and spare_half(token):
                return token

    def expect(
        self, token: int, flow: FlowKey, batch: Batch, index: int, flight: Flight, origin: str | None
    ) -> None:
        self._waiting[token] = (flow, batch, index, flight, origin)
        batch.tokens.append(token)
        self._stats.sent += 1

    def flight(self, token: int) -> Flight | None:
        """None once the probe is answered or forgotten."""
        entry = self._waiting.get(token)
        return None if entry is None else entry[3]

    def note_departure(self, token: int, stamp: float | None) -> None:
        """The first counts: each device on the way out gives one, as a VLAN and then its parent do."""
        entry = self._waiting.get(token)
        if entry is not None and entry[3].departure is None:
            entry[3].departure = stamp

    def forget(self, batch: Batch) -> None:
        for token in batch.tokens:
            self._waiting.pop(token, None)

    def abandon_all(self) -> None:
        for _, batch, *_ in self._waiting.values():
            batch.wake.set()
        self._waiting.clear()

    def settle(self, answer: Answer, arrival: float | None, addressee: bytes = b"") -> None:
        """Give the reply to its probe, or count it as a stray.

        A reply is addressed to its probe's origin, so `addressee` tells that where the channel could not.
        """
        flow, token, whole_token, sender, kind, code, ttl, ip_id, probe_ip_id, (labels, interfaces) = answer
        if not whole_token and not self._is_recent(token):
            # A middlebox rewrote the field with the high half. Take the last token with this low half.
            token = (self._latest - ((self._latest - token) & 0xFFFF)) % _TOKENS
        entry = self._waiting.get(token)
        if entry is None or not (entry[0] == flow or _is_echo_from_elsewhere(answer, entry[0])):
            if flow[2] in self.identifiers_used:
                self._stats.strays += 1
            return
        _, batch, index, flight, origin = self._waiting.pop(token)
        rtt = flight.round_trip(arrival, self.wall_clock)
        origin = origin or address_text(addressee)
        batch.replies[index] = Reply(
            address_text(sender), kind, rtt, ttl, ip_id, probe_ip_id, code, labels, interfaces, origin
        )
        if token == batch.awaited:
            batch.wake.set()

    def _is_recent(self, token: int) -> bool:
        return (self._latest - token) % _TOKENS < min(self._latest - self._first, _RECENT)


def _is_echo_from_elsewhere(answer: Answer, sent: FlowKey) -> bool:
    """An echo reply quotes no destination, and a router may send it from any of its addresses."""
    protocol, _, identifier, _ = answer.flow
    is_echo_reply = protocol in (ICMP, ICMP6) and answer.kind is ReplyKind.ARRIVED and answer.code == 0
    return is_echo_reply and answer.whole_token and (protocol, identifier) == (sent[0], sent[2])
