"""Which network a router belongs to, and which networks two paths share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from monitord.model.doubts import Doubt
from probes.interfaces import Router


class Network(NamedTuple):
    """An autonomous system, or an exchange."""

    asn: int | None  # an exchange may have none
    name: str | None = None
    is_exchange: bool = False

    @property
    def label(self) -> str:
        number = f"AS {self.asn}" if self.asn else None
        return f"{self.name} ({number})" if self.name and number else self.name or number or "an exchange"

    # One AS is one network, whatever each table calls it.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and (self.asn or self.name) == (other.asn or other.name)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.asn or self.name)


class Owner(NamedTuple):
    network: Network  # the likeliest
    or_else: tuple[Network, ...] = ()  # at a border, a router may show its neighbour's address
    is_open: bool = False  # it may also be in a network that shows no address there

    @property
    def is_certain(self) -> bool:
        return not (self.or_else or self.is_open)


class SharedNetwork(NamedTuple):
    network: Network
    ttl: int  # of the first hop in it, on our path
    other_ttl: int
    certain: bool


class NetworkSharing(NamedTuple):
    shared: tuple[SharedNetwork, ...] = ()  # the nearest first, and the receiver's own too
    doubt: Doubt | None = None  # why the hops that are seen may lie in more of them


class Owners(NamedTuple):
    """The owners of the routers on one round's paths."""

    is_known: bool = False  # whether there is any source of owners
    by_router: Mapping[str, Owner | None] = {}  # by id
    by_address: Mapping[str, Owner | None] = {}  # the same, by each of a router's public addresses
    announcers: Mapping[str, tuple[Network, ...]] = {}  # by address, for receivers and other routers

    def of_router(self, router: Router) -> Owner | None:
        return self.by_router.get(router.id) or self.of_addresses(router.addresses)

    def of_addresses(self, addresses: Sequence[str]) -> Owner | None:
        """Of the router that has these. Where the paths do not tell, who announces them."""
        for address in addresses:
            if address in self.by_address:
                return self.by_address[address]
        networks = next(filter(None, map(self.announcers.get, addresses)), None)
        return Owner(networks[0], networks[1:]) if networks else None

    def of_receiver(self, address: str) -> Network | None:
        return next(iter(self.announcers.get(address, ())), None)

    def knows(self, addresses: Sequence[str]) -> bool:
        return any(each in self.by_address or each in self.announcers for each in addresses)
