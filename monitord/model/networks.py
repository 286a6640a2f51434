"""Which network a router belongs to, and which networks two paths share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from probes.interfaces import Router, Side
from probes.match import Match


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
    shared: tuple[SharedNetwork, ...] = ()  # in our path's order, the receiver's own too
    doubt: str | None = None  # why the hops that are seen may lie in more of them, in words that follow "as"


class Owners:
    """The owners in one topology. This one knows of none."""

    is_known = False  # whether there is any source of owners

    def of_router(self, router: Router) -> Owner | None:
        return None

    def of_addresses(self, addresses: Sequence[str]) -> Owner | None:
        """Of the router that has these. For one that no path shows now, who announces them."""
        return None

    def of_receiver(self, address: str) -> Network | None:
        return None

    def shared_by(self, matches: Sequence[Match]) -> NetworkSharing:
        """`matches` are of two sources' flows to one receiver."""
        return self.shared_between([each.ours for each in matches], [each.theirs for each in matches])

    def shared_between(self, ours: Sequence[Side], theirs: Sequence[Side]) -> NetworkSharing:
        """The same, from each source's flows."""
        return NetworkSharing(doubt="the routers' owners are not known")
