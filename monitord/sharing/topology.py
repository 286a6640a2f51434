"""Putting the tree, the placements and the merges together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

from monitord.inference import Algorithm
from monitord.model.report import Coverage, Join, Overruled, Pair, Status, Topology
from monitord.sharing.coverage import flow_coverage, why_unanswered
from monitord.sharing.observation import Observation
from monitord.sharing.overlaps import RoundOverlaps
from monitord.sharing.placement import Placement
from monitord.sharing.placer import Placements, Placer
from monitord.sharing.reasons import why_bounded, why_more_may_be_shared, why_open, why_stale, why_unknown
from monitord.sharing.receiver_matches import ReceiverMatches, Sources
from monitord.sharing.source_tree import SourceTree
from probes.match import Violation, is_cut_short
from probes.routers.graph import RouterGraph


class TopologyBuilder:
    def __init__(self, algorithm: Algorithm, pinned: SourceTree | None, judges_all_pairs: bool) -> None:
        self.compared: Mapping[str, Collection[Sources]] = {}  # in full, besides each source with the primary
        self._judges_all_pairs = judges_all_pairs
        self.placer = Placer(algorithm, pinned)
        self._placements: Placements | None = None
        self._joins: dict[Pair, Join] = {}
        self._remarked: set[str] = set()

    def build(
        self,
        seen: Observation,
        graph: RouterGraph,
        matches: Mapping[str, ReceiverMatches],
        asked: Counter[str],
    ) -> Topology:
        placements = self.placer.run(seen, graph, matches)
        asked += placements.quartets
        remarked = _receivers_with_remarks(seen)
        is_as_before = placements is self._placements
        outdated = remarked | self._remarked if is_as_before else matches.keys()
        joins = {} if not is_as_before else dict(self._joins) if outdated else self._joins
        for source in seen.sources[1:]:
            for receiver in outdated:
                pair = (source, receiver)
                joins[pair] = _join(pair, seen, graph, placements)
        self._placements, self._joins, self._remarked = placements, joins, remarked
        links = tuple(placements.tree.links[link] for link in placements.tree.logical.top_down)
        return Topology(
            seen.sources,
            seen.receivers,
            links,
            joins,
            seen.traces,
            graph,
            tuple(placements.departures),
            seen.other_flows,
            seen.from_stop_set,
            Counter(join.overruled for join in joins.values() if join.overruled),
            RoundOverlaps(seen, graph, matches, remarked, self.compared, self._judges_all_pairs),
        )


def _receivers_with_remarks(seen: Observation) -> set[str]:
    """Those whose joins turn on more than the traces and the graph."""
    if seen.is_provisional:
        return set(seen.receivers)
    checks = (seen.stale, seen.unanswered, seen.fallen_silent, seen.missing, seen.outdated, seen.exploration)
    remarks = (*checks, seen.cut_short, seen.silences, seen.tunnelled)
    return {receiver for each in remarks for _, receiver in each} & seen.receivers.keys()


def _join(pair: Pair, seen: Observation, graph: RouterGraph, placements: Placements) -> Join:
    source, receiver = pair
    found, placement = placements.matches[receiver], placements.joins[source].get(receiver)
    if placement is None:
        return _unknown_join(pair, seen, found, receiver in placements.departures)
    rejoins = (
        receiver in placements.tree.rejoining
        or placement.overruled is Overruled.CONTRADICTED
        or (source, found.original) in placements.contradicted
    )
    return _placed_join(pair, seen, graph, found, placement, rejoins)


def _placed_join(
    pair: Pair,
    seen: Observation,
    graph: RouterGraph,
    found: ReceiverMatches,
    placement: Placement,
    rejoins: bool,
) -> Join:
    source, receiver = pair
    main, *others = found.flow_matches[source, seen.sources[0]]
    hidden_elsewhere = not main.hidden and any(each.hidden for each in others)
    violations = (
        main.violations + (Violation.HIDDEN_HOPS,) * hidden_elsewhere + (Violation.BRANCH_AND_MEET,) * rejoins
    )
    coverage, unseen_flows = flow_coverage(main, receiver, seen, graph)
    routers = dict.fromkeys(each.router for each in others if set(each.router).isdisjoint(main.router))
    is_seen = (main.least > 0 or main.is_complete) and not (main.is_cut_short or main.join_may_be_hidden)
    exact = len(placement.candidates) == 1 and is_seen and coverage is not Coverage.UNFINISHED
    stale = ", and ".join(
        filter(None, [why_unanswered(main, receiver, seen), why_stale(main, receiver, seen)])
    )
    doubt = next(filter(None, (why_open(each, receiver, seen) for each in (main, *others))), None)
    unproven = why_more_may_be_shared(main, receiver, seen, graph)
    doubt = doubt or unproven
    exact = exact and not (seen.is_provisional and main.wanted)
    if not doubt and not exact and coverage is not Coverage.UNFINISHED:
        doubt = why_bounded(main, bool(routers))
    return Join(
        source,
        receiver,
        Status.EXACT if exact else Status.BOUNDED,
        placement.link,
        placement.candidates,
        main,
        violations,
        ", and ".join(filter(None, [stale or doubt, unseen_flows])) or None,
        found.merge_of(source),
        tuple(routers),
        bool(stale),
        found.across_flows((source, seen.sources[0]), graph),
        coverage,
        bool(unproven),
        placement.overruled,
    )


def _unknown_join(pair: Pair, seen: Observation, found: ReceiverMatches, departed: bool) -> Join:
    paths = (pair, (seen.sources[0], pair[1]))
    is_cut = any(each in seen.traces and is_cut_short(seen.traces[each]) for each in paths)
    return Join(
        *pair,
        Status.UNKNOWN,
        violations=(Violation.CUT_SHORT,) * is_cut,
        reason="the primary's path departs from the pinned tree"
        if departed
        else why_unknown(pair, seen.sources[0], seen),
        first_merge=found.merge_of(pair[0]),
    )
