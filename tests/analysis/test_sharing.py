"""Routers that two paths share above their join."""

from collections import Counter

import pytest

from monitord.lab.scenario import IPV6_POOL, PRIVATE_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from monitord.views import incidents
from monitord.views.document import topology_document
from monitord.views.drawing import draw
from monitord.views.names import Names
from tests.support.backbones import real_backbone
from tests.support.networks import meet_and_part, owner, two_uplinks
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds
from tests.support.scoring import judge

TAIL = ["core", "mid", "edge"]


def at_most(limit):
    return [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": limit}]


def document_of(network, **options):
    return topology_document(one_round(Simulator(network), **options), Names())


def shared_by(network, join):
    return [(owner(network, each["router"]), each["certain"]) for each in join["shared_routers"]]


@pytest.mark.parametrize("pool", [PUBLIC_POOL, PRIVATE_POOL, IPV6_POOL])
@pytest.mark.parametrize("meeting", [True, False])
def test_every_shared_router_is_named_and_counted(pool, meeting):
    network = meet_and_part(two_uplinks(pool), meeting)
    document, truth = document_of(network, expectations=at_most(3)), ["w1", "w2"] * meeting + TAIL
    join, outcome = document["joins"][0], document["expectations"][0]
    assert shared_by(network, join) == [(name, True) for name in truth]
    assert (join["shared_hops_range"], outcome["broken"]) == ([3, 3], meeting)
    assert (join["shared_routers"][0]["router"][0] in outcome["detail"]) == meeting
    assert [owner(network, each) for each in document["single_points_of_failure"]["r1"]] == truth
    assert document["more_points_of_failure_possible"] == []


def crossing(detour):
    """The paths have one router in common, which they enter and leave by different links."""
    network = Scenario()
    network.chain("a1", "a2", "cross", "a3", "last")
    network.chain("b1", "cross", *(f"b{number + 3}" for number in range(detour)), "last", cost=1.1)
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    network.pin("cross", "r1", "b3", source="b")
    return network


@pytest.mark.parametrize("detour", [1, 2])
def test_paths_that_only_cross_share_that_router(detour):
    network = crossing(detour)
    assert shared_by(network, document_of(network)["joins"][0]) == [("cross", True), ("last", True)]


@pytest.mark.parametrize("detour", [1, 2])
def test_so_they_do_where_that_router_ignores_probes(detour):
    network = crossing(detour)
    network.node("cross").ignores_probes = True
    assert document_of(network, expectations=at_most(1))["expectations"][0]["broken"]


@pytest.mark.parametrize("branches", ["answer", "silent", "ignore probes"])
@pytest.mark.parametrize("alias_tests", [True, False])
@pytest.mark.parametrize("fixed", [True, False])
def test_the_branches_of_a_diamond_raise_no_alarm(branches, alias_tests, fixed):
    network = Scenario()
    network.chain("a1", "fork", "upper", "meet", "last")
    network.chain("b1", "fork", "lower", "meet", cost=1.1)
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    network.pin("fork", "r1", "lower", source="b")
    for name in ("upper", "lower"):
        network.node(name).silent = branches == "silent"
        network.node(name).ignores_probes = branches == "ignore probes"
    if fixed:
        network.node("meet").answers_from = network.segment_between("meet", "last").addresses["meet"]
    document = document_of(network, expectations=at_most(3), alias_tests=alias_tests)
    least, most = document["joins"][0]["shared_hops_range"]
    assert least <= 2 <= most
    assert not document["expectations"][0]["broken"]


@pytest.mark.parametrize("confirm_rounds", [1, 2, 4])
@in_virtual_time
async def test_a_change_above_the_join_is_confirmed_and_told(confirm_rounds):
    network = two_uplinks()
    async with monitoring(
        Simulator(network), confirm_rounds=confirm_rounds, expectations=at_most(3)
    ) as monitor:
        await rounds(monitor, 3)
        for total, (meeting, words) in enumerate([(True, "now shares"), (False, "no longer shares")], 1):
            meet_and_part(network, meeting)
            for _ in range(confirm_rounds - 1):
                assert (await rounds(monitor))[1] == []
            report, events = await rounds(monitor)
            assert [(each["kind"], each["shared"], each["moved"]) for each in events] == [
                ("sharing", "grew" if meeting else "shrank", "source")
            ] * 2
            assert len({each["incident"] for each in events}) == 1
            summary = incidents.summary(events, Names({"w1": sorted(network.addresses_of("w1"))}))
            assert f"{words} w1" in summary and ("Redundancy lost" in summary) == meeting
            assert [each.broken for each in report.outcomes] == [meeting] * 2
            assert [each.total for each in report.sharing_changes.values()] == [total] * 2
            assert not report.join_changes and not (await rounds(monitor, 8))[1]


@in_virtual_time
async def test_a_blip_or_silence_above_the_join_is_no_change():
    network = meet_and_part(two_uplinks())
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 3)
        events = []
        for meeting in (False, True, True):
            meet_and_part(network, meeting)
            events += (await rounds(monitor))[1]
        network.node("w1").silent = True
        assert events + (await rounds(monitor, 25))[1] == []


@pytest.mark.parametrize("kind", ["everything", "hard-unrouted"])
def test_a_router_has_one_list_of_addresses_in_every_output(kind):
    report = one_round(Simulator(real_backbone("Dfn", kind=kind, sources=4, receivers=32, seed=1)))
    document = topology_document(report, Names())
    named = [link["to"] for link in document["tree"] if not link["receiver"]]
    named += [router for routers in document["single_points_of_failure"].values() for router in routers]
    for join in document["joins"]:
        named += [each["router"] for each in join["shared_routers"]]
        named += [each["router"] for each in (join, join["first_merge"]) if each and each["shared_hops"]]
    nodes = {node.addresses for node in draw(report.topology).nodes.values()}
    assert len(named) > 200 and set(map(tuple, named)) <= nodes


@pytest.mark.parametrize(
    ("kind", "exact", "settled", "false"),
    [
        ("balanced", 0.95, 0.95, 0.005),
        ("everything", 0, 0.6, 0.01),
        ("unrouted", 0.5, 0, 0),
        ("hard-unrouted", 0.25, 0, 0.01),
    ],
)
def test_real_backbones_with_the_internets_habits(kind, exact, settled, false):
    tally = Counter()
    for name in ("Dfn", "Geant2012", "Surfnet", "Uninett2010"):
        for seed in range(30, 35):
            tally += judge(Simulator(real_backbone(name, kind=kind, sources=4, receivers=32, seed=seed)))
    share = {key: count / tally["joins"] for key, count in tally.items()}
    assert share["exact"] >= exact and share["settled"] >= settled
    for fault in ("false all-clears", "false alarms", "ranges without the truth", *["wrong"] * bool(exact)):
        assert share.get(fault, 0) <= false, fault
