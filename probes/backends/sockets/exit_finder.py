"""Asking the kernel the routing questions that a source's probes will, and reading its answers."""

from __future__ import annotations

import socket
from ipaddress import IPv6Address, ip_network
from typing import NamedTuple

from probes.addresses import common_prefix_length
from probes.backends.host.tables import Header, Interface, Route, Tables
from probes.backends.host.tunnels import tunnel_under
from probes.backends.sockets.egress import Egress
from probes.backends.sockets.origins import ipv6_origin
from probes.exits import Exit, Uplink, family_name
from probes.gateways import is_virtual_mac

_STRICT = 1
_MOST_NEIGHBOURS = 16
_HASHES_TRIED = 64


class _Lookup(NamedTuple):
    route: Route
    is_made_up: bool = False  # it is in no table, so only proxy ARP would make it work
    is_filtered: bool = False  # rp_filter would drop the destination's replies
    is_address_a_guess: bool = False
    is_binding_ignored: bool = False


class Lookups:
    """What holds for each destination until the host's routing changes."""

    def __init__(self, revision: int) -> None:
        self.revision = revision
        self.found: dict[str, _Lookup | None] = {}


class ExitFinder:
    """For one look. Carriers and neighbours are read anew, as the news of them is late or not sent."""

    def __init__(self, egress: Egress, tables: Tables, lookups: Lookups) -> None:
        self._egress, self._tables, self._lookups = egress, tables, lookups.found
        self._bound = tables.interface(egress.interface) if egress.interface else None
        self._mark = egress.fwmark or 0
        self._header = Header(egress.dscp or 0, egress.source_ports[0] if egress.source_ports else 0)
        self._ignoring: dict[tuple[int, str], bool] = {}  # by next-hop object and source address
        self._described: dict[tuple[_Lookup | None, str], Exit] = {}

    def exit_toward(self, destination: str) -> Exit:
        if destination not in self._lookups:
            self._lookups[destination] = self._look_up(destination)
        key = (self._lookups[destination], family_name(destination))
        if key not in self._described:
            self._described[key] = self._describe(*key)
        return self._described[key]

    def _look_up(self, destination: str) -> _Lookup | None:
        own = self._egress.source_address
        if own and family_name(own) != family_name(destination):
            return None
        if ":" in destination and self._egress.source_ports and not self._bound:
            # A socket would ask from a port outside the range.
            return _Lookup(found) if (found := self._route(destination, own)) else None
        if ":" in destination:
            # Only a socket has the preference for stable addresses, and insists on its interface.
            origin = ipv6_origin(self._egress, self._tables, destination, socket.SOCK_DGRAM)
            if not (origin.address and (route := self._ipv6_route(destination, origin.address))):
                return None
            is_ignored = self._ignores_the_binding(destination, origin.address)
            return _Lookup(route, is_address_a_guess=origin.is_a_guess, is_binding_ignored=is_ignored)
        route = self._ipv4_route(destination)
        if route is None:
            return None
        if route.is_local:
            return _Lookup(route)
        interface = self._tables.interface(route.interface)
        is_made_up = not (self._bound is None or route.gateway or interface.needs_no_gateway) and (
            not self._tables.entry(
                destination,
                source=route.address,
                interface=self._bound.number,
                mark=self._mark,
                header=self._header,
            )
        )
        is_filtered = bool(route.address and self._tables.rp_filter(interface.name)) and (
            not self._tables.accepts(destination, str(route.address), route.interface)
        )
        return _Lookup(route, is_made_up, is_filtered)

    def _route(self, destination: str, source: str | None) -> Route | None:
        bound = self._bound.number if self._bound else 0
        return self._tables.route(
            destination, source=source, interface=bound, mark=self._mark, header=self._header
        )

    def _ipv4_route(self, destination: str) -> Route | None:
        route = self._route(destination, self._egress.source_address)
        if route and self._egress.takes_its_interfaces_address:
            return self._route(destination, route.address)
        return route

    def _ipv6_route(self, destination: str, address: str) -> Route | None:
        is_routed_by_address = self._bound or self._egress.source_address
        for source in (address, None) if is_routed_by_address else (None, address):
            route = self._route(destination, source)
            if route and (self._bound is None or self._bound.vrf or route.interface == self._bound.number):
                return route._replace(address=address)
        return Route(self._bound.number, None, address, False) if self._bound else None

    def _ignores_the_binding(self, destination: str, address: str) -> bool:
        """Older kernels choose the leg of an IPv6 next-hop group by its hash, whatever the interface."""
        if not (self._bound and (group := self._next_hop_id(destination, address, self._bound))):
            return False
        if (group, address) not in self._ignoring:
            nearby = (str(IPv6Address(int(IPv6Address(destination)) ^ each)) for each in range(_HASHES_TRIED))
            alike = (each for each in nearby if self._next_hop_id(each, address, self._bound) == group)
            legs = {route.interface for each in alike if (route := self._route(each, address))}
            self._ignoring[group, address] = self._bound.number in legs and len(legs) > 1
        return self._ignoring[group, address]

    def _next_hop_id(self, destination: str, address: str, bound: Interface) -> int:
        entry = self._tables.entry(
            destination, source=address, interface=bound.number, mark=self._mark, header=self._header
        )
        return entry.next_hop_id if entry else 0

    def _describe(self, lookup: _Lookup | None, family: str) -> Exit:
        if lookup is None:
            bound = self._bound
            return Exit(fault=(bound and _no_carrier(bound)) or self._no_route(family))
        route = lookup.route
        interface = self._tables.interface(route.interface)
        if route.is_local:
            return Exit(interface.name, route.address, is_direct=True)
        if lookup.is_binding_ignored:
            return Exit(fault=_binding_ignored(interface, str(route.address)))
        tunnel = tunnel_under(route, self._tables)
        underlay = tunnel.underlay if tunnel else None
        found = Exit(
            interface.name,
            route.address,
            route.gateway,
            is_direct=not (route.gateway or interface.needs_no_gateway or lookup.is_made_up),
            address_owner=self._other_owner(route),
            tunnel=tunnel.kind if tunnel else None,
            underlay=underlay and Uplink(self._tables.interface(underlay.interface).name, underlay.gateway),
            fault=_no_carrier(interface),
            why_silent=self._no_route(family)
            if lookup.is_made_up
            else (underlay and self._dead_end(underlay)) or self._dead_end(route),
            why_filtered=self._rp_filter(interface) if lookup.is_filtered else None,
            is_address_a_guess=lookup.is_address_a_guess,
        )
        return found if found.is_direct else self._with_its_far_end(found, interface, family)

    def _with_its_far_end(self, found: Exit, interface: Interface, family: str) -> Exit:
        held = [each for each in self._tables.addresses(interface.number) if family_name(each.text) == family]
        peer = next((each.peer for each in held if each.peer), None)
        if family == "IPv6" and interface.needs_no_gateway:  # its peer has only a link-local address
            peer = found.gateway or peer
        subnets = {
            str(ip_network((each.peer or each.text, each.prefix_length), strict=False)) for each in held
        }
        gateway, macs = found.gateway or peer or "", self._tables.macs(interface.number)
        neighbours = [gateway] if gateway in macs else []
        if neighbours and is_virtual_mac(macs[gateway]):  # the routers' own addresses are close to it
            neighbours = sorted(macs, key=lambda each: (-common_prefix_length(each, gateway), each))
        may_learn_more = interface.kind == "bridge" or not (neighbours or interface.needs_no_gateway)
        return found._replace(
            peer=peer,
            subnets=tuple(sorted(subnets)),
            neighbours=tuple((each, macs[each]) for each in neighbours[:_MOST_NEIGHBOURS]),
            is_on_usb=interface.is_usb,
            is_provisional=bool(gateway) and may_learn_more,
        )

    def _other_owner(self, route: Route) -> str | None:
        owners = self._tables.owners(route.address)
        # An unnumbered interface uses another's address, and is still the interface that was asked for.
        if not owners or route.interface in owners or self._egress.takes_its_interfaces_address:
            return None
        owner = self._tables.interface(owners[0])
        return None if owner.is_virtual_home else owner.name

    def _dead_end(self, route: Route) -> str | None:
        interface = self._tables.interface(route.interface)
        if interface.has_carrier and self._tables.is_unanswering(route.interface, route.gateway):
            asking = "neighbour discovery" if ":" in str(route.gateway) else "ARP"
            return (
                f"the gateway {route.gateway} on {interface.name} does not answer {asking}: "
                "check that router or modem, and the route's gateway address"
            )
        return _no_carrier(interface)

    def _no_route(self, family: str) -> str:
        egress = self._egress
        if egress.source_address and family_name(egress.source_address) != family:
            return (
                f"there is no {family} route from source_address {egress.source_address}: "
                "use `interface` in its place, or set the receiver's `family`"
            )
        selectors = (("by", egress.interface), ("from", egress.source_address), ("for fwmark", egress.fwmark))
        chosen = "".join(f" {word} {value}" for word, value in selectors if value)
        command = "ip -6 route" if family == "IPv6" else "ip route"
        device = f" dev {egress.interface} metric 2000" if egress.interface else ""
        return (
            f"there is no {family} route{chosen}: add one, as with "
            f"`{command} add default via GATEWAY{device}`, or use receivers of another family"
        )

    def _rp_filter(self, interface: Interface) -> str:
        setting = "net.ipv4.conf.{}.rp_filter".format(interface.name.replace(".", "/"))
        if self._tables.rp_filter(interface.name) == _STRICT:
            return (
                f"strict rp_filter drops the replies that come in on {interface.name}: "
                f"run `sysctl -w {setting}=2`, and keep that in /etc/sysctl.d"
            )
        return (
            f"rp_filter drops the replies that come in on {interface.name}, as no route leads back without a "
            f"mark: add one, or set {setting} and net.ipv4.conf.all.rp_filter to 0"
        )


def _binding_ignored(interface: Interface, address: str) -> str:
    return (
        "this kernel would send some of its IPv6 probes by another leg of the next-hop group than "
        f"{interface.name}: run `ip -6 rule add from {address} lookup N`, "
        f"and add a default route by {interface.name} to table N"
    )


def _no_carrier(interface: Interface) -> str | None:
    return None if interface.has_carrier else f"{interface.name} has no carrier: check its cable or modem"
