"""Replies built with Scapy and by hand, for what Linux routers never send."""

import socket
import struct

from scapy.layers.inet import ICMP, IP
from scapy.layers.inet6 import ICMPv6DestUnreach, ICMPv6TimeExceeded, IPv6
from scapy.utils import checksum

from probes.backends.sockets.identity import Identity
from probes.backends.sockets.replies import parse_ipv4, parse_ipv6
from probes.backends.sockets.templates import Template
from probes.backends.sockets.wire import pack_address
from probes.model import Protocol

ADDRESSES = {
    4: ("198.18.0.1", "198.18.0.2", "203.0.113.9"),
    6: ("2001:db8::1", "2001:db8::2", "2001:db8:ffff::9"),
}


def template(version, protocol, name="fra", flow=0):
    source, _, destination = ADDRESSES[version]
    identity = Identity(name, Protocol.ICMP, None)
    return Template(identity, pack_address(source), pack_address(destination), protocol, flow)


def dissect(packet):
    return (IP if packet[0] >> 4 == 4 else IPv6)(bytes(packet))


def parse(packet):
    if packet[0] >> 4 == 4:
        return parse_ipv4(packet)
    return parse_ipv6(packet[6], packet[40:], packet[8:24], packet[7])


def icmp_error(probe, sender, *, unreachable=None, quote=None, extension=b"", declared=None):
    """Time Exceeded, or with `unreachable` that code. `quote` and `declared` are lengths in bytes."""
    body = bytes(probe[:quote])
    if extension:
        body = body.ljust(max(128, declared or 0), b"\0")
    declared = (len(body) if extension else 0) if declared is None else declared
    target = dissect(probe).src
    if probe[0] >> 4 == 6:
        kind = ICMPv6TimeExceeded() if unreachable is None else ICMPv6DestUnreach(code=unreachable)
        kind.length = declared // 8
        return bytes(IPv6(src=sender, dst=target, hlim=250) / kind / (body + extension))
    kind = ICMP(type=11) if unreachable is None else ICMP(type=3, code=unreachable)
    kind.length = declared // 4
    return bytes(IP(src=sender, dst=target, ttl=250, id=4242) / kind / (body + extension))


def echo_reply(probe, sender):
    request = dissect(probe)
    reply = request.payload.copy()
    if request.version == 6:
        reply.type, reply.cksum = 129, None
        return bytes(IPv6(src=sender, dst=request.src) / reply)
    reply.type, reply.chksum = 0, None
    return bytes(IP(src=sender, dst=request.src) / reply)


def extension(*objects, checksummed=True):
    content = b"".join(objects)
    return struct.pack("!HH", 0x2000, checksum(b"\x20\0\0\0" + content) if checksummed else 0) + content


def extension_object(class_number, subtype, content):
    return struct.pack("!HBB", 4 + len(content), class_number, subtype) + content


def mpls(*labels):
    entries = [label << 12 | 1 for label in labels]
    entries[-1] |= 0x100
    return extension_object(1, 1, struct.pack(f"!{len(entries)}I", *entries))


def interface(role, index=None, address=None, name=None, mtu=None):
    subtype, content = role << 6, b""
    if index is not None:
        subtype, content = subtype | 8, content + index.to_bytes(4)
    if address is not None:
        number, family = (2, socket.AF_INET6) if ":" in address else (1, socket.AF_INET)
        subtype, content = subtype | 4, content + bytes([0, number, 0, 0]) + socket.inet_pton(family, address)
    if name is not None:
        length = (len(name) + 4) // 4 * 4
        subtype, content = subtype | 2, content + (bytes([length]) + name).ljust(length, b"\0")
    if mtu is not None:
        subtype, content = subtype | 1, content + mtu.to_bytes(4)
    return extension_object(2, subtype, content)
