"""A path that changes with its flow is no move, and a move is reported whatever the flows do."""

import pytest

from monitord.lab.simulator import Simulator
from monitord.replay import replay
from monitord.round.analyzer import Options
from monitord.views.balancing import shared_on_flows
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.backbones import real_backbone
from tests.support.flows import restless_rounds
from tests.support.networks import move_join, owner, two_branches, two_sites
from tests.support.recordings import sample
from tests.support.rounds import in_virtual_time, monitoring, rounds

UDP = {"protocol": "udp"}
APART = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 2}]


def places(network, report, receiver="r1"):
    join = report.topology.joins["b", receiver]
    return {owner(network, router) for router in (join.router, *join.other_routers)}


@pytest.mark.parametrize("confirm_rounds", [1, 2])
@pytest.mark.parametrize("flows", [1, 3, "auto"])
@in_virtual_time
async def test_new_ports_and_addresses_are_no_move(confirm_rounds, flows):
    lab = Simulator(two_branches())
    async with monitoring(lab, probe=UDP | {"flows": flows}, confirm_rounds=confirm_rounds) as monitor:
        report, events = await restless_rounds(lab, monitor, 60, behind_nat=["b"])
    assert (events, report.tree_changes) == ([], 0)
    assert places(lab.scenario, report) == {"core", "mid"}
    assert not any(join.stale for join in report.topology.joins.values())


@in_virtual_time
async def test_an_expectation_that_some_flows_break_does_not_flap():
    lab, states = Simulator(two_branches()), []
    async with monitoring(lab, probe=UDP, expectations=APART) as monitor:
        await restless_rounds(lab, monitor, 10, behind_nat=["b"])
        for _ in range(30):
            states += (await restless_rounds(lab, monitor, 1, behind_nat=["b"]))[0].outcomes
    assert {each.broken for each in states} == {True}
    assert "share 3 hops on some flows" in states[-1].detail


@in_virtual_time
async def test_a_new_address_is_no_move_where_only_addresses_are_hashed():
    lab, seen = Simulator(two_branches(balances_by_address=True)), set()
    async with monitoring(lab) as monitor:
        for _ in range(12):
            report, events = await rounds(monitor, 3)
            assert not events
            seen |= places(lab.scenario, report)
            lab.readdress("b")
    assert seen == {"core", "mid"}


@pytest.mark.parametrize("flows", [1, "auto"])
@in_virtual_time
async def test_a_real_move_behind_a_shuffling_nat_is_reported_in_time(flows):
    lab = Simulator(two_branches())
    async with monitoring(lab, probe=UDP | {"flows": flows}) as monitor:
        await restless_rounds(lab, monitor, 14, behind_nat=["b"])
        lab.scenario.set_cost("b1", "fork", 50)
        report, events = await restless_rounds(lab, monitor, 4, behind_nat=["b"])
    assert [(each["receiver"], each["shared"]) for each in events] == [("r1", "grew"), ("r2", "grew")]
    assert places(lab.scenario, report) == {"a2"}


@pytest.mark.parametrize("flows", [1, "auto"])
@in_virtual_time
async def test_a_new_branch_is_no_move_until_the_old_one_goes(flows):
    network = two_branches()
    for number in range(3, 9):  # so that the hash puts some main flows on each branch
        network.receiver(f"r{number}", "edge")
    network.set_cost("fork", "lower", 50)
    async with monitoring(Simulator(network), probe=UDP | {"flows": flows}, expectations=APART) as monitor:
        await rounds(monitor, 2)
        for new, old, join in [("lower", "upper", "mid"), ("upper", "lower", "core")]:
            network.set_cost("fork", new, 1)
            report, events = await rounds(monitor, 10)
            assert events == []
            assert new == "upper" or {each.broken for each in report.outcomes} == {True}
            network.set_cost("fork", old, 50)
            _, events = await rounds(monitor, 4)
            assert [owner(network, each["after"]["router"]) for each in events] == [join] * 8


@in_virtual_time
async def test_a_branch_that_comes_back_gains_no_redundancy_while_flows_take_the_other():
    network = two_branches()
    for number in range(3, 9):
        network.receiver(f"r{number}", "edge")
    network.set_cost("fork", "upper", 50)
    async with monitoring(Simulator(network), probe=UDP, expectations=APART) as monitor:
        await rounds(monitor, 2)
        network.set_cost("fork", "upper", 1)
        network.set_cost("fork", "lower", 50)
        assert len((await rounds(monitor, 4))[1]) == 8
        network.set_cost("fork", "lower", 1)
        report, events = await rounds(monitor, 10)
    assert (events, {each.broken for each in report.outcomes}) == ([], {True})


