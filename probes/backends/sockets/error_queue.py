"""Probing without privileges: UDP out, and ICMP errors back through the socket's error queue."""

from __future__ import annotations

import errno
import logging
import socket
import struct
import sys
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, suppress
from typing import NamedTuple

from probes.backends.sockets.egress import Egress
from probes.backends.sockets.extensions import NO_EXTENSIONS, parse_extensions
from probes.backends.sockets.identity import Identity
from probes.backends.sockets.leases import Leases, SocketKey, parts_to_lease, socket_keys
from probes.backends.sockets.ledger import Ledger
from probes.backends.sockets.replies import ICMP_V4, ICMP_V6, Answer, IcmpNumbers, error_kind, payload_token
from probes.backends.sockets.short_quotes import ShortQuotes
from probes.backends.sockets.stamps import ARRIVALS, DEPARTURES, ask_for_stamps, departed_token, stamp_in
from probes.backends.sockets.templates import PAYLOAD
from probes.backends.sockets.transport import MAX_PACKET, Channel, Transport
from probes.backends.sockets.wire import MARKER, UDP, family_of, pack_address
from probes.model import Probe, ProbeError, Protocol
from probes.source_ports import USUAL_PORTS

log = logging.getLogger(__name__)


class _Family(NamedTuple):
    """Linux's socket options for one address family, and the layout of its errors."""

    level: int
    receive_errors: int
    report_quote_length: int
    receive_ttl: int
    ttl: int
    receive_packet_info: int
    packet_info: int
    addressee: slice  # of the packet info
    icmp_origin: int
    error: struct.Struct  # sock_extended_err and the sender: origin, type, code, quote length, address
    headers_length: int
    numbers: IcmpNumbers


_FAMILIES: dict[int, _Family] = {
    socket.AF_INET: _Family(
        level=socket.IPPROTO_IP,
        receive_errors=11,  # IP_RECVERR
        report_quote_length=26,  # IP_RECVERR_RFC4884
        receive_ttl=12,  # IP_RECVTTL
        ttl=socket.IP_TTL,
        receive_packet_info=8,  # IP_PKTINFO
        packet_info=8,
        addressee=slice(8, 12),
        icmp_origin=2,  # SO_EE_ORIGIN_ICMP
        error=struct.Struct("4xBBB5xH6x4s"),
        headers_length=28,
        numbers=ICMP_V4,
    ),
    socket.AF_INET6: _Family(
        level=socket.IPPROTO_IPV6,
        receive_errors=25,  # IPV6_RECVERR
        report_quote_length=31,  # IPV6_RECVERR_RFC4884
        receive_ttl=socket.IPV6_RECVHOPLIMIT,
        ttl=socket.IPV6_HOPLIMIT,
        receive_packet_info=socket.IPV6_RECVPKTINFO,
        packet_info=socket.IPV6_PKTINFO,
        addressee=slice(0, 16),
        icmp_origin=3,  # SO_EE_ORIGIN_ICMP6
        error=struct.Struct("4xBBB5xH10x16s"),
        headers_length=48,
        numbers=ICMP_V6,
    ),
}
_IPV6_AUTOFLOWLABEL = 70
_ORIGIN_TIMESTAMPING = 4
_ANCILLARY_SPACE = 256
_SEND_ATTEMPTS = 8
_PORT_ATTEMPTS, _PORT_STRIDE = 16, 257


