import asyncio
import json
from itertools import count

import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor
from tests.support.backbones import real_backbone
from tests.support.networks import diamond, move_join, one_way_on, owner, two_sites
from tests.support.reroutes import detections
from tests.support.rounds import config_for, in_virtual_time, monitoring, rounds


@pytest.mark.parametrize("confirm_rounds", [1, 2, 4])
@pytest.mark.parametrize("alias_tests", [True, False])
@in_virtual_time
async def test_a_move_is_one_incident_after_exactly_confirm_rounds(confirm_rounds, alias_tests):
    network = two_sites()
    async with monitoring(
        Simulator(network), confirm_rounds=confirm_rounds, alias_tests=alias_tests
    ) as monitor:
        await rounds(monitor)
        move_join(network)
        by_round = [(await rounds(monitor))[1] for _ in range(6)]
        report, _ = await rounds(monitor)
    assert [len(events) for events in by_round] == [3 * (number == confirm_rounds) for number in range(1, 7)]
    assert [each.total for each in report.join_changes.values()] == [1, 1, 1]
    assert report.tree_changes == 0
    for event in by_round[confirm_rounds - 1]:
        assert (event["incident"], event["shared"], event["moved"]) == (1, "grew", "source")
        for place, router in ((event["before"], "join"), (event["after"], "a2")):
            assert owner(network, place["router"]) == router
            assert (
                owner(network, [place["path"][place["ttl"] - 1], place["other_path"][place["other_ttl"] - 1]])
                == router
            )


async def events_after(network, disturb, **options):
    async with monitoring(Simulator(network), **options) as monitor:
        await rounds(monitor, 2)
        disturb()
        return await rounds(monitor, 25)


@in_virtual_time
async def test_a_move_of_the_primary_is_named_and_counted_as_drift():
    network = two_sites()
    network.link("a1", "b2", cost=5)
    report, events = await events_after(network, lambda: network.set_cost("a1", "a2", 50))
    assert {(event["moved"], owner(network, event["after"]["router"])) for event in events} == {
        ("primary", "b2")
    }
    assert report.tree_changes == 1


@in_virtual_time
async def test_unrelated_moves_in_one_round_are_separate_incidents():
    network = two_sites()
    network.chain("c1", "c2", "left")
    network.link("c1", "join", cost=9)
    network.source("c", "c1")

    def disturb():
        move_join(network)
        network.set_cost("c1", "c2", 50)

    _, events = await events_after(network, disturb)
    incidents = {(event["source"], event["incident"]) for event in events if event["kind"] == "join"}
    assert len(incidents) == len({incident for _, incident in incidents}) == 2


@in_virtual_time
async def test_a_merge_of_two_secondaries_moves_while_their_joins_stay():
    network = two_sites()
    network.chain("c1", "b2")
    network.link("c1", "b1", cost=3)
    network.source("c", "c1")
    report, events = await events_after(network, lambda: network.set_cost("c1", "b2", 50))
    assert not report.join_changes
    assert set(report.merge_changes) == {("c", name) for name in network.receivers}
    assert {(e["kind"], e["after"]["other"], owner(network, e["after"]["router"])) for e in events} == {
        ("merge", "b", "b1")
    }


@in_virtual_time
async def test_a_static_route_moves_only_its_own_receivers_join():
    network = two_sites()
    _, events = await events_after(network, lambda: network.pin("b1", "r2", "a2"))
    assert [(event["receiver"], owner(network, event["after"]["router"])) for event in events] == [
        ("r2", "a2")
    ]


@pytest.mark.parametrize("alias_tests", [True, False])
@in_virtual_time
async def test_a_new_link_into_a_join_that_shows_everyone_one_address_is_no_change(alias_tests):
    network = Scenario()
    network.chain("a1", "a2", "join", "last")
    network.chain("b1", "b2", "join")
    network.chain("b1", "b3", "b4", "join")
    network.chain("a1", "back")
    network.chain("b1", "back")
    network.link("back", "join").costs.update({"back": 99, "join": 0.1})
    network.node("join").answers_facing = True
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    report, events = await events_after(network, lambda: move_join(network), alias_tests=alias_tests)
    assert len(report.topology.traces["b", "r1"].hops) == 5
    assert not events


@in_virtual_time
async def test_a_path_that_shrinks_onto_a_silent_hop_is_caught_at_once():
    network = Scenario()
    network.chain("a1", "join", "mute", "last")
    network.chain("b1", "b2", "join")
    network.node("mute").silent = True
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    async with monitoring(Simulator(network), refresh_rounds=1000) as monitor:
        await rounds(monitor, 10)
        network.link("b1", "join", cost=1)
        report, _ = await rounds(monitor)
    hops = report.topology.traces["b", "r1"].hops
    assert [hop.address and owner(network, [hop.address]) for hop in hops] == ["b1", "join", None, "last"]


