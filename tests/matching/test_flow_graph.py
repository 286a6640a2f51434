"""What every flow crosses, and that the order of two sources makes no difference to it."""

from itertools import combinations, product

import pytest

from monitord.lab.simulator import Simulator
from probes.flow_graph import downstream, edges_on_every_flow, nodes_on_every_flow
from probes.interfaces import Side
from probes.routers.matching import match
from probes.routers.matching.flows import across_flows
from tests.support.backbones import real_backbone
from tests.support.rounds import in_virtual_time, monitoring, rounds


@pytest.mark.parametrize(
    ("paths", "nodes", "edges"),
    [
        ("abc", "abc", "ab bc"),
        ("abcefh abdegh", "abeh", "ab"),
        ("abcde abde", "abde", "ab de"),  # one branch is longer
        ("abcd ab", "ab", "ab"),  # one trace ends early
        ("abc xbc", "bc", "bc"),
        ("abcbde abcbdf", "abcd", "ab bc cb bd"),  # a loop, which no packet can skip
        ("abcd acbd", "abcd", ""),  # no packet goes straight from a by b to d
    ],
)
def test_what_every_flow_crosses(paths, nodes, edges):
    assert nodes_on_every_flow(paths.split()) == set(nodes)
    assert edges_on_every_flow(paths.split()) == set(map(tuple, edges.split()))


def test_a_flow_may_take_either_branch_of_each_diamond():
    assert downstream(["abc"]) == {"a": {"b", "c"}, "b": {"c"}, "c": set()}
    assert downstream(["abdeg", "acdfg"])["b"] == set("defg")


def summary(sources, receiver, topology, graph):
    ours, theirs = (
        [Side(name, each) for each in (topology.traces[pair], *topology.other_flows.get(pair, ()))]
        for name in sources
        for pair in [(name, receiver)]
    )
    flows = across_flows([match(*sides, graph) for sides in product(ours, theirs)], graph)
    routers = {
        (graph.router_at(side, ttl), shared.certain, every_flow)
        for found, shared, every_flow in flows.crossings
        for side, ttl in zip(found.sides, (shared.ttl, shared.other_ttl), strict=True)
        if side.trace.hops[ttl - 1].address
    }
    return flows.worst, flows.least, flows.tail_range, len(flows.crossings), len(flows.unavoidable), routers


@in_virtual_time
async def test_two_sources_share_the_same_routers_in_either_order():
    network = real_backbone("Dfn", sources=4, receivers=20, seed=2, kind="per-flow")
    for router in [each for each in network.nodes.values() if each.is_router][::8]:
        router.silent = True
    probe = {"protocol": "udp", "flows": "auto"}
    async with monitoring(Simulator(network), probe=probe, alias_tests=False) as monitor:
        topology, graph = (await rounds(monitor))[0].topology, monitor.analyzer.routers.graph
    assert len(topology.other_flows) > 10
    for sources, receiver in product(combinations(topology.sources, 2), topology.receivers):
        assert summary(sources, receiver, topology, graph) == summary(
            sources[::-1], receiver, topology, graph
        )