@in_virtual_time
async def test_a_path_that_no_flow_takes_any_more_is_forgotten():
    lab = Simulator(two_branches())
    async with monitoring(lab, probe=UDP, expectations=APART) as monitor:
        await restless_rounds(lab, monitor, 14, behind_nat=["b"])
        lab.scenario.set_cost("fork", "upper", 50)
        report, _ = await restless_rounds(lab, monitor, 4, behind_nat=["b"])
    assert places(lab.scenario, report) == {"mid"}
    assert {each.broken for each in report.outcomes} == {False}


# In the second, only a few of the flows reach some of the forks.
@pytest.mark.parametrize(("name", "seed"), [("Dfn", 100), ("Uninett2010", 101)])
@in_virtual_time
async def test_all_kinds_of_noise_at_once_raise_no_event(name, seed):
    network = real_backbone(
        name, sources=4, receivers=32, seed=seed, kind="per-flow", noisy=True, behind_nat=2
    )
    lab = Simulator(network, seed=seed)
    async with monitoring(lab, probe=UDP) as monitor:
        report, events = await restless_rounds(lab, monitor, 30, behind_nat=["s2", "s3"])
    assert (events, report.tree_changes) == ([], 0)
    assert len(report.topology.other_flows) > 20


@in_virtual_time
async def test_only_a_result_under_balancing_says_that_other_flows_were_not_looked_at():
    async with monitoring(Simulator(two_sites())) as monitor:
        plain, _ = await rounds(monitor)
    async with monitoring(
        Simulator(real_backbone("Dfn", sources=2, receivers=32, seed=1, kind="balanced")), probe={"flows": 1}
    ) as monitor:
        balanced, _ = await rounds(monitor)
    assert {join.reason for join in plain.topology.joins.values()} == {None}
    assert all("other flows were not looked at" in join.reason for join in balanced.topology.joins.values())


@pytest.mark.parametrize("probes_of_flux", [4, 8, 16, 24])
@in_virtual_time
async def test_routes_that_flutter_during_a_trace_blur_no_later_round(probes_of_flux):
    lab, left = Simulator(two_sites()), [probes_of_flux]
    answer = lab.answer

    def converging(source, probe, now):
        left[0] -= source == "b"
        move_join(lab.scenario, left[0] <= 0 or left[0] % 3 > 0)
        return answer(source, probe, now)

    async with monitoring(lab) as monitor:
        await rounds(monitor, 2)
        lab.answer = converging
        _, events = await rounds(monitor)
        left[0] = 0
        report, later = await rounds(monitor, 3)
    assert sorted(each["receiver"] for each in events + later) == ["r1", "r2", "r3"]
    assert {(join.violations, join.other_routers) for join in report.topology.joins.values()} == {((), ())}


@in_virtual_time
async def test_redundancy_is_gained_only_if_every_flow_shares_less():
    network = two_branches()
    network.set_cost("b1", "a2", 0.5)
    network.chain("fork", "a1")
    network.set_cost("a1", "a2", 0.5)
    network.set_cost("a2", "core", 0.5)
    async with monitoring(Simulator(network), probe={"flows": "auto", "confidence": 0.999}) as monitor:
        await rounds(monitor, 2)
        network.set_cost("b1", "a2", 50)
        report, events = await rounds(monitor, 4)
    assert report.topology.joins["b", "r1"].shared_range == (2, 5)
    assert len(events) == 2 and "shrank" not in {each["shared"] for each in events}


def test_a_router_that_may_be_a_hop_of_either_flow_is_listed_once():
    lines = ("a: 1.1 4.1 9.9 9.200", "b: 2.1 5.1 9.9 9.200", "b: 2.1 5.5 9.9 9.200")
    samples = [sample(line, 0.0) for line in lines]
    samples = [each._replace(trace=each.trace._replace(flow=flow)) for flow, each in enumerate(samples)]
    report = replay(samples, None, Options()).report
    [join], [document] = report.topology.joins.values(), topology_document(report, Names())["joins"]
    assert len(join.crossings) == 3
    assert [(each["ttl"], each["certain"]) for each in document["shared_routers"]] == [(2, False), (3, True)]
    assert [each.certain for each in shared_on_flows(join, report.topology)] == [False, True]