@pytest.mark.parametrize("probes_before_the_flap", range(8, 40, 2))
@in_virtual_time
async def test_routes_that_flap_during_a_trace_still_give_one_change(probes_before_the_flap):
    simulator = Simulator(two_sites())
    answer, sent = simulator.answer, count()

    def flapping(source, probe, now):
        move_join(simulator.scenario, not 0 <= next(sent) - probes_before_the_flap < 8)
        return answer(source, probe, now)

    async with monitoring(simulator) as monitor:
        await rounds(monitor, 2)
        simulator.answer = flapping
        _, events = await rounds(monitor, 16)
    assert sorted(event["receiver"] for event in events) == ["r1", "r2", "r3"]


@in_virtual_time
async def test_a_blip_is_no_change():
    network = two_sites()
    async with monitoring(Simulator(network)) as monitor:
        for moved in (False, True, False, True, False, False):
            move_join(network, moved)
            report, events = await rounds(monitor)
            assert owner(network, report.topology.joins["b", "r1"].router) == ("a2" if moved else "join")
            assert not events


@pytest.mark.parametrize("alias_tests", [True, False])
@in_virtual_time
async def test_the_same_router_entered_by_other_interfaces_is_no_change(alias_tests):
    network = two_sites()
    network.chain("a1", "a3", "join", cost=1.2)
    network.chain("b1", "b3", "join", cost=1.2)

    def disturb():
        network.set_cost("a1", "a2", 50)
        network.set_cost("b1", "b2", 50)

    report, events = await events_after(network, disturb, alias_tests=alias_tests)
    assert owner(network, [report.topology.traces["b", "r1"].hops[1].address]) == "b3"
    assert not events


@pytest.mark.parametrize("node", ["join", "a2", "left", "r1"])
@pytest.mark.parametrize("silent_at_first", [True, False])
@in_virtual_time
async def test_falling_silent_or_starting_to_answer_is_no_change(node, silent_at_first):
    network = two_sites()
    network.node(node).silent = silent_at_first
    report, events = await events_after(
        network, lambda: setattr(network.node(node), "silent", not silent_at_first)
    )
    assert (events, report.tree_changes) == ([], 0)
    assert owner(network, report.topology.joins["b", "r1"].router) == "join"
    assert report.topology.joins["b", "r1"].stale == (node in ("join", "r1") and not silent_at_first)


@pytest.mark.parametrize("seed", range(5))
@in_virtual_time
async def test_per_packet_balancing_is_no_change(seed):
    network = diamond()
    network.node("fork").balances_per_packet = True
    async with monitoring(Simulator(network, seed=seed)) as monitor:
        report, events = await rounds(monitor, 200)
    assert (events, report.tree_changes) == ([], 0)


@pytest.mark.parametrize("source", ["a", "b"])
@in_virtual_time
async def test_a_source_that_is_down_makes_joins_stale_and_a_move_meanwhile_is_reported_later(source):
    simulator = Simulator(two_sites())
    async with monitoring(simulator) as monitor:
        before, _ = await rounds(monitor)
        simulator.down.add(source)
        report, events = await rounds(monitor, 3)
        join = report.topology.joins["b", "r1"]
        assert (events, list(report.down), join.stale) == ([], [source], True)
        assert f"source {source} is down" in join.reason
        assert join.link == before.topology.joins["b", "r1"].link
        move_join(simulator.scenario)
        assert (await rounds(monitor, 4))[1] == []
        simulator.down.clear()
        report, events = await rounds(monitor, 2)
    assert (len(events), report.down, report.topology.joins["b", "r1"].stale) == (3, {}, False)


@in_virtual_time
async def test_a_slow_remote_source_delays_no_other_and_still_gets_its_turn():
    network = two_sites()
    network.source("slow", "b1")
    simulator = Simulator(network)
    monitor = Monitor(lambda source, _: simulator.prober(source.name, 0.2 if source.agent else 500))
    sources = [
        {"name": "a"},
        {"name": "b"},
        {"name": "slow", "agent": "https://127.0.0.1", "token_file": "unread"},
    ]
    await monitor.configure(config_for(simulator, sources=sources, interval=1, deadline=600))
    await monitor.run_round()
    move_join(network)
    results = []
    for _ in range(300):
        results.append(await monitor.run_round(wait_for_all=False))
        await asyncio.sleep(1)
    await monitor.close()
    assert max(each.report.cost.seconds for each in results) < 10
    assert "slower than the others" in results[0].report.topology.joins["slow", "r1"].reason
    assert [event["source"] for event in results[1].events] == ["b"] * 3
    assert {pair: each.total for pair, each in results[-1].report.join_changes.items()} == {
        (source, receiver): 1 for source in ("b", "slow") for receiver in network.receivers
    }


