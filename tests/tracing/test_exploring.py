"""`flows: auto`."""

import random
from collections import Counter

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from monitord.views.balancing import routers_by_flows
from probes.flow_graph import stopping_point
from tests.support.backbones import real_backbone
from tests.support.flows import expectations_at_the_limit, score_flows
from tests.support.networks import owner, two_branches
from tests.support.reroutes import FlowTruth
from tests.support.rounds import config_for, in_virtual_time, monitoring, one_round, rounds

AUTO = {"flows": "auto", "confidence": 0.99}


def names(network, routers):
    return {owner(network, each.addresses) if each.addresses else "*" for each in routers}


def points_of_failure(network, report, receiver="r1"):
    found = report.topology.points_of_failure.get(receiver)
    return names(network, found.routers if found else [])


def fan(width, **options):
    """a - a1 - fork - (m0 | m1 | ...) - meet - r1, r2, and b joins at m0."""
    network = Scenario(ecmp=True, **options)
    network.chain("a1", "fork")
    for number in range(width):
        network.chain("fork", f"m{number}", "meet")
    network.chain("b1", "m0")
    network.source("a", "a1")
    network.source("b", "b1")
    for name in ("r1", "r2"):
        network.receiver(name, "meet")
    return network


@pytest.mark.parametrize(
    ("confidence", "flows"),
    [(0.95, [6, 11, 16, 21, 27, 33, 39, 45]), (0.99, [8, 15, 21, 28, 36, 43, 51, 58])],
)
def test_the_stopping_points_are_those_of_mda(confidence, flows):
    """The union bound asks for one more than the exact sum, at seven next hops or more and 95%."""
    assert [stopping_point(count, confidence) for count in range(1, 9)] == flows


@pytest.mark.parametrize("width", [2, 5, 12])
def test_only_a_router_that_every_flow_crosses_is_a_single_point_of_failure(width):
    network = fan(width)
    report = one_round(Simulator(network), probe=AUTO)
    every, some = routers_by_flows(("a", "r1"), report.topology)
    assert names(network, every) == {"a1", "fork", "meet"}
    assert names(network, some) == {f"m{number}" for number in range(width)}
    assert points_of_failure(network, report) == {"meet"}
    assert report.topology.joins["b", "r1"].shared_range == (1, 2)


def test_a_silent_branch_is_a_branch():
    network = fan(2)
    network.node("m1").silent = True
    report = one_round(Simulator(network), probe=AUTO)
    assert names(network, routers_by_flows(("a", "r1"), report.topology)[1]) == {"m0", "*"}
    assert "m0" not in points_of_failure(network, report)


def test_branches_of_unequal_length():
    network = fan(1)
    network.chain("fork", "long1", "long2", "long3", "meet", cost=0.5)
    report = one_round(Simulator(network), probe=AUTO)
    assert names(network, routers_by_flows(("a", "r1"), report.topology)[1]) == {
        "m0",
        "long1",
        "long2",
        "long3",
    }
    assert points_of_failure(network, report) == {"meet"}


def test_a_route_of_one_receivers_own_infers_no_branch_from_another():
    network = fan(2)
    network.pin("fork", "r2", "m0")
    network.chain("meet", "last")
    network.receiver("r3", "last")
    report = one_round(Simulator(network), probe=AUTO)
    assert [points_of_failure(network, report, name) for name in ("r1", "r2")] == [{"meet"}, {"m0", "meet"}]


def test_a_path_that_outgrows_the_budget_gives_no_all_clear():
    network = fan(12)
    limit = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 9}]
    report = one_round(Simulator(network), probe=AUTO | {"flow_budget": 50}, expectations=limit)
    join = report.topology.joins["b", "r1"]
    assert (join.coverage, join.status, join.tail_range[1]) == ("unfinished", "bounded", 255)
    assert "flow_budget" in join.reason
    assert ({each.broken for each in report.outcomes}, points_of_failure(network, report)) == (
        {None},
        set(),
    )


def test_a_diamond_is_explored_once_for_all_receivers_behind_it():
    costs = []
    for count in (1, 40):
        network = fan(4)
        network.receivers.clear()
        network.receiver_lan([f"r{number}" for number in range(count)], "meet")
        costs.append(
            [one_round(Simulator(network), probe=each).cost.probes for each in (AUTO, {"protocol": "udp"})]
        )
    for_one, for_forty = (auto - single for auto, single in costs)
    assert for_forty < 1.5 * for_one


@in_virtual_time
async def test_quiet_rounds_notice_a_branch_that_goes_and_one_that_comes():
    network = fan(2)
    async with monitoring(Simulator(network), probe=AUTO) as monitor:
        await rounds(monitor)
        for cost, points in ((50, {"m0", "meet"}), (1, {"meet"})):
            network.set_cost("fork", "m1", cost)
            report, _ = await rounds(monitor, 2 if cost > 1 else 12)
            assert [points_of_failure(network, report, name) for name in ("r1", "r2")] == [points] * 2


