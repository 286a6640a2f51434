"""One trace while it is being measured."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from probes.model import (
    SILENT,
    Hop,
    Probe,
    Protocol,
    Reply,
    ReplyKind,
    Trace,
    TraceEnd,
    initial_ttl,
    one_copy,
    plain_hop,
    return_distance,
)
from probes.routes import first_loop_ttl
from probes.tracing.path import Path, hop_from
from probes.tracing.waves import Request, Settings

_LONG_GAP = 5  # after this many silent hops in a row, all the TTLs that are left go out at once
_BLIND_WINDOW = 8
_EXTENSION = 3
_NOTHING_SEEN: Mapping[int, Reply] = {}


class Draft:
    __slots__ = (
        *("_arrival", "_end", "_origin", "_refusal", "_samples", "_seen", "_settings"),
        *("from_stop_set", "first_ttl", "hops", "path", "requests", "starts_at_the_end"),
    )

    def __init__(self, path: Path, settings: Settings, seen: Mapping[int, Reply] | None = None) -> None:
        """`seen` holds replies, by TTL, that this round already has."""
        self.path = path
        self.hops: list[Hop] = []
        self.requests: dict[int, Request] = {}
        self.first_ttl = 1  # the hops before it have not been probed
        self.starts_at_the_end = False  # if the destination's reply tells where that is
        self.from_stop_set = 0  # TTLs, as a bit mask
        self._settings = settings
        self._seen = seen or _NOTHING_SEEN
        self._samples: dict[int, list[str]] = {}
        self._arrival: Reply | None = None
        self._end: TraceEnd | None = None
        self._refusal: Reply | None = None
        self._origin: str | None = None  # from the first reply; a later change is traced next round

    def probe(self, ttl: int) -> Probe:
        return Probe(self.path.destination, ttl, self._settings.protocol, self.path.flow)

    def note_distance(self, reply: Reply | None) -> None:
        """Record the reply to a probe with the largest TTL. Its own TTL tells how long the path is."""
        if reply and reply.is_from(self.path.destination):
            self._arrival = reply

    def next_ttls(self) -> Sequence[int]:
        """The TTLs to send for the first time."""
        reach = len(self.hops)
        if self._end:
            return []
        window = _EXTENSION if reach and self._arrival else _BLIND_WINDOW
        if not self._arrival and self._silent_tail() >= _LONG_GAP:
            window = self._settings.max_ttl
        if not reach and self._arrival and (distance := return_distance(self._arrival.ttl)):
            window = distance
            if self.starts_at_the_end:
                self.first_ttl = max(1, min(window, self._settings.max_ttl) - 1)
        last = min(reach + window, self._settings.max_ttl)
        self.hops += [SILENT] * (last - reach)
        ttls = range(max(reach + 1, self.first_ttl), last + 1)
        if not (self._seen and ttls):
            return ttls
        for ttl in range(reach + 1, last + 1):
            if ttl in self._seen:
                self.note(ttl, self._seen[ttl])
        return [ttl for ttl in ttls if ttl not in self._seen and ttl <= len(self.hops)] or self.next_ttls()

    def earlier_ttls(self, count: int) -> list[int]:
        """The TTLs to send next when probing backward from the destination."""
        last = min(self.first_ttl - 1, len(self.hops))
        self.first_ttl = max(1, last + 1 - count)
        return [ttl for ttl in range(self.first_ttl, last + 1) if self.hops[ttl - 1].address is None]

    def infer(self, completed: Sequence[Hop], ignored: Collection[int]) -> None:
        """Fill the unmeasured TTLs from other paths. A hop that ignored every try is marked as inferred."""
        for ttl, (own, hop) in enumerate(zip(self.hops, completed, strict=True), 1):
            if own.address is None and hop.address and ttl in ignored:
                self.hops[ttl - 1] = plain_hop(hop.address, inferred=True)
            elif own.address is None and (hop.address or ttl < self.first_ttl):
                self.hops[ttl - 1] = hop
                self.from_stop_set |= 1 << ttl

    def note(self, ttl: int, reply: Reply) -> None:
        self._origin = self._origin or reply.origin
        if ttl > len(self.hops):
            return
        if reply.kind is ReplyKind.TIME_EXCEEDED:
            self._vote(ttl, reply)
        elif reply.is_from(self.path.destination):
            self._arrive(ttl, reply)
        else:
            del self.hops[ttl:]
            self.hops[-1], self._end, self._refusal = hop_from(reply), TraceEnd.UNREACHABLE, reply

    def second_opinion(self) -> Probe | None:
        """The probe that tells whether a Port Unreachable came from a firewall or from the destination.

        The error came from a new address. It is the destination's if an echo request with the same TTL
        arrives.
        """
        refusal = self._refusal
        if self._end is not TraceEnd.UNREACHABLE or not refusal or refusal.kind is ReplyKind.UNREACHABLE:
            return None
        if any(hop.address == refusal.address for hop in self.hops[:-1]):
            return None
        return self.probe(len(self.hops))._replace(protocol=Protocol.ICMP)

    def take_refusal_for_arrival(self) -> None:
        assert self._refusal is not None
        self._arrive(len(self.hops), self._refusal)

    def cut_at_loop(self) -> None:
        if not self._end and not self._arrival:
            ttl = first_loop_ttl([hop.address for hop in self.hops], self.path.destination)
            if ttl:
                del self.hops[ttl - 1 :]
                self._end = TraceEnd.LOOP

    def gaps(self) -> list[int]:
        """The silent TTLs that are worth another probe."""
        reach = len(self.hops) if self._end else len(self.hops) - max(0, self._silent_tail() - 2)
        return [ttl for ttl in range(self.first_ttl, reach + 1) if self.hops[ttl - 1].address is None]

    def beyond_the_gaps(self) -> range:
        """The first TTLs of a silent end that are not worth another probe."""
        last_answer = len(self.hops) - self._silent_tail()
        return range(0) if self._end else range(last_answer + 3, len(self.hops) + 1)[:_LONG_GAP]

    def finish(self) -> Trace:
        end, hops = self._end, self.hops
        if end is None:
            end = TraceEnd.SILENCE if self._silent_tail() else TraceEnd.MAX_TTL
        if end is not TraceEnd.ARRIVED:
            hops = hops[: len(hops) - self._silent_tail()]
        if end is TraceEnd.UNREACHABLE:
            # The router repeats its refusal for every larger TTL.
            hops = hops[: [hop.address for hop in hops].index(hops[-1].address) + 1]
        elif end is TraceEnd.ARRIVED and self._arrival and self._arrival.is_from_a_gateway(hops):
            end = TraceEnd.UNREACHABLE
        trace = Trace(self.path.destination, one_copy(tuple(hops)), end, self.path.flow, origin=self._origin)
        if self._arrival is None:
            return trace
        left, address = self._arrival.ttl, self._arrival.address
        answers_as = None if address == trace.destination else address
        return trace._replace(initial_ttl=initial_ttl(left), reply_ttl=left, answers_as=answers_as)

    def _arrive(self, ttl: int, reply: Reply) -> None:
        del self.hops[ttl - 1 :]
        self._arrival, self._end = reply, TraceEnd.ARRIVED

    def _vote(self, ttl: int, reply: Reply) -> None:
        known = self.hops[ttl - 1]
        if known.address is None or known.inferred:
            self.hops[ttl - 1] = hop_from(reply)
            return
        samples = self._samples.setdefault(ttl, [known.address])
        samples.append(reply.address)
        winner, *others = (address for address, _ in Counter(samples).most_common())
        if others:
            self.hops[ttl - 1] = Hop(winner, tuple(others))

    def _silent_tail(self) -> int:
        return next((n for n, hop in enumerate(reversed(self.hops)) if hop.address), len(self.hops))
