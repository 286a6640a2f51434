"""Whether two sources are apart toward one receiver. It takes proof to say that they are, or are not."""

from __future__ import annotations

from collections.abc import Sequence

from monitord.model.doubts import Doubt, DoubtKind, Effect
from monitord.model.networks import SharedNetwork
from monitord.model.pairs import PairResult, Standing, Verdict
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.exemptions import NOTHING_LISTED, Exemptions
from probes.evidence import Evidence
from probes.match import Match, SharedRouter
from probes.router_map import shared_node
from probes.routers.graph import RouterGraph
from probes.routes import hop_at


def judge(result: PairResult, uplink: str | None, graph: RouterGraph, owners: GraphOwners | None) -> Verdict:
    """`uplink` is one that both sources leave by."""
    doubt = next(iter(result.doubts), None)
    if not result.matches:
        return Verdict(Standing.SHARED, uplink=uplink) if uplink else Verdict(Standing.UNKNOWN, doubt)
    main = result.matches[0]
    exempt = Exemptions(NOTHING_LISTED, main, graph, owners)
    routers = exempt.routers_left(result.matches)
    possible_networks, proven_networks = exempt.networks_left(result.networks.shared)
    if uplink:
        return Verdict(
            Standing.SHARED, uplink=uplink, networks=tuple(each.network for each in proven_networks)
        )
    if proven_networks or routers.forbidden:
        return _shared(result, proven_networks, routers.forbidden, graph)
    if doubt:
        return Verdict(Standing.UNKNOWN, doubt)
    if not any(side.trace.hops for side in main.sides):
        doubt = DoubtKind.NO_ROUTERS.of()
    elif routers.unplaced:
        match, shared = routers.unplaced[0]
        addresses = shared_node(match.sides, shared, graph).addresses
        doubt = DoubtKind.MAYBE_THE_RECEIVERS.of(router=next(iter(addresses), "a silent router"))
    elif routers.possible:
        doubt = _why_unproven(*routers.possible[0])
    elif possible_networks:
        doubt = DoubtKind.MAYBE_SHARED_NETWORK.of(network=possible_networks[0].network.label)
    if doubt := doubt or result.networks.doubt:
        return Verdict(Standing.UNKNOWN, doubt)
    is_untested = Evidence.TRACES_ONLY in main.evidence
    return Verdict(Standing.APART, ends_in_own_network=bool(exempt.networks), is_untested=is_untested)


def _shared(
    result: PairResult,
    networks: Sequence[SharedNetwork],
    routers: Sequence[tuple[Match, SharedRouter]],
    graph: RouterGraph,
) -> Verdict:
    router, on_every_flow, nearest = None, False, networks[0] if networks else None
    if routers:
        # By both paths' TTLs, so that the order of the sources does not choose it.
        match, shared = min(routers, key=lambda each: each[1].ttl + each[1].other_ttl)
        router = shared_node(match.sides, shared, graph)
        unavoidable = (each for each in result.crossings if each.every_flow)
        on_every_flow = any(
            shared_node(each.match.sides, each.shared, graph) == router for each in unavoidable
        )
    return Verdict(
        Standing.SHARED,
        networks=tuple(each.network for each in networks),
        router=router,
        on_every_flow=on_every_flow,
        ttls=(nearest.other_ttl, nearest.ttl) if nearest else (shared.other_ttl, shared.ttl),
        is_stale=bool(result.doubt(Effect.STALE)),
    )


def _why_unproven(match: Match, shared: SharedRouter) -> Doubt:
    if shared.certain:
        return DoubtKind.PER_PACKET_CROSSING.of()
    ours = hop_at(match.ours.trace, shared.ttl).address
    theirs = hop_at(match.theirs.trace, shared.other_ttl).address
    if not (ours and theirs):
        source, ttl = (match.theirs.source, shared.other_ttl) if ours else (match.ours.source, shared.ttl)
        return DoubtKind.SILENT_HOP.of(source=source, ttl=ttl)
    if ours == theirs:
        return DoubtKind.SAME_ADDRESS.of(address=ours)
    kind = DoubtKind.UNTESTED_ALIASES if Evidence.TRACES_ONLY in match.evidence else DoubtKind.MAYBE_ALIASES
    return kind.of(one=theirs, other=ours)
