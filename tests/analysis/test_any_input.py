"""Whatever the traces, the analysis keeps the contract."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitord.lab.scenario import PRIVATE_POOL, PUBLIC_POOL
from monitord.lab.simulator import Simulator
from monitord.replay import Sample, replay
from monitord.round.analyzer import Options
from monitord.views.document import topology_document
from monitord.views.export import render
from monitord.views.names import Names
from probes.model import Hop, Trace, TraceEnd
from tests.support.backbones import real_backbone
from tests.support.rounds import in_virtual_time, monitoring, rounds

RECEIVERS = ["198.18.0.1", "198.18.0.2", "10.0.0.9", "shop.test"]
addresses = st.sampled_from(
    [*RECEIVERS[:2], "198.18.0.5", "198.18.0.6", "198.18.0.9", "10.0.0.1", "_gateway"]
)
hops = (
    st.just(Hop()) | st.builds(Hop, addresses) | st.builds(Hop, st.just("198.18.0.7"), st.tuples(addresses))
)


@st.composite
def samples(draw):
    receiver, end = (
        draw(st.sampled_from(RECEIVERS)),
        draw(st.just(TraceEnd.ARRIVED) | st.sampled_from(TraceEnd)),
    )
    trace = Trace(receiver, tuple(draw(st.lists(hops, max_size=5))), end, draw(st.integers(0, 1)))
    return Sample((draw(st.sampled_from("abc")), receiver), draw(st.none() | st.integers(0, 5)), trace, "-")


def assert_keeps_the_contract(report):
    document = topology_document(report, Names())
    links = {each["link"]: each for each in document["tree"]}
    assert len(links) == len(document["tree"])
    assert len(document["joins"]) == (len(document["sources"]) - 1) * len(document["receivers"])
    for join in document["joins"]:
        path = [next(link for link, each in links.items() if each["receiver"] == join["receiver"])]
        while parent := links[path[-1]]["parent"]:
            path.append(parent)
        assert set(join["candidates"]) <= set(path)
        assert join["link"] in (join["candidates"] or [None])
        assert (join["status"] == "unknown") == (join["link"] is None)
        assert len(join["candidates"]) == 1 if join["status"] == "exact" else join["reason"]
    assert render(report, Names(), "dot").startswith("digraph")


@settings(max_examples=300)
@given(st.lists(samples(), min_size=1, max_size=30), st.integers(1, 2))
def test_any_recording(recorded, confirm_rounds):
    assert_keeps_the_contract(replay(recorded, None, Options(confirm_rounds=confirm_rounds)).report)


@pytest.mark.parametrize("seed", range(6))
@in_virtual_time
async def test_a_network_with_every_fault_at_once(seed):
    chance, pool = random.Random(seed), [PUBLIC_POOL, PRIVATE_POOL][seed % 2]
    network = real_backbone("Geant2012", sources=3, receivers=10, seed=seed, hard=True, noisy=True, pool=pool)
    network.branch_office("office", "n0")
    routers = [node for node in network.nodes.values() if node.is_router]
    simulator = Simulator(network, seed=seed)
    probe = {"flows": 1 + seed % 3, "protocol": ["icmp", "udp"][seed // 3], "max_ttl": [30, 5][seed == 5]}
    async with monitoring(simulator, probe=probe) as monitor:
        for _ in range(25):
            router = chance.choice(routers)
            neighbour = chance.choice(
                [name for each in router.segments for name in each.addresses if name != router.name]
            )
            network.pin(router.name, chance.choice(list(network.receivers)), neighbour)
            setattr(
                chance.choice(routers), chance.choice(["balances_per_packet", "mercator", "rfc5837"]), True
            )
            chance.choice(list(network.nodes.values())).silent ^= True
            simulator.down = set(chance.sample(list(network.sources), chance.random() < 0.2))
            assert_keeps_the_contract((await rounds(monitor))[0])
