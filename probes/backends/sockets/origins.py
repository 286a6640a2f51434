"""The source address of the probes to each destination."""

from __future__ import annotations

import socket
import struct

from probes.backends.host.netlink import RoutingWatch
from probes.backends.sockets.egress import Egress
from probes.backends.sockets.wire import pack_address
from probes.netns import entered

Ancillary = list[tuple[int, int, bytes]]

_IP_PKTINFO = 8
_MOST_KEPT = 1 << 16


class Origins:
    """Asks the kernel with a socket of this `kind`, and again once the host's routing has changed."""

    def __init__(self, egress: Egress, kind: int) -> None:
        self._egress, self._kind = egress, kind
        with entered(egress.netns):
            self._interface = socket.if_nametoindex(egress.interface) if egress.interface else 0
        self._watch = RoutingWatch(egress.netns)
        self._revision = 0
        self._known: dict[str, bytes | None] = {}

    def toward(self, family: int, destination: str) -> bytes | None:
        """None without a route."""
        if self._egress.source_address is not None:
            return pack_address(self._egress.source_address)
        revision = self._watch.revision()
        if revision != self._revision or len(self._known) > _MOST_KEPT:
            self._revision, self._known = revision, {}
        if destination not in self._known:
            self._known[destination] = self._egress.address_toward(family, destination, self._kind)
        return self._known[destination]

    def routing_from(self, origin: bytes) -> Ancillary:
        """What makes the kernel route a packet by this address. It does not read a raw packet's own."""
        if not self._egress.takes_its_interfaces_address:
            return []
        if len(origin) == 4:
            return [(socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("i4s4x", self._interface, origin))]
        return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16si", origin, self._interface))]

    def close(self) -> None:
        self._watch.close()
