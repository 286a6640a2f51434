"""What the Prober protocol promises, asked of every kind of source on the same network."""

import asyncio
import ipaddress
import time
from contextlib import ExitStack, asynccontextmanager, closing
from itertools import pairwise

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from probes.backends.sockets import SocketProber
from probes.model import Probe, Protocol, ReplyKind
from tests.sockets.crafted import icmp_error
from tests.sockets.networks import ScriptedRouter, renumber, senders
from tests.support.fleet import LabAgent, LabScamper

TIMEOUT = 0.5
WITH_SCAMPER = [pytest.mark.lab, pytest.mark.needs("scamper", "sc_remoted")]
KINDS = [
    "simulated",
    pytest.param("sockets", marks=pytest.mark.lab),
    pytest.param("agent", marks=pytest.mark.lab),
    pytest.param("scamper", marks=WITH_SCAMPER),
    pytest.param("sc_remoted", marks=WITH_SCAMPER),
]


def network(pool):
    """near0... lie behind a, `far` behind a, mute and c, and `wide` behind a, left or right, and d."""
    scenario = Scenario(pool, ecmp=True)
    scenario.balances_by_port = True
    scenario.chain("a", "mute", "c")
    scenario.chain("a", "left", "d")
    scenario.chain("a", "right", "d")
    scenario.node("mute").silent = True
    scenario.source("s", "a")
    scenario.receiver_lan([f"near{number}" for number in range(8)], "a")
    scenario.receiver("far", "c")
    scenario.receiver("wide", "d")
    return scenario


class Site:
    """One kind of source in one address family."""

    def __init__(self, kind, pool, stack, folder):
        self.scenario = network(pool)
        self.receivers = self.scenario.receivers
        if kind == "simulated":
            simulator = Simulator(self.scenario)
            self._make = lambda rate, protocol: simulator.prober("s", rate)
            return
        lab = self.lab = stack.enter_context(KernelLab(self.scenario))
        if kind == "sockets":
            self._make = lambda **options: SocketProber("s", netns=lab.netns("s"), **options)
        elif kind == "agent":
            self._make = LabAgent(lab, "s", folder).start().prober
        else:
            self._make = stack.enter_context(LabScamper(lab, "s", remote=kind == "sc_remoted")).prober

    @asynccontextmanager
    async def prober(self, protocol=Protocol.ICMP, rate=500):
        prober = self._make(rate=rate, protocol=protocol)
        await prober.open()
        try:
            yield prober
        finally:
            await prober.close()

    def seen(self, replies):
        """Each reply as the name of its sender, and its kind."""
        owners = {each: node for node in self.scenario.nodes for each in self.scenario.addresses_of(node)}
        return [reply and (owners[reply.address], reply.kind) for reply in replies]


