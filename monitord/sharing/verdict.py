"""Whether two sources are apart toward one receiver. It takes proof to say that they are, or are not."""

from __future__ import annotations

from collections.abc import Sequence

from monitord.model.doubts import Doubt, DoubtKind, Effect
from monitord.model.networks import SharedNetwork
from monitord.model.pairs import PairResult, Standing, Verdict
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.exemptions import Exemptions, Listed, Unexempt
from probes.evidence import OF_GATEWAYS, Evidence
from probes.match import Match, SharedRouter
from probes.router_map import shared_node
from probes.routers.graph import RouterGraph
from probes.routes import hop_at


def judge(
    result: PairResult, uplink: str | None, own: Listed, graph: RouterGraph, owners: GraphOwners | None
) -> Verdict:
    """`uplink` is one that both sources leave by, and `own` is the operator's equipment."""
    if not result.compared:
        return (
            Verdict(Standing.SHARED, uplink=uplink) if uplink else Verdict(Standing.UNKNOWN, result.doubts[0])
        )
    main, exempt = result.compared[0], Exemptions(own, result, graph, owners)
    routers, (possible_networks, networks) = exempt.routers_left(), exempt.networks_left()
    # Behind the operator's own firewall, one uplink of the host may be two lines.
    if uplink and not exempt.lists_the_first_hops:
        return Verdict(Standing.SHARED, uplink=uplink, networks=tuple(each.network for each in networks))
    found = Verdict(
        Standing.UNKNOWN, own_router=exempt.first_listed_router(), common_address=exempt.common_address()
    )
    if networks or routers.forbidden:
        return _shared(found, result, networks, routers.forbidden, graph)
    doubts, assumed = exempt.weigh_doubts()
    if not any(side.trace.hops for side in main.sides):
        doubts.append(DoubtKind.NO_ROUTERS.of())
    if (
        doubt := _first_doubt(doubts, routers, possible_networks, found.common_address, graph)
        or exempt.sharing.doubt
    ):
        return found._replace(doubt=doubt)
    return found._replace(
        standing=Standing.APART,
        ends_in_own_network=exempt.is_its_network_known and not exempt.holds_the_sources,
        is_untested=Evidence.TRACES_ONLY in main.evidence,
        assumed=(*assumed, *exempt.sharing.assumed),
        flows_seen=result.flows_seen if result.doubt(Effect.UNEXPLORED, Effect.OTHER_FLOWS) else None,
    )


def _first_doubt(
    general: Sequence[Doubt],
    routers: Unexempt,
    possible_networks: Sequence[SharedNetwork],
    common_address: str | None,
    graph: RouterGraph,
) -> Doubt | None:
    """What was seen on both paths comes before what could not be seen, unless it was seen some time ago."""
    seen = DoubtKind.COMMON_ADDRESS.of(address=common_address) if common_address else None
    if routers.unplaced:
        match, shared = routers.unplaced[0]
        addresses = shared_node(match.sides, shared, graph).addresses
        router = common_address if common_address in addresses else next(iter(addresses), "a silent router")
        seen = DoubtKind.MAYBE_THE_RECEIVERS.of(router=router)
    if general and seen and general[0].kind.effect is not Effect.STALE:
        return general[0]._replace(reason=f"{seen.reason}, and {general[0].reason}")
    if general or seen:
        return next(iter(general), seen)
    if routers.possible:
        return _why_unproven(*routers.possible[0])
    if possible_networks:
        return DoubtKind.MAYBE_SHARED_NETWORK.of(network=possible_networks[0].network.label)
    return None


def _shared(
    found: Verdict,
    result: PairResult,
    networks: Sequence[SharedNetwork],
    routers: Sequence[tuple[Match, SharedRouter]],
    graph: RouterGraph,
) -> Verdict:
    found = found._replace(standing=Standing.SHARED, is_stale=bool(result.doubt(Effect.STALE)))
    if routers:
        # By both paths' TTLs, so that the order of the sources does not choose it.
        match, shared = min(routers, key=lambda each: each[1].ttl + each[1].other_ttl)
        router = shared_node(match.sides, shared, graph)
        unavoidable = (
            shared_node(each.match.sides, each.shared, graph) for each in result.crossings if each.every_flow
        )
        found = found._replace(
            router=router, on_every_flow=router in unavoidable, ttls=(shared.other_ttl, shared.ttl)
        )
    if networks:
        first = max(networks, key=lambda each: each.flows)
        others = (each.network for each in networks if each is not first)
        found = found._replace(
            networks=(first.network, *others), network_flows=first.flows, ttls=(first.other_ttl, first.ttl)
        )
    return found


def _why_unproven(match: Match, shared: SharedRouter) -> Doubt:
    if shared.certain:
        return DoubtKind.PER_PACKET_CROSSING.of()
    if shared.evidence in OF_GATEWAYS:
        return DoubtKind.MAYBE_ONE_GATEWAY.of(sign=shared.evidence.wording)
    ours = hop_at(match.ours.trace, shared.ttl).address
    theirs = hop_at(match.theirs.trace, shared.other_ttl).address
    if not (ours and theirs):
        source, ttl = (match.theirs.source, shared.other_ttl) if ours else (match.ours.source, shared.ttl)
        return DoubtKind.SILENT_HOP.of(source=source, ttl=ttl)
    if ours == theirs:
        return DoubtKind.SAME_ADDRESS.of(address=ours)
    kind = DoubtKind.UNTESTED_ALIASES if Evidence.TRACES_ONLY in match.evidence else DoubtKind.MAYBE_ALIASES
    return kind.of(one=theirs, other=ours)
