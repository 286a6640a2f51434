"""Which network a router belongs to, and which networks two paths share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from monitord.model.doubts import Doubt
from probes.interfaces import Router


class Company(NamedTuple):
    id: str
    name: str | None
    is_declared: bool = False  # by the operator


class Network(NamedTuple):
    """An autonomous system, or an exchange. Those of one company are equal, as they are one carrier."""

    asn: int | None  # an exchange may have none
    name: str | None = None
    is_exchange: bool = False
    company: Company | None = None
    siblings: tuple[int, ...] = ()  # the company's further AS numbers, where it stands for several

    @property
    def asns(self) -> tuple[int, ...]:
        return (self.asn, *self.siblings) if self.asn else ()

    @property
    def carrier_name(self) -> str | None:
        return (self.company and self.company.name) or self.name

    @property
    def systems(self) -> list[Network]:
        """One for each AS number that it stands for."""
        return [self._replace(asn=asn, siblings=()) for asn in self.asns] or [self]

    def together_with(self, others: Iterable[Network]) -> Network:
        """The others are of the same company."""
        asns = sorted({asn for each in (self, *others) for asn in each.asns})
        if len(asns) < 2:
            return self
        return self._replace(asn=asns[0], name=self.carrier_name, siblings=tuple(asns[1:]))

    @property
    def label(self) -> str:
        number = " and ".join(f"AS {asn}" for asn in self.asns)
        return f"{self.name} ({number})" if self.name and number else self.name or number or "an exchange"

    # One AS is one network, whatever each table calls it.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and (self.company or self.asn or self.name) == (
            other.company or other.asn or other.name
        )

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.company or self.asn or self.name)


class Owner(NamedTuple):
    network: Network  # the likeliest
    or_else: tuple[Network, ...] = ()  # at a border, a router may show its neighbour's address
    is_open: bool = False  # it may also be in a network that shows no address there

    @property
    def is_certain(self) -> bool:
        return not (self.or_else or self.is_open)


class CrossedBy(IntEnum):
    """Which flows of two sources cross a network."""

    FORMER_FLOWS = 0  # earlier traces of a recording, and none of the latest
    SOME_FLOWS = 1
    EVERY_FLOW = 2


class SharedNetwork(NamedTuple):
    network: Network
    ttl: int  # of the first hop in it, on our path
    other_ttl: int
    certain: bool
    flows: CrossedBy = CrossedBy.EVERY_FLOW


class NetworkSharing(NamedTuple):
    shared: tuple[SharedNetwork, ...] = ()  # the nearest first, and the receiver's own too
    doubt: Doubt | None = None  # why the hops that are seen may lie in more of them
    assumed: tuple[Doubt, ...] = ()  # stretches with no owner that could hide none of the other path's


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
