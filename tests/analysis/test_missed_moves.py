"""Moves that are easy to miss: the receiver is silent, changes its address, or the only sign is silence."""

import asyncio
import socket

import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from tests.support.backbones import real_backbone
from tests.support.networks import move_join, owner, two_sites
from tests.support.reroutes import detections
from tests.support.rounds import in_virtual_time, monitoring, rounds


@pytest.mark.parametrize("silent_from_the_start", [True, False])
@in_virtual_time
async def test_moves_are_reported_while_the_receiver_is_silent(silent_from_the_start):
    network, moves = two_sites(), []
    limit = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 2, "receivers": ["r1"]}]
    network.node("r1").ignores_probes = silent_from_the_start
    async with monitoring(Simulator(network), expectations=limit) as monitor:
        await rounds(monitor, 2)
        network.node("r1").ignores_probes = True
        assert (await rounds(monitor, 8))[1] == []
        for moved in (True, False):
            move_join(network, moved)
            report, events = await rounds(monitor, 2)
            moves += [owner(network, each["after"]["router"]) for each in events if each["receiver"] == "r1"]
            assert report.outcomes[0].broken  # unseen hops leave it unproven that it is mended
    assert moves == ["a2", "join"]


@in_virtual_time
async def test_a_move_is_reported_while_the_last_router_refuses():
    network = two_sites()
    limit = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 2, "receivers": ["r1"]}]
    async with monitoring(Simulator(network), expectations=limit) as monitor:
        await rounds(monitor, 2)
        network.node("left").refuses_forwarding = True
        assert (await rounds(monitor, 4))[1] == []
        move_join(network)
        report, events = await rounds(monitor, 2)
    assert sorted(each["receiver"] for each in events) == ["r1", "r2", "r3"]
    assert report.outcomes[0].broken


@pytest.fixture
def cdn(monkeypatch):
    """The address that `cdn.test` has at the moment."""
    current = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(0, 0, 0, "", (current[-1], 0))])
    return current


async def rounds_of_a_name(monitor, count):
    events = []
    for _ in range(count):
        await asyncio.sleep(0.02)  # for the look-up's thread
        report, new, *_ = await monitor.run_round()
        events += new
    return report, events


NAMED = {
    "receivers": [{"name": "cdn", "address": "cdn.test"}],
    "resolve_interval": 0.001,
    "probe": {"rate": 50_000},
}


@pytest.mark.parametrize("rounds_after_the_new_answer", range(4))
async def test_no_move_is_lost_to_a_name_that_keeps_changing_its_address(cdn, rounds_after_the_new_answer):
    network, events = two_sites(), []
    cdn.append(network.receivers["r1"])
    async with monitoring(Simulator(network), **NAMED) as monitor:
        await rounds_of_a_name(monitor, 2)
        for turn, receiver in enumerate(["r2", "r1"] * 3):
            cdn.append(network.receivers[receiver])
            for _ in range(rounds_after_the_new_answer):
                events += (await rounds_of_a_name(monitor, 1))[1]
            move_join(network, turn % 2 == 0)
            report, new = await rounds_of_a_name(monitor, 5)
            events += new
            assert report.topology.receivers["cdn"] == cdn[-1]
    assert [each["shared"] for each in events] == ["grew", "shrank"] * 3


async def test_a_new_address_with_another_join_is_no_move(cdn):
    network = two_sites()
    cdn.append(network.receivers["r1"])
    async with monitoring(Simulator(network), **NAMED) as monitor:
        await rounds_of_a_name(monitor, 2)
        cdn.append(network.receiver("near", "a1"))
        report, events = await rounds_of_a_name(monitor, 6)
    assert (events, owner(network, report.topology.joins["b", "cdn"].router)) == ([], "a1")


def bypass():
    """b reaches `hub` by way of `shared`, which a crosses too, or by way of `mute`. `hub` has one address."""
    network = Scenario()
    network.chain("a1", "shared", "hub", "last")
    network.chain("b1", "shared")
    network.chain("b1", "mute", "hub", cost=1.2)
    network.node("mute").silent = True
    network.node("hub").answers_from = network.segment_between("hub", "last").addresses["hub"]
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    return network


@in_virtual_time
async def test_a_router_that_a_silent_one_replaces_is_not_kept_on_the_path():
    network = bypass()
    limit = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 2}]
    async with monitoring(Simulator(network), expectations=limit) as monitor:
        before, _ = await rounds(monitor, 2)
        network.set_cost("b1", "shared", 50)
        after, _ = await rounds(monitor, 3)
    assert [each.topology.joins["b", "r1"].shared_range[0] for each in (before, after)] == [3, 2]
    assert after.topology.traces["b", "r1"].hops[1].address is None


@pytest.mark.parametrize(("name", "seed"), [("Geant2012", 11), ("Dfn", 13)])
@in_virtual_time
async def test_moves_among_routers_that_give_little_away(name, seed):
    lab = Simulator(real_backbone(name, sources=4, receivers=32, seed=seed, kind="unbalanced"))
    async with monitoring(lab) as monitor:
        await rounds(monitor, 6)
        (tally,) = await detections(lab, [monitor], 12, 1, 4)
    assert tally["moves"] > 30
    assert (tally["missed"], tally["false"]) == (0, 0)


@in_virtual_time
async def test_an_earlier_change_of_address_hides_no_move_toward_a_silent_receiver():
    lab = Simulator(two_sites())
    async with monitoring(lab) as monitor:
        await rounds(monitor, 2)
        lab.scenario.node("r1").ignores_probes = True
        lab.readdress("b")
        await rounds(monitor, 3)
        move_join(lab.scenario)
        _, events = await rounds(monitor, 2)
    assert sorted(each["receiver"] for each in events) == ["r1", "r2", "r3"]


@pytest.mark.parametrize("steady_rounds", [3, 17, 18, 19, 20])
@in_virtual_time
async def test_a_reroute_in_the_middle_of_a_round_is_confirmed_for_all_paths_at_once(steady_rounds):
    network = Scenario()
    network.chain("a1", "core", "middle", "edge", "last")
    network.chain("b1", "b2", "edge")
    network.link("b1", "core", 2)
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver_lan([f"r{number}" for number in range(20)], "last")
    lab = Simulator(network)
    answer, asked = lab.answer, []

    def reroute_after_a_few(source, probe, now):
        asked.append(source)
        if asked.count("b") == 20:
            network.set_cost("b2", "edge", 50)
        return answer(source, probe, now)

    async with monitoring(lab) as monitor:
        await rounds(monitor, steady_rounds)
        lab.answer = reroute_after_a_few
        counts = [len((await rounds(monitor))[1]) for _ in range(3)]
    assert counts == [0, 20, 0]