@pytest.fixture(scope="module", params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def site(kind, tmp_path_factory):
    with ExitStack() as stack:
        yield Site(kind, PUBLIC_POOL, stack, tmp_path_factory.mktemp("site"))


def expired_at(router):
    return (router, ReplyKind.TIME_EXCEEDED)


async def require_every_protocol_to_trace(site):
    async def trace(protocol, receiver):
        async with site.prober(protocol) as prober:
            probes = [Probe(site.receivers[receiver], ttl, protocol) for ttl in (2, 1, 9)]
            replies = await prober.send(probes, TIMEOUT)
            arrived = ("near0-host", ReplyKind.ARRIVED)
            assert site.seen(replies) == [arrived, expired_at("a"), arrived], protocol
            assert replies[0].address == site.receivers[receiver]
            assert [reply.ttl for reply in replies] == [63, 64, 63]
            assert all(0 <= reply.rtt < 1 for reply in replies)
            assert prober.stats.sent == 3

    await asyncio.gather(*(trace(protocol, f"near{place}") for place, protocol in enumerate(Protocol)))


async def test_each_protocol_finds_routers_and_the_destination(site):
    await require_every_protocol_to_trace(site)


async def test_each_protocol_works_over_ipv6(kind, tmp_path):
    with ExitStack() as stack:
        await require_every_protocol_to_trace(Site(kind, IPV6_POOL, stack, tmp_path))


async def test_overlapping_calls_get_their_own_replies_silences_and_errors(site):
    far, near = site.receivers["far"], site.receivers["near0"]
    nowhere = str(ipaddress.ip_network(PUBLIC_POOL)[-9])
    async with site.prober() as prober:
        assert prober.permits(far, Protocol.ICMP)
        gapped, mixed, nothing = await asyncio.gather(
            prober.send([Probe(far, ttl) for ttl in (1, 2, 3, 4)], TIMEOUT),
            prober.send([Probe(nowhere, 9), Probe(near, 9, Protocol.UDP)], TIMEOUT),
            prober.send([], TIMEOUT),
        )
    assert site.seen(gapped) == [expired_at("a"), None, expired_at("c"), ("far", ReplyKind.ARRIVED)]
    assert site.seen(mixed) == [("a", ReplyKind.UNREACHABLE), ("near0-host", ReplyKind.ARRIVED)]
    assert nothing == []


async def test_a_flow_keeps_its_path_in_any_batch_and_after_a_restart(site):
    probes = [Probe(site.receivers["wide"], 2, Protocol.UDP, flow) for flow in range(24)]
    async with site.prober(Protocol.UDP) as prober:
        together = site.seen(await prober.send(probes, TIMEOUT))
    async with site.prober(Protocol.UDP) as prober:
        singly = [site.seen(await prober.send([probe], TIMEOUT))[0] for probe in probes]
    assert together == singly
    assert set(together) == {expired_at("left"), expired_at("right")}


@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("real_kind", KINDS[2:4])
async def test_many_flows_to_one_destination_take_the_paths_of_local_ones(real_kind, pool, tmp_path):
    with ExitStack() as stack:
        site = Site(real_kind, pool, stack, tmp_path)
        for protocol in (Protocol.UDP, Protocol.TCP):
            probes = [
                Probe(site.receivers["wide"], ttl, protocol, flow) for flow in range(128) for ttl in (2, 3)
            ]
            local = SocketProber("s", rate=5000, protocol=protocol, netns=site.lab.netns("s"))
            await local.open()
            expected = await local.send(probes, TIMEOUT)
            await local.close()
            assert set(site.seen(expected)) == set(map(expired_at, ("left", "right", "d")))
            async with site.prober(protocol, rate=5000) as prober:
                replies = await prober.send(probes, TIMEOUT)
            assert senders(replies) == senders(expected), protocol


@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("real_kind", KINDS[1:4])
async def test_the_origin_follows_the_hosts_address(real_kind, pool, tmp_path):
    with ExitStack() as stack:
        site = Site(real_kind, pool, stack, tmp_path)
        probes = [
            Probe(site.receivers[f"near{place}"], ttl, protocol)
            for place, protocol in enumerate(Protocol)
            for ttl in (1, 9)
        ]
        [old] = site.scenario.addresses_of("s")
        async with site.prober() as prober:
            assert {reply.origin for reply in await prober.send(probes, TIMEOUT)} == {old}
            new = renumber(site.lab, "s", "a")
            assert {reply.origin for reply in await prober.send(probes, TIMEOUT)} == {new}


@pytest.mark.parametrize("protocol", [Protocol.ICMP, Protocol.TCP])  # scamper has a kind of task for each
async def test_a_round_trip_is_in_seconds_and_timed_by_the_source(site, kind, protocol, monkeypatch):
    probe = Probe(str(ipaddress.ip_network(PUBLIC_POOL)[-20]), 1, protocol)
    async with site.prober(protocol) as prober:
        began = time.monotonic()
        if kind == "simulated":
            monkeypatch.setattr(site.scenario.node("a"), "answers_after", 0.05)
            assert (await prober.send([probe], 1))[0].rtt == 0.05
            return
        with closing(ScriptedRouter(site.lab, 4, probe.destination)) as router:
            sending = asyncio.create_task(prober.send([probe], 1))
            answer = icmp_error(await router.next_probe(), router.address)
            await asyncio.sleep(0.05)
            router.send(answer)
        longest = time.monotonic() - began
        time.sleep(0.05)  # the caller is busy
        assert 0.05 < (await sending)[0].rtt < longest


async def test_probes_leave_in_order(site):
    site.scenario.node("a").ip_id = "counter"  # Linux counts the errors that it sends to one peer
    probes = [Probe(site.receivers[f"near{place % 2}"], 1) for place in range(8)]
    async with site.prober() as prober:
        replies = await prober.send(probes, TIMEOUT)
    assert all(0 < (after.ip_id - before.ip_id) % 65536 < 32768 for before, after in pairwise(replies))


async def test_a_cancelled_call_and_a_reopening_leave_the_prober_and_its_counts_whole(site):
    answered = [Probe(site.receivers["near0"], 1)]
    async with site.prober() as prober:
        waiting = asyncio.create_task(prober.send([Probe(site.receivers["far"], 2)], 1))
        assert site.seen(await prober.send(answered, TIMEOUT)) == [expired_at("a")]
        waiting.cancel()
        await asyncio.gather(waiting, return_exceptions=True)
        assert site.seen(await prober.send(answered, TIMEOUT)) == [expired_at("a")]
        sent = prober.stats.sent
        await prober.close()
        await prober.close()
        await prober.open()
        assert site.seen(await prober.send(answered, TIMEOUT)) == [expired_at("a")]
        assert prober.stats.sent > sent >= 2


async def test_overlapping_calls_share_the_rate(site):
    """Only a lower bound, which a slow machine cannot break."""
    clock = asyncio.get_running_loop().time
    async with site.prober(rate=40) as prober:
        start = clock()
        await asyncio.gather(*(prober.send([Probe(site.receivers[f"near{n}"], 1)], 1) for n in range(8)))
        assert clock() - start > 6 / 40
