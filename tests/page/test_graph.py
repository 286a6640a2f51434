import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.views.drawing import draw, join_node
from probes.interfaces import node_id
from tests.support.backbones import real_backbone
from tests.support.lab.truth import Truth
from tests.support.rounds import one_round


def fork(*, silent=()):
    """b and c merge at `bc`, and meet a at `hub`."""
    scenario = Scenario()
    scenario.chain("a1", "a2", "hub", "tail", "end")
    scenario.chain("b1", "bc", "mid", "hub")
    scenario.link("c1", "bc")
    for name in "abc":
        scenario.source(name, f"{name}1")
    for name in "xy":
        scenario.receiver(name, "end")
    for name in silent:
        scenario.node(name).silent = True
    return Simulator(scenario)


def true_routers(lab, graph):
    """For each router node, the lab's routers that it stands for."""
    found = {}
    for pair, path in Truth(lab).paths.items():
        for key, router in zip(graph.paths[pair][1:-1], path, strict=True):
            found.setdefault(key, set()).add(router)
    return found


@pytest.mark.parametrize("silent", [(), ("tail",), ("a2", "mid")])
def test_each_router_is_one_node(silent):
    lab = fork(silent=silent)
    graph = draw(one_round(lab).topology)
    routers = true_routers(lab, graph)
    assert sorted(map(sorted, routers.values())) == [
        [name] for name in ["a1", "a2", "b1", "bc", "c1", "end", "hub", "mid", "tail"]
    ]
    key = {name: key for key, (name,) in routers.items()}
    assert {name for name in key if not graph.nodes[key[name]].addresses} == set(silent)
    assert graph.sources_by_edge[key["bc"], key["mid"]] == ("b", "c")
    assert graph.sources_by_edge[key["end"], node_id("receiver", "x")] == ("a", "b", "c")
    crossings = [node.pairs for node in graph.nodes.values() if node.kind == "router"]
    assert sorted(crossings, reverse=True) == [6, 6, 6, 4, 4, 2, 2, 2, 2]


def test_a_backbones_nodes_never_mix_routers_and_its_joins_are_on_both_paths():
    lab = Simulator(real_backbone("Dfn", sources=4, receivers=20, seed=1))
    topology = one_round(lab).topology
    graph, truth = draw(topology), Truth(lab)
    routers = true_routers(lab, graph)
    assert all(len(each) == 1 for each in routers.values())
    for (source, receiver), join in topology.joins.items():
        key = join_node(join.match, receiver, topology.graph)
        assert routers[key] == {truth.join(source, receiver).router}
        assert key in graph.paths[topology.primary, receiver]


def test_ids_outlast_a_new_source_and_a_learned_alias():
    lab = fork()
    few = draw(one_round(lab, sources=[{"name": "a"}, {"name": "b"}]).topology)
    aliases = {name: sorted(lab.scenario.addresses_of(name)) for name in ("hub", "bc", "a1")}
    many = draw(one_round(lab, routers=aliases).topology)
    assert few.paths.items() < many.paths.items()


def test_a_receiver_that_does_not_answer_is_a_node_that_no_path_reaches():
    lab = fork(silent=["y"])
    graph = draw(one_round(lab).topology)
    assert not any(node_id("receiver", "y") in edge for edge in graph.sources_by_edge)
    assert graph.paths["a", "y"] == graph.paths["a", "x"][:-1]


def test_two_sites_private_gateways_stay_apart():
    scenario = Scenario()
    scenario.chain("left", "hub", "right")
    scenario.branch_office("a", "left")
    scenario.branch_office("b", "right")
    scenario.receiver("x", "hub")
    graph = draw(one_round(Simulator(scenario)).topology)
    assert sum(node.addresses == ("192.168.1.1",) for node in graph.nodes.values()) == 2


def test_wrong_guesses_on_a_hard_network_neither_loop_a_path_nor_share_out_an_address():
    lab = Simulator(real_backbone("Geant2012", sources=12, receivers=37, seed=1, hard=True))
    graph = draw(one_round(lab).topology)
    assert all(len(set(path)) == len(path) for path in graph.paths.values())
    addresses = [address for node in graph.nodes.values() for address in node.addresses]
    assert len(set(addresses)) == len(addresses)
