from collections import Counter
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitord.inference import ALGORITHMS
from monitord.inference.merge import first_merges
from monitord.lab.scenario import PRIVATE_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.lab.truth import Truth
from tests.support.networks import diamond, owner, two_sites
from tests.support.rounds import one_round, score


def joins_of(network, **options):
    return one_round(Simulator(network), **options).topology.joins


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_gives_the_true_joins_and_merges(algorithm):
    simulator = Simulator(real_backbone("Uninett2010", sources=5, receivers=32, seed=7))
    report, truth = one_round(simulator, algorithm=algorithm), Truth(simulator)
    tally = score(report.topology, truth)
    assert tally["exact"] == tally["right link"] == tally["right router"] == 4 * 32
    for pair, join in report.topology.joins.items():
        other, merge = truth.first_merge(*pair)
        assert (join.first_merge.other, owner(simulator.scenario, join.first_merge.match.router)) == (
            other,
            merge.router,
        )
        assert not join.violations
    if algorithm == "rea":
        assert 4 * 31 < report.cost.quartets <= 10 * 31


@pytest.mark.parametrize("pool", [PUBLIC_POOL, PRIVATE_POOL])
def test_hard_networks_are_mostly_exact_and_hardly_ever_wrong(pool):
    tally = Counter()
    for name in BACKBONES:
        for seed in (20, 21):
            simulator = Simulator(
                real_backbone(name, sources=4, receivers=32, seed=seed, hard=True, pool=pool)
            )
            tally += score(one_round(simulator).topology, Truth(simulator))
    assert tally["exact"] >= 0.75 * tally["joins"]
    assert tally["wrong"] <= 0.01 * tally["joins"]
    assert 0 < tally["candidates"] <= 3 * tally["bounded"]


@given(st.lists(st.text("xy", max_size=5), min_size=2, max_size=8))
def test_first_merges_agree_with_comparing_every_pair(paths):
    class Tail:
        def __init__(self, one, other):
            differing = (
                n
                for n, (x, y) in enumerate(zip(paths[int(one)] + "1", paths[int(other)] + "2", strict=False))
                if x != y
            )
            self.least = self.likeliest = self.most = next(differing)

    sources, asked = [str(number) for number in range(len(paths))], []
    found = first_merges(sources, lambda *pair: asked.append(pair) or Tail(*pair))
    for place, source in enumerate(sources[1:], 1):
        assert found[source] == max(sources[:place], key=lambda other: Tail(source, other).likeliest)
    assert len(set(asked)) == len(asked) <= len(list(combinations(sources, 2)))


def test_one_source_and_one_receiver_are_each_enough():
    network = two_sites()
    network.receivers = {"r1": network.receivers["r1"]}
    report = one_round(Simulator(network))
    assert (len(report.topology.tree), report.cost.quartets) == (1, 0)
    assert owner(network, report.topology.joins["b", "r1"].router) == "join"
    del network.sources["b"]
    assert joins_of(network) == {}


def test_paths_that_share_only_the_receiver_join_on_its_leaf_link():
    network = two_sites()
    network.stub_receiver("on-router", "join")
    topology = one_round(Simulator(network)).topology
    join = topology.joins["b", "on-router"]
    assert (join.status, join.shared_hops, join.violations) == ("exact", 0, ())
    assert next(link.receiver for link in topology.tree if link.link == join.link) == "on-router"


def test_a_receiver_may_lie_on_the_path_to_another():
    network = two_sites()
    network.receivers["left"] = network.segment_between("join", "left").addresses["left"]
    topology = one_round(Simulator(network)).topology
    parents = {link.receiver: link.parent for link in topology.tree}
    assert parents["left"] == parents["r1"] == parents["r2"] != parents["r3"]
    assert {(join.status, owner(network, join.router)) for join in topology.joins.values()} == {
        ("exact", "join")
    }


def test_a_receiver_that_never_answers_is_placed_as_far_as_its_trace_goes():
    network = two_sites()
    network.node("r1").silent = True
    report = one_round(Simulator(network))
    join, neighbour = report.topology.joins["b", "r1"], report.topology.joins["b", "r2"]
    assert (join.status, join.link, owner(network, join.router)) == ("exact", neighbour.link, "join")
    assert ("b", "r1") not in report.reachable


def test_an_unroutable_receiver_costs_only_its_own_join():
    network = two_sites()
    network.receivers = {"nowhere": "198.19.0.1"} | network.receivers
    report = one_round(Simulator(network))
    statuses = {receiver: join.status for (_, receiver), join in report.topology.joins.items()}
    assert statuses.pop("nowhere") != "exact"
    assert set(statuses.values()) == {"exact"}
    assert report.topology.joins["b", "nowhere"].reason
    assert report.cost.quartets == 3


