"""Working out each pair's result for each receiver, again only when something that it rests on changes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations

from monitord.model.doubts import Effect, first_with
from monitord.model.networks import CrossedBy, NetworkSharing
from monitord.model.pairs import MOST_SOURCES_PAIRED_UP, Coverage, PairResult, ReceiverResult, Sources
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.origins import numbers
from monitord.sharing.doubts import doubts_about, last_heard_ttl
from monitord.sharing.exemptions import Listed
from monitord.sharing.observation import Observation
from monitord.sharing.points_of_failure import points_of_failure
from monitord.sharing.receiver_matches import FlowMatches, ReceiverMatches
from monitord.sharing.verdict import judge
from probes.interfaces import Side
from probes.routers.graph import RouterGraph
from probes.routers.matching import match


def judged_pairs(sources: Sequence[str], named: Iterable[Sources]) -> tuple[Sources, ...]:
    """`named` are those of expectations. The work grows with the square of the sources, hence the limit."""
    if len(sources) <= MOST_SOURCES_PAIRED_UP:
        return tuple((later, earlier) for earlier, later in combinations(sources, 2))
    return tuple(dict.fromkeys([*((each, sources[0]) for each in sources[1:]), *named]))


class PairResults:
    def __init__(self, own: Listed) -> None:
        self._own = own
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
        basis = (pairs, graph, owners, seen.is_provisional, seen.same_uplink)
        known = self._known if basis == self._basis else {}
        self._basis, self._known = basis, {}
        remarks, results = _remarks(seen), {}
        for receiver, found in matches.items():
            home = owners and numbers(owners.origins.of(seen.receivers[receiver] or ""))
            key = (found.original, home, tuple(remarks.get(receiver, ())))
            if key not in self._known:
                self._known[key] = known.get(key) or _work_out(
                    pairs, receiver, found, seen, self._own, graph, owners
                )
            results[receiver] = self._known[key]
        return results


def _remarks(seen: Observation) -> dict[str, list[Hashable]]:
    """By receiver, all that its results turn on besides the traces and the graph."""
    found: dict[str, list[Hashable]] = {}
    explored = dict.fromkeys(sorted(seen.explored), True)
    tables = (seen.doubts, seen.fallen_silent, seen.silences, seen.flows_seen, seen.why_unexplored, explored)
    for table in tables:
        for (source, receiver), remark in table.items():
            found.setdefault(receiver, []).append((source, remark))
    for pair in (each for each in seen.doubts if seen.doubt(each, Effect.UNANSWERED)):
        found[pair[1]].append((pair[0], "heard", last_heard_ttl(pair, seen)))
    for (source, receiver), flows in seen.former_flows.items():
        found.setdefault(receiver, []).append((source, *flows))
    return found


def _work_out(
    pairs: Sequence[Sources],
    receiver: str,
    found: ReceiverMatches,
    seen: Observation,
    own: Listed,
    graph: RouterGraph,
    owners: GraphOwners | None,
) -> ReceiverResult:
    results = {}
    for pair in pairs:
        matches = found.flow_matches[pair]
        loose = _loose_matches(pair, found, graph) if owners and not matches else ()
        doubts = doubts_about(pair, receiver, matches or loose, seen, graph, owners)
        coverage = Coverage.SOME
        if matches and seen.are_explored(pair, receiver):
            coverage = Coverage.UNFINISHED if first_with(doubts, Effect.UNEXPLORED) else Coverage.ALL
        result = PairResult(
            matches,
            found.across_flows(pair, graph),
            coverage,
            _shared_networks(pair, receiver, found, seen, owners) if owners else NetworkSharing(),
            doubts,
            flows_seen=min(seen.count_flows((source, receiver)) for source in pair),
            loose_matches=loose,
        )
        uplink = seen.same_uplink.get(frozenset(pair))
        results[pair] = result._replace(verdict=judge(result, uplink, own, graph, owners))
    return ReceiverResult(
        results,
        {source: owners.crossed_by(_flows(found, source)) for source in seen.sources} if owners else {},
        points_of_failure([results[source, seen.sources[0]] for source in seen.sources[1:]], graph),
    )


def _loose_matches(pair: Sources, found: ReceiverMatches, graph: RouterGraph) -> FlowMatches:
    """A receiver may answer only one source. The paths' networks can still show how the two stand."""
    ours, theirs = (_flows(found, source) for source in pair)
    return tuple(filter(None, (match(one, other, graph, loosely=True) for one in ours for other in theirs)))


def _shared_networks(
    pair: Sources, receiver: str, found: ReceiverMatches, seen: Observation, owners: GraphOwners
) -> NetworkSharing:
    flows = [_flows(found, source) for source in pair]
    matches = found.flow_matches[pair]
    sharing = owners.shared_by(matches) if matches else owners.shared_between(flows[0], flows[1])
    former = [each for source in pair for each in seen.former_flows.get((source, receiver), ())]
    if not former:
        return sharing
    ours, theirs = ([side for side in each if side.trace not in former] for each in flows)
    lately = {each.network for each in owners.shared_between(ours, theirs).shared}
    shared = (
        each if each.network in lately else each._replace(flows=CrossedBy.FORMER_FLOWS)
        for each in sharing.shared
    )
    return sharing._replace(shared=tuple(shared))


def _flows(found: ReceiverMatches, source: str) -> list[Side]:
    traces, other_flows = found.inputs
    return (
        [Side(source, each) for each in (traces[source], *other_flows.get(source, ()))]
        if source in traces
        else []
    )
