"""The routing tables of a scenario, shared by the kernel lab and the simulator."""

from __future__ import annotations

import heapq
import ipaddress
from typing import NamedTuple

from monitord.lab.scenario import Network, Scenario, Segment, SourcePin


class NextHop(NamedTuple):
    segment: Segment
    node: str


Table = dict[str, list[NextHop]]


class Routes:
    """Routes for one revision of a scenario, worked out for each prefix when it is first asked for."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.revision = scenario.revision
        self.advertised: dict[Network, list[Segment]] = {}
        for segment in scenario.segments:
            if not segment.local:
                self.advertised.setdefault(segment.network, []).append(segment)
                if segment.leases:
                    self.advertised[segment.leases] = [segment]
        self._lengths = {network.prefixlen for network in self.advertised}
        self._tables: dict[Network, Table] = {}
        self._prefixes: dict[str, Network | None] = {}

    def prefix_of(self, address: str) -> Network | None:
        if address not in self._prefixes:
            self._prefixes[address] = self._find_prefix(address)
        return self._prefixes[address]

    def _find_prefix(self, address: str) -> Network | None:
        if ipaddress.ip_address(address).version != self.scenario.pool.version:
            return None
        networks = (ipaddress.ip_network((address, length), strict=False) for length in self._lengths)
        return next((network for network in networks if network in self.advertised), None)

    def table(self, network: Network) -> Table:
        """The next hops toward a prefix, for each router that is not attached to it."""
        if network not in self._tables:
            table = self._cheapest_paths(network)
            for (router, pinned), neighbour in self.scenario.pins.items():
                if pinned == network:
                    table[router] = [NextHop(self.scenario.segment_between(router, neighbour), neighbour)]
            self._tables[network] = table
        return self._tables[network]

    def gateway(self, host: str, uplink: int) -> NextHop | None:
        segment = self.scenario.nodes[host].segments[uplink]
        routers = (name for name in segment.addresses if self.scenario.nodes[name].is_router)
        return next((NextHop(segment, name) for name in routers), None)

    def pinned(self, router: str, source: str, destination: str) -> NextHop | None:
        """Where policy routing sends this source's packets, if it does."""
        neighbour = self.scenario.source_pins.get(SourcePin(router, source, destination))
        return NextHop(self.scenario.segment_between(router, neighbour), neighbour) if neighbour else None

    def choices(self, router: str, source: str, destination: str) -> list[NextHop]:
        """Where a router may send a source's packets. Empty at the last router, and without a route."""
        if pinned := self.pinned(router, source, destination):
            return [pinned]
        network = self.prefix_of(destination)
        return self.table(network).get(router, []) if network else []

    def is_the_end(self, name: str, destination: str) -> bool:
        return not self.scenario.nodes[name].is_router or destination in self.scenario.addresses_of(name)

    def first_hop(self, source: str) -> NextHop:
        step = self.gateway(*self.scenario.sources[source])
        assert step is not None
        return step

    def home(self, source: str) -> Segment:
        """The advertised segment that replies to a source are routed to."""
        segment, gateway = self.first_hop(source)
        if segment.local:
            return next(each for each in self.scenario.nodes[gateway].segments if not each.local)
        return segment

    def leaseholders(self, source: str) -> list[tuple[str, Segment]]:
        """Whose addresses a source's packets carry: its host's, and beyond a NAT its gateway's."""
        segment, gateway = self.first_hop(source)
        host = (self.scenario.sources[source].node, segment)
        return [host, (gateway, self.home(source))] if segment.local else [host]

    def origin(self, source: str, router: str) -> str:
        """The address that a source's packets come from when they reach a router."""
        segment, gateway = self.first_hop(source)
        if segment.local and router != gateway:
            return self.home(source).addresses[gateway]
        return segment.addresses[self.scenario.sources[source].node]

    def return_path(self, name: str, source: str) -> list[str]:
        """The routers that forward a node's replies to a source, by the first of equal paths."""
        gateway, table = self.first_hop(source).node, self.table(self.home(source).network)
        path: list[str] = []
        step = None if self.scenario.nodes[name].is_router else self.gateway(name, 0)
        if step:
            name = step.node
            path.append(name)
        while name != gateway:
            name = table[name][0].node if name in table else gateway
            path.append(name)
        return path

    def _cheapest_paths(self, network: Network) -> Table:
        nodes = self.scenario.nodes
        attached = [name for segment in self.advertised[network] for name in segment.addresses]
        origins = [name for name in attached if nodes[name].is_router] or attached
        distances = dict.fromkeys(origins, 0.0)
        queue = sorted((0.0, name) for name in origins)
        table: Table = {}
        while queue:
            distance, name = heapq.heappop(queue)
            if distance > distances[name]:
                continue
            for segment in nodes[name].segments:
                for upstream, cost in segment.costs.items():
                    if upstream == name or not nodes[upstream].is_router:
                        continue
                    best = distances.get(upstream, float("inf"))
                    if distance + cost < best:
                        distances[upstream] = distance + cost
                        table[upstream] = [NextHop(segment, name)]
                        heapq.heappush(queue, (distance + cost, upstream))
                    elif distance + cost == best and self.scenario.ecmp:
                        table[upstream].append(NextHop(segment, name))
        return table
