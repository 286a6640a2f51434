"""Whether two sources are apart toward one receiver. It takes proof to say that they are, or are not."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from monitord.model.networks import Network, SharedNetwork
from monitord.model.report import Doubt, Overlap, Topology
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.exemptions import Exemptions, Listed
from probes.evidence import Evidence
from probes.interfaces import Router
from probes.match import Match, SharedRouter
from probes.routers.graph import RouterGraph
from probes.routers.matching.match import shared_node
from probes.routes import hop_at

_NEXT_DOOR = Doubt("no router lies on either path", "a receiver beyond the uplinks")


class Standing(StrEnum):
    """The worst first."""

    SHARED = "shared"
    UNKNOWN = "unknown"
    APART = "apart"


class Finding(NamedTuple):
    standing: Standing
    network: Network | None = None  # the first that is shared; if they are apart, the receiver's
    router: Router | None = None  # the first that is shared
    ttls: tuple[int, int] = (0, 0)  # where that network, or else router, is met: by the earlier source first
    on_every_flow: bool = False  # whether all flows are proven to cross that router
    uplink: str | None = None  # that both leave by
    doubt: Doubt | None = None
    is_stale: bool = False
    is_untested: bool = False  # no alias test looked for a router that the paths enter by different links


def judge(overlap: Overlap, topology: Topology) -> Finding:
    if overlap.uplink:
        return Finding(Standing.SHARED, uplink=overlap.uplink)
    if not overlap.matches:
        return Finding(Standing.UNKNOWN, doubt=overlap.doubt)
    if not (overlap.doubt or any(side.trace.hops for side in overlap.matches[0].sides)):
        return Finding(Standing.UNKNOWN, doubt=_NEXT_DOOR)
    graph, owners = topology.graph, topology.owners
    exempt = Exemptions(
        Listed((), {}), overlap.matches[0], graph, owners if isinstance(owners, GraphOwners) else None
    )
    routers, sharing = exempt.routers_left(overlap.matches), owners.shared_by(overlap.matches)
    networks, proven = exempt.networks_left(sharing.shared)
    if proven or routers.forbidden:
        return _first_shared(proven, routers.forbidden, overlap, graph)
    unsure = routers.unplaced or routers.possible
    doubt = overlap.doubt or (_about_a_router(*unsure[0], bool(routers.unplaced), graph) if unsure else None)
    doubt = doubt or (_about_networks(networks, sharing.doubt) if owners.is_known else None)
    if doubt:
        return Finding(Standing.UNKNOWN, doubt=doubt)
    is_untested = Evidence.TRACES_ONLY in overlap.matches[0].evidence
    return Finding(Standing.APART, next(iter(exempt.networks), None), is_untested=is_untested)


def _first_shared(
    networks: Sequence[SharedNetwork],
    routers: Sequence[tuple[Match, SharedRouter]],
    overlap: Overlap,
    graph: RouterGraph,
) -> Finding:
    finding = Finding(Standing.SHARED, is_stale=overlap.is_stale)
    if routers:
        match, shared = min(routers, key=lambda each: each[1].ttl)
        router = shared_node(match.sides, shared, graph)
        unavoidable = (each for each in overlap.crossings if each.every_flow)
        finding = finding._replace(
            router=router,
            ttls=(shared.other_ttl, shared.ttl),
            on_every_flow=any(
                shared_node(each.match.sides, each.shared, graph) == router for each in unavoidable
            ),
        )
    if networks:
        finding = finding._replace(network=networks[0].network, ttls=(networks[0].other_ttl, networks[0].ttl))
    return finding


def _about_a_router(match: Match, shared: SharedRouter, is_shared: bool, graph: RouterGraph) -> Doubt:
    ours, theirs = (
        hop_at(side.trace, ttl).address for side, ttl in zip(match.sides, shared[:2], strict=True)
    )
    if is_shared:
        address = next(iter(shared_node(match.sides, shared, graph).addresses), "a silent router")
        return Doubt(f"both cross {address}, which may or may not be the receiver's own", "its owner's word")
    if shared.certain:
        return Doubt(
            "a path is balanced by packet, and some packets may cross one router", "the carrier's word"
        )
    if not (ours and theirs):
        source, ttl = (match.theirs.source, shared.other_ttl) if ours else (match.ours.source, shared.ttl)
        return Doubt(
            f"hop {ttl} from {source} is silent, and both may cross it", "the carrier's word on that hop"
        )
    if ours == theirs:
        return Doubt(f"both show {ours}, which is not proven to be one router", "its owner's word")
    is_untested = Evidence.TRACES_ONLY in match.evidence
    return Doubt(
        f"{theirs} and {ours} may be one router",
        ("alias tests, or " if is_untested else "") + "their owner's word, entered under aliases or routers",
    )


def _about_networks(possible: Sequence[SharedNetwork], reason: str | None) -> Doubt | None:
    apart = "they share no router on the way, but"
    if possible:
        return Doubt(f"{apart} both may cross {possible[0].network.label}", "that network's word")
    return Doubt(f"{apart} {reason}", "knowing the owners of those hops") if reason else None
