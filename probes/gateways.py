"""The router to which a source's host hands its probes, as the host knows it."""

from __future__ import annotations

from collections.abc import Mapping
from ipaddress import ip_network
from typing import NamedTuple

from probes.addresses import parse

_VIRTUAL_MACS = (
    *("00:00:5e:00:01", "00:00:5e:00:02"),  # VRRP and CARP, in IPv4 and IPv6
    *("00:00:0c:07:ac", "00:00:0c:9f:f", "00:05:73:a0:0"),  # HSRP: versions 1 and 2, and IPv6
    "00:07:b4:0",  # GLBP
)


class Gateway(NamedTuple):
    """Of one uplink of one source, in one address family. It is stored as JSON."""

    source: str
    family: str
    machine: str
    namespace: int
    interface: str
    address: str | None  # the route's gateway, or else the peer
    is_peer: bool  # of a point-to-point link
    is_on_usb: bool
    subnets: list[str]  # of the interface
    macs: Mapping[str, str]  # its own and the first hops', by address
    routed_here: list[str]  # the addresses of other sources' gateways that are reached through it

    @property
    def routable_address(self) -> str | None:
        address = parse(self.address or "")
        return self.address if address and not (address.version == 6 and address.is_link_local) else None

    def is_on_its_link(self, text: str) -> bool:
        address = parse(text)
        return text == self.address or any(address in ip_network(each) for each in self.subnets if address)

    def is_beside(self, other: Gateway) -> bool:
        """Whether an interface's name means the same to both."""
        return (self.machine, self.namespace) == (other.machine, other.namespace)


def is_virtual_mac(mac: str) -> bool:
    """Such an address goes by a group's number, and so recurs on unrelated LANs."""
    return mac.startswith(_VIRTUAL_MACS)


def is_universal_mac(mac: str) -> bool:
    """Whether a maker gave it. Clouds give one local address to all their gateways."""
    return not int(mac[:2], 16) & 0x02
