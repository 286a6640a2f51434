"""A verdict, an expectation or a source changes its state once, and only when that is confirmed."""

import json

import pytest

from monitord.lab.simulator import Simulator
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.store.rows import decode, encode_value
from tests.support.networks import change_carrier, cross, owner, three_lines
from tests.support.owners import carriers_table
from tests.support.rounds import changes_in, config_for, in_virtual_time, monitoring, rounds

DIVERSE = [{"name": "diverse", "sources": ["a", "b"], "share_no": "router"}]


def brief(changes):
    return [(each["kind"], "".join(each["sources"]), each["before"], each["after"]) for each in changes]


def routers_on(network, addresses):
    return [owner(network, [each]) for each in addresses]


def silence_receivers(network, silent=True):
    for name in network.receivers:
        network.node(name).ignores_probes = silent


def restart(monitor, successor):
    rows = [
        (kind, json.dumps(key), encode_value(kind, value))
        for kind, values in capture(monitor, Vitals(), 0).items()
        for key, value in values.items()
    ]
    restore(decode(rows), successor, Vitals())
    return successor.recall(0)


@in_virtual_time
async def test_a_line_that_moves_into_the_others_carrier_by_other_routers_is_one_change(tmp_path):
    network = three_lines()
    table = carriers_table(network, tmp_path / "asn.tsv")
    async with monitoring(Simulator(network), asn_database=table) as monitor:
        assert await changes_in(monitor, 3) == []
        change_carrier(network)
        [change] = await changes_in(monitor, 15)
        report, _ = await rounds(monitor)
    assert brief([change]) == [("verdict", "ab", "apart", "shared")]
    assert (change["receivers"], change["rerouted"], change["routers"]) == (["r1", "r2"], ["b"], [])
    assert change["networks"] == [{"asn": 64501, "name": "Carrier A"}]
    moved = next(each for each in change["paths"] if each["source"] == "b")
    assert routers_on(network, moved["before"]) == ["b1", "b2", "b3", "b4", "edge", "r1"]
    assert routers_on(network, moved["after"]) == ["b1", "a8", "a9", "b4", "edge", "r1"]
    assert report.shared_since == {(("b", "a"), name): change["time"] for name in ("r1", "r2")}


@in_virtual_time
async def test_two_other_sources_that_start_to_share_a_router_above_their_merge_and_part_again():
    network = three_lines()
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 3)
        cross(network)
        [change] = await changes_in(monitor, 3)
        cross(network, False)
        back = await changes_in(monitor, 3)
        report, _ = await rounds(monitor)
    assert brief([change, *back]) == [
        ("verdict", "ab", "apart", "shared"),
        ("verdict", "ab", "shared", "apart"),
    ]
    assert [owner(network, each) for each in change["routers"]] == ["a2"]
    assert ([change["id"], back[0]["id"]], report.shared_since) == ([1, 2], {})


@pytest.mark.parametrize("confirm_rounds", [2, 3])
@in_virtual_time
async def test_a_detour_that_ends_before_it_is_confirmed_is_no_change(confirm_rounds):
    network = three_lines()
    async with monitoring(Simulator(network), confirm_rounds=confirm_rounds, expectations=DIVERSE) as monitor:
        await rounds(monitor, 4)
        cross(network)
        for _ in range(confirm_rounds - 1):
            report, _ = await rounds(monitor)
            assert (report.topology.results["r1"].pairs["b", "a"].verdict.standing, report.changes) == (
                "shared",
                (),
            )
        cross(network, False)
        assert await changes_in(monitor, 12) == []


@in_virtual_time
async def test_a_passing_doubt_is_no_change_and_a_lasting_one_is():
    network = three_lines()
    async with monitoring(Simulator(network), sources=[{"name": "a"}, {"name": "b"}]) as monitor:
        await rounds(monitor, 3)
        silence_receivers(network)
        assert await changes_in(monitor, 9) == []
        silence_receivers(network, False)
        assert await changes_in(monitor, 5) == []
        silence_receivers(network)
        [lost] = await changes_in(monitor, 12)
        silence_receivers(network, False)
        back = await changes_in(monitor, 5)
    assert brief([lost, *back]) == [
        ("verdict", "ab", "apart", "unknown"),
        ("verdict", "ab", "unknown", "apart"),
    ]
    assert "r1 does not answer" in lost["reason"]


