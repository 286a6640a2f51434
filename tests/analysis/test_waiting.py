"""A round waits out one timeout, not one for each silence, and still hears whatever answers within it."""

import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from probes.match import OPEN
from tests.support.backbones import real_backbone
from tests.support.crowds import limit_every_router, routers
from tests.support.lab.truth import Truth
from tests.support.networks import two_sites
from tests.support.rounds import in_virtual_time, monitoring, one_round, score


def network(kind):
    return real_backbone("Dfn", sources=2, receivers=10, seed=100, kind=kind)


def answers(report):
    return {pair: (join.status, join.link, join.tail_range) for pair, join in report.topology.joins.items()}


@pytest.mark.parametrize("kind", ["hard", "hard-unrouted"])
def test_all_silences_of_a_round_share_one_timeout(kind):
    report = one_round(Simulator(network(kind), round_trip=0.002), probe={"timeout": 10, "flows": 1})
    assert 10 < report.cost.seconds < 13  # on the simulator's clock


@pytest.mark.parametrize("kind", ["clean", "hard", "hard-unrouted", "unbalanced"])
@pytest.mark.parametrize("slowed", [slice(0, None, 4), slice(None)])
def test_routers_that_are_slow_to_answer_are_heard(kind, slowed):
    scenario = network(kind)
    quick = one_round(Simulator(scenario, round_trip=0.002))
    for router in routers(scenario)[slowed]:
        router.answers_after = 0.5
    slow = one_round(Simulator(scenario, round_trip=0.002))
    assert slow.topology.traces == quick.topology.traces
    assert answers(slow) == answers(quick)


@pytest.mark.parametrize("kind", ["hard", "hard-unrouted"])
def test_long_round_trips_change_no_answer(kind):
    near, far = (one_round(Simulator(network(kind), round_trip=each)) for each in (0.002, 0.6))
    assert answers(far) == answers(near)


def test_a_slow_router_far_into_a_silence_is_heard():
    scenario = two_sites()
    scenario.chain("right", *(f"q{number}" for number in range(6)))
    scenario.receiver("deaf", "q5")
    scenario.node("deaf").silent = True
    for number in range(5):
        scenario.node(f"q{number}").silent = True
    scenario.node("q5").answers_after = 0.5
    trace = one_round(Simulator(scenario, round_trip=0.002)).topology.traces["a", "deaf"]
    assert trace.hops[-1].address in scenario.addresses_of("q5")


def test_rate_limits_are_not_taken_for_silence():
    scenario = network("clean")
    limit_every_router(scenario)
    lab = Simulator(scenario, round_trip=0.002)
    topology = one_round(lab).topology
    assert all(hop.address for trace in topology.traces.values() for hop in trace.hops)
    assert score(topology, Truth(lab))["right link"] == 10


@in_virtual_time
async def test_a_provisional_topology_comes_before_any_timeout_and_gives_no_all_clear():
    shown, apart = [], [{"name": "apart", "sources": ["s0", "s1"], "max_shared_hops": 30}]
    lab = Simulator(network("hard-unrouted"), round_trip=0.002)
    async with monitoring(lab, probe={"timeout": 10}, expectations=apart) as monitor:
        final = (await monitor.run_round(on_progress=shown.append)).report
    first = shown[0]
    assert first.cost.seconds < 1  # on the simulator's clock
    assert (first.is_provisional, final.is_provisional) == (True, False)
    assert {join.shared_range[1] for join in first.topology.joins.values()} == {OPEN}
    assert [{each.broken for each in report.outcomes} for report in (first, final)] == [{None}, {False}]
    assert OPEN not in {join.shared_range[1] for join in final.topology.joins.values()}


@in_virtual_time
async def test_a_provisional_join_at_a_receiver_is_at_that_receiver_and_not_its_neighbour():
    scenario, shown = Scenario(), []
    scenario.chain("a1", "a2")
    scenario.chain("b1", "b2")
    scenario.node("a2").initial_ttl = 255  # so the traces alone prove the LAN's two gateways apart
    scenario.source("a", "a1")
    scenario.source("b", "b1")
    hosts = [scenario.host(name).name for name in ("r1", "r2")]
    lan = scenario.lan(["a2", "b2", *hosts])
    scenario.receivers.update({name: lan.addresses[name] for name in hosts})
    async with monitoring(Simulator(scenario)) as monitor:
        await monitor.run_round(on_progress=shown.append)
    for (_, receiver), join in shown[0].topology.joins.items():
        (neighbour,) = (address for name, address in scenario.receivers.items() if name != receiver)
        assert join.shared_hops == 0
        assert neighbour not in (*join.router, *join.first_merge.match.router)