@in_virtual_time
async def test_no_change_of_config_is_a_change_of_join():
    network = two_sites()
    network.source("c", "b2")
    simulator = Simulator(network)
    r1, r2, r3 = ({"name": name, "address": address} for name, address in network.receivers.items())
    async with monitoring(simulator, receivers=[r1], alias_tests=False) as monitor:
        await rounds(monitor, 2)
        for change in (
            {},
            {"aliases": [sorted(network.addresses_of("join"))]},
            {"receivers": [r2, r3]},
            {"receivers": [r2 | {"address": network.segment_between("a1", "a2").addresses["a2"]}, r3]},
            {"sources": [{"name": "a"}, {"name": "c"}]},
            {"sources": [{"name": "c"}, {"name": "b"}, {"name": "a"}]},
            {"probe": {"protocol": "udp"}},
        ):
            await monitor.configure(config_for(simulator, **change))
            report, events = await rounds(monitor, 3)
            assert (events, report.tree_changes, report.merge_changes) == ([], 0, {}), change
            assert {join.status for join in report.topology.joins.values()} == {"exact"}


@in_virtual_time
async def test_noise_raises_no_alarm_and_hides_no_move():
    simulator = Simulator(real_backbone("Surfnet", sources=4, receivers=32, seed=3, noisy=True))
    async with monitoring(simulator) as monitor:
        report, events = await rounds(monitor, 100)
        assert (events, report.tree_changes) == ([], 0)
        (tally,) = await detections(simulator, [monitor], 12, 1, 4)
    assert tally["moves"] > 30
    assert (tally["missed"], tally["false"]) == (0, 0)


@in_virtual_time
async def test_quiet_rounds_are_cheap_and_miss_nothing():
    simulator = Simulator(real_backbone("Uninett2010", sources=4, receivers=40, seed=3))
    async with monitoring(simulator) as monitor:
        await rounds(monitor)
        cold = monitor.probes_sent
        await rounds(monitor, 20)
        assert monitor.probes_sent - cold <= 4 * 20 * 4 * 40
        (tally,) = await detections(simulator, [monitor], 20, 1, 3)
    assert tally[2] == tally["moves"] > 50
    assert (tally["false"], tally["incidents"]) == (0, tally["reroutes seen"])


@in_virtual_time
async def test_a_round_ends_at_its_deadline_and_later_rounds_finish_its_work():
    simulator = Simulator(real_backbone("Dfn", sources=2, receivers=300, seed=1))
    async with monitoring(simulator, deadline=5, probe={"rate": 300}) as monitor:
        results = [await monitor.run_round() for _ in range(30)]
    assert not any(each.report.down or each.events for each in results)
    assert results[0].timed_out and results[0].report.cost.seconds == pytest.approx(5)
    assert {join.status for join in results[0].report.topology.joins.values()} != {"exact"}
    assert len(results[-1].report.topology.traces) == 600


@in_virtual_time
async def test_expectations_break_with_the_change_and_mend():
    network = two_sites()
    expectations = [
        {"name": "apart", "sources": ["b", "a"], "max_shared_hops": 2, "receivers": ["r1"]},
        {"name": "at", "source": "b", "joins_at": "hub", "receivers": ["r1"]},
    ]
    routers = {"hub": sorted(network.addresses_of("join"))}
    async with monitoring(Simulator(network), expectations=expectations, routers=routers) as monitor:
        for moved, broken in ((False, False), (True, False), (True, True), (False, False)):
            move_join(network, moved)
            report, _ = await rounds(monitor)
            assert [outcome.broken for outcome in report.outcomes] == [broken, broken]


@in_virtual_time
async def test_an_expectation_is_unsettled_where_the_join_is_uncertain():
    expectations = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 1, "receivers": ["r1", "r2"]}]
    async with monitoring(Simulator(one_way_on()), expectations=expectations, alias_tests=False) as monitor:
        report, _ = await rounds(monitor)
    assert {outcome.broken for outcome in report.outcomes} == {None}


@in_virtual_time
async def test_a_pinned_tree_stays_and_departures_are_named(tmp_path):
    network = two_sites()
    network.link("a1", "right", cost=9)
    simulator = Simulator(network)
    async with monitoring(simulator) as monitor:
        tree = (await rounds(monitor))[0].topology.tree
    (tmp_path / "tree.json").write_text(
        json.dumps({"primary": "a", "tree": [link._asdict() for link in tree]})
    )
    async with monitoring(simulator, tree_file=tmp_path / "tree.json") as monitor:
        topology = (await rounds(monitor))[0].topology
        assert (topology.departures, topology.joins["b", "r3"].status) == ((), "exact")
        network.pin("a1", "r3", "right")
        topology = (await rounds(monitor))[0].topology
    assert (topology.tree, topology.departures) == (tree, ("r3",))
    assert [join.status for join in topology.joins.values()] == ["exact", "exact", "unknown"]
