"""Telling a receiver that replies by another uplink from a trace that misses hops before the receiver."""

from __future__ import annotations

from collections.abc import Iterable

from probes.addresses import is_site_local, mates, parse
from probes.interfaces import OtherUplink, Side
from probes.model import Trace, return_distance
from probes.requests import HopTest, Ping, Test
from probes.results import REACHED, HopTestOutcome, Result
from probes.routers.evidence.alias_cache import AliasCache
from probes.splicing import as_probed

_FLOWS = range(3)  # one probe may avoid a hop only because it is balanced around it
_MOST_OTHER_UPLINKS = 3


def gain_at_the_receiver(trace: Trace) -> int | None:
    """How much farther the receiver's reply travelled than it would have by way of the last hop."""
    if not (trace.arrived and trace.hops and trace.reply_ttl and trace.hops[-1].reply_ttl):
        return None
    return (return_distance(trace.reply_ttl) or 0) - (return_distance(trace.hops[-1].reply_ttl) or 0) - 1


class ReturnPaths:
    """Collects the tests that are wanted, and the uplinks that they have shown."""

    def __init__(self, alias_cache: AliasCache) -> None:
        self.wanted: dict[Test, None] = {}
        self.other_uplinks: set[OtherUplink] = set()
        self._alias_cache = alias_cache

    def vetted(self, side: Side, others: Iterable[Side]) -> Trace:
        """The trace, without its reply's TTL if that is shown to say nothing of the way there."""
        is_explained = gain_at_the_receiver(side.trace) and self._is_whole(side, others)
        return side.trace._replace(reply_ttl=None) if is_explained else side.trace

    def _is_whole(self, side: Side, others: Iterable[Side]) -> bool:
        """Whether a trace ends next to the receiver, though the reply did not come back by its last hop.

        `others` are the traces of all sources to that receiver.
        """
        trace = side.trace
        last = trace.hops[-1].address
        if last in mates(trace.destination):
            return True
        # The routers that are seen to pass on the receiver's replies, straight from it.
        uplinks = {
            address
            for each in others
            if each.source != side.source
            and each.trace.destination == trace.destination
            and gain_at_the_receiver(each.trace) == 0
            and (address := each.trace.hops[-1].address)
            and (is_site_local(trace.destination) or not is_site_local(address))
        }
        if last in uplinks:
            return True
        candidates = sorted(each for each in uplinks if parse(each))[:_MOST_OTHER_UPLINKS]
        found = {
            OtherUplink(side.source, trace.destination, last, each)
            for each in candidates
            if self._replies_by(side, each)
        }
        self.other_uplinks |= found
        return bool(found)

    def _replies_by(self, side: Side, uplink: str) -> bool:
        """Whether the replies come by this router, which lies on another route than the trace's.

        They come by it too if it is one of the hops that the trace misses. But then a probe to it follows the
        trace to its last hop, or has its TTL rewritten as well.
        """
        source, trace = side.source, as_probed(side.trace)
        ttl, last = len(trace.hops), trace.hops[-1].address
        distance = (return_distance(trace.reply_ttl) or 0) - 1
        aside = [self._result(HopTest(source, uplink, ttl, last, None, flow)) for flow in _FLOWS]
        if distance < 1 or not all(each and _avoids_the_hop(each) for each in aside):
            return False
        there = self._result(HopTest(source, uplink, distance, uplink, None))
        if there and there.verdict in REACHED and not there.doubts:
            return True
        # The route to the uplink need not be as long as the one back from it.
        echoes = self._alias_cache.echoes.get(Ping(source, uplink))
        if not echoes:
            self.wanted[Ping(source, uplink)] = None
        if not (echoes and echoes[-1].distance == distance):
            return False
        if distance <= ttl:
            return True
        beyond = self._result(HopTest(source, uplink, ttl + 1, uplink, None))
        return beyond is not None and beyond.verdict is HopTestOutcome.ASTRAY

    def _result(self, test: HopTest) -> Result | None:
        result = self._alias_cache.results.get(test)
        if result is None:
            self.wanted[test] = None
        return result


def _avoids_the_hop(result: Result) -> bool:
    """Another router has the hop's TTL, or the probe has arrived by then."""
    if result.verdict is HopTestOutcome.ELSEWHERE:
        return not result.doubts
    return result.verdict is HopTestOutcome.ASTRAY or result.verdict in REACHED
