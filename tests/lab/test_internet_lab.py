"""The lab's Internet routes as the real one does, and its truth is what packets do."""

import asyncio
import re
from itertools import groupby, pairwise

import networkx as nx
import pytest

from monitord.model.errors import MonitordError
from probes.backends.sockets import SocketProber
from probes.model import Probe, ReplyKind
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.plan import Role
from tests.support.lab.internet.world import (
    PART_AGAIN,
    SHOP_RECEIVER,
    STAY_TOGETHER,
    TRANSIT_ROUTER,
    small_internet,
)
from tests.support.lab.truth import Truth
from tests.support.networks import owner

pytestmark = [pytest.mark.lab, pytest.mark.needs("bird", "setpriv", "traceroute")]
SLOPES = {Role.PROVIDER: "/", Role.PEER: "-", Role.CUSTOMER: "v"}


@pytest.fixture(scope="module")
def lab():
    with InternetLab(small_internet(seed=1)) as lab:
        yield lab


def borders(lab, path):
    """The router and the session at each step from one network into the next."""
    for here, there in pairwise(path):
        yield from ((here, each) for each in lab.internet.sessions[here] if each.neighbour == there)


def assert_valley_free(lab):
    shapes = {
        "".join(SLOPES[session.role] for _, session in borders(lab, path))
        for path in Truth(lab).paths.values()
    }
    assert all(re.fullmatch("/*-?v*", shape) for shape in shapes), shapes
    assert {"-" in shape for shape in shapes} == {True, False}


def traceroute(lab, source, receiver):
    host, uplink = lab.scenario.sources[source]
    command = ["traceroute", "-nI", "-q1", "-w1", "-i", f"eth{uplink}", lab.scenario.receivers[receiver]]
    lines = lab.run(host, *command).splitlines()[1:]
    return [owner(lab.scenario, [line.split()[1]]) for line in lines]


def test_a_seed_chooses_the_details():
    one, again, other = (repr(small_internet(seed=seed).scenario.segments) for seed in (1, 1, 2))
    assert one == again != other
    assert len(small_internet(seed=1).systems) == 18
    with pytest.raises(ValueError, match="1 to 32 receivers"):
        small_internet(seed=1, receivers=33)


def test_paths_are_valley_free(lab):
    assert_valley_free(lab)


def test_a_network_hands_traffic_over_at_its_nearest_exit(lab):
    internet, inner, exits = lab.internet, nx.Graph(), {}
    for segment in filter(internet.is_inner, lab.scenario.segments):
        inner.add_edge(*segment.addresses, weight=max(segment.costs.values()))
    for (_, receiver), path in Truth(lab).paths.items():
        stretches = [(system, list(routers)) for system, routers in groupby(path, internet.system_of.get)]
        for (system, routers), (following, _) in pairwise(stretches):
            doors = [
                router
                for router in system.routers
                if any(internet.system_of[each.neighbour] is following for each in internet.sessions[router])
            ]
            costs = nx.single_source_dijkstra_path_length(inner, routers[0])
            assert nx.path_weight(inner, routers, "weight") == min(costs[door] for door in doors)
            exits.setdefault((system.name, following.name, receiver), set()).add(routers[-1])
    assert exits["alpha", "gamma", "r2"] == {"alpha-west", "alpha-east"}


def test_the_exchange_is_crossed(lab):
    crossed = [session.segment for _, session in borders(lab, lab.true_path("campus", "r4"))]
    assert lab.internet.exchanges[0] in crossed


def test_only_announced_links_can_be_probed(lab):
    links = {
        address: lab.internet.system_of[router].announces_links
        for segment in filter(lab.internet.is_inner, lab.scenario.segments)
        for router, address in segment.addresses.items()
    }
    assert set(links.values()) == {True, False}
    links |= dict.fromkeys(lab.internet.exchanges[0].addresses.values(), False)

    async def ping():
        prober = SocketProber("fibre", netns=lab.netns("site"), rate=2000)
        await prober.open()
        try:
            return await prober.send([Probe(address, 30) for address in links], 0.3)
        finally:
            await prober.close()

    answered = [reply is not None and reply.kind is ReplyKind.ARRIVED for reply in asyncio.run(ping())]
    assert dict(zip(links, answered, strict=True)) == links


def test_the_truth_is_what_traceroute_sees(lab):
    for (source, receiver), path in Truth(lab).paths.items():
        assert traceroute(lab, source, receiver) == [*path, receiver]


@pytest.mark.parametrize(("change", "join"), [(STAY_TOGETHER, TRANSIT_ROUTER), (PART_AGAIN, "shop-core")])
def test_a_change_puts_both_uplinks_behind_one_router_until_it_is_undone(lab, change, join):
    pair, before = ("lte", SHOP_RECEIVER), Truth(lab)
    assert before.shared_routers(*pair) == ["shop-core", "shop-access"]
    lab.apply(change)
    try:
        after = Truth(lab)
        tail = after.paths[pair][-after.join(*pair).shared_hops :]
        assert tail[0] == join
        assert after.shared_routers(*pair) == list(dict.fromkeys([TRANSIT_ROUTER, *tail]))
        assert traceroute(lab, *pair) == [*after.paths[pair], SHOP_RECEIVER]
        assert_valley_free(lab)
    finally:
        lab.undo(change)
    assert Truth(lab).paths == before.paths


def test_a_bad_config_is_an_error(lab):
    with pytest.raises(MonitordError, match=r"(?s)refused its new config.*syntax error"):
        lab.birds["bank-access"].reconfigure("nonsense")
