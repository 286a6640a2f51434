"""Paths as links of the router graph, and which paths cross a link."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from monitord.model.health import Addresses, Pair
from monitord.model.report import Topology
from probes.addresses import mates
from probes.interfaces import Side, interface_key
from probes.model import Trace, TraceEnd, return_distance
from probes.splicing import probed_ttl

if TYPE_CHECKING:
    from networkx import Graph

Link = tuple[str, str]  # the ids of its near and its far end

BEYOND = 255  # a TTL for a destination whose distance is not known
_UNKNOWN = "the unknown"  # where a path ends that does not arrive


class Step(NamedTuple):
    """The source, a router, or the receiver."""

    id: str
    addresses: Addresses = ()
    ttl: int | None = None  # None where no probe of this path can expire
    answers_as: Addresses = ()  # on this path
    return_hops: int | None = None  # the links that its replies cross


class Route(NamedTuple):
    pair: Pair
    trace: Trace
    steps: tuple[Step, ...]
    links: tuple[Link, ...]  # link N leads from step N to the next

    def between_known_ends(self, stretch: range) -> tuple[Step, ...]:
        """A silent router would tell nobody where to look, so the stretch grows to the next that answers."""
        start, stop = stretch.start, stretch.stop
        while start and not self.steps[start].addresses:
            start -= 1
        while stop < len(self.links) and not self.steps[stop].addresses:
            stop += 1
        return self.steps[start : stop + 1]

    def marks(self, stretch: range) -> set[object]:
        """Keys that are equal for one link from any source and direction, even without known aliases."""
        near, *_, far = self.between_known_ends(stretch)
        found: set[object] = {frozenset((near.id, far.id))}
        for place in stretch:
            found.add(frozenset(self.links[place]))
            for address in self.steps[place + 1].answers_as[:1]:
                found.add(interface_key(self.pair[0], min([address, *mates(address)[:1]])))
        return found


class Routes:
    """The routes of one topology. Nothing is worked out until it is asked for."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._routes: dict[Pair, Route] = {}
        self._graph: Graph[str] | None = None
        self._distances: dict[str, Mapping[str, int]] = {}

    def __getitem__(self, pair: Pair) -> Route:
        if pair not in self._routes:
            self._routes[pair] = self._route(pair)
        return self._routes[pair]

    def crossing(self, link: Link) -> list[Pair]:
        return self.by_link.get(link, [])

    def crossing_all(self, links: Iterable[Link]) -> set[Pair]:
        first, *rest = (self.crossing(link) for link in links)
        return set(first).intersection(*rest)

    @cached_property
    def by_link(self) -> dict[Link, list[Pair]]:
        alike: dict[object, list[Pair]] = {}
        for pair, trace in self.topology.traces.items():
            # Silent hops at the end are known only by the destination behind them.
            end = trace.end if trace.hops and trace.hops[-1].address else trace.destination
            alike.setdefault((pair[0], trace.hops, end), []).append(pair)
        found: dict[Link, list[Pair]] = {}
        for pairs in alike.values():
            *shared, (last, _) = self._route(pairs[0]).links
            for link in dict.fromkeys(shared):
                found.setdefault(link, []).extend(pairs)
            for pair in pairs:
                found.setdefault((last, _end_id(self.topology.traces[pair])), []).append(pair)
        return found

    @cached_property
    def is_asymmetric(self) -> bool:
        """Whether any receiver's replies come back over more or fewer links than its probes take.

        Under load balancing they may come back over as many, and yet over others.
        """
        return self.topology.graph.is_balanced or any(
            return_distance(trace.reply_ttl) not in (None, len(trace.hops) + 1)
            for trace in self.topology.traces.values()
            if trace.arrived
        )

    def distances_from(self, step: str) -> Mapping[str, int]:
        """The distance in links to each router, over all links that some path crosses in either direction."""
        import networkx as nx  # slow to import, and needed only where troubles coincide

        if self._graph is None:
            self._graph = nx.Graph([link for link in self.by_link if link[1] != _UNKNOWN])
        if step not in self._distances:
            self._distances[step] = nx.single_source_shortest_path_length(self._graph, step)
        return self._distances[step]

    def _route(self, pair: Pair) -> Route:
        trace = self.topology.traces[pair]
        steps = (Step(f"source {pair[0]}", return_hops=0), *self._routers(pair[0], trace), _end(trace))
        return Route(pair, trace, steps, tuple(pairwise(step.id for step in steps)))

    def _routers(self, source: str, trace: Trace) -> Iterator[Step]:
        routers = self.topology.graph.routers_on(Side(source, trace))
        for place, (hop, router) in enumerate(zip(trace.hops, routers, strict=True), 1):
            ttl = None if hop.revealed_at else probed_ttl(trace, place)
            return_hops = None if hop.revealed_at else return_distance(hop.reply_ttl)
            yield Step(router.id, router.addresses, ttl, hop.addresses, return_hops)


def opposite(link: Link) -> Link:
    return link[1], link[0]


def reaches_its_end(trace: Trace) -> bool:
    return trace.end in (TraceEnd.ARRIVED, TraceEnd.CUT_SHORT)


def _end_id(trace: Trace) -> str:
    return f"receiver {trace.destination}" if reaches_its_end(trace) else _UNKNOWN


def _end(trace: Trace) -> Step:
    if not reaches_its_end(trace):
        return Step(_end_id(trace), ttl=BEYOND)
    ttl = probed_ttl(trace, len(trace.hops) + 1)
    return Step(_end_id(trace), (trace.destination,), ttl, (), return_distance(trace.reply_ttl))
