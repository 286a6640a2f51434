"""Running the tests that matching asks for, from one source."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

from probes.concurrency import together
from probes.evidence import Evidence
from probes.interfaces import interface_key
from probes.model import Probe, Protocol, Reply, ReplyKind, return_distance
from probes.requests import HopTest, PairTest, Ping, Test, TunnelTest
from probes.results import HopTestOutcome
from probes.routers.alias_tests.replies import FAR, is_arrival
from probes.routers.alias_tests.results import AliasResults
from probes.routers.alias_tests.revelation import Revelation, Wave
from probes.routers.alias_tests.unrouted import UnroutedSpace
from probes.tracing.waves import Request, Sender, Waves

Prefixes = Sequence[ipaddress.IPv4Network | ipaddress.IPv6Network]

_NO_ROUTE = 0  # in ICMP and ICMPv6 alike
_IP_ID_SAMPLES = 6
_LARGEST_IP_ID_STEP = 1000


def is_forbidden(address: str, never_probe: Prefixes) -> bool:
    return bool(never_probe) and any(ipaddress.ip_address(address) in prefix for prefix in never_probe)


def share_a_counter(replies: Sequence[Reply]) -> bool:
    """Whether replies that came from two addresses in turn drew their IP ids from one rising counter."""
    ids = [reply.ip_id for reply in replies if reply.ip_id is not None]
    if len(ids) < _IP_ID_SAMPLES or any(reply.ip_id == reply.probe_ip_id for reply in replies):
        return False
    return all(0 < (later - earlier) % 65536 <= _LARGEST_IP_ID_STEP for earlier, later in pairwise(ids))


class Tester:
    """Finds a result for every test it is given, so that none is asked for twice."""

    def __init__(
        self,
        waves: Waves,
        unrouted: UnroutedSpace,
        never_probe: Prefixes,
        results: AliasResults,
        sender: Sender | None = None,
    ) -> None:
        self._waves = waves
        self._permits = cache(waves.prober.permits)  # it asks the kernel
        self._sender = sender or waves
        self._unrouted = unrouted
        self._never_probe = never_probe
        self._results = results
        self._requests: dict[Probe, Request] = {}

    async def run(self, tests: Sequence[Test]) -> None:
        # Tunnel tests go first, since their pings best show whether unknown address space answers.
        await self._reveal([each for each in tests if isinstance(each, TunnelTest)])
        pairs = [each for each in tests if isinstance(each, PairTest)]
        await together([self._ping_and_ask(tests), self._test_pairs(pairs)])

    async def _ping_and_ask(self, tests: Sequence[Test]) -> None:
        pings = {each: self._far(each.address) for each in tests if isinstance(each, Ping)}
        await self._ask([each for each in tests if isinstance(each, HopTest)])
        for ping, request in pings.items():
            self._results.distances[ping] = _distance(request)

    async def _reveal(self, tests: Sequence[TunnelTest]) -> None:
        """Test all tunnels side by side, a wave at a time."""
        running = {test: Revelation(test).run() for test in tests}
        waves: dict[TunnelTest, Wave] = {test: next(steps) for test, steps in running.items()}
        while waves:
            requests = {
                test: [self._request(address, ttl, None, None, flow) for address, ttl, flow in wave]
                for test, wave in waves.items()
            }
            await self._send()
            for test, sent in requests.items():
                try:
                    waves[test] = running[test].send([request.reply for request in sent])
                except StopIteration as end:
                    self._results.tunnels[test] = end.value
                    del waves[test]

    async def _ask(self, hop_tests: Sequence[HopTest]) -> None:
        def request(hop_test: HopTest, ttl: int, router: str | None) -> Request:
            return self._request(hop_test.target, ttl, router, hop_test.protocol, hop_test.flow)

        at_hop = {each: request(each, each.ttl, each.hop) for each in hop_tests}
        await self._send()
        # An arrival must be shown not to come sooner. Silence may mean that the target is somewhere else,
        # that it never answers, or that a filter drops the probe.
        sooner: dict[HopTest, Request] = {}
        farther: dict[HopTest, Request] = {}
        for hop_test, first in at_hop.items():
            if hop_test.protocol:  # such a test asks only where the probe expires
                continue
            if not first.reply:
                farther[hop_test] = request(hop_test, FAR, hop_test.target)
            is_worth_it = (
                is_arrival(first.reply, hop_test.target)
                if first.reply
                else hop_test.hop and hop_test.previous_hop
            )
            if is_worth_it and hop_test.ttl > 1:
                sooner[hop_test] = request(hop_test, hop_test.ttl - 1, hop_test.previous_hop)
        await self._send()
        for hop_test, first in at_hop.items():
            before, after = (each[hop_test].reply if hop_test in each else None for each in (sooner, farther))
            outcome, firm = (
                _judge(hop_test, first.reply, before)
                if first.reply
                else (_judge_silence(hop_test, before, after), False)
            )
            expired = first.reply and outcome in (HopTestOutcome.FORWARDS, HopTestOutcome.ASTRAY)
            self._results.outcomes[hop_test] = (
                outcome,
                firm,
                first.reply.address if first.reply and expired else None,
            )

    async def _test_pairs(self, tests: Sequence[PairTest]) -> None:
        await self._mercator(tests)
        samples: dict[PairTest, list[Reply]] = {test: [] for test in tests if ":" not in test.one}
        for turn in range(_IP_ID_SAMPLES):
            # One at a time for each pair, so that unequal delays cannot reorder them.
            requests = {test: self._far(test[1 + turn % 2]) for test in samples}
            await self._send()
            for test, request in requests.items():
                if request.reply and is_arrival(request.reply, request.probe.destination):
                    samples[test].append(request.reply)
                else:
                    del samples[test]
        for test in tests:
            if share_a_counter(samples.get(test, [])):
                self._learn(test.source, test.one, test.other, Evidence.IP_ID)
            self._results.outcomes[test] = (HopTestOutcome.NOTHING, True, None)

    async def _mercator(self, tests: Sequence[PairTest]) -> None:
        """Mercator's test: many routers send Port Unreachable from the interface that faces the sender.

        So does a firewall on the path, but its reply has less far to travel than the router's echo reply.
        """
        probed = {
            (test, address): (self._far(address, Protocol.UDP), self._far(address, Protocol.ICMP))
            for test in tests
            for address in (test.one, test.other)
        }
        await self._send()
        for (test, address), (udp, echo) in probed.items():
            if (refusal := udp.reply) and refusal.kind is ReplyKind.PORT_UNREACHABLE:
                distance = _distance(echo)
                if refusal.address in test[1:] or (distance and distance == return_distance(refusal.ttl)):
                    self._learn(test.source, address, refusal.address, Evidence.MERCATOR)

    def _far(self, address: str, protocol: Protocol | None = None) -> Request:
        return self._request(address, FAR, address, protocol, 0)

    def _request(
        self, address: str, ttl: int, router: str | None, protocol: Protocol | None, flow: int
    ) -> Request:
        """Queue a probe for the next `_send`. Tests that need the same one share it."""
        permits = self._permits
        protocol = protocol or (Protocol.ICMP if permits(address, Protocol.ICMP) else Protocol.UDP)
        allowed = permits(address, protocol) and not is_forbidden(address, self._never_probe)
        probe, tries = Probe(address, ttl, protocol, flow), 1 + self._waves.settings.retries
        return self._requests.setdefault(probe, Request(probe, router, tries * allowed))

    async def _send(self) -> None:
        requests, self._requests = list(self._requests.values()), {}
        await self._unrouted.send(self._sender, requests, self._results.round_number)

    def _learn(self, source: str, one: str, other: str, evidence: Evidence) -> None:
        self._results.aliases.append((interface_key(source, one), interface_key(source, other), evidence))


def _distance(request: Request) -> int | None:
    reply = request.reply
    return return_distance(reply.ttl) if reply and reply.is_from(request.probe.destination) else None


def _judge_silence(hop_test: HopTest, sooner: Reply | None, farther: Reply | None) -> HopTestOutcome:
    if farther and is_arrival(farther, hop_test.target):
        return HopTestOutcome.ELSEWHERE
    came_close = sooner and sooner.kind is ReplyKind.TIME_EXCEEDED and sooner.address == hop_test.previous_hop
    return HopTestOutcome.IGNORED if came_close and not farther else HopTestOutcome.NOTHING


def _judge(hop_test: HopTest, at_hop: Reply, follow_up: Reply | None) -> tuple[HopTestOutcome, bool]:
    """The test's outcome, and whether it rests on replies alone."""
    reached_otherwise = follow_up is not None and is_arrival(follow_up, hop_test.target)
    if at_hop.kind is ReplyKind.TIME_EXCEEDED:
        return (HopTestOutcome.FORWARDS if at_hop.address == hop_test.hop else HopTestOutcome.ASTRAY), True
    if not is_arrival(at_hop, hop_test.target):
        has_no_route = at_hop.address == hop_test.hop and at_hop.code == _NO_ROUTE
        return (HopTestOutcome.FORWARDS if has_no_route else HopTestOutcome.NOTHING), True
    if reached_otherwise:
        return HopTestOutcome.ELSEWHERE, True
    previous = follow_up.address if follow_up else None
    if previous == at_hop.address:  # a firewall: the probe expires there, or is refused
        return HopTestOutcome.NOTHING, True
    if previous == hop_test.previous_hop:
        return HopTestOutcome.OWNS, True
    return HopTestOutcome.LEVEL, follow_up is not None
