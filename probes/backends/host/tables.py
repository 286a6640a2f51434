"""The kernel's interfaces, addresses, routes and neighbours, in one network namespace."""

from __future__ import annotations

import socket
import struct
import sys
from functools import cached_property
from typing import NamedTuple, Self

from probes.backends.host.netlink import Attributes, Netlink, parse_attributes
from probes.netns import entered

_GET_LINK, _GET_ADDRESS, _GET_ROUTE, _GET_NEIGHBOUR = 18, 22, 26, 30
_LINK = struct.Struct("=4xiI4x")  # index, flags
_ADDRESS = struct.Struct("=2xBBi")  # flags, scope, the interface's index
_ROUTE = struct.Struct("=BBB4xBI")  # family, the lengths of destination and source, type, flags
_NEIGHBOUR = struct.Struct("=4xiH2x")  # the interface's index, state
_IFLA_IFNAME, _IFLA_MASTER, _IFLA_LINKINFO, _IFLA_LINK_NETNSID = 3, 10, 18, 37
_INFO_KIND, _INFO_DATA, _INFO_SLAVE_KIND = 1, 2, 4
_IFA_ADDRESS, _IFA_LOCAL = 1, 2
_RTA_DST, _RTA_SRC, _RTA_IIF, _RTA_OIF, _RTA_GATEWAY, _RTA_PREFSRC = 1, 2, 3, 4, 5, 7
_RTA_MARK, _RTA_VIA = 16, 18
_NDA_DST = 1
_RTN_LOCAL, _RTM_F_FIB_MATCH = 2, 0x2000
_IFF_LOOPBACK, _IFF_POINTOPOINT, _IFF_NOARP, _IFF_LOWER_UP, _IFF_DORMANT = 0x8, 0x10, 0x80, 1 << 16, 1 << 17
_IFF_UP = 0x1
_IFA_F_TEMPORARY, _IFA_F_DEPRECATED, _SCOPE_GLOBAL = 0x01, 0x20, 0
_NUD_INCOMPLETE, _NUD_FAILED = 0x01, 0x20


def number(value: bytes) -> int:
    return int.from_bytes(value, sys.byteorder)


def address_from(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def _word(value: int) -> bytes:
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


class _Address(NamedTuple):
    text: str
    flags: int
    scope: int
    interface: int


class Route(NamedTuple):
    interface: int
    gateway: str | None
    address: str | None  # the source address that the kernel would choose
    is_local: bool


class Tables:
    """One short look: but for routes, each answer is kept. Raises OSError where netlink is barred."""

    def __init__(self, netns: str | None) -> None:
        self._netns = netns
        self._netlink = Netlink(netns)
        self._interfaces: dict[int | str, Interface] = {}
        self._rp_filters: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._netlink.close()

    def interface(self, key: int | str) -> Interface:
        """By index or by name."""
        if key not in self._interfaces:
            index, named = (key, {}) if isinstance(key, int) else (0, {_IFLA_IFNAME: key.encode() + b"\0"})
            self._interfaces[key] = _interface(self._netlink.get(_GET_LINK, _LINK.pack(index, 0), named))
        return self._interfaces[key]

    def route(
        self, destination: str, *, source: str | None = None, interface: int = 0, mark: int = 0
    ) -> Route | None:
        """None where there is none, or it is a blackhole or the like.

        IPv4 makes one up for a given interface, as if the destination were on its link: see `is_listed`.
        """
        answer = self._route(destination, source, {_RTA_OIF: interface, _RTA_MARK: mark})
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

    def is_listed(self, destination: str, *, source: str | None, interface: int, mark: int) -> bool:
        """Whether the route is in some table."""
        selectors = {_RTA_OIF: interface, _RTA_MARK: mark}
        return self._route(destination, source, selectors, _RTM_F_FIB_MATCH) is not None

    def accepts(self, sender: str, address: str, interface: int) -> bool:
        """Whether a packet from `sender` to the host's `address` may come in on this interface."""
        return self._route(address, sender, {_RTA_IIF: interface}) is not None

    def rp_filter(self, interface: str) -> int:
        """The setting in force: 0 for none, 1 for strict, 2 for loose."""
        if interface not in self._rp_filters:
            self._rp_filters[interface] = max(self._read_rp_filter(each) for each in ("all", interface))
        return self._rp_filters[interface]

    def owners(self, address: str | None) -> list[int]:
        """The interfaces that hold it."""
        return [each.interface for each in self._addresses if each.text == address]

    def addresses(self, interface: int) -> list[str]:
        """The global ones, of both families."""
        held = (each for each in self._addresses if each.interface == interface)
        return [each.text for each in held if each.scope == _SCOPE_GLOBAL]

    def ipv6_addresses(self, interface: int) -> list[str]:
        """The global ones, those that will last first."""
        held = [
            each for each in self._addresses if (each.interface, each.scope) == (interface, _SCOPE_GLOBAL)
        ]
        held.sort(key=lambda each: each.flags & (_IFA_F_TEMPORARY | _IFA_F_DEPRECATED))
        return [each.text for each in held if ":" in each.text]

    @cached_property
    def _addresses(self) -> list[_Address]:
        addresses = []
        for message in self._netlink.dump(_GET_ADDRESS, _ADDRESS.pack(0, 0, 0)):
            found = parse_attributes(message, _ADDRESS.size)
            if len(packed := found.get(_IFA_LOCAL) or found.get(_IFA_ADDRESS, b"")) in (4, 16):
                addresses.append(_Address(address_from(packed), *_ADDRESS.unpack_from(message)))
        return addresses

    @cached_property
    def unanswering_neighbours(self) -> set[tuple[int, str]]:
        """Each with its interface."""
        silent = set()
        for message in self._netlink.dump(_GET_NEIGHBOUR, _NEIGHBOUR.pack(0, 0)):
            index, state = _NEIGHBOUR.unpack_from(message)
            if state & (_NUD_INCOMPLETE | _NUD_FAILED):
                packed = parse_attributes(message, _NEIGHBOUR.size).get(_NDA_DST, b"")
                if len(packed) in (4, 16):
                    silent.add((index, address_from(packed)))
        return silent

    def _route(
        self, destination: str, source: str | None, selectors: dict[int, int], flags: int = 0
    ) -> bytes | None:
        attributes = {_RTA_DST: _packed(destination)}
        if source:
            attributes[_RTA_SRC] = _packed(source)
        attributes |= {kind: _word(value) for kind, value in selectors.items() if value}
        family, bits = (socket.AF_INET6, 128) if ":" in destination else (socket.AF_INET, 32)
        try:
            return self._netlink.get(
                _GET_ROUTE, _ROUTE.pack(family, bits, bits * bool(source), 0, flags), attributes
            )
        except OSError:
            return None

    def _read_rp_filter(self, scope: str) -> int:
        try:
            with entered(self._netns), open(f"/proc/sys/net/ipv4/conf/{scope}/rp_filter") as setting:
                return int(setting.read())
        except OSError:
            return 0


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
    )
