"""The kinds of backbone, and the scoring of a round on them."""

import copy
from itertools import combinations

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from probes.model import Probe, Protocol
from tests.support.backbones import real_backbone
from tests.support.lab.networks import KINDS
from tests.support.lab.truth import Truth
from tests.support.networks import two_sites
from tests.support.scoring import judged_document, score_document, tight_expectations


def surfnet(**options):
    return real_backbone("Surfnet", sources=4, receivers=30, seed=1, **options)


def test_the_hard_kind_is_the_hard_flag():
    assert repr(surfnet(kind="hard").segments) == repr(surfnet(hard=True).segments)


@pytest.mark.parametrize("kind", KINDS)
def test_only_clean_and_hard_number_their_links_in_order(kind):
    networks = [segment.network for segment in surfnet(kind=kind).segments]
    assert (networks == sorted(networks)) == (kind in ("clean", "hard"))
    assert not any(one.overlaps(other) for one, other in combinations(networks, 2))


def test_a_full_pool_is_an_error():
    network = Scenario("198.18.0.0/23", scatter_seed=1)
    with pytest.raises(ValueError, match="too full"):
        network.chain(*map(str, range(18)))


def test_the_shares_of_everything():
    nodes = surfnet(kind="everything").nodes.values()
    routers = [node for node in nodes if node.is_router]
    habits = ("silent", "answers_facing", "answers_from", "ignores_probes")
    assert len(routers) == 50
    assert [sum(bool(getattr(node, habit)) for node in routers) for habit in habits] == [5, 10, 8, 20]
    assert sum(node.ignores_probes for node in nodes if not node.is_router) == 6


def pairs_that_meet_and_part(lab):
    truth = Truth(lab)
    joins = truth.joins().items()
    return [pair for pair, join in joins if len(truth.shared_routers(*pair)) > join.shared_hops]


def test_balancing_by_address_parts_paths_but_not_flows():
    simulator = Simulator(surfnet(kind="balanced"))
    assert pairs_that_meet_and_part(simulator)
    for address in simulator.scenario.receivers.values():
        probes = [Probe(address, 4, Protocol.UDP, flow) for flow in range(8)]
        assert len({simulator.answer("s0", probe, 0).address for probe in probes}) == 1


@pytest.mark.lab
def test_the_kernel_parts_balanced_paths_too():
    with KernelLab(surfnet(kind="balanced")) as lab:
        assert pairs_that_meet_and_part(lab)


def test_tight_expectations_count_routers_above_the_join():
    network = two_sites()
    network.chain("a2", "aside", "join")
    network.pin("b1", "r1", "a2")
    network.pin("a2", "r1", "aside", source="b")
    limits = {each["name"]: each["max_shared_hops"] for each in tight_expectations(Truth(Simulator(network)))}
    assert (limits["kept b r1"], limits["broken b r1"], limits["kept b r2"]) == (3, 2, 2)


def test_scoring_counts_each_kind_of_mistake():
    simulator = Simulator(two_sites())
    truth = Truth(simulator)
    document = copy.deepcopy(judged_document(simulator, truth))
    right = score_document(document, truth)
    assert right == {"joins": 3, "exact": 3, "right": 3, "settled": 3, "probes": document["cost"]["probes"]}
    leaf = next(link["link"] for link in document["tree"] if link["receiver"])
    document["joins"][0] |= {"link": leaf, "shared_hops_range": [0, 1]}
    said = {"kept b r1": True, "broken b r2": False, "broken b r3": None}
    for outcome in document["expectations"]:
        outcome["broken"] = said.get(outcome["expectation"], outcome["broken"])
    mistakes = dict.fromkeys(["wrong", "ranges without the truth", "false alarms", "false all-clears"], 1)
    assert score_document(document, truth) == dict(right) | mistakes | {"right": 2, "settled": 1.5}