@pytest.mark.parametrize("name", ["Surfnet", "Geant2012"])
@in_virtual_time
async def test_a_real_backbone(name):
    lab = Simulator(real_backbone(name, sources=4, receivers=32, seed=3, kind="per-flow"))
    expectations = expectations_at_the_limit(FlowTruth(lab))
    async with monitoring(lab, probe={"flows": "auto"}, expectations=expectations) as monitor:
        report, _ = await rounds(monitor)
        tally, cold = score_flows(lab, report), monitor.probes_sent
        assert (await rounds(monitor, 10))[1] == []
        assert monitor.probes_sent - cold < 7 * 10 * tally["paths"]
    assert tally["balanced"] > 30 and tally["found"] >= 0.99 * tally["routers"]
    assert (tally["invented"], tally["false pairs"], tally["false alarms"]) == (0, 0, 0)
    assert tally["settled"] == tally["expectations"] and cold < 50 * tally["paths"]


@pytest.mark.lab
@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL])
@pytest.mark.parametrize("protocol", ["udp", "tcp"])
def test_on_real_packets(pool, protocol):
    with KernelLab(two_branches(pool, balances_by_port=True)) as lab:
        probe = {"flows": "auto", "protocol": protocol, "confidence": 0.9999, "rate": 5000, "timeout": 0.3}
        report = one_round(lab, probe=probe)
    assert names(lab.scenario, routers_by_flows(("b", "r1"), report.topology)[1]) == {
        "upper",
        "core",
        "lower",
        "lower2",
    }
    assert report.topology.joins["b", "r1"].shared_range == (2, 3)
    assert points_of_failure(lab.scenario, report) == {"mid", "edge"}


@in_virtual_time
async def test_a_larger_budget_takes_effect_at_a_reload():
    lab = Simulator(fan(12))
    async with monitoring(lab, probe=AUTO | {"flow_budget": 50}) as monitor:
        before, _ = await rounds(monitor)
        await monitor.configure(config_for(lab, probe=AUTO))
        after, _ = await rounds(monitor)
    assert [each.topology.joins["b", "r1"].coverage for each in (before, after)] == ["unfinished", "all"]


@in_virtual_time
async def test_an_outage_while_exploring_leaves_no_lasting_doubt():
    lab = Simulator(fan(2))
    answer = lab.answer
    lab.answer = lambda source, probe, now: (
        None if probe.flow % 2 and probe.ttl > 2 else answer(source, probe, now)
    )
    async with monitoring(lab, probe=AUTO) as monitor:
        during, _ = await rounds(monitor)
        lab.answer = answer
        after, events = await rounds(monitor, 3)
    assert [each.topology.joins["b", "r1"].shared_range[1] for each in (during, after)] == [255, 2]
    assert not events


def test_a_receiver_with_no_router_before_it_has_nothing_to_explore():
    network = fan(2)
    network.stub_receiver("gateway", "b1")
    assert one_round(Simulator(network), probe=AUTO).topology.joins["b", "gateway"].coverage == "all"


def random_diamonds(seed):
    """Each router balances over one or two of the next five, so branches differ in length."""
    chance, network = random.Random(seed), Scenario(ecmp=True, balances_by_port=True)
    places = {"a1": 0, "b1": 0} | {f"m{place}": place for place in range(1, 10)}
    for name, place in places.items():
        onward = [each for each in places if place < places[each] <= place + 5]
        if onward and (name in network.nodes or not place):
            for each in chance.sample(onward, min(len(onward), chance.choice([1, 1, 2]))):
                network.link(name, each, places[each] - place)
    network.source("a", "a1")
    network.source("b", "b1")
    for name in ("r1", "r2"):
        network.receiver(name, "m9")
    return network


def test_diamonds_with_branches_of_unequal_length_give_no_false_result():
    total = Counter()
    for seed in range(40):
        lab = Simulator(random_diamonds(seed))
        expectations = expectations_at_the_limit(FlowTruth(lab))
        total += score_flows(lab, one_round(lab, probe={"flows": "auto"}, expectations=expectations))
    assert (total["false pairs"], total["false alarms"]) == (0, 0)
    assert total["points found"] > 0.6 * total["points"]


@in_virtual_time
async def test_a_branch_that_few_flows_take_is_learned_from_a_sample():
    network = fan(2)
    lab = Simulator(network)
    balance = lab._balance
    # One flow in 16 takes m1, and exploring sends none of those.
    lab._balance = lambda path, choices, source, probe, chance: (
        next(each for each in choices if (each.node == "m1") == (probe.flow % 16 == 15))
        if path[-1].node.name == "fork" and len(choices) > 1
        else balance(path, choices, source, probe, chance)
    )
    async with monitoring(lab, probe={"flows": "auto"}) as monitor:
        assert "m0" in points_of_failure(network, (await rounds(monitor))[0])
        seen = [points_of_failure(network, (await rounds(monitor))[0]) for _ in range(200)]
    assert {"meet"} in seen
