"""The source address of the probes to each destination."""

from __future__ import annotations

import socket
import struct
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from probes.backends.host.ipv6_sources import ipv6_sources
from probes.backends.host.netlink import RoutingWatch
from probes.backends.host.tables import Tables
from probes.backends.sockets.egress import Egress
from probes.backends.sockets.wire import address_text, pack_address
from probes.model import ProbeError
from probes.netns import entered

Ancillary = list[tuple[int, int, bytes]]

_IP_PKTINFO = 8
_MOST_KEPT = 1 << 16


class Origin(NamedTuple):
    address: str | None  # None without a route
    is_a_guess: bool = False  # the interface has no global address, and its provider may not accept this one


def ipv6_origin(egress: Egress, tables: Tables, destination: str, kind: int) -> Origin:
    packed = egress.address_toward(socket.AF_INET6, destination, kind)
    chosen = address_text(packed) if packed else None
    if not egress.takes_its_interfaces_address:
        return Origin(chosen)
    candidates = ipv6_sources(tables, str(egress.interface), egress.fwmark or 0, destination, chosen)
    for address in candidates.addresses:
        sender = replace(egress, source_address=address)
        with suppress(ProbeError):  # it is still tentative
            if address == chosen or sender.address_toward(socket.AF_INET6, destination, kind):
                return Origin(address, candidates.is_a_guess)
    return Origin(chosen, candidates.is_a_guess)


class Origins:
    """Asks the kernel with a socket of this `kind`, and again once the host's routing has changed."""

    def __init__(self, egress: Egress, kind: int) -> None:
        self._egress, self._kind = egress, kind
        with entered(egress.netns):
            self._interface = socket.if_nametoindex(egress.interface) if egress.interface else 0
        self._watch = RoutingWatch(egress.netns)
        self._revision = 0
        self._tables: Tables | None = None  # of this revision
        self._known: dict[str, bytes | None] = {}

    def toward(self, family: int, destination: str) -> bytes | None:
        """None without a route."""
        if self._egress.source_address is not None:
            return pack_address(self._egress.source_address)
        revision = self._watch.revision()
        if revision != self._revision or len(self._known) > _MOST_KEPT:
            self._revision, self._known = revision, {}
            self._close_tables()
        if destination not in self._known:
            self._known[destination] = self._look_up(family, destination)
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
        self._close_tables()

    def _look_up(self, family: int, destination: str) -> bytes | None:
        if family == socket.AF_INET6 and self._egress.takes_its_interfaces_address:
            with suppress(OSError):  # a sandbox without netlink
                self._tables = self._tables or Tables(self._egress.netns)
                address = ipv6_origin(self._egress, self._tables, destination, self._kind).address
                return pack_address(address) if address else None
        return self._egress.address_toward(family, destination, self._kind)

    def _close_tables(self) -> None:
        if self._tables:
            self._tables.close()
        self._tables = None
