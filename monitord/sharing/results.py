"""Working out each pair's result for each receiver, again only when something that it rests on changes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations

from monitord.model.doubts import Effect, first_with
from monitord.model.networks import NetworkSharing
from monitord.model.pairs import MOST_SOURCES_PAIRED_UP, Coverage, PairResult, ReceiverResult, Sources
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.origins import numbers
from monitord.sharing.doubts import doubts_about
from monitord.sharing.observation import Observation
from monitord.sharing.points_of_failure import points_of_failure
from monitord.sharing.receiver_matches import ReceiverMatches
from monitord.sharing.verdict import judge
from probes.interfaces import Side
from probes.routers.graph import RouterGraph


def judged_pairs(sources: Sequence[str], named: Iterable[Sources]) -> tuple[Sources, ...]:
    """`named` are those of expectations. The work grows with the square of the sources, hence the limit."""
    if len(sources) <= MOST_SOURCES_PAIRED_UP:
        return tuple((later, earlier) for earlier, later in combinations(sources, 2))
    return tuple(dict.fromkeys([*((each, sources[0]) for each in sources[1:]), *named]))


class PairResults:
    def __init__(self) -> None:
        self._basis: object = None
        self._known: dict[Hashable, ReceiverResult] = {}

    def update(
        self,
        pairs: Sequence[Sources],
        seen: Observation,
        graph: RouterGraph,
        owners: GraphOwners | None,
        matches: Mapping[str, ReceiverMatches],
    ) -> dict[str, ReceiverResult]:
        """By receiver. A result that is as it was is the same object."""
        basis = (pairs, graph, owners, seen.is_provisional, seen.explores, seen.same_uplink)
        known = self._known if basis == self._basis else {}
        self._basis, self._known = basis, {}
        remarks, results = _remarks(seen), {}
        for receiver, found in matches.items():
            home = owners and numbers(owners.origins.of(seen.receivers[receiver] or ""))
            key = (found.original, home, tuple(remarks.get(receiver, ())))
            if key not in self._known:
                self._known[key] = known.get(key) or _work_out(pairs, receiver, found, seen, graph, owners)
            results[receiver] = self._known[key]
        return results


def _remarks(seen: Observation) -> dict[str, list[Hashable]]:
    """By receiver, all that its results turn on besides the traces and the graph."""
    found: dict[str, list[Hashable]] = {}
    for table in (seen.doubts, seen.fallen_silent, seen.silences):
        for (source, receiver), remark in table.items():
            found.setdefault(receiver, []).append((source, remark))
    return found


def _work_out(
    pairs: Sequence[Sources],
    receiver: str,
    found: ReceiverMatches,
    seen: Observation,
    graph: RouterGraph,
    owners: GraphOwners | None,
) -> ReceiverResult:
    results = {}
    for pair in pairs:
        matches = found.flow_matches[pair]
        doubts = doubts_about(pair, receiver, matches, seen, graph)
        coverage = Coverage.SOME
        if matches and seen.explores:
            coverage = Coverage.UNFINISHED if first_with(doubts, Effect.UNEXPLORED) else Coverage.ALL
        networks = NetworkSharing()
        if owners and matches:
            networks = owners.shared_by(matches)
        elif owners:
            networks = owners.shared_between(_flows(found, pair[0]), _flows(found, pair[1]))
        result = PairResult(matches, found.across_flows(pair, graph), coverage, networks, doubts)
        uplink = seen.same_uplink.get(frozenset(pair))
        results[pair] = result._replace(verdict=judge(result, uplink, graph, owners))
    return ReceiverResult(
        results,
        {source: owners.crossed_by(_flows(found, source)) for source in seen.sources} if owners else {},
        points_of_failure([results[source, seen.sources[0]] for source in seen.sources[1:]], graph),
    )


def _flows(found: ReceiverMatches, source: str) -> list[Side]:
    traces, other_flows = found.inputs
    return (
        [Side(source, each) for each in (traces[source], *other_flows.get(source, ()))]
        if source in traces
        else []
    )
