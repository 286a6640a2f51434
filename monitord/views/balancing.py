"""What may be said of a join over all the flows of a load-balanced pair."""

from __future__ import annotations

from itertools import chain, zip_longest
from typing import Literal, NamedTuple

from monitord.model.doubts import Effect
from monitord.model.pairs import by_router
from monitord.model.report import Join, Pair, Topology
from probes.flow_graph import nodes_on_every_flow
from probes.interfaces import Router, Side
from probes.router_map import shared_node


class SharedOnFlows(NamedTuple):
    router: Router
    certain: bool  # whether any flows are proven to share it
    flows: Literal["every", "some", "unproven"]  # unproven: nothing shows that a flow avoids it


def shared_on_flows(join: Join, topology: Topology) -> list[SharedOnFlows]:
    """Each router that any flows of the source share with any of the primary's, or may. The nearest first."""
    if not (main := join.match):
        return []
    never_avoided = {
        shared_node(main.sides, each, topology.graph).id
        for each in main.shared_routers
        if not join.flows or each.other_ttl in join.flows.maybe_unavoidable
    }
    found = []
    for router, (_, shared, every_flow) in by_router(join.crossings, topology.graph).items():
        flows: Literal["some", "unproven"] = "unproven" if router.id in never_avoided else "some"
        found.append(SharedOnFlows(router, shared.certain, "every" if every_flow else flows))
    return found


def depends_on_flow(join: Join) -> bool:
    """Whether other flows join elsewhere than the main ones do, or share routers where those share none."""
    if not (join.match and join.flows):
        return False
    only_others_share = join.flows.worst[1] > 0 and not join.match.shared_range[1]
    return bool(join.other_routers) or only_others_share


def has_unseen_flows(join: Join) -> bool:
    """Whether there is a reason to think that flows exist which the join does not speak for."""
    return join.match is not None and bool(join.result.doubt(Effect.UNEXPLORED, Effect.OTHER_FLOWS))


def routers_by_flows(pair: Pair, topology: Topology) -> tuple[list[Router], list[Router]]:
    """Those that all the known flows of a path cross, and those that only some do. The nearest first."""
    traces = (topology.traces[pair], *topology.other_flows.get(pair, ()))
    ecmp_paths = [topology.graph.routers_on(Side(pair[0], trace)) for trace in traces]
    routers = dict.fromkeys(filter(None, chain.from_iterable(zip_longest(*ecmp_paths))))
    every = nodes_on_every_flow(ecmp_paths)
    return [each for each in routers if each in every], [each for each in routers if each not in every]
