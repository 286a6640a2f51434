"""Load-balanced paths in the map's document, the exports and the terminal."""

import json
import re
from dataclasses import replace

import networkx as nx

from monitord.cli.display import Display
from monitord.cli.side_by_side import show_explanation
from monitord.lab.simulator import Simulator
from monitord.model.doubts import DoubtKind
from monitord.model.pairs import Coverage
from monitord.views.export import render
from monitord.views.names import Names
from monitord.views.page.documents import map_document
from monitord.views.page.stored_map import compact_map
from tests.support.backbones import real_backbone
from tests.support.rounds import one_round
from tests.support.stories import apart_on_one_flow, balanced

BRANCHES = {("fork", "upper"), ("upper", "meet"), ("fork", "lower"), ("lower", "meet")}


def mapped(story):
    return map_document(compact_map(story.after), Names(story.routers))


def printed(capsys, report, routers=None):
    Display(Names(routers or {}), verbose=True).topology(report)
    return re.sub(r" \([\d.]+\)", "", capsys.readouterr().out)


def with_join(story, **fields):
    topology = story.after.topology
    joins = {
        pair: join._replace(result=join.result._replace(**fields)) for pair, join in topology.joins.items()
    }
    return story._replace(after=replace(story.after, topology=topology._replace(joins=joins)))


def test_the_map_says_which_flows_share_each_router():
    document = mapped(balanced())
    names = [node["name"] for node in document["nodes"]]
    flows = document["flows"][1][0]
    assert {names[place]: which for place, _, which in flows["shared"]} == {
        **dict.fromkeys(["fork", "meet", "last"], "every"),
        **dict.fromkeys(["upper", "lower"], "some"),
    }
    assert {names[place] for place in (document["joins"][1][0][1], *flows["other_joins"])} == {"fork", "meet"}
    assert flows["unseen"] is None


def test_a_router_that_no_flow_is_seen_to_avoid_is_not_said_to_carry_only_some(capsys):
    flows = balanced().after.topology.joins["b", "r1"].flows
    crossings = tuple(each._replace(every_flow=False) for each in flows.crossings)
    story = with_join(balanced(), flows=flows._replace(unavoidable=frozenset(), crossings=crossings))
    assert "some flows, perhaps all, share fork, meet, last\n" in printed(capsys, story.after, story.routers)


def test_main_flows_that_share_nothing_give_no_all_clear(capsys):
    story = apart_on_one_flow()
    assert mapped(story)["joins"][1][0][6] == (0, 1)
    text = printed(capsys, story.after, story.routers)
    assert "b joins at the receiver on some flows" in text
    assert "b toward r1: only some flows share near\n" in text


def test_explain_lists_the_other_ecmp_paths_and_counts_over_all_flows(capsys):
    story = apart_on_one_flow()
    topology = story.after.topology
    show_explanation(topology.joins["b", "r1"], topology, [], Names(story.routers))
    text = capsys.readouterr().out
    assert re.search(r"Other flows of b take:\n  [\d.]+ → near\n", text)
    assert "Other flows of a" not in text
    assert "at the receiver on some flows, sharing 0 to 1 hops." in text
    assert "Shared by only some flows: near" in text


def test_an_unfinished_search_leaves_the_range_open():
    document = mapped(
        with_join(
            balanced(), coverage=Coverage.UNFINISHED, doubts=(DoubtKind.STILL_EXPLORING.of(source="b"),)
        )
    )
    assert document["joins"][1][0][6] == (0, 255)
    assert document["flows"][1][0]["unseen"] == "unfinished"


def test_exports_mark_the_links_that_only_some_flows_take():
    story = balanced()
    graphml, dot = (render(story.after, Names(story.routers), each) for each in ("graphml", "dot"))
    graph = nx.parse_graphml(graphml)
    label = dict(graph.nodes(data="label"))
    marked = {
        (label[one], label[other]): json.loads(some) for one, other, some in graph.edges(data="some_flows")
    }
    assert {edge: some for edge, some in marked.items() if some} == {edge: ["a", "b"] for edge in BRANCHES}
    dashed = re.findall(r'(\w+) -> (\w+) \[label="a \(some flows\), b \(some flows\)", style=dashed\]', dot)
    assert {(label[one], label[other]) for one, other in dashed} == BRANCHES
    assert dot.count("style=dashed") == len(BRANCHES)


def test_the_terminal_sums_up_each_source_and_shares_outright_only_what_every_flow_crosses(capsys):
    network = real_backbone("Geant2012", kind="per-flow", sources=4, receivers=32, seed=1)
    report = one_round(Simulator(network), probe={"flows": "auto"})
    text = printed(capsys, report)
    assert re.findall(r"(s\d) toward .*: only some flows share", text) == ["s1", "s2", "s3"]
    assert "s1, s2, s3 toward" in text

    above_the_join = {True: set(), False: set()}
    for pair, join in report.topology.joins.items():
        for each in join.crossings:
            if each.match is join.match and each.shared in join.match.above:
                above_the_join[each.every_flow].add(pair)
    outright = {
        (source, receiver)
        for sources, receivers in re.findall(r"(.*) toward (.*): also shares", text)
        for source in sources.split(", ")
        for receiver in receivers.split(", ")
    }
    assert above_the_join[False] - above_the_join[True]
    assert outright == above_the_join[True]