@in_virtual_time
async def test_sharing_that_begins_during_a_long_doubt_is_still_news():
    network = three_lines()
    async with monitoring(Simulator(network), sources=[{"name": "a"}, {"name": "b"}]) as monitor:
        await rounds(monitor, 3)
        silence_receivers(network)
        await rounds(monitor, 12)
        cross(network)
        silence_receivers(network, False)
        changes = await changes_in(monitor, 6)
        report, _ = await rounds(monitor)
    assert brief(changes) == [("verdict", "ab", "unknown", "shared")]
    assert set(report.shared_since) == {(("b", "a"), "r1"), (("b", "a"), "r2")}


@in_virtual_time
async def test_a_source_that_fails_is_one_change_however_long_it_is_down():
    lab = Simulator(three_lines())
    async with monitoring(lab, expectations=DIVERSE) as monitor:
        await rounds(monitor)
        lab.down.add("b")
        [down] = await changes_in(monitor, 14)
        lab.down.clear()
        up = await changes_in(monitor, 4)
        lab.down.add("b")
        await rounds(monitor)
        lab.down.clear()
        assert await changes_in(monitor, 4) == []
    assert brief([down, *up]) == [("source", "b", "up", "down"), ("source", "b", "down", "up")]
    assert down["reason"] == "the simulated source b is down"
    assert [(len(each["before"]), each["after"]) for each in down["paths"]] == [(6, None)] * 2


@in_virtual_time
async def test_a_reroute_while_the_other_source_is_down_is_told_with_the_paths_from_before():
    lab = Simulator(three_lines())
    async with monitoring(lab) as monitor:
        await rounds(monitor, 3)
        lab.down.add("a")
        cross(lab.scenario)
        await rounds(monitor, 6)
        lab.down.clear()
        changes = await changes_in(monitor, 4)
    assert brief(changes) == [("source", "a", "down", "up"), ("verdict", "ab", "apart", "shared")]
    assert changes[1]["rerouted"] == ["b"]


@in_virtual_time
async def test_what_the_first_rounds_learn_is_no_change():
    lab = Simulator(three_lines())
    cross(lab.scenario)
    silence_receivers(lab.scenario)
    lab.down.add("p")
    async with monitoring(lab, expectations=DIVERSE) as monitor:
        await rounds(monitor)
        lab.down.clear()
        await rounds(monitor, 2)
        silence_receivers(lab.scenario, False)
        assert await changes_in(monitor, 14) == []
        report, _ = await rounds(monitor)
    standings = {pair: each.verdict.standing for pair, each in report.topology.results["r1"].pairs.items()}
    assert standings == {("a", "p"): "apart", ("b", "p"): "apart", ("b", "a"): "shared"}
    assert report.shared_since == {}


@pytest.mark.parametrize(("sure_rounds", "before"), [(0, "unknown"), (1, "apart")])
@in_virtual_time
async def test_a_reroute_is_news_even_while_the_first_rounds_are_in_doubt(sure_rounds, before):
    network = three_lines()
    async with monitoring(Simulator(network), sources=[{"name": "a"}, {"name": "b"}]) as monitor:
        await changes_in(monitor, sure_rounds)
        silence_receivers(network)
        await rounds(monitor, 5)
        cross(network)
        silence_receivers(network, False)
        changes = await changes_in(monitor, 5)
        report, _ = await rounds(monitor)
    assert brief(changes) == [("verdict", "ab", before, "shared")]
    assert (changes[0]["rerouted"], len(report.shared_since)) == (["b"], 2)


