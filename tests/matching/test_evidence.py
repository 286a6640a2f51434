import asyncio

import pytest

from monitord.lab.scenario import IPV6_POOL, PRIVATE_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from probes.model import Reply, ReplyKind
from probes.routers.alias_tests.tester import share_a_counter
from tests.support.networks import one_way_on, owner, two_sites
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds


def join_of(network, receiver="r1", **options):
    return one_round(Simulator(network), **options).topology.joins["b", receiver]


def recording(simulator):
    destinations, answer = [], simulator.answer
    simulator.answer = lambda source, probe, now: (
        destinations.append(probe.destination) or answer(source, probe, now)
    )
    return destinations


@pytest.mark.parametrize("pool", [PUBLIC_POOL, PRIVATE_POOL, IPV6_POOL])
def test_the_mate_test_finds_the_router_that_shows_each_source_another_address(pool):
    network = two_sites(pool)
    join = join_of(network)
    assert (join.status, owner(network, join.router), join.shared_hops) == ("exact", "join", 2)
    assert len(join.router) >= 2
    assert join.match.evidence == ("subnet-mate", "return-distance")


def test_two_routers_on_one_lan_are_not_taken_for_one():
    network = Scenario()
    network.chain("a1", "a2")
    network.chain("b1", "b2")
    network.lan(["join", "b2", "a2"])
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "join")
    network.receiver("r2", "a2")
    join = join_of(network)
    assert (join.status, owner(network, join.router), join.shared_hops) == ("exact", "join", 1)


def test_without_tests_the_hop_before_is_only_the_likeliest():
    network = one_way_on()
    simulator = Simulator(network)
    destinations = recording(simulator)
    join = one_round(simulator, alias_tests=False).topology.joins["b", "r1"]
    assert (join.status, len(join.candidates), join.link) == ("bounded", 2, join.candidates[0])
    assert owner(network, join.router) == "join"
    assert {"hop-before", "traces-only"} <= set(join.match.evidence)
    assert set(destinations) == set(network.receivers.values())


def test_the_operators_aliases_settle_it_without_tests():
    network = one_way_on()
    join = join_of(network, alias_tests=False, aliases=[sorted(network.addresses_of("join"))])
    assert join.status == "exact"
    assert "operator" in join.match.evidence
    assert set(join.router) == network.addresses_of("join")


def test_never_probe_is_obeyed():
    network = two_sites()
    del network.receivers["r3"]
    links = [
        segment for segment in network.segments if all(network.nodes[n].is_router for n in segment.addresses)
    ]
    simulator = Simulator(network)
    destinations = recording(simulator)
    report = one_round(simulator, never_probe=[str(segment.network) for segment in links])
    assert not {address for segment in links for address in segment.addresses.values()} & set(destinations)
    assert report.topology.joins["b", "r1"].match.tail_range == (1, 2)


def join_before_a_silent_router(**behaviour):
    """No mate can be tested, and each source's way to the other's address avoids the join."""
    network = Scenario()
    network.chain("a1", "join", "mute", "last")
    network.chain("b1", "join")
    network.link("a1", "b1", cost=0.5)
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    network.node("mute").silent = True
    vars(network.node("join")).update(behaviour)
    return join_of(network).match


@pytest.mark.parametrize(
    ("behaviour", "evidence"),
    [({"mercator": True}, "mercator"), ({"ip_id": "counter"}, "ip-id"), ({"rfc5837": True}, "rfc5837")],
)
def test_a_routers_own_habits_prove_its_aliases(behaviour, evidence):
    match = join_before_a_silent_router(**behaviour)
    assert (match.least, match.most) == (3, 3)
    assert {evidence, "alignment"} <= set(match.evidence)


@pytest.mark.parametrize("ip_id", ["constant", "random", "echo"])
def test_useless_ip_ids_prove_nothing(ip_id):
    match = join_before_a_silent_router(ip_id=ip_id)
    assert match.least < 3 <= match.most


@pytest.mark.parametrize(
    ("ids", "probe_ids", "shared"),
    [
        ([65530, 65533, 1, 4, 9, 12], [0] * 6, True),
        ([1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, 6], False),
        ([10, 30010, 11, 30011, 12, 30012], [0] * 6, False),
        ([1, 2, 3], [0] * 3, False),
    ],
)
def test_only_one_rising_counter_counts(ids, probe_ids, shared):
    replies = [
        Reply("198.18.0.1", ReplyKind.ARRIVED, ip_id=a, probe_ip_id=b)
        for a, b in zip(ids, probe_ids, strict=True)
    ]
    assert share_a_counter(replies) is shared


@pytest.mark.parametrize("pool", [PUBLIC_POOL, PRIVATE_POOL])
@pytest.mark.parametrize("alias_tests", [True, False])
@pytest.mark.parametrize("silent", [True, False])
def test_branch_offices_do_not_join_at_their_common_gateway_address(pool, alias_tests, silent):
    network = Scenario(pool)
    network.chain("join", "last")
    network.branch_office("a", "join")
    network.branch_office("b", "join")
    network.receiver("r1", "last")
    network.node("join").silent = silent
    join = join_of(network, alias_tests=alias_tests)
    assert join.match.least <= 2 == join.shared_hops
    assert "192.168.1.1" not in join.router
    assert not join.violations


def test_two_uplinks_through_one_gateway_do_join_there():
    network = Scenario(PRIVATE_POOL)
    network.chain("gateway", "next")
    network.source("a", "gateway")
    network.sources["b"] = network.sources["a"]
    network.receiver("r1", "next")
    join = join_of(network)
    assert (join.status, owner(network, join.router)) == ("exact", "gateway")


@in_virtual_time
async def test_results_are_cached_until_they_age_out():
    simulator = Simulator(two_sites())
    destinations, receivers = recording(simulator), set(simulator.scenario.receivers.values())
    async with monitoring(simulator, alias_max_age="1h") as monitor:
        await rounds(monitor)
        tested = set(destinations) - receivers
        destinations.clear()
        await rounds(monitor, 5)
        assert tested and set(destinations) == receivers
        await asyncio.sleep(3600)
        report, events = await rounds(monitor)
    assert set(destinations) - receivers == tested
    assert not events and report.topology.joins["b", "r1"].status == "exact"


def test_one_receivers_tests_serve_the_others():
    def tests_for(receivers):
        network = two_sites()
        network.receiver_lan([f"x{number}" for number in range(receivers)], "join")
        simulator = Simulator(network)
        destinations = recording(simulator)
        assert all(join.status == "exact" for join in one_round(simulator).topology.joins.values())
        return sum(each not in network.receivers.values() for each in destinations)

    assert tests_for(100) <= 2 * tests_for(2)
