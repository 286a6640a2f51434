"""How probes leave their host, as its kernel tells it."""

from __future__ import annotations

import typing
from collections.abc import Collection, Mapping
from typing import NamedTuple

from probes.model import Protocol


class Uplink(NamedTuple):
    """One uplink. Two gateways on one LAN are two."""

    interface: str
    gateway: str | None = None

    def __str__(self) -> str:
        return f"{self.interface} via {self.gateway}" if self.gateway else self.interface


class Exit(NamedTuple):
    """The way out toward one destination. Each text names a cause and its cure."""

    interface: str | None = None  # None without a route
    address: str | None = None
    gateway: str | None = None
    is_direct: bool = False  # the destination is on an attached network, and so needs no uplink
    address_owner: str | None = None  # another interface, to which `address` belongs
    tunnel: str | None = None  # the interface's kind, if it is one
    underlay: Uplink | None = None  # by which a tunnel's own packets leave, if that can be told
    fault: str | None = None  # why no probe can leave
    # A firewall or a proxy may prove these two wrong, so they count only along with the silence.
    why_silent: str | None = None  # why nothing would answer
    why_filtered: str | None = None  # why nothing beyond the gateway would be heard
    is_address_a_guess: bool = False  # the interface has no global address, and `address` is another's
    # The far end of its link:
    peer: str | None = None  # of a point-to-point link
    subnets: tuple[str, ...] = ()
    neighbours: tuple[tuple[str, str], ...] = ()  # the gateway's address and MAC; behind VRRP, others' too
    is_on_usb: bool = False
    is_provisional: bool = False  # probes may yet make the host learn the gateway's MAC, or its bridge port

    @property
    def uplink(self) -> Uplink | None:
        return Uplink(self.interface, self.gateway) if self.interface else None

    @property
    def why_misrouted(self) -> str | None:
        """Most providers drop packets from another's addresses."""
        if self.is_address_a_guess:
            return (
                f"{self.interface} has no global IPv6 address, and its provider may not accept "
                f"{self.address}: set `source_address` to an address of the prefix that it delegates, "
                "or add a `from PREFIX` route"
            )
        if self.address_owner is None:
            return None
        return (
            f"the address {self.address} belongs to {self.address_owner}, but is routed out of "
            f"{self.interface}: set `interface: {self.address_owner}`, or give it a routing rule and table"
        )


class HostView(NamedTuple):
    machine: str  # the same for all sources under one running kernel
    namespace: int
    protocols: frozenset[Protocol]  # that the source has the privileges for
    exits: Mapping[str, Exit]  # by destination
    interfaces: frozenset[str] | None = None  # that could be uplinks; an agent does not tell

    def is_beside(self, other: HostView) -> bool:
        """Whether an interface's name means the same to both."""
        return (self.machine, self.namespace) == (other.machine, other.namespace)


@typing.runtime_checkable
class KnowsExits(typing.Protocol):
    """A prober that can ask its host's kernel."""

    def routing_revision(self) -> int:
        """Differs once the host's links, addresses or routes have changed."""

    async def view(self, destinations: Collection[str]) -> HostView | None:
        """Sends no probe. None where the host will not tell. Raises ProbeError if the source has failed."""


def family_name(address: str) -> str:
    return "IPv6" if ":" in address else "IPv4"
