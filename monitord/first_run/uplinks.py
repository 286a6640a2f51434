"""This host's uplinks as sources. The routes name them, and the kernel confirms where each source leaves."""

from __future__ import annotations

import logging
import socket
from collections.abc import Collection, Iterator, Mapping, Sequence
from ipaddress import ip_address
from typing import NamedTuple

from pydantic import ValidationError

from monitord.config import Source, addresses
from monitord.config.problems import quoted, suggestion
from monitord.model.errors import InputError, MonitordError
from probes.backends.host import ways_out
from probes.backends.host.tables import Tables
from probes.backends.sockets.egress import Egress
from probes.backends.sockets.exit_finder import ExitFinder, Lookups
from probes.exits import Exit, Uplink, family_name
from probes.model import ProbeError

log = logging.getLogger(__name__)

_Leg = tuple[str, Uplink]  # with its address family


class SourceRoutes(NamedTuple):
    """A source, and how it leaves toward each destination."""

    source: Source
    exits: Mapping[str, Exit]
    obstacles: Mapping[str, str]  # by destination, with the cure

    @property
    def reached(self) -> list[str]:
        return [each for each in self.exits if each not in self.obstacles]

    @property
    def is_tunnel(self) -> bool:
        return any(self.exits[each].tunnel for each in self.reached)

    @property
    def description(self) -> str:
        uplinks = " and ".join(dict.fromkeys(str(self.exits[each].uplink) for each in self.reached))
        return (
            f"{self.source.name} on {uplinks}" if self.source.name == self.source.source_address else uplinks
        )


class Survey(NamedTuple):
    source_routes: list[SourceRoutes]
    attached: set[str]  # destinations that need no uplink, though a bound source would send them out by it


def survey(destinations: Collection[str], via: Sequence[str]) -> Survey:
    """By the interfaces and addresses in `via`, or else all, the host's favourite first. Sends nothing."""
    try:
        with Tables(None) as tables:
            finder = _Finder(tables, destinations)
            source_routes = finder.by_interfaces(via) if via else finder.by_routes()
            return Survey(source_routes, set(filter(finder.is_attached, destinations)))
    except OSError as error:
        raise MonitordError(
            f"cannot read this host's routes: {error.strerror}; list the sources in a config, "
            "and use `monitord once`"
        ) from None


