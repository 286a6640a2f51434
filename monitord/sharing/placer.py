"""Running the algorithm for each pair of sources, again only when something that it reads has changed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from typing import NamedTuple

from monitord.inference import Algorithm
from monitord.model.pairs import Sources
from monitord.model.report import Overruled
from monitord.sharing.observation import Observation
from monitord.sharing.pinned import departures
from monitord.sharing.placement import Placement, place
from monitord.sharing.receiver_matches import FlowMatches, ReceiverMatches
from monitord.sharing.source_tree import SourceTree, learn_tree
from probes.quartet import Quartet
from probes.routers.graph import RouterGraph


class Placements(NamedTuple):
    tree: SourceTree  # the primary's
    departures: Collection[str]  # from a pinned tree
    joins: Mapping[str, Mapping[str, Placement]]  # by source, then receiver
    contradicted: frozenset[tuple[str, ReceiverMatches]]  # in a source's run with another than the primary
    quartets: Counter[str]
    matches: Mapping[str, ReceiverMatches]


class Placer:
    def __init__(self, algorithm: Algorithm, pinned: SourceTree | None) -> None:
        self.quartet_log: dict[str, list[tuple[str, str, Quartet]]] = {}  # filled for the sources put in it
        self._algorithm = algorithm
        self._pinned = pinned
        self._last: tuple[object, Placements] | None = None

    def run(
        self, seen: Observation, graph: RouterGraph, matches: Mapping[str, ReceiverMatches]
    ) -> Placements:
        inputs = (graph, seen.sources, list(seen.receivers.items()), matches)
        if self._last is None or self._last[0] != inputs:
            self._last = None  # or two would be in memory at once
            self._last = (inputs, self._place(seen, graph, matches))
        return self._last[1]

    def _place(
        self, seen: Observation, graph: RouterGraph, matches: Mapping[str, ReceiverMatches]
    ) -> Placements:
        primary, asked = seen.sources[0], Counter[str]()
        tree, departed = _tree_of(primary, seen.receivers, seen, graph), []
        if self._pinned:
            traces = {name: trace for (source, name), trace in seen.traces.items() if source == primary}
            tree, departed = self._pinned, departures(self._pinned, tree, traces)
        unplaceable = dict.fromkeys(departed)
        models = {name: found.original for name, found in matches.items() if name not in unplaceable}
        joins = {}
        for source in seen.sources[1:]:
            flow_matches = {
                name: each
                for name, found in models.items()
                if (each := found.flow_matches.get((source, primary)))
            }
            if log := self.quartet_log.get(source):
                log.clear()
            joins[source] = place(tree, flow_matches, self._algorithm, asked, log)
        contradicted = frozenset(
            (source, matches[name])
            for (source, other), flow_matches in _among_the_others(matches, primary).items()
            for its_tree in [
                _tree_of(other, {name: seen.receivers[name] for name in flow_matches}, seen, graph)
            ]
            for name, each in place(its_tree, flow_matches, self._algorithm, asked).items()
            if each.overruled is Overruled.CONTRADICTED
        )
        return Placements(tree, unplaceable, joins, contradicted, asked, matches)


def _among_the_others(
    matches: Mapping[str, ReceiverMatches], primary: str
) -> dict[Sources, dict[str, FlowMatches]]:
    """The pairs that the M-by-N merge needs. Of the receivers that are reached alike, one stands for all."""
    flow_matches: dict[Sources, dict[str, FlowMatches]] = {}
    for name, found in matches.items():
        for sources in found.merge_pairs:
            if found.flow_matches[sources] and sources[1] != primary:
                flow_matches.setdefault(sources, {})[name] = found.flow_matches[sources]
    return flow_matches


def _tree_of(
    source: str, receivers: Mapping[str, str | None], seen: Observation, graph: RouterGraph
) -> SourceTree:
    traces = {name: trace for name in receivers if (trace := seen.traces.get((source, name)))}
    return learn_tree(source, receivers, traces, graph)
