"""Parse what a raw socket receives. Anything but a reply to a probe gives None, and nothing raises."""

from __future__ import annotations

import struct
from typing import NamedTuple

from probes.backends.sockets.extensions import NO_EXTENSIONS, PADDED_QUOTE, Extensions, parse_extensions
from probes.backends.sockets.wire import (
    ICMP,
    ICMP6,
    MARKER,
    TCP,
    UDP,
    FlowKey,
    spare_half,
    token_from_halves,
    word_sum,
)
from probes.model import ReplyKind


class Answer(NamedTuple):
    """A reply that is not yet matched to its probe."""

    flow: FlowKey
    token: int
    whole_token: bool  # if not, the token's high half comes from a field that a middlebox may rewrite
    sender: bytes
    kind: ReplyKind
    code: int
    ttl: int | None
    ip_id: int | None
    probe_ip_id: int | None
    extensions: Extensions


class IcmpNumbers(NamedTuple):
    protocol: int
    echo_request: int
    echo_reply: int
    time_exceeded: int
    unreachable: int
    port_unreachable_code: int


ICMP_V4 = IcmpNumbers(ICMP, 8, 0, 11, 3, 3)
ICMP_V6 = IcmpNumbers(ICMP6, 128, 129, 3, 1, 4)

_SYN, _RST, _ACK = 0x02, 0x04, 0x10
_MARKER_BYTES = MARKER.to_bytes(2)
_ipv4_header = struct.Struct("!B3xH2xBB2x4s4s").unpack_from
_ipv6_header = struct.Struct("!6xB17x16s").unpack_from
_four_words = struct.Struct("!HHHH").unpack_from
_tcp_header = struct.Struct("!HH4xIxB").unpack_from


def parse_ipv4(packet: bytes) -> Answer | None:
    """`packet` starts at the IP header."""
    try:
        first_byte, ip_id, ttl, protocol, sender, _ = _ipv4_header(packet)
        message = packet[(first_byte & 15) * 4 :]
        if protocol == TCP:
            return _parse_tcp(message, sender, ttl, ip_id)
        # Raw sockets get ICMPv4 before the kernel has checked it.
        if protocol == ICMP and word_sum(message) == 0:
            return _parse_icmp(ICMP_V4, message, sender, ttl, ip_id)
    except (struct.error, IndexError):
        pass
    return None


def parse_ipv6(protocol: int, message: bytes, sender: bytes, ttl: int | None) -> Answer | None:
    """`message` starts after the IPv6 header, which the kernel keeps to itself."""
    try:
        if protocol == TCP:
            return _parse_tcp(message, sender, ttl, None)
        return _parse_icmp(ICMP_V6, message, sender, ttl, None)
    except (struct.error, IndexError):
        return None


def payload_token(payload: bytes) -> int | None:
    return int.from_bytes(payload[2:6]) if len(payload) >= 6 and payload[:2] == _MARKER_BYTES else None


def error_kind(
    numbers: IcmpNumbers, icmp_type: int, code: int, sender: bytes, flow: FlowKey
) -> ReplyKind | None:
    if icmp_type == numbers.time_exceeded:
        return ReplyKind.TIME_EXCEEDED if code == 0 else None  # code 1 is about reassembly
    if icmp_type != numbers.unreachable:
        return None
    if code == numbers.port_unreachable_code:
        if sender == flow[1]:
            return ReplyKind.ARRIVED
        if flow[0] == UDP:
            return ReplyKind.PORT_UNREACHABLE
    return ReplyKind.UNREACHABLE


def _parse_tcp(segment: bytes, sender: bytes, ttl: int | None, ip_id: int | None) -> Answer | None:
    port, identifier, acknowledged, flags = _tcp_header(segment)
    if not (flags & _ACK and flags & (_SYN | _RST)):
        return None
    token = (acknowledged - 1) & 0xFFFFFFFF
    probe_ip_id = None if ip_id is None else token & 0xFFFF
    flow = (TCP, sender, identifier, port)
    return Answer(flow, token, True, sender, ReplyKind.ARRIVED, 0, ttl, ip_id, probe_ip_id, NO_EXTENSIONS)


def _parse_icmp(
    numbers: IcmpNumbers, message: bytes, sender: bytes, ttl: int | None, ip_id: int | None
) -> Answer | None:
    if message[0] != numbers.echo_reply:
        return _parse_error(numbers, message, sender, ttl, ip_id)
    _, _, identifier, sequence = _four_words(message)
    token = payload_token(message[8:])
    whole = token is not None
    probe_ip_id = None if ip_id is None or token is None else spare_half(token)
    flow = (numbers.protocol, sender, identifier, 0)
    token = sequence if token is None else token
    return Answer(flow, token, whole, sender, ReplyKind.ARRIVED, 0, ttl, ip_id, probe_ip_id, NO_EXTENSIONS)


def _parse_error(
    numbers: IcmpNumbers, message: bytes, sender: bytes, ttl: int | None, ip_id: int | None
) -> Answer | None:
    if numbers is ICMP_V4:
        first_byte, probe_ip_id, _, protocol, _, destination = _ipv4_header(message, 8)
        start, declared_length = 8 + (first_byte & 15) * 4, message[5] * 4
    else:
        protocol, destination = _ipv6_header(message, 8)
        start, declared_length, probe_ip_id = 48, message[4] * 8, None
    first, second, third, last = _four_words(message, start)
    token = payload_token(message[start + 8 : start + 14])
    if protocol == numbers.protocol and first >> 8 == numbers.echo_request:
        flow, halves = (protocol, destination, third, 0), (last, probe_ip_id or 0)
    elif protocol == UDP:
        flow, halves = (protocol, destination, first, second), (probe_ip_id or 0, last)
    elif protocol == TCP:
        flow, token = (protocol, destination, first, second), third << 16 | last
    else:
        return None
    code = message[1]
    kind = error_kind(numbers, message[0], code, sender, flow)
    if kind is None:
        return None
    whole = token is not None
    token = token_from_halves(*halves) if token is None else token
    extended = len(message) > 8 + PADDED_QUOTE
    extensions = parse_extensions(message[8:], declared_length) if extended else NO_EXTENSIONS
    return Answer(flow, token, whole, sender, kind, code, ttl, ip_id, probe_ip_id, extensions)
