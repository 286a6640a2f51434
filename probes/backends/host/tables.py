"""The kernel's interfaces, addresses, routes and neighbours, in one network namespace."""

from __future__ import annotations

import socket
import struct
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, Self

from probes.backends.host.netlink import Attributes, Netlink, parse_attributes
from probes.netns import entered

_GET_LINK, _GET_ADDRESS, _GET_ROUTE, _GET_NEIGHBOUR = 18, 22, 26, 30
_LINK = struct.Struct("=4xiI4x")  # index, flags
_ADDRESS = struct.Struct("=xBBBi")  # the prefix's length, flags, scope, the interface's index
_ROUTE = struct.Struct("=BBB4xBI")  # family, the lengths of destination and source, type, flags
_ROUTE_REQUEST = struct.Struct("=BBBB4xI")  # the same, with the traffic class in place of the type
_NEIGHBOUR = struct.Struct("=B3xiH2x")  # family, the interface's index, state
_IFLA_IFNAME, _IFLA_LINK, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_LINK_NETNSID = 3, 5, 10, 18, 37
_IFLA_PARENT_DEV_BUS_NAME = 57
_INFO_KIND, _INFO_DATA, _INFO_SLAVE_KIND = 1, 2, 4
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_RTA_DST, _RTA_SRC, _RTA_IIF, _RTA_OIF, _RTA_GATEWAY, _RTA_PREFSRC = 1, 2, 3, 4, 5, 7
_RTA_TABLE, _RTA_MARK, _RTA_VIA, _RTA_NH_ID = 15, 16, 18, 30
_NDA_DST, _NDA_LLADDR, _NDA_MASTER = 1, 2, 9
_AF_BRIDGE, _MAC_LENGTH = 7, 6
_RTA_IP_PROTO, _RTA_SPORT = 27, 28
_GET_RULE, _FRA_SPORT_RANGE = 34, 23
_RTN_LOCAL, _RTM_F_FIB_MATCH = 2, 0x2000
_IFF_LOOPBACK, _IFF_POINTOPOINT, _IFF_NOARP, _IFF_LOWER_UP, _IFF_DORMANT = 0x8, 0x10, 0x80, 1 << 16, 1 << 17
_IFF_UP = 0x1
_IFA_F_TEMPORARY, _IFA_F_DEPRECATED, _SCOPE_GLOBAL = 0x01, 0x20, 0
_NUD_INCOMPLETE, _NUD_FAILED, _NUD_NOARP = 0x01, 0x20, 0x40


