"""A scenario as a simulator that answers single probes."""

from __future__ import annotations

import asyncio
import hashlib
import ipaddress
import math
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from monitord.lab.chance import Chance, Chances
from monitord.lab.mpls.ttl import Role, Switch
from monitord.lab.mpls.tunnels import Tunnels
from monitord.lab.routing import NextHop, Routes, Table
from monitord.lab.scenario import REWRITTEN_TTL, Node, Scenario, Segment
from monitord.lab.transit import Transit, transit
from probes.model import (
    InterfaceInfo,
    InterfaceRole,
    Probe,
    ProbeError,
    ProberStats,
    Protocol,
    Reply,
    ReplyKind,
)

_Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_ERROR_BURST = 6
_LONGEST_WALK = 64
_UNHINDERED = Transit(0.0), Transit(0.0)
_PORT_UNREACHABLE_CODES = {4: 3, 6: 4}
_PROHIBITED_CODES = {4: 13, 6: 1}


class _Visit(NamedTuple):
    node: Node
    address: str  # the one that its errors come from
    switch: Switch | None = None  # where the probe comes with an MPLS label


class _Walk(NamedTuple):
    routers: list[_Visit]
    owner: _Visit | None  # who holds the destination
    no_route: bool


# Who answers, from which address, how, with which ICMP code, and quoting which labels.
_Answer = tuple[Node, str, ReplyKind, int, tuple[int, ...]]


