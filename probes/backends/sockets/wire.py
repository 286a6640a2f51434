"""What the sender and the parser agree on: addresses, flows, and where a probe carries its token."""

from __future__ import annotations

import functools
import ipaddress
import socket

ICMP, TCP, UDP, ICMP6 = 1, 6, 17, 58

# Opens an ICMP or UDP payload, and tells a quoted token from a router's padding.
MARKER = 0x6D64

# IP protocol, packed destination, source port or echo id, destination port or 0.
# The source address is left out, because not every NAT restores it in a quote.
FlowKey = tuple[int, bytes, int, int]


def spare_half(token: int) -> int:
    """With the token's low half, this gives the whole token back. Both change with every probe."""
    return (token + (token >> 16)) & 0xFFFF


def token_from_halves(low: int, spare: int) -> int:
    return ((spare - low) & 0xFFFF) << 16 | low


def word_sum(data: bytes | bytearray) -> int:
    """The Internet checksum's sum of whole 16-bit words. It is 0 for any data whose checksum is right."""
    return int.from_bytes(data) % 0xFFFF


def family_of(packed: bytes) -> socket.AddressFamily:
    return socket.AF_INET if len(packed) == 4 else socket.AF_INET6


def pack_address(address: str) -> bytes:
    """Drops the zone that the kernel adds to a link-local address."""
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address.partition("%")[0])


@functools.lru_cache(maxsize=8192)
def address_text(packed: bytes) -> str:
    if len(packed) == 4:
        return socket.inet_ntoa(packed)
    return str(ipaddress.IPv6Address(packed))


def pack_unicast(address: str) -> bytes | None:
    """None for anything but the literal address of one host."""
    try:
        packed = pack_address(address)
    except (OSError, ValueError):
        return None
    if len(packed) == 4:
        refused = packed[0] == 0 or 224 <= packed[0] < 240 or packed == b"\xff\xff\xff\xff"
    else:
        # A UDP socket would send to a mapped address over IPv4, past the checks above.
        mapped = packed.startswith(bytes(10) + b"\xff\xff")
        refused = packed[0] == 0xFF or not any(packed) or mapped
    return None if refused or "%" in address else packed