class _Finder:
    def __init__(self, tables: Tables, destinations: Collection[str]) -> None:
        self._tables, self._destinations = tables, destinations
        self._interfaces = {name: tables.interface(index) for index, name in socket.if_nameindex()}
        self._rules = ways_out.rules()
        self._legs: dict[_Leg, list[ways_out.NextHop]] = {}
        hops = ways_out.next_hops(destinations)
        for hop in sorted(hops, key=lambda hop: (hop.table != ways_out.MAIN_TABLE, hop.version, hop.metric)):
            interface = tables.interface(hop.interface)
            # Any other route is to an attached network, such as a bridge of containers.
            leads_on = hop.is_default or hop.gateway or interface.needs_no_gateway
            if leads_on and not interface.is_virtual_home:
                leg = (f"IPv{hop.version}", Uplink(interface.name, hop.gateway))
                self._legs.setdefault(leg, []).append(hop)

    def by_routes(self) -> list[SourceRoutes]:
        for name, interface in self._interfaces.items():
            # Its routes went down with it, so its address is the only sign that it was in use.
            if not interface.is_up and self._tables.addresses(interface.number):
                log.warning("left out %s, as it is down: bring it up with `ip link set`", name)
        source_routes = []
        for name in dict.fromkeys(uplink.interface for _, uplink in self._legs):
            if _can_be_configured(name):
                source_routes += self._ways_by(name) or [self._way(name, Egress(name))]
            else:
                log.warning("left out %s, as no config can hold its name: rename it", quoted(name))
        return source_routes

    def by_interfaces(self, names: Sequence[str]) -> list[SourceRoutes]:
        source_routes = []
        for name in names:
            if name not in self._interfaces and (address := addresses.literal(name)):
                if [*map(addresses.literal, names)].count(address) > 1:
                    raise InputError(f"--via: {address} is given twice; name two different addresses")
                source_routes.append(self._way_from(str(address)))
                continue
            if name not in self._interfaces:
                raise InputError(f"--via: no interface is named {quoted(name)}; {self._suggestion(name)}")
            if not _can_be_configured(name):
                raise InputError(f"--via: no config can hold the name {quoted(name)}; rename the interface")
            if names.count(name) > 1:
                raise InputError(f"--via: {quoted(name)} is given twice; name two different interfaces")
            source_routes += self._ways_by(name) or [self._way(name, Egress(name), needs_a_route=False)]
        return source_routes

    def is_attached(self, destination: str) -> bool:
        route = self._tables.route(destination)
        if route is None or route.gateway:
            return False
        uplink = Uplink(self._tables.interface(route.interface).name)
        return route.is_local or (family_name(destination), uplink) not in self._legs

    def _way_from(self, address: str) -> SourceRoutes:
        """For a firewall or a rule that chooses the line by it. If none does, its interface is meant."""
        owners = self._tables.owners(address)
        if not owners or ip_address(address).is_link_local:
            raise InputError(f"--via: {address} is no global address of this host; see `ip address`")
        routes = self._way(address, Egress(source_address=address), needs_a_route=False)
        owner = next(filter(None, (each.address_owner for each in routes.exits.values())), None)
        if owner and _can_be_configured(owner):
            return self._way(address, Egress(owner, address), needs_a_route=False)
        return routes

    def _suggestion(self, name: str) -> str:
        uplinks = dict.fromkeys(uplink.interface for _, uplink in self._legs)
        return suggestion(name, uplinks if len(uplinks) > 1 else self._interfaces)

    def _ways_by(self, interface: str) -> list[SourceRoutes]:
        """One for each of its gateways that a source can choose."""
        families = set(map(family_name, self._destinations))
        legs = [leg for leg in self._legs if leg[1].interface == interface and leg[0] in families]
        defaults = [leg for leg in legs if any(hop.is_default for hop in self._legs[leg])]
        found: dict[Uplink, SourceRoutes] = {}
        for leg in legs:
            if any(_takes(routes, leg) for routes in found.values()):
                continue
            # Binding to the interface leaves the choice among its gateways to the kernel.
            has_rivals = leg in defaults and any(other != leg and other[0] == leg[0] for other in defaults)
            bound, ruled = Egress(interface), list(self._selectors(leg))
            tried = [
                self._way(interface, each) for each in ([*ruled, bound] if has_rivals else [bound, *ruled])
            ]
            if routes := next((each for each in tried if _takes(each, leg)), None):
                found[leg[1]] = routes
            elif has_rivals or any(each.source.fwmark for each in tried):
                self._say_why_not(leg, tried)
        if len(found) == 1:
            return list(found.values())
        return [
            routes._replace(source=routes.source.model_copy(update={"name": str(uplink).replace(" ", "-")}))
            for uplink, routes in found.items()
        ]

    def _say_why_not(self, leg: _Leg, tried: Sequence[SourceRoutes]) -> None:
        if not self._interfaces[leg[1].interface].has_carrier:
            return  # that is said of the whole interface
        marked = (why for routes in tried if routes.source.fwmark for why in routes.obstacles.values())
        cure = (
            "only a rule can choose that gateway: give the host a further address, "
            "with `ip rule add from ADDRESS lookup N` and a default route by that gateway in table N"
        )
        log.warning("left out %s, as %s", leg[1], next(marked, cure))

    def _selectors(self, leg: _Leg) -> Iterator[Egress]:
        """What the rules say would choose the tables that hold it."""
        tables = {hop.table for hop in self._legs[leg]}
        rules = [rule for rule in self._rules if rule.table in tables]
        for address, *_ in self._tables.addresses(self._legs[leg][0].interface):
            if any(rule.sources and ip_address(address) in rule.sources for rule in rules):
                yield Egress(source_address=address)
        yield from (Egress(fwmark=mark) for mark in dict.fromkeys(rule.mark for rule in rules) if mark)

    def _way(self, name: str, egress: Egress, *, needs_a_route: bool = True) -> SourceRoutes:
        source = Source(
            name=name, interface=egress.interface, source_address=egress.source_address, fwmark=egress.fwmark
        )
        exits = self._exits(egress)
        obstacles = {
            destination: why
            for destination, found in exits.items()
            if (why := found.fault or (needs_a_route and self._why_no_uplink(destination, found)))
        }
        return SourceRoutes(source, exits, obstacles)

    def _exits(self, egress: Egress) -> dict[str, Exit]:
        try:
            families = egress.families()
            egress.check(families[0])
        except ProbeError as error:
            return dict.fromkeys(self._destinations, Exit(fault=str(error)))
        finder = ExitFinder(egress, self._tables, Lookups(0))
        lacks_ipv6 = egress.source_address is None and socket.AF_INET6 not in families
        no_ipv6 = Exit(fault="this host has no IPv6: use receivers of another family")
        return {
            each: no_ipv6 if lacks_ipv6 and ":" in each else finder.exit_toward(each)
            for each in self._destinations
        }

    def _why_no_uplink(self, destination: str, found: Exit) -> str | None:
        family = family_name(destination)
        if found.uplink and (family, found.uplink) in self._legs:
            return None
        return found.why_silent or f"{found.interface} has no {family} route through a gateway: add one"


def _takes(routes: SourceRoutes, leg: _Leg) -> bool:
    return any((family_name(each), routes.exits[each].uplink) == leg for each in routes.reached)


def _can_be_configured(interface: str) -> bool:
    """Linux allows control characters in a name, and bytes that are no text."""
    try:
        return "\ufffd" not in interface and Source(name=interface, interface=interface).name == interface
    except ValidationError:
        return False