class Simulator:
    """Follows the scenario as it changes. Time is the event loop's, so a virtual clock works."""

    def __init__(
        self, scenario: Scenario, *, seed: int = 0, round_trip: float = 0.0, jitter: float = 0.0
    ) -> None:
        """`jitter` is the mean of a random wait, with a long tail, that each reply adds."""
        self.jitter = jitter
        self.scenario = scenario
        self.round_trip = round_trip
        self.down: set[str] = set()  # sources whose probers fail
        self._chances = Chances(seed)
        self._routes = Routes(scenario)
        self._has_delays = any(each.delay for each in scenario.segments)
        self._transits: dict[tuple[str, ...], tuple[Transit, Transit]] = {}
        self._faults = dict(scenario.faults)
        self._walks: dict[tuple[str, str, Protocol, int], _Walk] = {}
        self._visits: dict[_Visit, _Visit] = {}  # walks share them
        self._reply_ttls: dict[tuple[str, str, int], int] = {}
        self._receivers = set(scenario.receivers.values())
        self._port_unreachable = _PORT_UNREACHABLE_CODES[scenario.pool.version]
        self._buckets: dict[tuple[str, str], tuple[float, float]] = {}
        self._counters: Counter[str] = Counter()
        self._readdressings: Counter[str] = Counter()
        self._reshuffles: Counter[str] = Counter()

    def prober(self, source: str, rate: float = 500) -> SimulatedProber:
        return SimulatedProber(self, source, rate)

    def reshuffle(self, source: str) -> None:
        """Give each of a source's flows another port, as a NAT does that has forgotten them."""
        self._reshuffles[source] += 1
        self._walks = {key: walk for key, walk in self._walks.items() if key[0] != source}

    def readdress(self, source: str) -> None:
        """Give a source's host another address on its uplink, and its NAT gateway too."""
        for name, segment in self._routes.leaseholders(source):
            self.scenario.lease(name, segment)
        self._readdressings[source] += 1

    def true_path(self, source: str, receiver: str, protocol: Protocol = Protocol.ICMP) -> list[str]:
        """The routers between a source and a receiver, for the first flow."""
        walk = self._walk(source, Probe(self.scenario.receivers[receiver], 0, protocol), self._chances.fixed)
        return [visit.node.name for visit in walk.routers]

    def answer(self, source: str, probe: Probe, now: float) -> Reply | None:
        chance = self._chances.of_next_try(source, probe)
        walk = self._walk(source, probe, chance)
        answer = self._who_answers(walk, probe)
        if answer is None:
            return None
        node, address, kind, code, labels = answer
        there, back = self._there_and_back(source, walk, node)
        if there.loses(chance):
            return None
        is_error = kind is not ReplyKind.ARRIVED or probe.protocol is Protocol.UDP
        if node.silent or (is_error and node.rate_limited and not self._take_token(node, source, now)):
            return None
        if chance.happens(node.drops_replies, "dropped reply") or back.loses(chance):
            return None
        if chance.happens(self.scenario.loss, "loss"):
            return None
        probe_id, random_id = chance.ip_ids()
        interfaces: tuple[InterfaceInfo, ...] = ()
        if node.rfc5837 and is_error:
            first = node.segments[0].addresses[node.name]
            interfaces = (InterfaceInfo(InterfaceRole.OUTGOING, address=first),)
        initial_ttl = node.initial_ttl if is_error else node.echo_ttl or node.initial_ttl
        ttl = self._reply_ttl(node, source, initial_ttl)
        ip_id = random_id if node.ip_id == "random" else self._ip_id(node, probe_id, now)
        host, uplink = self.scenario.sources[source]
        origin = self.scenario.nodes[host].segments[uplink].addresses[host]
        rtt = self.round_trip + there.seconds + back.seconds + node.answers_after
        rtt += node.answers_within * chance.fraction("slow reply") if node.answers_within else 0
        rtt -= self.jitter * math.log(1 - chance.fraction("jitter")) if self.jitter else 0
        return Reply(address, kind, rtt, ttl, ip_id, probe_id, code, labels, interfaces, origin)

    def _there_and_back(self, source: str, walk: _Walk, node: Node) -> tuple[Transit, Transit]:
        if not (self._has_delays or self.scenario.faults):
            return _UNHINDERED
        if self._faults != self.scenario.faults:
            self._faults, self._transits = dict(self.scenario.faults), {}
        host = self.scenario.sources[source].node
        before = takewhile(lambda name: name != node.name, (visit.node.name for visit in walk.routers))
        there = (host, *before, node.name)
        if (key := (source, *there)) not in self._transits:
            back = (node.name, *self._routes.return_path(node.name, source), host)
            self._transits[key] = (
                transit(self.scenario, there, "probe"),
                transit(self.scenario, back, "reply"),
            )
        return self._transits[key]

    def _who_answers(self, walk: _Walk, probe: Probe) -> _Answer | None:
        """Each router's settings act in the order of Linux's hooks: prerouting, the TTL check, forward."""
        ttl, for_receiver = probe.ttl, probe.destination in self._receivers
        dropped = self.scenario.unrouted_links and not for_receiver
        dead_end = walk.routers[-1].node if walk.no_route else None
        label_ttl = None
        for node, address, switch in walk.routers:
            if switch:
                if (ttls := switch.cross(ttl, label_ttl)) is None:
                    expiry = node, node.answers_from or address, ReplyKind.TIME_EXCEEDED, 0, (switch.label,)
                    return expiry if switch.reports_expiry else None
                ttl, label_ttl = ttls
                if switch.role is not Role.POPS_AND_ROUTES:
                    continue
            if node.proxies and for_receiver and probe.protocol in node.proxies:
                return self._delivered(_Visit(node, probe.destination), probe)
            if node is dead_end:
                return node, address, ReplyKind.UNREACHABLE, 0, ()
            ttl -= 2 if node.answers_twice else 1
            if ttl <= 0:
                return node, node.answers_from or address, ReplyKind.TIME_EXCEEDED, 0, ()
            if dropped:
                return None
            if node.refuses_forwarding:
                kind = ReplyKind.PORT_UNREACHABLE if probe.protocol is Protocol.UDP else ReplyKind.UNREACHABLE
                return node, address, kind, self._port_unreachable, ()
            if node.rewrites_ttl and for_receiver:
                ttl = REWRITTEN_TTL
        if walk.owner is None:
            return None
        last = walk.owner.switch
        if last and not last.reports_expiry and last.cross(ttl, label_ttl) is None:
            return None
        return self._delivered(walk.owner, probe)

    def _delivered(self, owner: _Visit, probe: Probe) -> _Answer | None:
        node = owner.node
        if node.ignores_probes:
            return None
        if node.refuses_probes and probe.protocol is not Protocol.ICMP:
            code = _PROHIBITED_CODES[self.scenario.pool.version]
            return node, probe.destination, ReplyKind.UNREACHABLE, code, ()
        if probe.protocol is not Protocol.UDP:
            return node, probe.destination, ReplyKind.ARRIVED, 0, ()
        if node.mercator and owner.address != probe.destination:
            return node, owner.address, ReplyKind.PORT_UNREACHABLE, self._port_unreachable, ()
        return node, probe.destination, ReplyKind.ARRIVED, self._port_unreachable, ()

    def _reply_ttl(self, node: Node, source: str, initial_ttl: int) -> int:
        key = (node.name, source, initial_ttl)
        if key not in self._reply_ttls:
            self._reply_ttls[key] = self._after_the_return_path(node, source, initial_ttl)
        return self._reply_ttls[key]

    def _after_the_return_path(self, node: Node, source: str, ttl: int) -> int:
        path, label_ttl = self._routes.return_path(node.name, source), None
        home = str(self._routes.home(source).network[0])
        _, *switches = Tunnels(self._routes).switches([node.name, *path], home)
        for name, switch in zip(path, switches, strict=True):
            if switch:
                ttl, label_ttl = switch.cross(ttl, label_ttl) or (0, None)
            if switch is None or switch.role is Role.POPS_AND_ROUTES:
                ttl -= 1 + self.scenario.nodes[name].answers_twice
        return ttl

    def _ip_id(self, node: Node, probe_id: int, now: float) -> int:
        if node.ip_id == "counter":
            self._counters[node.name] += 1
            start = int(65536 * self._chances.fixed.fraction(f"IP ID counter of {node.name}"))
            return (start + self._counters[node.name] + int(now * 20)) % 65536
        return probe_id if node.ip_id == "echo" else 0

    def _take_token(self, node: Node, source: str, now: float) -> bool:
        tokens, then = self._buckets.get((node.name, source), (_ERROR_BURST, now))
        tokens = min(_ERROR_BURST, tokens + max(0.0, now - then))
        self._buckets[node.name, source] = (tokens - (tokens >= 1), max(now, then))
        return tokens >= 1

    def _walk(self, source: str, probe: Probe, chance: Chance) -> _Walk:
        if self._routes.revision != self.scenario.revision:
            self._routes = Routes(self.scenario)
            self._walks.clear()
            self._reply_ttls.clear()
            self._transits.clear()
            self._receivers = set(self.scenario.receivers.values())
        key = (source, probe.destination, probe.protocol, probe.flow)
        walk = self._walks.get(key)
        if walk is None:
            walk = self._forward(source, probe, chance)
            if any(visit.node.cloud for visit in walk.routers):
                walk = self._labelled(walk, probe.destination)
            if not any(visit.node.balances_per_packet for visit in walk.routers):
                self._walks[key] = walk
        return walk

    def _forward(self, source: str, probe: Probe, chance: Chance) -> _Walk:
        step, home = self._routes.first_hop(source), self._routes.home(source)
        destination = ipaddress.ip_address(probe.destination)
        network = self._routes.prefix_of(probe.destination)
        table = self._routes.table(network) if network else {}
        routers: list[_Visit] = []
        while len(routers) < _LONGEST_WALK:
            node = self.scenario.nodes[step.node]
            visit = _Visit(node, self._answering_address(step, home, node.answers_facing))
            attached = self._attachment(node, destination, table)
            owners = (
                {address: name for name, address in attached.addresses.items()} | attached.extra
                if attached
                else {}
            )
            if owners.get(probe.destination) == node.name:
                return _Walk(routers, _Visit(node, self._answering_address(step, home, True)), False)
            routers.append(self._visits.setdefault(visit, visit))
            if pinned := self._routes.pinned(node.name, source, probe.destination):
                step = pinned
            elif attached:
                if probe.destination not in owners:
                    break
                step = NextHop(attached, owners[probe.destination])
            elif node.name in table:
                step = self._balance(routers, table[node.name], source, probe, chance)
            else:
                return _Walk(routers, None, True)
        return _Walk(routers, None, False)

    def _labelled(self, walk: _Walk, destination: str) -> _Walk:
        visits = [*walk.routers, walk.owner] if walk.owner else [*walk.routers]
        switches = Tunnels(self._routes).switches([visit.node.name for visit in visits], destination)
        for place, switch in enumerate(switches):
            node, address, _ = visits[place]
            if switch and switch.role is Role.POPS_AND_ROUTES and switch.cloud.vendor == "linux":
                # It pops into its loopback, which has no address to answer from, so it takes its first.
                address = address if node.answers_facing else node.segments[0].addresses[node.name]
            visits[place] = _Visit(node, address, switch)
        owner = visits.pop() if walk.owner else None
        return _Walk(visits, owner, walk.no_route)

    def _attachment(self, node: Node, destination: _Address, table: Table) -> Segment | None:
        segments = (each for each in node.segments if each.local or node.name not in table)
        return next((each for each in segments if destination in each.network), None)

    def _balance(
        self, path: list[_Visit], choices: list[NextHop], source: str, probe: Probe, chance: Chance
    ) -> NextHop:
        node = path[-1].node
        if len(choices) == 1:
            return choices[0]
        if node.balances_per_packet:
            return choices[int(len(choices) * chance.fraction(f"next hop at TTL {len(path)}"))]
        sees_ports = not self.scenario.balances_by_address
        if node.cloud:
            switch = Tunnels(self._routes).switches([each.node.name for each in path], probe.destination)[-1]
            sees_ports = sees_ports and (switch is None or switch.sees_ports)
        flow = f"{node.name} {self._hashed_fields(source, probe, sees_ports)}"
        return choices[hashlib.blake2b(flow.encode(), digest_size=2).digest()[0] % len(choices)]

    def _hashed_fields(self, source: str, probe: Probe, sees_ports: bool) -> str:
        def salted(field: object, salt: int) -> str:
            return f"{field}+{salt}" if salt else str(field)

        addresses = f"{salted(source, self._readdressings[source])} {probe.destination}"
        if not sees_ports:
            return addresses
        if self.scenario.balances_by_port and probe.protocol is Protocol.ICMP:
            return f"{addresses} {probe.protocol}"
        return f"{addresses} {probe.protocol} {salted(probe.flow, self._reshuffles[source])}"

    def _answering_address(self, arrival: NextHop, home: Segment, facing: bool) -> str:
        segment = arrival.segment
        if facing and not segment.local:
            return_path = self._routes.table(home.network).get(arrival.node)
            segment = return_path[0].segment if return_path else segment
        return segment.addresses[arrival.node]


class SimulatedProber:
    """The Prober protocol over a simulator."""

    def __init__(self, simulator: Simulator, source: str, rate: float) -> None:
        self.stats = ProberStats()
        self._simulator = simulator
        self._source = source
        self._gap = 1 / rate
        self._next_slot = 0.0

    async def open(self) -> None:
        if self._source in self._simulator.down:
            raise ProbeError(f"the simulated source {self._source} is down")

    def permits(self, destination: str, protocol: Protocol) -> bool:
        return True

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        await self.open()
        now = finish = asyncio.get_running_loop().time()
        slot = max(now, self._next_slot)
        replies = []
        for probe in probes:
            reply = self._simulator.answer(self._source, probe, slot)
            if reply and reply.rtt > timeout:
                reply = None
            replies.append(reply)
            finish = max(finish, slot + (timeout if reply is None else reply.rtt))
            slot += self._gap
        self._next_slot = slot
        self.stats.sent += len(probes)
        await asyncio.sleep(finish - now)
        return replies

    async def close(self) -> None:
        """There is nothing to release."""
