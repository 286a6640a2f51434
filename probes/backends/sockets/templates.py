"""Probe packets: Scapy builds each kind once, then bytes are patched for each flow and each probe."""

from __future__ import annotations

import functools
import struct

from probes.backends.sockets.identity import Identity
from probes.backends.sockets.wire import ICMP, MARKER, TCP, UDP, FlowKey, spare_half, word_sum
from probes.model import Protocol

# The marker, the token, and a filler that makes the checksum come out as chosen.
PAYLOAD = struct.Struct("!HIH")

_put_word = struct.Struct("!H").pack_into
_put_two_words = struct.Struct("!HH").pack_into
_put_word_and_payload = struct.Struct("!HHIH").pack_into
_put_long = struct.Struct("!I").pack_into


@functools.cache
def blank_packets() -> dict[tuple[int, Protocol], bytes]:
    """By address length and protocol, with 0 in every field that is patched later."""
    # Imported here because it takes a good part of a second.
    from scapy.config import conf

    conf.route_autoload = conf.route6_autoload = False  # the kernel routes
    from scapy.layers import inet, inet6

    ipv4 = inet.IP(src="0.0.0.0", dst="0.0.0.0", id=0, ttl=0, chksum=0)
    ipv6 = inet6.IPv6(src="::", dst="::", hlim=0)
    payload = bytes(PAYLOAD.size)
    udp = inet.UDP(sport=0, dport=0, chksum=0) / payload
    tcp = inet.TCP(sport=0, dport=0, flags="S", window=64240, chksum=0)
    return {
        (4, Protocol.ICMP): bytes(ipv4 / inet.ICMP(type="echo-request", chksum=0) / payload),
        (4, Protocol.UDP): bytes(ipv4 / udp),
        (4, Protocol.TCP): bytes(ipv4 / tcp),
        (16, Protocol.ICMP): bytes(ipv6 / inet6.ICMPv6EchoRequest(cksum=0, data=payload)),
        (16, Protocol.UDP): bytes(ipv6 / udp),
        (16, Protocol.TCP): bytes(ipv6 / tcp),
    }


class Template:
    """The packet of one flow. The kernel fills in the IPv4 header checksum, and a source of 0.0.0.0."""

    __slots__ = ("_packet", "_start", "_sum", "key")

    def __init__(
        self,
        identity: Identity,
        source: bytes,
        destination: bytes,
        protocol: Protocol,
        flow: int,
        port: int | None = None,
    ) -> None:
        packet = bytearray(blank_packets()[len(destination), protocol])
        if len(destination) == 4:
            start, number = 20, packet[9]
            packet[1] = identity.traffic_class
            packet[12:20] = source + destination
        else:
            start, number = 40, packet[6]
            packet[8:40] = source + destination
            _put_long(packet, 0, 6 << 28 | identity.traffic_class << 20 | identity.flow_label(flow))
        identifier, port = identity.identifiers[flow], port or identity.ports[protocol]
        if number in (TCP, UDP):
            _put_two_words(packet, start, identifier, port)
        else:
            _put_two_words(packet, start + 2, identity.icmp_checksum(flow), identifier)
        self._sum = word_sum(packet[start:])
        if number != ICMP:
            self._sum += word_sum(source + destination) + number + len(packet) - start  # the pseudo-header
        self._packet, self._start = packet, start
        self.key: FlowKey = (number, destination, identifier, port)

    def fill(self, ttl: int, token: int) -> bytearray:
        """The probe, valid until the next call."""
        packet, start, number = self._packet, self._start, self.key[0]
        low = token & 0xFFFF
        if number == TCP:
            ip_id = low
            _put_long(packet, start + 4, token)
            _put_word(packet, start + 16, -(self._sum + token) % 0xFFFF)
        else:
            # The last word of the header is the checksum in UDP, and the sequence number in ICMP.
            ip_id, last_word = (low, spare_half(token)) if number == UDP else (spare_half(token), low)
            filler = -(self._sum + last_word + MARKER + token) % 0xFFFF
            _put_word_and_payload(packet, start + 6, last_word, MARKER, token, filler)
        if start == 20:
            _put_word(packet, 4, ip_id)
            packet[8] = ttl
        else:
            packet[7] = ttl
        return packet