@in_virtual_time
async def test_a_fresh_flow_that_settles_the_first_doubt_by_another_path_is_no_news():
    lab = Simulator(three_lines())
    answer = lab.answer

    def past_a_firewall(source, probe, now):
        """It drops b's first flow at the receivers, and b's other flows take another path."""
        if source == "b" and probe.destination in lab.scenario.receivers.values():
            cross(lab.scenario, probe.flow != 0)
            silence_receivers(lab.scenario, probe.flow == 0)
        reply = answer(source, probe, now)
        silence_receivers(lab.scenario, False)
        return reply

    lab.answer = past_a_firewall
    sources = [{"name": "a"}, {"name": "b"}]
    async with monitoring(lab, sources=sources, probe={"protocol": "udp"}) as monitor:
        first, _ = await rounds(monitor)
        assert await changes_in(monitor, 9) == []
        last, _ = await rounds(monitor)
    standings = [each.topology.results["r1"].pairs["b", "a"].verdict.standing for each in (first, last)]
    assert standings == ["unknown", "shared"]


@in_virtual_time
async def test_a_receiver_that_an_expectation_gains_is_not_new_to_the_verdicts():
    lab = Simulator(three_lines())
    sources = [{"name": "a"}, {"name": "b"}]
    async with monitoring(lab, sources=sources, expectations=[DIVERSE[0] | {"receivers": ["r1"]}]) as monitor:
        silence_receivers(lab.scenario)
        await rounds(monitor, 12)
        await monitor.configure(config_for(lab, sources=sources, expectations=DIVERSE))
        await rounds(monitor)
        silence_receivers(lab.scenario, False)
        changes = await changes_in(monitor, 6)
    assert [(each["kind"], each["receivers"]) for each in changes] == [
        ("verdict", ["r1", "r2"]),
        ("expectation", ["r1"]),
    ]


@in_virtual_time
async def test_an_expectation_stays_broken_until_it_is_proven_mended():
    network = three_lines()
    sources = [{"name": "a"}, {"name": "b"}]
    async with monitoring(Simulator(network), sources=sources, expectations=DIVERSE) as monitor:
        await rounds(monitor, 3)
        cross(network)
        broken = await changes_in(monitor, 3)
        cross(network, False)
        silence_receivers(network)
        doubted = await changes_in(monitor, 16)
        silence_receivers(network, False)
        mended = await changes_in(monitor, 5)
    assert brief(broken) == [("verdict", "ab", "apart", "shared"), ("expectation", "ab", "kept", "broken")]
    assert (broken[1]["expectation"], "expected no router" in broken[1]["reason"]) == ("diverse", True)
    assert brief(doubted) == [("verdict", "ab", "shared", "unknown")]
    assert brief(mended) == [("verdict", "ab", "unknown", "apart"), ("expectation", "ab", "broken", "kept")]


@pytest.mark.parametrize("rounds_before_the_restart", [0, 1, 2])
@in_virtual_time
async def test_a_restart_neither_loses_a_change_nor_tells_it_twice(rounds_before_the_restart):
    lab = Simulator(three_lines())
    async with monitoring(lab) as monitor, monitoring(lab) as successor:
        await rounds(monitor, 3)
        cross(lab.scenario)
        changes = await changes_in(monitor, rounds_before_the_restart)
        recalled = restart(monitor, successor)
        assert (recalled.changes, len(recalled.shared_since)) == ((), 2 * len(changes))
        changes += await changes_in(successor, 5)
        cross(lab.scenario, False)
        changes += await changes_in(successor, 3)
    assert brief(changes) == [("verdict", "ab", "apart", "shared"), ("verdict", "ab", "shared", "apart")]
    assert [(each["id"], each["rerouted"]) for each in changes] == [(1, ["b"]), (2, ["b"])]


@in_virtual_time
async def test_a_reload_that_reorders_the_sources_or_drops_a_receiver_changes_no_state():
    lab = Simulator(three_lines())
    async with monitoring(lab) as monitor:
        await rounds(monitor, 3)
        cross(lab.scenario)
        await rounds(monitor, 3)
        receivers = [{"name": "r2", "address": lab.scenario.receivers["r2"]}]
        await monitor.configure(
            config_for(lab, sources=[{"name": each} for each in "bap"], receivers=receivers)
        )
        assert await changes_in(monitor, 12) == []
        report, _ = await rounds(monitor)
    assert set(report.shared_since) == {(("a", "b"), "r2")}
