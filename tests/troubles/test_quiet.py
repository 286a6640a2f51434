"""What is no trouble, and what looking for them costs."""

import pytest

from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from tests.support.backbones import real_backbone
from tests.support.faults import BLACK_HOLE, DELAY, impair, make_routers_unreliable
from tests.support.rounds import in_virtual_time, monitoring, rounds


async def troubles_in(monitor, count):
    return [trouble for _ in range(count) for trouble in (await rounds(monitor))[0].troubles]


@pytest.mark.parametrize("protocol", ["icmp", "udp"])
@in_virtual_time
async def test_unreliable_routers_jitter_and_stray_losses_are_no_trouble(network, protocol):
    make_routers_unreliable(network, seed=1)
    network.nodes["core"].drops_replies, network.nodes["mid"].answers_within = 0.4, 0.1
    network.loss = 0.005
    async with monitoring(Simulator(network, jitter=0.008), probe={"protocol": protocol}) as monitor:
        assert await troubles_in(monitor, 150) == []
        assert sum(each.lost for each in monitor.finder.records.paths.values()) > 0


@in_virtual_time
async def test_a_host_that_rations_its_replies_for_many_receivers_is_no_trouble(network):
    network.receiver_lan([f"vm{number}" for number in range(9)], "last")
    network.nodes["vm0-host"].rate_limited = True
    async with monitoring(Simulator(network), probe={"protocol": "udp"}) as monitor:
        assert await troubles_in(monitor, 25) == []
        assert sum(each.lost for each in monitor.finder.records.paths.values()) > 0


@in_virtual_time
async def test_a_router_that_turns_slow_or_lossy_is_not_blamed_but_shown(network, lab):
    async with monitoring(lab) as monitor:
        await rounds(monitor, 4)
        network.nodes["core"].answers_after, network.nodes["core"].drops_replies = 0.1, 0.3
        assert await troubles_in(monitor, 15) == []
        report, _ = await rounds(monitor)
    hop = report.hops["lte", network.segment_between("l2", "core").addresses["core"]]
    assert hop.rtt == pytest.approx(0.11, abs=0.003)
    assert hop.lost / hop.probes == pytest.approx(0.3, abs=0.2)
    assert (report.paths["lte", "shop"].lost, report.paths["lte", "shop"].probes) == (0, 20)


@pytest.mark.parametrize("fault", [Fault(loss=0.3), DELAY, BLACK_HOLE])
@in_virtual_time
async def test_a_fault_of_one_round_is_no_trouble(lab, fault):
    async with monitoring(lab) as monitor:
        await rounds(monitor, 4)
        impair(lab, {("core", "mid"): fault})
        found = await troubles_in(monitor, 1)
        impair(lab, {})
        assert found + await troubles_in(monitor, 6) == []


@in_virtual_time
async def test_a_reroutes_delay_is_told_with_the_move(network):
    network.link("l2", "edge", cost=9).delay = 0.02
    async with monitoring(Simulator(network, round_trip=0.01)) as monitor:
        await rounds(monitor, 4)
        network.set_cost("l2", "edge", 2.5)
        results = [await rounds(monitor) for _ in range(10)]
    assert not any(report.troubles for report, _ in results)
    [event] = [each for _, events in results for each in events if each["receiver"] == "shop"]
    assert [(event[each]["rtt"], event[each]["other_rtt"]) for each in ("before", "after")] == [
        pytest.approx((0.01, 0.01)),
        pytest.approx((0.05, 0.01)),
    ]


@in_virtual_time
async def test_a_reroute_that_no_routine_check_sees_is_no_trouble(network):
    network.link("f1", "f2b", cost=2).delay = 0.02
    network.link("f2b", "core")
    async with monitoring(Simulator(network, round_trip=0.01), refresh_rounds=1000) as monitor:
        await rounds(monitor, 4)
        network.set_cost("f1", "f2b", 0.5)
        assert await troubles_in(monitor, 10) == []
        assert (await rounds(monitor))[0].paths["fibre", "shop"].rtt == pytest.approx(0.05)


@in_virtual_time
async def test_a_way_back_that_changes_with_another_paths_way_out_is_no_trouble(network):
    network.link("edge", "near", cost=9)
    network.link("edge", "slow", cost=9).delay = 0.02
    for router in ("near", "slow"):
        network.link(router, "l2", cost=0.9).costs["l2"] = 9
    network.segment_between("edge", "near").costs["edge"] = 0.5
    network.segment_between("edge", "slow").costs["edge"] = 0.7
    network.source("back", "edge")
    network.receiver("home", "l1")
    async with monitoring(Simulator(network, round_trip=0.01), quiet_rounds=False) as monitor:
        before, _ = await rounds(monitor, 4)
        network.set_cost("edge", "near", 100)
        assert await troubles_in(monitor, 10) == []
        after, _ = await rounds(monitor)
    assert after.topology.traces["lte", "shop"] == before.topology.traces["lte", "shop"]
    assert after.paths["lte", "shop"].rtt == pytest.approx(before.paths["lte", "shop"].rtt + 0.02)


@in_virtual_time
async def test_a_receiver_that_never_answered_is_no_outage(network, lab):
    network.nodes["shop"].ignores_probes = True
    async with monitoring(lab) as monitor:
        assert await troubles_in(monitor, 6) == []


@in_virtual_time
async def test_thresholds_are_the_configs(lab):
    async with monitoring(lab, troubles={"loss": "50%", "delay": "50ms"}) as monitor:
        await rounds(monitor, 4)
        impair(lab, {("core", "mid"): Fault(loss=0.15, delay=0.03)}, one_way=True)
        assert await troubles_in(monitor, 10) == []


@in_virtual_time
async def test_loss_is_counted_from_first_tries_also_where_troubles_are_off(lab):
    async with monitoring(lab, troubles={"enabled": False}) as monitor:
        await rounds(monitor)
        impair(lab, {("core", "mid"): Fault(loss=0.2)}, one_way=True)
        report, _ = await rounds(monitor, 99)
    assert (report.troubles, report.looks_for_troubles) == ((), False)
    assert {each.probes for each in report.paths.values()} == {100}
    assert sum(each.lost for each in report.paths.values()) / 600 == pytest.approx(0.2, abs=0.05)
    assert report.paths["lte", "far"].lost == 0


@in_virtual_time
async def test_a_healthy_network_costs_at_most_four_probes_a_pair():
    lab = Simulator(real_backbone("Dfn", sources=4, receivers=32, seed=1, has_delays=True), jitter=0.001)
    async with monitoring(lab) as monitor:
        await rounds(monitor, 3)
        assert max([(await rounds(monitor))[0].cost.probes for _ in range(12)]) <= 4 * 4 * 32


@in_virtual_time
async def test_bursts_stay_within_their_allowance(lab):
    async def worst_round(**troubles):
        async with monitoring(lab, troubles=troubles) as monitor:
            await rounds(monitor, 4)
            impair(lab, dict.fromkeys([("mid", "side"), ("edge", "last"), ("f2", "f3")], Fault(loss=0.1)))
            reports = [(await rounds(monitor))[0] for _ in range(10)]
            impair(lab, {})
        return max(each.cost.probes for each in reports), len(reports[-1].troubles)

    routine, _ = await worst_round(enabled=False)
    cost, found = await worst_round(burst=200)
    assert routine < cost <= routine + 2 * 200
    assert found == 3
