"""Which router each interface belongs to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from probes.ambiguity import PLACEHOLDERS, Ambiguous
from probes.interfaces import Router, Side, address_in, hop_keys, interface_key, node_id
from probes.match import SharedRouter
from probes.requests import HiddenTunnel
from probes.routes import hop_at, router_ttls


class RouterLookup:
    """Finds a hop's router, in the router graph or in the map that is published of it."""

    ambiguous: Ambiguous

    def router(self, key: str) -> Router:
        raise NotImplementedError

    def router_with(self, source: str, address: str) -> Router:
        return self.router(interface_key(source, address))

    def router_at(self, side: Side, ttl: int) -> Router:
        address = side.trace.hops[ttl - 1].address
        if address and address not in self.ambiguous:
            return self.router_with(side.source, address)
        return self.router(hop_keys(*side, self.ambiguous)[ttl - 1])

    def routers_on(self, side: Side) -> list[Router]:
        """One for each TTL."""
        return [self.router(key) for key in hop_keys(*side, self.ambiguous)]


@dataclass(frozen=True, eq=False, repr=False)
class RouterMap(RouterLookup):
    """The router graph's conclusions, without the evidence that they came from."""

    routers: Mapping[str, Router]  # by interface key
    addresses: frozenset[str]  # all that the traces show
    is_balanced: bool  # whether any load balancing is seen
    hidden_tunnels: frozenset[HiddenTunnel]
    ambiguous: Ambiguous = PLACEHOLDERS

    def router(self, key: str) -> Router:
        """An interface that no trace shows is a router of its own."""
        if known := self.routers.get(key):
            return known
        return Router(node_id("router", key), tuple({address_in(key)} - {"*"}), True)

    def tunnel_ingresses(self, side: Side) -> set[int]:
        """The TTLs after which a tunnel seems to hide routers."""
        source, trace = side
        ttls = router_ttls(trace, len(trace.hops) + 1)[:0:-1] if self.hidden_tunnels else ()
        hops = [(ttl, trace.hops[ttl - 1].address) for ttl in ttls]
        ends = [hop for hop in hops if hop[1] or hop in (hops[0], hops[-1])]
        return {near[0] for near, far in pairwise(ends) if (source, near[1], far[1]) in self.hidden_tunnels}


def shared_node(sides: Sequence[Side], shared: SharedRouter, graph: RouterLookup) -> Router:
    """Where the two hops are not one node, the second side's, unless only the first answers."""
    ours, theirs = sides
    if hop_at(ours.trace, shared.ttl).address and not hop_at(theirs.trace, shared.other_ttl).address:
        return graph.router_at(ours, shared.ttl)
    return graph.router_at(theirs, shared.other_ttl)
