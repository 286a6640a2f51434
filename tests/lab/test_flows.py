"""Balancing by port, and what changes a flow under the prober's feet: a NAT, and a new address."""

import asyncio

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from probes.backends.sockets import SocketProber
from probes.model import Probe, Protocol
from tests.support.backbones import real_backbone
from tests.support.lab.truth import Truth, all_paths
from tests.support.networks import owner

KERNEL = [pytest.mark.lab, pytest.mark.needs("nft")]
BRANCHES = ["b0", "b1", "b2"]
FLOWS = range(64)


def diamond(pool=PUBLIC_POOL, **options):
    """Three branches from `a` to `c`. `s` and `t` are uplinks of one host, and `office` is behind a NAT."""
    network = Scenario(pool, ecmp=True, **options)
    for branch in BRANCHES:
        network.chain("a", branch, "c")
    network.source("s", "a")
    network.source("t", "a", host="s")
    network.branch_office("office", "a", shuffles_ports=True)
    network.receiver("r", "c")
    return network


@pytest.fixture(
    params=[
        pytest.param((Simulator, PUBLIC_POOL), id="simulator"),
        pytest.param((KernelLab, PUBLIC_POOL), id="ipv4", marks=KERNEL),
        pytest.param((KernelLab, IPV6_POOL), id="ipv6", marks=KERNEL),
    ]
)
def lab(request):
    kind, pool = request.param
    network = diamond(pool, balances_by_port=True)
    if kind is Simulator:
        yield Simulator(network)
    else:
        with KernelLab(network) as built:
            yield built


def send(lab, source, probes):
    if isinstance(lab, Simulator):
        return [lab.answer(source, probe, 0) for probe in probes]

    async def on_sockets():
        prober = SocketProber(**lab.source_config(source), protocol=probes[0].protocol, rate=5000)
        await prober.open()
        try:
            return await prober.send(probes, 5)
        finally:
            await prober.close()

    return asyncio.run(on_sockets())


def branches(lab, source, protocol=Protocol.UDP):
    """The branch that each flow takes."""
    ttl = 3 if source == "office" else 2
    probes = [Probe(lab.scenario.receivers["r"], ttl, protocol, flow) for flow in FLOWS]
    return [owner(lab.scenario, [reply.address]) for reply in send(lab, source, probes)]


@pytest.mark.parametrize("protocol", [Protocol.UDP, Protocol.TCP])
def test_ports_spread_flows_over_every_branch_and_each_keeps_its_own(lab, protocol):
    taken = branches(lab, "s", protocol)
    assert sorted(set(taken)) == BRANCHES
    assert branches(lab, "s", protocol) == taken


def test_icmp_has_no_ports_and_takes_the_true_path(lab):
    for source in [*lab.scenario.sources] * 3:
        (taken,) = set(branches(lab, source, Protocol.ICMP))
        if lab.scenario.pool.version == 4:
            assert taken == lab.true_path(source, "r")[-2]
        else:
            with pytest.raises(ValueError, match="all_paths"):
                lab.true_path(source, "r")
        lab.readdress(source)


def test_a_nat_keeps_its_ports_until_it_reshuffles(lab):
    before, elsewhere = branches(lab, "office"), branches(lab, "s")
    assert branches(lab, "office") == before
    lab.reshuffle("office")
    after = branches(lab, "office")
    assert before != after == branches(lab, "office")
    assert branches(lab, "s") == elsewhere


@pytest.mark.parametrize("source", ["s", "t", "office"])
def test_a_new_address_moves_flows_and_no_route(lab, source):
    paths, seen = all_paths(lab.scenario, source, "r"), set()
    for _ in range(3):
        seen.add(tuple(branches(lab, source)))
        lab.readdress(source)
    assert len(seen) == 3
    assert all_paths(lab.scenario, source, "r") == paths


def test_a_source_pin_follows_a_new_address(lab):
    lab.scenario.pin("a", "r", "b1", source="office")
    for _ in range(2):
        lab.readdress("office")
        assert set(branches(lab, "office")) == {"b1"}
    assert all_paths(lab.scenario, "office", "r") == [["office-gw", "a", "b1", "c"]]


def test_a_hash_of_addresses_is_blind_to_the_nat_and_not_to_a_new_address():
    simulator = Simulator(diamond(balances_by_address=True))
    taken, origins = set(), set()
    for _ in range(20):
        before = branches(simulator, "office")
        simulator.reshuffle("office")
        assert branches(simulator, "office") == before
        simulator.readdress("office")
        taken.update(before)
        origins.add(simulator.answer("office", Probe(simulator.scenario.receivers["r"], 1), 0).origin)
    assert (sorted(taken), len(origins)) == (BRANCHES, 20)


@pytest.mark.parametrize("kind", [Simulator, pytest.param(KernelLab, marks=KERNEL)])
def test_all_paths_are_what_many_flows_find_on_a_backbone(kind):
    network = real_backbone("Dfn", kind="per-flow", sources=2, receivers=3, seed=2, behind_nat=1)

    def check(lab):
        for (source, receiver), first in Truth(lab).paths.items():
            paths, address = all_paths(network, source, receiver), network.receivers[receiver]
            assert first in paths
            for ttl, routers in enumerate(zip(*paths, strict=True), 1):
                replies = send(lab, source, [Probe(address, ttl, Protocol.UDP, flow) for flow in range(200)])
                answering = {reply.address for reply in replies}
                assert {owner(network, [each]) for each in answering} == set(routers)

    assert any(len(all_paths(network, "s1", receiver)) > 2 for receiver in network.receivers)
    if kind is Simulator:
        check(Simulator(network))
    else:
        with KernelLab(network) as lab:
            check(lab)