def test_a_type_1_answer_is_not_copied_to_a_receiver_whose_traces_contradict_it():
    network = two_sites()
    network.link("join", "spur")
    network.receiver("r4", "spur")
    network.receiver("r5", "a2")
    network.pin("b1", "r2", "a2")
    joins = joins_of(network, aliases=[sorted(network.addresses_of("a2"))])
    assert [owner(network, joins["b", name].router) for name in ("r1", "r2")] == ["join", "a2"]
    assert joins["b", "r1"].link != joins["b", "r2"].link == joins["b", "r5"].link
    assert {join.status for join in joins.values()} == {"exact"}
    assert any("branch-and-meet" in join.violations for join in joins.values())


def many_through_the_diamond():
    network = diamond()
    for number in range(2, 13):
        network.receiver(f"r{number}", "last")
    return network


def test_per_flow_balancing_gives_true_joins_and_names_the_broken_assumptions():
    simulator = Simulator(many_through_the_diamond())
    topology, truth = one_round(simulator).topology, Truth(simulator)
    assert {join.router for join in truth.joins().values()} == {"fork", "meet"}
    for pair, join in topology.joins.items():
        assert owner(simulator.scenario, join.router) == truth.join(*pair).router
        assert ("meet-and-split" in join.violations) == (truth.join(*pair).router == "meet")
        assert "branch-and-meet" in join.violations


def test_several_flows_report_every_router_that_the_join_may_be():
    network = diamond()
    join = joins_of(network, probe={"flows": 8})["b", "r1"]
    assert {owner(network, router) for router in (join.router, *join.other_routers)} == {"fork", "meet"}


def test_per_packet_balancing_is_reported():
    network = diamond()
    network.node("fork").balances_per_packet = True
    assert "per-packet-balancing" in joins_of(network)["b", "r1"].violations


def test_a_loop_is_reported():
    network = two_sites()
    network.pin("join", "r1", "a2")
    joins = joins_of(network)
    assert "loop" in joins["b", "r1"].violations
    assert (joins["b", "r2"].status, joins["b", "r2"].violations) == ("exact", ())


@pytest.mark.parametrize(("distance", "initial_ttl"), [(6, 64), (1, 255)])
def test_a_receiver_that_looks_like_anycast_is_reported(distance, initial_ttl):
    network = Scenario()
    network.chain("a1", *(f"m{number}" for number in range(distance)), "b1")
    network.source("a", "a1")
    network.source("b", "b1")
    for host, router in (("east", "a1"), ("west", "b1")):
        network.link(router, network.host(host).name)
    network.node("west").initial_ttl = initial_ttl
    network.stub_receiver("r1", "east", "west")
    join = joins_of(network)["b", "r1"]
    assert (join.shared_hops, join.violations) == (0, ("anycast",))


def test_two_silent_routers_after_one_hop_are_told_apart_by_another_source():
    network = Scenario()
    for side in ("left", "right"):
        network.chain("a1", side)
        network.chain("b1", f"b-{side}", side)
        network.node(side).silent = True
        for number in (1, 2):
            network.receiver(f"{side}{number}", side)
    network.source("a", "a1")
    network.source("b", "b1")
    simulator = Simulator(network)
    tally = score(one_round(simulator).topology, Truth(simulator))
    assert (tally["bounded"], tally["right link"], tally["wrong"]) == (4, 4, 0)


def test_parallel_links_to_one_router_do_not_split_the_tree():
    network = two_sites(ecmp=True)
    network.link("a1", "a2")
    network.receiver_lan([f"x{number}" for number in range(8)], "left")
    simulator = Simulator(network)
    topology = one_round(
        simulator, sources=[{"name": "a"}], receivers=[f"{network.receivers[f'x{n}']}" for n in range(8)]
    ).topology
    assert len({trace.hops[1].address for trace in topology.traces.values()}) == 2
    assert len(topology.tree) == 1 + 8


def test_link_ids_outlast_a_new_receiver_and_a_reroute_above_them():
    network = two_sites()
    network.chain("a1", "detour", "a2", cost=2)
    before = {link.link for link in one_round(Simulator(network)).topology.tree}
    network.receiver("r4", "right")
    network.set_cost("a1", "a2", 50)
    assert before < {link.link for link in one_round(Simulator(network)).topology.tree}


def test_single_points_of_failure_are_the_routers_that_all_sources_cross():
    network = two_sites()
    network.source("c", "left")
    found = {
        name: each.routers for name, each in one_round(Simulator(network)).topology.points_of_failure.items()
    }
    assert {
        name: [owner(network, each.addresses) for each in routers] for name, routers in found.items()
    } == {
        "r1": ["left"],
        "r2": ["left"],
        "r3": ["join", "right"],
    }