def number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def address_from(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def word(value: int) -> bytes:
    return value.to_bytes(4, sys.byteorder)


def _text(value: bytes) -> str:
    return value.rstrip(b"\0").decode(errors="replace")


class Interface(NamedTuple):
    number: int
    name: str
    flags: int
    kind: str  # as in `ip link add type KIND`; empty for hardware
    settings: Attributes  # those of its kind
    vrf: int  # the index of the VRF that it is in, or is; else 0
    is_from_another_namespace: bool
    parent: int  # the index of the interface that it is stacked on, or of a veth's peer; else 0
    master: int  # the index of the bridge, bond or VRF that it is a port of; else 0
    is_usb: bool  # Linux tells from 5.14

    @property
    def is_up(self) -> bool:
        return bool(self.flags & _IFF_UP)

    @property
    def has_carrier(self) -> bool:
        return self.flags & (_IFF_LOWER_UP | _IFF_DORMANT) == _IFF_LOWER_UP

    @property
    def needs_no_gateway(self) -> bool:
        """Whether whatever is sent on it reaches its far end, as on PPP, a raw-IP modem or a tunnel."""
        return bool(self.flags & (_IFF_POINTOPOINT | _IFF_NOARP))

    @property
    def is_virtual_home(self) -> bool:
        """Whether its addresses are the host's own, and no uplink's."""
        return bool(self.flags & _IFF_LOOPBACK) or self.kind in ("dummy", "vrf")


class Address(NamedTuple):
    text: str
    peer: str | None  # of a point-to-point link
    prefix_length: int
    flags: int
    scope: int
    interface: int


class _Neighbour(NamedTuple):
    interface: int
    address: str
    mac: str | None
    is_unanswering: bool


class RouteEntry(NamedTuple):
    """A route as its table lists it."""

    table: int
    source_length: int  # of its `from` prefix
    preferred_source: str | None  # its `src`
    next_hop_id: int  # its `nhid`, or 0


class Header(NamedTuple):
    """What a rule may read of a UDP packet besides its addresses."""

    dscp: int = 0
    source_port: int = 0


_UNMARKED = Header()


class Route(NamedTuple):
    interface: int
    gateway: str | None
    address: str | None  # the source address that the kernel would choose
    is_local: bool


class Tables:
    """One short look: but for routes, each answer is kept. Raises OSError where netlink is barred."""

    def __init__(self, netns: str | None) -> None:
        self.netns = netns
        self._netlink = Netlink(netns)
        self._interfaces: dict[int | str, Interface] = {}
        self._rp_filters: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._netlink.close()

    def interface(self, key: int | str) -> Interface:
        """By index or by name."""
        if key not in self._interfaces:
            index, named = (key, {}) if isinstance(key, int) else (0, {_IFLA_IFNAME: key.encode() + b"\0"})
            self._interfaces[key] = _interface(self._netlink.get(_GET_LINK, _LINK.pack(index, 0), named))
        return self._interfaces[key]

    def route(
        self,
        destination: str,
        *,
        source: str | None = None,
        interface: int = 0,
        mark: int = 0,
        header: Header = _UNMARKED,
    ) -> Route | None:
        """None where there is none, or it is a blackhole or the like.

        IPv4 makes one up for a given interface, as if the destination were on its link: see `entry`.
        """
        answer = self._route(destination, source, {_RTA_OIF: interface, _RTA_MARK: mark}, header=header)
        if answer is None:
            return None
        found = parse_attributes(answer, _ROUTE.size)
        gateway = found.get(_RTA_GATEWAY) or found.get(_RTA_VIA, b"")[2:]
        chosen = found.get(_RTA_PREFSRC)
        return Route(
            number(found.get(_RTA_OIF, b"")),
            address_from(gateway) if gateway else None,
            source or (address_from(chosen) if chosen else None),
            _ROUTE.unpack_from(answer)[3] == _RTN_LOCAL,
        )

    def entry(
        self,
        destination: str,
        *,
        source: str | None = None,
        interface: int = 0,
        mark: int = 0,
        header: Header = _UNMARKED,
    ) -> RouteEntry | None:
        """None where the route is in no table."""
        selectors = {_RTA_OIF: interface, _RTA_MARK: mark}
        answer = self._route(destination, source, selectors, _RTM_F_FIB_MATCH, header)
        if answer is None:
            return None
        found = parse_attributes(answer, _ROUTE.size)
        preferred = address_from(found[_RTA_PREFSRC]) if _RTA_PREFSRC in found else None
        table, next_hop_id = (number(found.get(each, b"")) for each in (_RTA_TABLE, _RTA_NH_ID))
        return RouteEntry(table, _ROUTE.unpack_from(answer)[2], preferred, next_hop_id)

    def source_ports_in_rules(self) -> list[tuple[int, ...]]:
        """The first and the last of each `sport` range."""
        rules = (
            parse_attributes(each, _ROUTE.size) for each in self._netlink.dump(_GET_RULE, bytes(_ROUTE.size))
        )
        return [struct.unpack("=HH", each[_FRA_SPORT_RANGE]) for each in rules if _FRA_SPORT_RANGE in each]

    def accepts(self, sender: str, address: str, interface: int) -> bool:
        """Whether a packet from `sender` to the host's `address` may come in on this interface."""
        return self._route(address, sender, {_RTA_IIF: interface}) is not None

    def rp_filter(self, interface: str) -> int:
        """The setting in force: 0 for none, 1 for strict, 2 for loose."""
        if interface not in self._rp_filters:
            self._rp_filters[interface] = max(self._read_rp_filter(each) for each in ("all", interface))
        return self._rp_filters[interface]

    def addressed_interfaces(self) -> frozenset[str]:
        """Those with a global address, which could be uplinks. A bridge of containers is none."""
        held = {each.interface for each in self._addresses if each.scope == _SCOPE_GLOBAL}
        found = map(self.interface, held)
        return frozenset(each.name for each in found if not each.is_virtual_home and each.kind != "bridge")

    def owners(self, address: str | None) -> list[int]:
        """The interfaces that hold it."""
        return [each.interface for each in self._addresses if each.text == address]

    def addresses(self, interface: int) -> list[Address]:
        """The global ones, of both families."""
        return [
            each for each in self._addresses if (each.interface, each.scope) == (interface, _SCOPE_GLOBAL)
        ]

    @cached_property
    def ipv6_addresses(self) -> list[Address]:
        """The global ones of all interfaces, those that will last first."""
        held = (each for each in self._addresses if each.scope == _SCOPE_GLOBAL and ":" in each.text)
        return sorted(held, key=lambda each: each.flags & (_IFA_F_TEMPORARY | _IFA_F_DEPRECATED))

    def is_unanswering(self, interface: int, neighbour: str | None) -> bool:
        return any(each.is_unanswering and each[:2] == (interface, neighbour) for each in self._neighbours)

    def macs(self, interface: int) -> dict[str, str]:
        """Of its neighbours, by their addresses."""
        return {
            each.address: each.mac for each in self._neighbours if each.interface == interface and each.mac
        }

    def ports(self, master: int) -> list[Interface]:
        return [each for each in self._all_interfaces if each.master == master]

    def ports_toward(self, bridge: int, mac: str | None) -> list[Interface]:
        """Those on which the bridge has learned this address."""
        return [self.interface(port) for *key, port in self._learned_macs if key == [bridge, mac]]

    @cached_property
    def _all_interfaces(self) -> list[Interface]:
        return [*map(_interface, self._netlink.dump(_GET_LINK, _LINK.pack(0, 0)))]

    @cached_property
    def _addresses(self) -> list[Address]:
        addresses = []
        for message in self._netlink.dump(_GET_ADDRESS, _ADDRESS.pack(0, 0, 0, 0)):
            found = parse_attributes(message, _ADDRESS.size)
            far = found.get(_IFA_ADDRESS, b"")
            if len(near := found.get(_IFA_LOCAL) or far) in (4, 16):
                peer = address_from(far) if far and far != near else None
                addresses.append(Address(address_from(near), peer, *_ADDRESS.unpack_from(message)))
        return addresses

    @cached_property
    def _neighbours(self) -> list[_Neighbour]:
        return [
            _Neighbour(
                index, address_from(packed), _mac(found), bool(state & (_NUD_INCOMPLETE | _NUD_FAILED))
            )
            for index, state, found in self._neighbour_entries(socket.AF_UNSPEC)
            if len(packed := found.get(_NDA_DST, b"")) in (4, 16) and not state & _NUD_NOARP
        ]

    @cached_property
    def _learned_macs(self) -> list[tuple[int, str | None, int]]:
        """The bridge, the address and the port."""
        return [
            (number(found[_NDA_MASTER]), _mac(found), port)
            for port, _, found in self._neighbour_entries(_AF_BRIDGE)
            if _NDA_MASTER in found
        ]

    def _neighbour_entries(self, family: int) -> Iterator[tuple[int, int, Attributes]]:
        for message in self._netlink.dump(_GET_NEIGHBOUR, _NEIGHBOUR.pack(family, 0, 0)):
            _, index, state = _NEIGHBOUR.unpack_from(message)
            yield index, state, parse_attributes(message, _NEIGHBOUR.size)

    def _route(
        self,
        destination: str,
        source: str | None,
        selectors: dict[int, int],
        flags: int = 0,
        header: Header = _UNMARKED,
    ) -> bytes | None:
        attributes = {_RTA_DST: _packed(destination)}
        if source:
            attributes[_RTA_SRC] = _packed(source)
        attributes |= {kind: word(value) for kind, value in selectors.items() if value}
        if header.source_port:
            attributes |= {
                _RTA_IP_PROTO: bytes([socket.IPPROTO_UDP]),
                _RTA_SPORT: header.source_port.to_bytes(2),
            }
        family, bits = (socket.AF_INET6, 128) if ":" in destination else (socket.AF_INET, 32)
        try:
            request = _ROUTE_REQUEST.pack(family, bits, bits * bool(source), header.dscp << 2, flags)
            return self._netlink.get(_GET_ROUTE, request, attributes)
        except OSError:
            return None

    def _read_rp_filter(self, scope: str) -> int:
        try:
            with entered(self.netns), open(f"/proc/sys/net/ipv4/conf/{scope}/rp_filter") as setting:
                return int(setting.read())
        except OSError:
            return 0


def _mac(neighbour: Attributes) -> str | None:
    packed = neighbour.get(_NDA_LLADDR, b"")
    return packed.hex(":") if len(packed) == _MAC_LENGTH and any(packed) else None


def _interface(message: bytes) -> Interface:
    index, flags = _LINK.unpack_from(message)
    found = parse_attributes(message, _LINK.size)
    info = parse_attributes(found.get(_IFLA_LINKINFO, b""))
    kind, is_in_a_vrf = _text(info.get(_INFO_KIND, b"")), _text(info.get(_INFO_SLAVE_KIND, b"")) == "vrf"
    return Interface(
        index,
        _text(found[_IFLA_IFNAME]),
        flags,
        kind,
        parse_attributes(info.get(_INFO_DATA, b"")),
        index if kind == "vrf" else number(found[_IFLA_MASTER]) if is_in_a_vrf else 0,
        _IFLA_LINK_NETNSID in found,
        0 if _IFLA_LINK_NETNSID in found else number(found.get(_IFLA_LINK, b"")),
        number(found.get(_IFLA_MASTER, b"")),
        _text(found.get(_IFLA_PARENT_DEV_BUS_NAME, b"")) == "usb",
    )
