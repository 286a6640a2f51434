"""The verdict on a pair of sources, against the lab's truth."""

import re

import pytest

from monitord.cli.display import Display
from monitord.lab.simulator import Simulator
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from tests.support.backbones import real_backbone
from tests.support.networks import meet_and_part, two_branches, two_uplinks
from tests.support.owners import with_owners
from tests.support.recordings import replayed
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds
from tests.support.scoring import score_verdicts


def verdicts(report, network=None):
    routers = {name: sorted(network.addresses_of(name)) for name in network.nodes} if network else {}
    return verdict_documents(report, Names(routers))


def only(report, network=None):
    [verdict] = verdicts(report, network)
    return verdict["standing"], verdict["summary"]


def apart_until_edge():
    network = two_uplinks()
    network.chain("b2", "b5", "b6", "edge", cost=0.5)
    network.set_cost("b2", "core", 9)
    network.set_cost("w2", "b2", 9)
    return network


def test_it_names_the_first_shared_router_and_its_hop():
    network = two_uplinks()
    standing, summary = only(one_round(Simulator(network)), network)
    assert standing == "shared"
    assert summary.startswith("a and b share the router core (")
    assert summary.endswith("), at hop 5, toward r1 and r2.")


def test_a_router_above_the_join_comes_first():
    network = meet_and_part(two_uplinks())
    assert "share the router w1 " in only(one_round(Simulator(network)), network)[1]


def test_without_owners_only_the_last_router_is_the_receivers():
    assert only(one_round(Simulator(apart_until_edge()))) == (
        "apart",
        "a and b are apart until each receiver's last router, toward r1 and r2.",
    )


def test_a_silent_receiver_gives_no_all_clear_and_a_remedy():
    network = apart_until_edge()
    for node in network.nodes.values():
        node.ignores_probes = not node.is_router
    standing, summary = only(one_round(Simulator(network)))
    assert standing == "unknown"
    assert "meets only silence" in summary and "settling it takes another protocol" in summary


def test_a_router_that_only_some_flows_share_is_said_to_be():
    network = two_branches()
    summary = only(one_round(Simulator(network), probe={"flows": "auto"}), network)[1]
    assert re.match(r"a and b share the router core \(.+\) on some flows, at hop 4 of b,", summary)


@in_virtual_time
async def test_a_source_that_is_down_is_not_apart():
    lab = Simulator(apart_until_edge())
    async with monitoring(lab) as monitor:
        assert only((await rounds(monitor))[0])[0] == "apart"
        lab.down.add("b")
        assert only((await rounds(monitor, 2))[0])[0] == "unknown"


def test_the_gateway_of_both_sources_is_not_the_receivers_own_router():
    assert only(replayed("a: 1.1 9.9", "b: 1.1 9.9").report)[0] == "shared"


def test_a_recording_finds_paths_apart_only_as_far_as_it_shows():
    standing, summary = only(replayed("a: 1.1 1.5 8.1 9.9", "b: 2.1 2.5 8.5 9.9").report)
    assert standing == "apart" and summary.endswith("as far as traces without alias tests show.")


def test_a_receiver_next_door_says_nothing_of_the_uplinks():
    assert only(replayed("a: 9.9", "b: 9.9").report)[0] == "unknown"


def test_a_silent_hop_between_two_networks_leaves_it_open():
    paths = ("a: 1.1 1.2 * 9.1 9.2 9.9", "b: 2.1 2.2 2.3 9.5 9.2 9.9")
    standing, summary = only(with_owners(*paths))
    assert standing == "unknown" and "hop 3 from a is silent" in summary


def test_two_sources_of_which_neither_is_the_primary_are_found_apart():
    network = apart_until_edge()
    network.chain("c1", "c2", "edge")
    network.source("c", "c1")
    standings = {tuple(each["sources"]): each["standing"] for each in verdicts(one_round(Simulator(network)))}
    assert standings == dict.fromkeys([("a", "b"), ("a", "c"), ("b", "c")], "apart")


# In the last, an alias test vanishes at a silent router on a balanced branch that its twin does not take.
@pytest.mark.parametrize(("kind", "seed"), [("clean", 1), ("hard", 1), ("balanced", 1), ("everything", 101)])
def test_no_verdict_on_a_real_backbone_is_false(kind, seed):
    lab = Simulator(real_backbone("Dfn", kind=kind, sources=4, receivers=32, seed=seed))
    tally = score_verdicts(verdicts(one_round(lab)), lab)
    assert tally.total() == 6 * 32
    assert not tally["apart", True] and not tally["shared", False]
    assert tally["shared", True] and tally["apart", False] + tally["unknown", False]


def test_the_terminal_gives_the_verdict_first_and_the_papers_words_only_on_request(capsys):
    report = one_round(Simulator(meet_and_part(two_uplinks())))
    Display(Names()).topology(report)
    plain = capsys.readouterr().out
    Display(Names(), verbose=True).topology(report)
    verbose = capsys.readouterr().out
    assert plain.startswith("a and b share the router") and verbose.startswith("a and b share the router")
    assert re.search(r"also shares [\d.]+, [\d.]+ with a", plain)
    assert all(word in verbose and word not in plain for word in ("meet-and-split", "quartet"))
