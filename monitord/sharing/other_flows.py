"""Whether flows that nobody has looked at may take other routers, and in which networks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from monitord.model.doubts import Doubt, DoubtKind, Effect
from monitord.model.report import Pair
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.origins import Networks
from monitord.sharing.observation import Observation
from probes.flow_graph import stopping_point
from probes.interfaces import Side
from probes.routers.graph import RouterGraph

_CONFIDENCE = 0.95


def flow_doubts(
    pair: Pair, seen: Observation, graph: RouterGraph, owners: GraphOwners | None
) -> Iterator[Doubt]:
    unexplored = seen.doubt(pair, Effect.UNEXPLORED)
    if not unexplored and (
        pair in seen.explored or not (graph.behaviour.is_balanced or seen.other_flows.get(pair))
    ):
        return
    flows = [Side(pair[0], each) for each in (seen.traces[pair], *seen.other_flows.get(pair, ()))]
    branches = _branches(flows, graph)
    within = _networks_of(branches, flows, owners) if owners and branches else ()
    balanced = seen.why_unexplored.get(pair) or DoubtKind.BALANCED.of(source=pair[0])
    if unexplored:
        yield (
            unexplored if unexplored.kind is DoubtKind.STILL_EXPLORING else unexplored._replace(within=within)
        )
    elif not branches or seen.count_flows(pair) >= stopping_point(_count_choices(flows, owners), _CONFIDENCE):
        yield balanced._replace(is_minor=True)
    else:
        yield balanced._replace(within=within)


def _branches(flows: Sequence[Side], graph: RouterGraph) -> set[str]:
    """The addresses on this path's diamonds: those that only some flows show, or that lead to a meeting."""
    shown = [{hop.address for hop in side.trace.hops if hop.address} for side in flows]
    found = set().union(*shown) - set.intersection(*shown)
    for side in flows:
        for position in graph.interfaces.path(side):
            found.update(position.hop.addresses if position.hop.others else ())
            previous_hops = graph.behaviour.meetings.get((side.source, graph.proven_key(position.key)))
            if position.address and previous_hops is not None:
                found |= {position.address, *previous_hops}
    return found


def _count_choices(flows: Sequence[Side], owners: GraphOwners | None) -> int:
    """Among how many routers at one TTL the flows are shared out, or with owners, among which networks.

    It is at least the two of a diamond.
    """
    if owners:
        return max(2, len({frozenset(owners.networks_shown(side)) for side in flows}))
    by_ttl: dict[int, set[str]] = {}
    for side in flows:
        for ttl, hop in enumerate(side.trace.hops):
            by_ttl.setdefault(ttl, set()).update(hop.addresses)
    return max([2, *map(len, by_ttl.values())])


def _networks_of(branches: set[str], flows: Sequence[Side], owners: GraphOwners) -> Networks:
    """None of them, unless every flow crosses the same networks, and every branch lies in those."""
    crossed = {frozenset(owners.networks_shown(side)) for side in flows}
    if len(crossed) > 1:
        return ()
    found: Networks = ()
    for address in sorted(branches):
        places = (
            owners.networks_around(side, ttl, ttl)
            for side in flows
            for ttl, hop in enumerate(side.trace.hops, 1)
            if address in hop.addresses
        )
        networks = owners.origins.of(address) or next(places, ())
        if not networks or not all(each in next(iter(crossed)) for each in networks):
            return ()
        found += networks
    return tuple(dict.fromkeys(found))
