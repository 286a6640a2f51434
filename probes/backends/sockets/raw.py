"""Probing with CAP_NET_RAW: whole packets out, ICMP and TCP in."""

from __future__ import annotations

import socket
import sys
from contextlib import suppress

from probes.backends.sockets.egress import Egress, enlarge_receive_buffer
from probes.backends.sockets.filters import keep_only_replies
from probes.backends.sockets.identity import Identity
from probes.backends.sockets.ledger import Ledger
from probes.backends.sockets.replies import parse_ipv4, parse_ipv6
from probes.backends.sockets.stamps import (
    ARRIVALS,
    DEPARTURES,
    STAMP_SPACE,
    ask_for_stamps,
    departed_token,
    stamp_in,
)
from probes.backends.sockets.templates import Template, blank_packets
from probes.backends.sockets.transport import MAX_PACKET, READS_IN_A_ROW, Channel, Transport
from probes.backends.sockets.wire import ICMP, ICMP6, TCP, address_text, family_of, pack_address
from probes.model import Protocol

_STAMP_AND_HOP_LIMIT_SPACE = STAMP_SPACE + socket.CMSG_SPACE(4)


def may_use_raw_sockets(egress: Egress) -> bool:
    try:
        egress.plain_socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW).close()
    except PermissionError:
        return False
    return True


class RawTransport(Transport):
    protocols = frozenset(Protocol)
    _socket_kind = socket.SOCK_RAW

    def __init__(self, egress: Egress, identity: Identity, ledger: Ledger) -> None:
        super().__init__(egress, identity, ledger)
        if egress.source_ports:  # an ICMP probe has none, and so would take another line
            self.protocols = self.protocols - {Protocol.ICMP}
        self._senders: dict[int, socket.socket] = {}
        self._prepared: set[tuple[int, Protocol]] = set()
        blank_packets()  # loads Scapy now, and not in the middle of a batch

    def prepare(self, family: int, protocol: Protocol) -> None:
        if (family, protocol) in self._prepared:
            return
        if family not in self._senders:
            self._listen(family, ICMP if family == socket.AF_INET else ICMP6)
            self._open_sender(family)
        # Only on demand: the kernel shows this socket every TCP segment that the host receives.
        if protocol == Protocol.TCP:
            self._listen(family, TCP)
        self._prepared.add((family, protocol))

    def channel(
        self, destination: str, packed: bytes, protocol: Protocol, flow: int, port: int | None
    ) -> Channel | None:
        family = family_of(packed)
        self.prepare(family, protocol)
        # The ICMPv4 checksum does not cover the source, so the kernel can fill that in.
        needs_source = (
            family == socket.AF_INET6
            or protocol != Protocol.ICMP
            or self._egress.takes_its_interfaces_address
        )
        source = self._origins.toward(family, destination) if needs_source else bytes(4)
        if source is None:
            return None
        template = Template(self._identity, source, packed, protocol, flow, port)
        senders, address, routing = self._senders, (destination, 0), self._origins.routing_from(source)

        def transmit(ttl: int, token: int) -> bool:
            packet = template.fill(ttl, token)
            for _ in range(2):
                try:
                    if routing:
                        return senders[family].sendmsg([packet], routing, 0, address) > 0
                    return senders[family].sendto(packet, address) > 0
                except BlockingIOError:
                    # Packets that wait for a dead neighbour count against their socket for seconds.
                    self._open_sender(family)
                except OSError:
                    break
            return False

        return Channel(template.key, transmit, address_text(source) if needs_source else None)

    def close(self) -> None:
        super().close()
        for sender in self._senders.values():
            sender.close()

    def _open_sender(self, family: int) -> None:
        sender = self._egress.bound_socket(family, socket.SOCK_RAW, socket.IPPROTO_RAW)
        if family in self._senders:
            self._read_departures(family)
            self._senders[family].close()
        self._senders[family] = sender
        enlarge_receive_buffer(sender)  # where its stamps wait
        ask_for_stamps(sender, DEPARTURES)

    def _listen(self, family: int, protocol: int) -> None:
        receiver = self._egress.listening_socket(family, protocol)
        self._watch(receiver, self._read_ipv4 if family == socket.AF_INET else self._read_ipv6)
        ask_for_stamps(receiver, ARRIVALS)
        keep_only_replies(receiver, self._identity.identifiers)
        if family == socket.AF_INET6:
            receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT, 1)

    def _read(self, sock: socket.socket, limit: int = READS_IN_A_ROW) -> None:
        self._read_departures(sock.family)
        super()._read(sock, limit)

    def _read_departures(self, family: int) -> None:
        """It ends, since only our own probes add to them."""
        if family not in self._senders:  # it could not be opened
            return
        receive, note_departure = self._senders[family].recvmsg, self._ledger.note_departure
        with suppress(OSError):  # nothing left to read
            while True:
                frame, ancillary, _, _ = receive(MAX_PACKET, STAMP_SPACE, socket.MSG_ERRQUEUE)
                note_departure(departed_token(frame), stamp_in(ancillary))

    def _read_ipv4(self, receiver: socket.socket) -> None:
        packet, ancillary, _, _ = receiver.recvmsg(MAX_PACKET, STAMP_SPACE)
        if answer := parse_ipv4(packet):
            self._ledger.settle(answer, stamp_in(ancillary), packet[16:20])

    def _read_ipv6(self, receiver: socket.socket) -> None:
        message, ancillary, _, sender = receiver.recvmsg(MAX_PACKET, _STAMP_AND_HOP_LIMIT_SPACE)
        ttl = int.from_bytes(ancillary[-1][2], sys.byteorder) if ancillary else None
        if answer := parse_ipv6(receiver.proto, message, pack_address(sender[0]), ttl):
            self._ledger.settle(answer, stamp_in(ancillary))
