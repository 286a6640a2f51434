"""What any two sources' paths to a receiver share, and why they may share more."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations

from monitord.model.report import Coverage, Doubt, Overlap, Overlaps, Pair
from monitord.sharing import reasons
from monitord.sharing.comparisons import match_flows
from monitord.sharing.coverage import flow_coverage, why_unanswered
from monitord.sharing.observation import Observation
from monitord.sharing.receiver_matches import FlowMatches, ReceiverMatches, Sources
from probes.match import Crossing
from probes.routers.graph import RouterGraph
from probes.routers.matching.flows import across_flows

MOST_SOURCES_PAIRED_UP = 10


def all_pairs(sources: tuple[str, ...]) -> list[Sources]:
    """Of many sources, only each with the primary. The later one comes first."""
    if len(sources) > MOST_SOURCES_PAIRED_UP:
        return [(each, sources[0]) for each in sources[1:]]
    return [(later, earlier) for earlier, later in combinations(sources, 2)]


class RoundOverlaps(Overlaps):
    """Worked out only when they are read, which is off the round's path."""

    def __init__(
        self,
        seen: Observation,
        graph: RouterGraph,
        matches: Mapping[str, ReceiverMatches],
        remarked: Collection[str],
        watched: Mapping[str, Collection[Sources]],
        judges_all_pairs: bool,
    ) -> None:
        """`watched` has the pairs that are kept up to date besides the primary's."""
        self._seen = replace(seen, was_heard=_never)
        self._graph, self._matches, self._remarked, self._watched = graph, matches, remarked, watched
        self._judges_all_pairs = judges_all_pairs

    def pairs(self) -> list[Sources]:
        watched = (pair for pairs in self._watched.values() for pair in pairs)
        return list(dict.fromkeys([*all_pairs(self._seen.sources), *watched]))

    def of(self, pair: Sources, homes: Mapping[str, Hashable]) -> Iterator[tuple[list[str], Overlap]]:
        alike: dict[Hashable, list[str]] = {}
        for receiver, found in self._matches.items():
            route = receiver if receiver in self._remarked else found.original
            alike.setdefault((route, homes[receiver]), []).append(receiver)
        for receivers in alike.values():
            yield receivers, self._overlap(pair, receivers[0])

    def _overlap(self, pair: Sources, receiver: str) -> Overlap:
        seen, graph, found = self._seen, self._graph, self._matches[receiver]
        is_watched = pair[1] == seen.sources[0] or pair in self._watched.get(receiver, ())
        flow_matches = (
            found.flow_matches.get(pair, ()) if is_watched else match_flows(pair, found.inputs, graph)
        )
        uplink = seen.same_uplink.get(frozenset(pair))
        if not flow_matches:
            reason = reasons.why_unknown((pair[0], receiver), pair[1], seen)
            return Overlap(doubt=Doubt(reason, "a whole trace from each source"), uplink=uplink)
        main = flow_matches[0]
        stale = reasons.why_stale(main, receiver, seen)
        doubts = [Doubt(stale, "fresh traces")] if stale else list(self._doubts(flow_matches, receiver))
        if not (is_watched or self._judges_all_pairs):
            doubts.append(Doubt("these two are watched only where they merge", "an expectation on them"))
        crossings = (
            across_flows(flow_matches, graph).crossings
            if len(flow_matches) > 1
            else tuple(Crossing(main, each, each.certain) for each in main.shared_routers)
        )
        return Overlap(flow_matches, crossings, next(iter(doubts), None), bool(stale), uplink)

    def _doubts(self, flow_matches: FlowMatches, receiver: str) -> Iterator[Doubt]:
        """The gravest first."""
        seen, main = self._seen, flow_matches[0]
        an_answer = "another protocol or port, or a receiver beside this one that answers"
        if reason := why_unanswered(main, receiver, seen):
            yield Doubt(reason, an_answer)
        if reason := reasons.why_tunnelled(main, receiver, seen):
            yield Doubt(reason, "tracing from the uplink that carries the tunnel")
        if reason := reasons.why_more_may_be_shared(main, receiver, seen, self._graph):
            yield Doubt(reason, "a later round")
        for each in (each for each in flow_matches if each.is_open):
            unseen_end = reasons.why_the_end_is_unseen(each, receiver, seen)
            if not unseen_end and (reason := reasons.why_hops_are_hidden(each)):
                yield Doubt(reason, "the carrier's word on where its tunnel runs")
            yield Doubt(unseen_end or "it is not proven that the receiver itself answers both", an_answer)
        coverage, reason = flow_coverage(main, receiver, seen, self._graph)
        if reason and coverage is Coverage.UNFINISHED:
            yield Doubt(reason, "more rounds, or a larger probe.flow_budget")
        elif reason:
            yield Doubt(reason, "probing all flows, with flows: auto")


def _never(pair: Pair, ttl: int) -> bool:
    """In place of what would read the sources as they go on working."""
    return False
