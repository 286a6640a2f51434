import json
import subprocess
from xml.etree import ElementTree

import networkx as nx
import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.views.export import render
from monitord.views.names import Names
from tests.support.rounds import one_round

SOURCE, RECEIVER, ROUTER = '<b>"köln"</b>', "x\\N &amp; y:1\\", '"]; evil -> node [label="'
LABELS = {"a", SOURCE, RECEIVER, ROUTER, "left", "bell\ufffd"}


@pytest.fixture(scope="module")
def exported():
    scenario = Scenario()
    scenario.chain("left", "hub", "right")
    scenario.source("a", "left")
    scenario.source(SOURCE, "right")
    scenario.receiver(RECEIVER, "hub")
    given = {"left": "left", "hub": ROUTER, "right": "bell\a"}
    names = Names({name: sorted(scenario.addresses_of(router)) for router, name in given.items()})
    report = one_round(Simulator(scenario))
    return lambda format: render(report, names, format)


@pytest.mark.needs("dot")
def test_graphviz_draws_every_name_as_it_is(exported):
    drawn = subprocess.run(["dot", "-Tsvg"], input=exported("dot"), capture_output=True, text=True)
    assert (drawn.returncode, drawn.stderr) == (0, "")
    picture = ElementTree.fromstring(drawn.stdout)
    nodes, edges = (
        [text.text for text in picture.iterfind(f".//*[@class='{kind}']/{{*}}text")]
        for kind in ("node", "edge")
    )
    assert sorted(nodes) == sorted(LABELS)
    assert sorted(edges) == sorted(["a", "a", SOURCE, SOURCE, f"a, {SOURCE}"])


def test_graphml_reads_back(exported):
    graph = nx.parse_graphml(exported("graphml"))
    key = {label: key for key, label in graph.nodes(data="label")}
    assert set(key) == LABELS
    assert graph.nodes[key[ROUTER]]["pairs"] == 2
    assert json.loads(graph.nodes[key[ROUTER]]["joins"]) == [SOURCE]
    assert json.loads(graph.edges[key[ROUTER], key[RECEIVER]]["sources"]) == ["a", SOURCE]


def test_json_is_a_node_link_graph_with_paths(exported):
    document = json.loads(exported("json"))
    graph = nx.node_link_graph(document, edges="edges")
    assert all(nx.is_path(graph, path["nodes"]) for path in document["paths"])
    assert [[graph.nodes[key]["label"] for key in path["nodes"]] for path in document["paths"]] == [
        ["a", "left", ROUTER, RECEIVER],
        [SOURCE, "bell\a", ROUTER, RECEIVER],
    ]
