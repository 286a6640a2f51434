"""The description of an Internet: autonomous systems, their addresses, and the business between them."""

from __future__ import annotations

import ipaddress
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from itertools import combinations
from typing import NamedTuple

from monitord.lab.scenario import PUBLIC_POOL, Scenario, Segment, Uplink
from tests.support.lab.announcements import Announcement

_FIRST_PRIVATE_ASN = 64512
_BLOCK_LENGTH = 22
_LINK_SPACING = 28


class Role(Enum):
    """What a neighbour is to a network. The value is the local preference of the neighbour's routes."""

    CUSTOMER = 300
    PEER = 200
    PROVIDER = 100


@dataclass(eq=False)
class System:
    """An autonomous system. It always announces `hosts`, and `links` only if it `announces_links`."""

    name: str
    asn: int
    hosts: ipaddress.IPv4Network
    links: ipaddress.IPv4Network
    announces_links: bool
    routers: list[str]

    @property
    def announced(self) -> list[ipaddress.IPv4Network]:
        return [self.hosts, self.links] if self.announces_links else [self.hosts]


class Session(NamedTuple):
    """One end of an external BGP session."""

    neighbour: str
    role: Role
    segment: Segment
    is_backup: bool = False  # used only for what no other neighbour offers


class Internet:
    """The scenario holds the wires and the IGP's costs. It has no say in the routes."""

    def __init__(self, seed: int) -> None:
        self.scenario = Scenario()
        self.chance = random.Random(seed)
        self.balances = False  # whether OSPF uses all paths of equal cost
        self.systems: dict[str, System] = {}
        self.system_of: dict[str, System] = {}  # by router
        self.loopbacks: dict[str, str] = {}
        self.sessions: dict[str, list[Session]] = {}
        self.exchanges: list[Segment] = []
        self._blocks = self._scattered(ipaddress.IPv4Network(PUBLIC_POOL), _BLOCK_LENGTH)
        self._free: dict[ipaddress.IPv4Network, Iterator[ipaddress.IPv4Network]] = {}

    def system(self, name: str, links: Sequence[tuple[str, str]], *, announces_links: bool = True) -> None:
        """Add a network from its inner links. The place `west` makes the router `NAME-west`."""
        routers = [f"{name}-{place}" for place in dict.fromkeys(place for link in links for place in link)]
        asn = _FIRST_PRIVATE_ASN + len(self.systems)
        system = System(name, asn, next(self._blocks), next(self._blocks), announces_links, routers)
        self.systems[name] = system
        for router in routers:
            self.system_of[router], self.sessions[router] = system, []
            self.loopbacks[router] = self._segment([router], system.links, 32).addresses[router]
        for one, other in links:
            self._link(f"{name}-{one}", f"{name}-{other}", self.chance.randrange(100, 1000))

    def transit(self, provider: str, customer: str, *, is_backup: bool = False) -> None:
        """Link two routers, with addresses of the provider's."""
        segment = self._link(provider, customer)
        self.sessions[provider].append(Session(customer, Role.CUSTOMER, segment))
        self.sessions[customer].append(Session(provider, Role.PROVIDER, segment, is_backup))

    def peering(self, one: str, other: str) -> None:
        self._peer(one, other, self._link(one, other))

    def exchange(self, members: Sequence[str]) -> None:
        """A LAN that nobody announces, on which every member peers with every other."""
        self.exchanges.append(self.scenario.segment(members, next(next(self._blocks).subnets(new_prefix=24))))
        for one, other in combinations(members, 2):
            self._peer(one, other, self.exchanges[-1])

    def source(self, name: str, router: str, *, host: str | None = None) -> None:
        """Sources that name the same `host` are uplinks of one machine."""
        node = self.scenario.host(host or name)
        self.scenario.sources[name] = Uplink(node.name, len(node.segments))
        self._segment([router, node.name], self.system_of[router].hosts, 30)

    def receiver(self, name: str, router: str) -> None:
        self.scenario.host(name)
        segment = self._segment([router, name], self.system_of[router].hosts, 30)
        self.scenario.receivers[name] = segment.addresses[name]

    def announcements(self) -> list[Announcement]:
        systems = self.systems.values()
        return [Announcement(prefix, each.asn, each.name) for each in systems for prefix in each.announced]

    def is_inner(self, segment: Segment) -> bool:
        """Whether it links two routers of one network."""
        systems = [self.system_of.get(name) for name in segment.addresses]
        return len(systems) == 2 and systems[0] is systems[1]

    def _peer(self, one: str, other: str, segment: Segment) -> None:
        self.sessions[one].append(Session(other, Role.PEER, segment))
        self.sessions[other].append(Session(one, Role.PEER, segment))

    def _link(self, owner: str, other: str, cost: int = 1) -> Segment:
        return self._segment([owner, other], self.system_of[owner].links, self.chance.choice([30, 31]), cost)

    def _segment(
        self, members: list[str], block: ipaddress.IPv4Network, length: int, cost: int = 1
    ) -> Segment:
        if block not in self._free:
            self._free[block] = self._scattered(block, _LINK_SPACING)
        return self.scenario.segment(members, next(next(self._free[block]).subnets(new_prefix=length)), cost)

    def _scattered(self, block: ipaddress.IPv4Network, length: int) -> Iterator[ipaddress.IPv4Network]:
        parts = list(block.subnets(new_prefix=length))
        return iter(self.chance.sample(parts, len(parts)))
