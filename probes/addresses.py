"""What can be read from an address alone. A recording may give a host name in place of one."""

from __future__ import annotations

import ipaddress
from functools import lru_cache

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address
_SITE_LOCAL = [
    ipaddress.ip_network(prefix)
    for prefix in (
        *("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "169.254.0.0/16"),
        *("127.0.0.0/8", "fc00::/7", "fe80::/10"),
    )
]
# 464XLAT and DS-Lite (RFC 7335), the dummy address 192.0.0.8 (RFC 7600), reserved space, and "no address".
_PLACEHOLDERS = [
    ipaddress.ip_network(each) for each in ("192.0.0.0/24", "240.0.0.0/4", "0.0.0.0/8", "::/128")
]
# What a site's resolver calls its own gateway.
_SITE_LOCAL_SUFFIXES = (".lan", ".local", ".home", ".box", ".localdomain", ".internal", ".home.arpa")

PrefixLengths = tuple[int, int]  # in IPv4, and in IPv6
ONE_ALLOCATION = (16, 32)  # addresses this close are likely one network's
ROUTED_AS_ONE = (24, 48)  # the longest prefix that BGP carries


@lru_cache(maxsize=1 << 16)
def parse(text: str) -> _Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None


@lru_cache(maxsize=1 << 17)
def is_site_local(text: str) -> bool:
    """Whether two sites may each have their own router with this address."""
    address = parse(text)
    if address is None:
        return "." not in text or text.endswith(_SITE_LOCAL_SUFFIXES)
    return any(address in network for network in _SITE_LOCAL) or is_placeholder(text)


@lru_cache(maxsize=1 << 17)
def is_placeholder(text: str) -> bool:
    """Whether any number of routers may answer from this address, for want of one of their own."""
    address = parse(text)
    return address is not None and any(address in network for network in _PLACEHOLDERS)


def _with_low_bits(address: _Address, bits: int, values: list[int]) -> tuple[str, ...]:
    base = int(address) >> bits << bits
    return tuple(str(type(address)(base + value)) for value in values if base + value != int(address))


@lru_cache(maxsize=1 << 16)
def mates(text: str) -> tuple[str, ...]:
    """The other end of this address's link, were it a /30 and were it a /31 (in IPv6 a /126, a /127)."""
    address = parse(text)
    if address is None:
        return ()
    low = int(address) % 4
    return _with_low_bits(address, 2, [3 - low, low ^ 1] if low in (1, 2) else [low ^ 1])


@lru_cache(maxsize=1 << 12)
def lan_neighbours(text: str) -> tuple[str, ...]:
    """The other hosts of this address's /29."""
    address = parse(text)
    return () if address is None else _with_low_bits(address, 3, [1, 2, 3, 4, 5, 6])


@lru_cache(maxsize=1 << 12)
def close_neighbours(text: str) -> tuple[str, ...]:
    """The other hosts of this address's /28."""
    address = parse(text)
    return () if address is None else _with_low_bits(address, 4, [*range(1, 15)])


@lru_cache(maxsize=1 << 12)
def likely_gateways(text: str) -> tuple[str, ...]:
    """Where a host's router usually is."""
    address = parse(text)
    if address is None:
        return ()
    if address.version == 6:
        return _with_low_bits(address, 64, [1])
    return tuple(dict.fromkeys(_with_low_bits(address, 8, [1, 254]) + _with_low_bits(address, 3, [1])))


@lru_cache(maxsize=1 << 16)
def common_prefix_length(one: str, other: str) -> int:
    """Of the smallest subnet that holds both. 0 where they are of two families, or are names."""
    first, second = parse(one), parse(other)
    if first is None or second is None or first.version != second.version:
        return 0
    return first.max_prefixlen - (int(first) ^ int(second)).bit_length()


def share_a_prefix(one: str, other: str, lengths: PrefixLengths) -> bool:
    return common_prefix_length(one, other) >= lengths[":" in one]


def sort_key(text: str) -> tuple[int, int, str]:
    address = parse(text)
    return (9, 0, text) if address is None else (address.version, int(address), "")
