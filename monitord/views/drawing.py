"""The router graph as the page and the export both show it: nodes, edges and each pair's path."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby, pairwise
from types import MappingProxyType
from typing import NamedTuple

from monitord.model.report import Pair, Topology
from probes.flow_graph import edges_on_every_flow
from probes.interfaces import Kind, Router, Side, node_id
from probes.match import Match
from probes.router_map import RouterMap, shared_node


class Node(NamedTuple):
    kind: Kind
    name: str | None  # of a source or a receiver
    addresses: tuple[str, ...]  # none for a silent router
    pairs: int  # whose paths cross it
    certain: bool = True  # False where its hops are only likely one router


@dataclass(frozen=True, eq=False)
class Drawing:
    nodes: Mapping[str, Node]  # by id
    sources_by_edge: Mapping[tuple[str, str], tuple[str, ...]]  # in the config's order
    paths: Mapping[Pair, tuple[str, ...]]  # the source, its routers, and the receiver if it answered
    other_flows: Mapping[Pair, tuple[tuple[str, ...], ...]]  # the further ECMP paths of balanced pairs
    # The sources that have a flow which avoids the edge, toward each receiver for which they use it.
    some_flows_by_edge: Mapping[tuple[str, str], tuple[str, ...]]

    def edges(self) -> Iterator[tuple[str, str, tuple[str, ...], tuple[str, ...]]]:
        """Each with the sources that use it, and those of them that do so with only some flows."""
        for edge, sources in self.sources_by_edge.items():
            yield *edge, sources, self.some_flows_by_edge[edge]


def join_node(match: Match, receiver: str, graph: RouterMap) -> str | None:
    if match.likeliest:
        return shared_node(match.sides, match.shared_routers[-match.likeliest], graph).id
    return node_id("receiver", receiver) if match.is_complete else None


def draw(topology: Topology, stands_for: Mapping[str, int] = MappingProxyType({})) -> Drawing:
    """A receiver may stand for several that are reached alike, and its paths then count that often."""
    routers: dict[str, Router] = {}
    crossings: dict[str, int] = {}
    users: dict[tuple[str, str], dict[str, bool]] = {}  # whether all its flows to some receiver take the edge
    paths, other_flows = {}, {}
    for source in topology.sources:
        for receiver in topology.receivers:
            pair = (source, receiver)
            if pair not in topology.traces:
                continue
            ecmp_paths = []
            for trace in (topology.traces[pair], *topology.other_flows.get(pair, ())):
                crossed = [router for router, _ in groupby(topology.graph.routers_on(Side(source, trace)))]
                routers.update((each.id, each) for each in crossed)
                end = [node_id("receiver", receiver)] * trace.arrived
                ecmp_paths.append((node_id("source", source), *(each.id for each in crossed), *end))
            paths[pair], *others = dict.fromkeys(ecmp_paths)
            if others:
                other_flows[pair] = tuple(others)
            for key in set().union(*ecmp_paths):
                crossings[key] = crossings.get(key, 0) + stands_for.get(receiver, 1)
            unavoidable = edges_on_every_flow(ecmp_paths)
            for edge in (edge for ecmp_path in ecmp_paths for edge in pairwise(ecmp_path)):
                used = users.setdefault(edge, {})
                used[source] = used.get(source) or edge in unavoidable
    nodes = {
        key: Node("router", None, each.addresses, crossings[key], each.certain)
        for key, each in sorted(routers.items())
    }
    for name in topology.sources:
        key = node_id("source", name)
        nodes[key] = Node("source", name, (), crossings.get(key, 0))
    for name, address in topology.receivers.items():
        key = node_id("receiver", name)
        nodes[key] = Node("receiver", name, (address,) if address else (), crossings.get(key, 0))
    sources_by_edge = {edge: tuple(used) for edge, used in users.items()}
    some_flows = {edge: tuple(each for each in used if not used[each]) for edge, used in users.items()}
    return Drawing(nodes, sources_by_edge, paths, other_flows, some_flows)