class ErrorQueueTransport(Transport):
    """One socket for each family and flow number in use, bound to that flow's source port."""

    protocols = frozenset({Protocol.UDP})
    _socket_kind = socket.SOCK_DGRAM

    def __init__(self, egress: Egress, identity: Identity, ledger: Ledger, short_quotes: ShortQuotes) -> None:
        super().__init__(egress, identity, ledger)
        self._short_quotes = short_quotes
        self._sockets: dict[SocketKey, socket.socket] = {}
        self._stand_in_ports: dict[SocketKey, int] = {}
        self._leases = Leases(self._close_socket)

    def prepare(self, family: int, protocol: Protocol) -> None:
        self._socket(family, 0)

    def parts(self, probes: Sequence[Probe]) -> Sequence[Sequence[int]]:
        return parts_to_lease(probes)

    def sockets_for(self, probes: Sequence[Probe]) -> AbstractAsyncContextManager[None]:
        return self._leases.lease(socket_keys(probes))

    def channel(
        self, destination: str, packed: bytes, protocol: Protocol, flow: int, port: int | None
    ) -> Channel | None:
        family = family_of(packed)
        options = _FAMILIES[family]
        address = (destination, port or self._identity.ports[Protocol.UDP])
        routing = []
        if self._egress.takes_its_interfaces_address:
            origin = self._origins.toward(family, destination)
            if origin is None:
                return None
            routing = self._origins.routing_from(origin)

        def transmit(ttl: int, token: int) -> bool:
            payload = [PAYLOAD.pack(MARKER, token, 0)]
            ancillary = [(options.level, options.ttl, ttl.to_bytes(4, sys.byteorder)), *routing]
            for _ in range(_SEND_ATTEMPTS):
                sock = self._socket(family, flow)
                try:
                    return sock.sendmsg(payload, ancillary, 0, address) > 0
                except BlockingIOError:
                    # Packets that wait for a dead neighbour count against their socket for seconds.
                    self._read(sock)
                    self._close_socket((family, flow))
                except OSError as error:
                    if error.errno == errno.ENOBUFS:
                        break
                    # An ICMP error for an earlier probe fails the next call, just as a missing route does.
            return False

        return Channel((UDP, packed, self._identity.identifiers[flow], address[1]), transmit)

    def close(self) -> None:
        super().close()
        self._sockets.clear()

    def _close_socket(self, key: SocketKey) -> None:
        if sock := self._sockets.pop(key, None):
            self._discard(sock)

    def _socket(self, family: int, flow: int) -> socket.socket:
        return self._sockets.get((family, flow)) or self._open(family, flow)

    def _open(self, family: int, flow: int) -> socket.socket:
        options = _FAMILIES[family]
        sock = self._sockets[family, flow] = self._bind(family, flow)
        self._watch(sock, lambda sock: self._read_error(sock, options, flow))
        ask_for_stamps(sock, ARRIVALS | DEPARTURES)
        sock.setsockopt(options.level, options.receive_errors, 1)
        sock.setsockopt(options.level, options.receive_ttl, 1)
        sock.setsockopt(options.level, options.receive_packet_info, 1)
        with suppress(OSError):  # from Linux 5.9
            sock.setsockopt(options.level, options.report_quote_length, 1)
        if family == socket.AF_INET6:
            # The kernel's own labels change with every boot.
            sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_AUTOFLOWLABEL, 0)
        return sock

    def _bind(self, family: int, flow: int) -> socket.socket:
        """Never shares a port: the kernel gives each error to only one of the sockets on it."""
        # A flow that had to move stays where it is, or its path could change whenever its socket reopens.
        wanted = self._stand_in_ports.get((family, flow), self._identity.identifiers[flow])
        allowed = self._egress.source_ports or USUAL_PORTS
        stride = _PORT_STRIDE if len(allowed) % _PORT_STRIDE else 1
        for attempt in range(min(_PORT_ATTEMPTS, len(allowed))):
            port = allowed[(allowed.index(wanted) + attempt * stride) % len(allowed)]
            try:
                sock = self._egress.bound_socket(family, socket.SOCK_DGRAM, port=port)
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
                continue
            if port != wanted:
                self._stand_in_ports[family, flow] = port
                log.warning("UDP port %d is taken; probes from port %d may take other paths", wanted, port)
            return sock
        if self._egress.source_ports:
            raise ProbeError(f"UDP port {wanted} is in use, and source_ports has none to spare: widen it")
        raise ProbeError(f"UDP port {wanted} and its {_PORT_ATTEMPTS - 1} stand-ins are all in use")

    def _read_error(self, sock: socket.socket, options: _Family, flow: int) -> None:
        try:
            payload, ancillary, _, target = sock.recvmsg(MAX_PACKET, _ANCILLARY_SPACE, socket.MSG_ERRQUEUE)
        except BlockingIOError:
            sock.recv(1)  # an ordinary datagram names no probe, but would keep the socket readable
            return
        details = {kind: data for _, kind, data in ancillary}
        origin, icmp_type, code, quoted, sender = options.error.unpack_from(details[options.receive_errors])
        if origin == _ORIGIN_TIMESTAMPING:
            self._ledger.note_departure(departed_token(payload), stamp_in(ancillary))
        if origin != options.icmp_origin:
            return
        key = (UDP, pack_address(target[0]), self._identity.identifiers[flow], target[1])
        kind = error_kind(options.numbers, icmp_type, code, sender, key)
        if kind is None:
            return
        token = payload_token(payload)
        if token is None:
            token = self._short_quotes.sole_token((target[0], flow))
        ttl = int.from_bytes(details[options.ttl], sys.byteorder) if options.ttl in details else None
        extensions = NO_EXTENSIONS
        if len(payload) > PAYLOAD.size:
            # The kernel has cut off the quoted headers, which RFC 4884's lengths include.
            declared_length = quoted and quoted + options.headers_length
            extensions = parse_extensions(bytes(options.headers_length) + payload, declared_length)
        answer = Answer(key, token, True, sender, kind, code, ttl, None, None, extensions)
        self._ledger.settle(answer, stamp_in(ancillary), details[options.packet_info][options.addressee])
