"""The matches between sources, for each receiver, kept for as long as nothing they rest on changes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from monitord.analysis.observation import Observation
from monitord.inference.merge import Tail, first_merges
from monitord.snapshot import Merge
from probes.evidence.interfaces import Side
from probes.evidence.knowledge import Knowledge
from probes.graph import RouterGraph
from probes.matching import Match, match, readings
from probes.matching.flows import AcrossFlows, across_flows
from probes.matching.inquiry import Inquiry
from probes.model import Protocol, Trace

Ballots = tuple[Match, ...]
"""Every way that two sources' paths were seen to join: the main match, then other readings and flows."""


class ReceiverMatches:
    """Keys are (source, an earlier source)."""

    __slots__ = ("_across", "ballots", "graph", "inputs", "is_waiting", "merges")

    def __init__(self, inputs: Mapping[str, object], graph: RouterGraph) -> None:
        self.inputs = inputs
        self.graph = graph  # the oldest that any of these was read from
        self.ballots: dict[tuple[str, str], Ballots] = {}
        self.merges: dict[str, Merge] = {}
        self.is_waiting = False  # for active tests
        self._across: dict[tuple[str, str], AcrossFlows] = {}

    def across_flows(self, pair: tuple[str, str], graph: RouterGraph) -> AcrossFlows | None:
        """None where each source has one way."""
        if len(self.ballots[pair]) > 1 and pair not in self._across:
            self._across[pair] = across_flows(self.ballots[pair], graph)
        return self._across.get(pair)

    def matches(self) -> Iterator[Match]:
        return (each for ballots in self.ballots.values() for each in ballots)


class Comparisons:
    def __init__(self, knowledge: Knowledge, protocol: Protocol, *, active: bool) -> None:
        self.by_receiver: dict[str, ReceiverMatches] = {}
        self._knowledge = knowledge
        self._protocol = protocol
        self._active = active

    def update(
        self,
        seen: Observation,
        graph: RouterGraph,
        also: Mapping[str, Sequence[tuple[str, str]]],
        *,
        thorough: bool,
    ) -> list[str]:
        """Match again where traces changed or tests were awaited, and name those receivers.

        `thorough` also redoes what a newer graph may have outdated. `also` has more pairs to compare.
        """
        for gone in self.by_receiver.keys() - seen.receivers.keys():
            del self.by_receiver[gone]
        updated, changed_since = [], cache(graph.keys_changed_since)
        for receiver in seen.receivers:
            inputs = {
                source: (seen.traces.get(pair := (source, receiver)), seen.other_flows.get(pair))
                for source in seen.sources
            }
            known = self.by_receiver.get(receiver)
            is_current = known is not None and known.graph is graph
            if known and known.inputs == inputs and (is_current or not (thorough or known.is_waiting)):
                continue
            found = ReceiverMatches(inputs, graph)
            reusable = {}
            if known:
                outdated = {source for source in seen.sources if inputs[source] != known.inputs[source]}
                is_review = thorough and not is_current
                if is_review:
                    outdated |= _crossing(changed_since(known.graph), seen, graph, receiver)
                reusable = {
                    pair: ballots
                    for pair, ballots in known.ballots.items()
                    if outdated.isdisjoint(pair)
                    and not any(each.wanted or (is_review and each.has_doubts) for each in ballots)
                    and (ballots or not is_review)
                }
                if is_review and not outdated and len(reusable) == len(known.ballots):
                    known.graph = graph
                    continue
                found.graph = known.graph if reusable and not is_review else graph
            self._match_all(found, reusable, seen, graph, receiver, also.get(receiver, ()))
            self.by_receiver[receiver] = found
            updated.append(receiver)
        return updated

    def _match_all(
        self,
        found: ReceiverMatches,
        reusable: Mapping[tuple[str, str], Ballots],
        seen: Observation,
        graph: RouterGraph,
        receiver: str,
        also: Sequence[tuple[str, str]],
    ) -> None:
        def compare(source: str, other: str) -> Tail | None:
            pair = (source, other)
            if pair not in found.ballots:
                ballots = reusable.get(pair)
                if ballots is None:
                    tail_only = other != seen.sources[0] and pair not in also  # all that a first merge needs
                    ballots = self._ballots(seen, graph, pair, receiver, tail_only)
                found.ballots[pair] = ballots
                found.is_waiting |= any(each.wanted for each in ballots)
            return _tail_of(found.ballots[pair][0]) if found.ballots[pair] else None

        for source, other in first_merges(seen.sources, compare).items():
            found.merges[source] = Merge(other, found.ballots[source, other][0])
        for source, other in also:
            compare(source, other)

    def _ballots(
        self, seen: Observation, graph: RouterGraph, pair: tuple[str, str], receiver: str, tail_only: bool
    ) -> Ballots:
        source, other = pair
        ours, theirs = seen.traces.get((source, receiver)), seen.traces.get((other, receiver))
        if ours is None or theirs is None:
            return ()

        def paired(one: Trace, another: Trace, active: bool = self._active) -> Match | None:
            inquiry = (
                Inquiry(graph, self._knowledge, one.destination, self._protocol, seen.testers)
                if active
                else None
            )
            return match(Side(source, one), Side(other, another), graph, inquiry, tail_only=tail_only)

        main = paired(ours, theirs)
        if main is None:
            return ()
        if not (seen.other_flows or any(hop.others for hop in ours.hops + theirs.hops)):
            return (main,)
        # Tests sent through a per-packet balancer prove nothing, so other readings go without.
        others = [
            paired(one, another, active=False)
            for one in readings(ours)
            for another in readings(theirs)
            if one is not ours or another is not theirs
        ]
        our_ways, their_ways = (seen.other_flows.get((each, receiver), ()) for each in pair)
        others += [paired(way, theirs) for way in our_ways] + [paired(ours, way) for way in their_ways]
        others += [paired(one, another) for one in our_ways for another in their_ways if not tail_only]
        return (main, *filter(None, others))


class _Tail(NamedTuple):
    least: int
    likeliest: int
    most: int


def _tail_of(match: Match) -> Tail:
    """A trace that ends early shortens the common tail, but the merge is no later for that."""
    if match.is_complete or not match.likeliest:
        return match
    ours, theirs = (len(side.trace.hops) + 1 - end for side, end in zip(match.sides, match.ends, strict=True))
    # Merges are ranked along our path, and told apart along theirs.
    return _Tail(match.least + theirs, match.likeliest + ours, match.most + theirs)


def _crossing(keys: set[str], seen: Observation, graph: RouterGraph, receiver: str) -> set[str]:
    """The sources whose paths to the receiver cross one of these interfaces."""
    return {
        source
        for source in (seen.sources if keys else ())
        for trace in (seen.traces.get((source, receiver)), *seen.other_flows.get((source, receiver), ()))
        if trace and any(each.key in keys for each in graph.interfaces.path(Side(source, trace)))
    }
