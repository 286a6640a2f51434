"""Where the tunnels run. They follow the routing tables, as LDP's do."""

from __future__ import annotations

import ipaddress
import zlib
from collections.abc import Sequence

from monitord.lab.mpls.ttl import Role, Switch
from monitord.lab.routing import NextHop, Routes
from monitord.lab.scenario import Network

FIRST_LABEL = 16

_LABELS = range(FIRST_LABEL, 1 << 20)
_EXPLICIT_NULLS = {4: 0, 6: 2}


class Tunnels:
    """A label stands for a FEC, which here is a prefix or one address in it."""

    def __init__(self, routes: Routes) -> None:
        self._routes = routes
        self._nodes = routes.scenario.nodes

    def fecs(self, router: str, network: Network) -> list[Network]:
        """What a router has labels for within an advertised prefix."""
        cloud = self._nodes[router].cloud
        if cloud is None:
            return []
        members = self._routes.advertised[network][0].addresses
        if len(members) == 1 or any(self._nodes[name].cloud is not cloud for name in members):
            return [network]
        if not cloud.reveals:
            return [ipaddress.ip_network(address) for address in members.values()]
        return [network] if cloud.labels_own_links else []

    def next_hops(self, router: str, fec: Network) -> list[NextHop]:
        network = self._routes.prefix_of(str(fec[0]))
        assert network is not None
        table, segment = self._routes.table(network), self._routes.advertised[network][0]
        if router in table or fec == network:
            return table.get(router, [])
        holder = next(name for name, address in segment.addresses.items() if address == str(fec[0]))
        return [] if holder == router else [NextHop(segment, holder)]

    def is_egress(self, router: str, fec: Network) -> bool:
        clouds = {self._nodes[step.node].cloud for step in self.next_hops(router, fec)}
        return clouds != {self._nodes[router].cloud}

    def is_labelled(self, router: str, neighbour: str, fec: Network) -> bool:
        """Whether a packet goes from a router to its next hop with a label."""
        cloud = self._nodes[router].cloud
        if cloud is None or self._nodes[neighbour].cloud is not cloud:
            return False
        if not self.next_hops(router, fec):  # the prefix is attached, and its last link is plain
            return False
        return cloud.pops == "ultimate" or not self.is_egress(neighbour, fec)

    def switches(self, path: Sequence[str], destination: str) -> list[Switch | None]:
        """For each node of a path, its part in a tunnel, if the packet comes to it with a label."""
        return [self._switch(path, place, destination) for place in range(len(path))]

    def _switch(self, path: Sequence[str], place: int, destination: str) -> Switch | None:
        router = path[place]
        cloud, fec = self._nodes[router].cloud, self._fec(router, destination)
        if not (cloud and fec and place and self.is_labelled(path[place - 1], router, fec)):
            return None
        if self.is_egress(router, fec):
            return Switch(cloud, Role.POPS_AND_ROUTES, _EXPLICIT_NULLS[fec.version])
        goes_on = place + 1 < len(path) and self.is_labelled(router, path[place + 1], fec)
        label = _LABELS[zlib.crc32(f"{router} {fec}".encode()) % len(_LABELS)]
        return Switch(cloud, Role.SWAPS if goes_on else Role.POPS_FOR_THE_NEXT, label)

    def _fec(self, router: str, destination: str) -> Network | None:
        network = self._routes.prefix_of(destination) if self._nodes[router].cloud else None
        fecs = self.fecs(router, network) if network else []
        return next((fec for fec in fecs if ipaddress.ip_address(destination) in fec), None)
