"""Telling an exchange's LAN, on which each member's router has an address that is not its owner's."""

from __future__ import annotations

import re
from functools import lru_cache
from ipaddress import ip_network
from itertools import combinations

from monitord.model.networks import Network
from monitord.owners.origins import Origins
from probes.addresses import is_site_local, parse
from probes.routers.graph import RouterGraph

# Of the largest, which span several /24s.
_LANS = {
    ip_network(prefix): Network(asn, name, is_exchange=True)
    for asn, name, prefixes in (
        (1200, "AMS-IX", ("80.249.208.0/21", "2001:7f8:1::/64")),
        (6695, "DE-CIX Frankfurt", ("80.81.192.0/21", "2001:7f8::/64")),
        (5459, "LINX", ("195.66.224.0/21", "2001:7f8:4::/48")),
        (None, "Equinix Ashburn", ("206.126.236.0/22", "2001:504:0:2::/64")),
    )
    for prefix in prefixes
}
# What the registries set aside for exchanges.
_POOLS = [ip_network(each) for each in ("185.1.0.0/16", "2001:7f8::/32", "2001:504::/30", "2001:7fa::/32")]
_NAME = re.compile(r"\bC?IXP?\b|(?i:internet exchange)")


class Exchanges:
    def __init__(self, graph: RouterGraph, origins: Origins) -> None:
        self._origins = origins
        self._evident = _evident_lans(graph, origins)
        self._found: dict[str, Network | None] = {}

    def at(self, address: str) -> Network | None:
        if address not in self._found:
            self._found[address] = self._find(address)
        return self._found[address]

    def _find(self, address: str) -> Network | None:
        parsed = parse(address)
        if parsed is None:
            return None
        if named := next((exchange for lan, exchange in _LANS.items() if parsed in lan), None):
            return self._origins.companies.with_company(named)
        networks, is_in_a_pool = self._origins.of(address), any(parsed in pool for pool in _POOLS)
        if networks:
            return networks[0]._replace(is_exchange=True) if is_in_a_pool else None
        if networks is None or not (is_in_a_pool or _block(address) in self._evident):
            return None
        return Network(None, f"the exchange at {_block(address)}", is_exchange=True)


def is_named_like_an_exchange(network: Network) -> bool:
    """Some carriers are too, so it counts only for a hop that is alone in its network."""
    return bool(network.name and _NAME.search(network.name))


def _evident_lans(graph: RouterGraph, origins: Origins) -> set[str]:
    """Unannounced blocks with an address that routers of two networks hand packets to."""

    def is_unannounced(address: str | None) -> bool:
        return bool(address and origins.of(address) == () and parse(address) and not is_site_local(address))

    senders: dict[str, dict[str, object]] = {}
    carriers = set()  # a path enters a LAN once, so a block that has two hops in a row is none
    for near, far in graph.interfaces.links:
        if near.address and far.address and is_unannounced(far.address):
            if networks := origins.of(near.address):
                senders.setdefault(far.address, {})[near.key] = networks
            elif is_unannounced(near.address) and _block(near.address) == _block(far.address):
                carriers.add(_block(far.address))
    return {
        _block(address)
        for address, spaces in senders.items()
        if any(
            spaces[one] != spaces[other] and (relation := graph.proven(one, other)) and not relation.same
            for one, other in combinations(spaces, 2)
        )
    } - carriers


@lru_cache(maxsize=1 << 12)
def _block(address: str) -> str:
    return str(ip_network((address.partition("%")[0], 64 if ":" in address else 24), strict=False))
