"""The routes by which this host could reach far destinations, in any table, and the rules that choose one."""

from __future__ import annotations

import socket
import struct
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from functools import cache
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import NamedTuple

from probes.backends.host.netlink import Attributes, Netlink, parse_attributes
from probes.backends.host.tables import address_from, number, word

MAIN_TABLE = 254

_GET_ROUTE, _GET_RULE, _GET_NEXT_HOP = 26, 34, 106
# Of routes and rules alike: family, the lengths of destination and source, type or action, flags.
_HEAD = struct.Struct("=BBB4xBI")
_NEXT_HOP = struct.Struct("=H2xi")  # length, the interface's index
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_PRIORITY, _RTA_MULTIPATH, _RTA_TABLE, _RTA_VIA = 1, 4, 5, 6, 9, 15, 18
_RTA_NH_ID = 30
_NEXT_HOP_OBJECT = bytes(8)  # struct nhmsg
_GROUP_MEMBER = struct.Struct("=I4x")  # the id of a next-hop object
_NHA_ID, _NHA_GROUP, _NHA_OIF, _NHA_GATEWAY = 1, 2, 5, 6
_FRA_SRC, _FRA_FWMARK, _FRA_TABLE = 2, 10, 15
_RTN_UNICAST, _FR_ACT_TO_TABLE, _FIB_RULE_INVERT = 1, 1, 0x2
_VERSIONS: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 6}


class NextHop(NamedTuple):
    """A multipath route has several."""

    version: int  # of IP
    table: int
    metric: int
    is_default: bool
    interface: int
    gateway: str | None


class Rule(NamedTuple):
    table: int
    sources: IPv4Network | IPv6Network | None
    mark: int  # 0 for any


def next_hops(destinations: Collection[str]) -> list[NextHop]:
    """Of the default routes, and of others that cover a destination, as a VPN's two halves do."""
    addresses = [ip_address(each) for each in destinations]

    @cache
    def prefixes(length: int) -> set[bytes]:
        fitting = (each for each in addresses if length <= each.max_prefixlen)
        return {ip_network((each, length), strict=False).network_address.packed for each in fitting}

    found = []
    for message in _dump(_GET_ROUTE):
        family, length, _, kind, _ = _HEAD.unpack_from(message)
        if family not in _VERSIONS or kind != _RTN_UNICAST:
            continue
        route = parse_attributes(message, _HEAD.size)
        if not length or route[_RTA_DST] in prefixes(length):
            table, metric = number(route[_RTA_TABLE]), number(route.get(_RTA_PRIORITY, b""))
            found += [NextHop(_VERSIONS[family], table, metric, not length, *leg) for leg in _legs(route)]
    return found


def rules() -> list[Rule]:
    """Those that send a source address or a mark to a table other than the main one."""
    found = []
    with suppress(OSError):  # a kernel without policy routing
        for message in _dump(_GET_RULE):
            family, _, length, action, flags = _HEAD.unpack_from(message)
            if family not in _VERSIONS or action != _FR_ACT_TO_TABLE or flags & _FIB_RULE_INVERT:
                continue
            rule = parse_attributes(message, _HEAD.size)
            sources = ip_network((address_from(rule[_FRA_SRC]), length), strict=False) if length else None
            table, mark = (number(rule.get(each, b"")) for each in (_FRA_TABLE, _FRA_FWMARK))
            if (sources or mark) and table != MAIN_TABLE:
                found.append(Rule(table, sources, mark))
    return found


def _dump(request: int) -> list[bytes]:
    with closing(Netlink(None)) as netlink:
        return netlink.dump(request, bytes(_HEAD.size))


def _legs(route: Attributes) -> Iterator[tuple[int, str | None]]:
    if _RTA_NH_ID in route:  # with nexthop_compat_mode=0, the route says no more than that
        with closing(Netlink(None)) as netlink, suppress(FileNotFoundError):  # it went just now
            yield from _legs_of_object(netlink, number(route[_RTA_NH_ID]))
        return
    if _RTA_OIF in route:
        yield number(route[_RTA_OIF]), _gateway(route)
    rest = route.get(_RTA_MULTIPATH, b"")
    while rest:
        length, interface = _NEXT_HOP.unpack_from(rest)
        yield interface, _gateway(parse_attributes(rest[:length], _NEXT_HOP.size))
        rest = rest[length:]


def _legs_of_object(netlink: Netlink, identifier: int) -> Iterator[tuple[int, str | None]]:
    message = netlink.get(_GET_NEXT_HOP, _NEXT_HOP_OBJECT, {_NHA_ID: word(identifier)})
    found = parse_attributes(message, len(_NEXT_HOP_OBJECT))
    for (member,) in _GROUP_MEMBER.iter_unpack(found.get(_NHA_GROUP, b"")):
        yield from _legs_of_object(netlink, member)
    if _NHA_OIF in found:
        yield number(found[_NHA_OIF]), address_from(found[_NHA_GATEWAY]) if _NHA_GATEWAY in found else None


def _gateway(leg: Attributes) -> str | None:
    packed = leg.get(_RTA_GATEWAY) or leg.get(_RTA_VIA, b"")[2:]
    return address_from(packed) if packed else None
