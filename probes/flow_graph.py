"""The flow graph of one source's ECMP paths to one receiver: what every flow crosses, and in which order.

Never mix the paths of several sources or receivers, since their union has routes that no packet takes.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from networkx import DiGraph

Node = TypeVar("Node", bound=Hashable)

_START, _END = object(), object()


def nodes_on_every_flow(ecmp_paths: Iterable[Iterable[Node]]) -> set[Node]:
    """The nodes that no flow avoids, which are the dominators of the graph's end.

    A trace that ends early leads straight to that end, so no later node counts as on every flow.
    """
    paths = set(map(tuple, ecmp_paths))
    if len(paths) == 1:
        return set(*paths)
    import networkx as nx  # slow to import, and needed only where a path is balanced

    graph = _graph([(_START, *path, _END) for path in paths])
    if not nx.is_directed_acyclic_graph(graph):
        # The graph has shortcuts past a cycle that no packet takes, so only the paths themselves can tell.
        return set.intersection(*map(set, paths))
    dominators = nx.immediate_dominators(graph, _START)
    found, node = set(), _END
    while (node := dominators[node]) is not _START:
        found.add(node)
    return found


def edges_on_every_flow(ecmp_paths: Iterable[Iterable[Node]]) -> set[tuple[Node, Node]]:
    return nodes_on_every_flow(map(pairwise, ecmp_paths))


def downstream(ecmp_paths: Iterable[Iterable[Node]]) -> dict[Node, set[Node]]:
    """For each node, the nodes that a flow may reach after it. No path may repeat a node.

    Load balancers choose independently, so a flow may take any combination of the known branches.
    """
    paths = set(map(tuple, ecmp_paths))
    if len(paths) == 1:
        return {node: set(path[place:]) for path in paths for place, node in enumerate(path, 1)}
    import networkx as nx

    graph = _graph(paths)
    return {node: nx.descendants(graph, node) for node in graph}


def _graph(paths: Collection[tuple[Any, ...]]) -> DiGraph[Any]:
    import networkx as nx

    graph: DiGraph[Any] = nx.DiGraph()
    for path in paths:
        nx.add_path(graph, path)
    return graph


def stopping_point(next_hops: int, confidence: float) -> int:
    """MDA's stopping point: how many flows through a router rule out one more next hop than those seen.

    See Veitch, Augustin, Teixeira and Friedman, "Failure Control in Multipath Route Tracing", INFOCOM 2009.
    If k next hops are seen and k + 1 share the flows evenly, n flows miss one of them with a probability of
    at most (k + 1) * (k / (k + 1)) ** n. This is the least n that brings that down to 1 - confidence.

    For 1, 2, 3 and 4 next hops it is 6, 11, 16 and 21 flows at 95%, and 8, 15, 21 and 28 at 99%.
    """
    return math.ceil(math.log((1 - confidence) / (next_hops + 1), next_hops / (next_hops + 1)))
