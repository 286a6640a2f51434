"""With `flows` and `protocol` left out, flows are explored and protocols tried where a result needs it."""

from collections import Counter

import pytest

from monitord.lab.scenario import Scenario
from monitord.model.doubts import DoubtKind
from monitord.model.pairs import Coverage
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.backbones import real_backbone
from tests.support.filters import ICMP, TCP, UDP, Filtered
from tests.support.flows import FlowTruth
from tests.support.networks import three_lines, two_sites
from tests.support.rounds import config_for, in_virtual_time, monitoring, one_round, rounds

SHOPS = [f"shop{number}" for number in range(8)]


def balanced(closes_at="b4", **options):
    """b's ICMP takes `upper` toward some shops and `lower` toward others, so that balancing shows.

    a - a1 - a2 - a3 - a4 - a5 --------- edge - shops
    b - b1 - (upper | lower) - b3 - b4 -'
    """
    network = Scenario(ecmp=True, **({"balances_by_port": True} | options))
    network.chain("a1", "a2", "a3", "a4", "a5", "edge")
    if closes_at == "edge":
        network.chain("b1", "upper", "edge")
        network.chain("b1", "lower", "edge")
    else:
        network.chain("b1", "upper", "b3", "b4", "edge")
        network.chain("b1", "lower", "b3")
    for name in "ab":
        network.source(name, f"{name}1")
    for name in SHOPS:
        network.receiver(name, "edge")
    return network


def results(report):
    return [each.pairs["b", "a"] for each in report.topology.results.values()]


def standings(report):
    return {each.verdict.standing for each in results(report)}


def doubts(report):
    return {each.verdict.doubt and each.verdict.doubt.kind for each in results(report)}


def dropping(*protocols):
    return dict.fromkeys(SHOPS, protocols)


async def stays(monitor, standing, count):
    for _ in range(count):
        report, events = await rounds(monitor)
        assert (standings(report), events, report.changes) == ({standing}, [], ())
    return report


@pytest.mark.parametrize("closes_at", ["b4", "edge"])
@pytest.mark.parametrize(
    ("drops", "protocol"),
    [({}, UDP), (dropping(UDP), TCP), (dropping(UDP, TCP), UDP), ({"b1": [UDP], "a1": [UDP]}, TCP)],
)
@in_virtual_time
async def test_flows_are_explored_by_a_protocol_that_is_balanced_and_answered(drops, protocol, closes_at):
    async with monitoring(Filtered(balanced(closes_at), **drops)) as monitor:
        report = await stays(monitor, "apart", 12)
    assert {each.coverage for each in results(report)} == {Coverage.ALL}
    assert {each["protocol"] for each in topology_document(report, Names())["explored_paths"]} == {protocol}
    assert all(report.topology.other_flows["b", name] for name in SHOPS)


@pytest.mark.parametrize("probe", [{"flows": 1}, {"protocol": "icmp"}])
def test_a_config_that_states_either_is_followed(probe):
    lab = Filtered(balanced(), shop0=[ICMP])
    report = one_round(lab, probe=probe)
    assert doubts(report) == {DoubtKind.BALANCED, DoubtKind.ENDS_EARLY}
    assert not (report.switched or report.explored_by)


@pytest.mark.parametrize("drops", [(), (UDP, TCP)])
def test_no_pair_is_apart_whose_other_flows_share(drops):
    network = real_backbone("Dfn", kind="per-flow", sources=3, receivers=12, seed=100)
    lab, tally = Filtered(network, **dict.fromkeys(network.receivers, drops)), Counter()
    truth = FlowTruth(lab).ecmp_paths
    for receiver, found in one_round(lab).topology.results.items():
        for pair, result in found.pairs.items():
            one, other = ({name for path in truth[each, receiver] for name in path[:-1]} for each in pair)
            icmp = [set(lab.true_path(each, receiver)[:-1]) for each in pair]
            tally[
                result.verdict.standing, "all" if icmp[0] & icmp[1] else "some" if one & other else "none"
            ] += 1
    assert tally["apart", "none"]
    assert tally["shared", "some"]
    assert not (tally["apart", "some"] or tally["apart", "all"] or tally["shared", "none"])


@pytest.mark.parametrize("where", ["b1", "edge", "lower"])
def test_flows_that_a_filter_hides_give_no_all_clear(where):
    report = one_round(Filtered(balanced(), **{where: [UDP, TCP]}))
    assert standings(report) == {"unknown"}
    assert where == "lower" or doubts(report) == {DoubtKind.FLOWS_UNANSWERED}


def test_flows_are_not_explored_through_a_proxy():
    network = balanced()
    network.node("b1").proxies = frozenset([TCP])
    assert doubts(one_round(Filtered(network, b1=[UDP]))) == {DoubtKind.FLOWS_UNANSWERED}


@in_virtual_time
async def test_a_filter_that_comes_later_is_noticed_and_so_is_its_end():
    lab = Filtered(balanced())
    async with monitoring(lab) as monitor:
        await stays(monitor, "apart", 2)
        lab.drops = {"b1": [UDP, TCP]}
        report, events = await rounds(monitor, 5)
        assert report.cost.seconds < 20  # on the simulator's clock: silent flows are soon given up
        assert (doubts(report), events) == ({DoubtKind.FLOWS_UNANSWERED}, [])
        lab.drops = {}
        report, events = await rounds(monitor, 10)
        assert (standings(report), events) == ({"apart"}, [])


def test_the_budget_is_kept_and_named():
    network = balanced()
    for number in range(12):
        network.chain("b1", f"wide{number}", "b3")
    report = one_round(Filtered(network), probe={"flow_budget": 50})
    assert doubts(report) == {DoubtKind.FLOWS_UNFINISHED}
    assert all("probe.flow_budget" in each.verdict.doubt.reason for each in results(report))


def test_a_network_without_balancing_costs_no_extra_probe():
    assert (
        one_round(Filtered(three_lines())).cost == one_round(Filtered(three_lines()), probe={"flows": 1}).cost
    )


@pytest.mark.parametrize(("limit", "explored"), [(None, set()), (0, set()), (3, {"shop1"})])
def test_a_shared_pair_is_explored_only_for_an_expectation_that_other_flows_could_break(limit, explored):
    network = balanced()
    network.link("a1", "b4")
    expected = {"name": "few", "sources": ["a", "b"], "receivers": ["shop1"], "max_shared_hops": limit}
    report = one_round(Filtered(network), expectations=[] if limit is None else [expected])
    assert standings(report) == {"shared"}
    assert {receiver for _, receiver in report.explored_by} == explored


@in_virtual_time
async def test_a_reroute_is_explored_in_its_own_round():
    network = balanced()
    network.chain("b1", "left", "c3", "c4", "edge", cost=2)
    network.chain("b1", "right", "c3", cost=2)
    async with monitoring(Filtered(network)) as monitor:
        await stays(monitor, "apart", 3)
        network.set_cost("b4", "edge", 50)
        report = await stays(monitor, "apart", 6)
    assert all(report.topology.other_flows["b", name] for name in SHOPS)


@in_virtual_time
async def test_a_new_branch_that_shares_is_found():
    network = balanced()
    async with monitoring(Filtered(network)) as monitor:
        await stays(monitor, "apart", 3)
        network.link("lower", "a4")
        assert standings((await rounds(monitor, 20))[0]) == {"shared"}


@in_virtual_time
async def test_choices_outlast_a_reload_and_a_restart_until_the_config_makes_its_own():
    lab = Filtered(balanced(), shop0=[ICMP, UDP])
    async with monitoring(lab) as monitor:
        first = await stays(monitor, "apart", 1)
        await monitor.configure(config_for(lab))
        memory = capture(monitor, Vitals(), (await stays(monitor, "apart", 2)).time)
    assert first.switched == {"shop0": (TCP, 443)}
    assert first.explored_by["b", "shop0"] == TCP
    async with monitoring(lab) as monitor:
        recalled = monitor.recall(restore(memory, monitor, Vitals()))
        assert (recalled.switched, recalled.explored_by) == (first.switched, first.explored_by)
        assert (await stays(monitor, "apart", 1)).cost.probes < first.cost.probes / 2
        await monitor.configure(config_for(lab, probe={"flows": 1}))
        report, events = await rounds(monitor, 4)
    assert not (report.switched or report.explored_by or report.topology.other_flows or events)


@pytest.mark.parametrize(
    ("drops", "sources", "method"),
    [([ICMP], None, ("udp", 33434)), ([ICMP, UDP], None, ("tcp", 443)), ([ICMP], ["b"], ("udp", 33434))],
)
@in_virtual_time
async def test_all_sources_switch_to_a_protocol_that_a_silent_receiver_answers(drops, sources, method):
    lab = Filtered(three_lines(), sources, r1=drops)
    async with monitoring(lab) as monitor:
        await stays(monitor, "apart", 1)
        lab.sent.clear()
        report = await stays(monitor, "apart", 5)
    assert all(lab.sent[source, method[0]] >= 5 for source in "pab")
    assert topology_document(report, Names())["switched_receivers"] == [
        {"receiver": "r1", "protocol": method[0], "port": method[1]}
    ]


def test_one_round_switches_any_number_of_receivers():
    network = three_lines()
    network.receiver_lan([f"host{number}" for number in range(40)], "edge")
    assert len(one_round(Filtered(network, **{"host0-host": [ICMP]})).switched) == 40


@in_virtual_time
async def test_a_source_that_is_added_takes_the_others_choice():
    lab = Filtered(three_lines(), r1=[ICMP])
    async with monitoring(lab, sources=[{"name": "a"}, {"name": "b"}]) as monitor:
        await rounds(monitor, 2)
        await monitor.configure(config_for(lab))
        assert ("p", "r1") in (await rounds(monitor))[0].reachable


@pytest.mark.parametrize(("before", "after"), [([], [ICMP]), ([ICMP], [UDP])])
@in_virtual_time
async def test_a_receiver_that_stops_answering_is_an_outage_even_after_a_reroute_and_a_restart(before, after):
    lab = Filtered(three_lines(), r1=before)
    async with monitoring(lab) as monitor:
        chosen = (await stays(monitor, "apart", 2)).switched
        lab.drops = {"r1": after}
        assert (await rounds(monitor, 4))[1] == []
        for source in "pab":
            lab.scenario.chain(f"{source}1", f"{source}-new", "edge", cost=0.5)
        memory = capture(monitor, Vitals(), (await rounds(monitor, 4))[0].time)
    async with monitoring(lab) as monitor:
        monitor.recall(restore(memory, monitor, Vitals()))
        report, _ = await rounds(monitor, 4)
    assert report.switched == chosen
    assert ("a", "r1") not in report.reachable
    assert "does answer" in report.silences["a", "r1"]


def test_a_middlebox_that_the_trace_shows_is_not_switched_to():
    network = two_sites()
    network.node("join").proxies = frozenset([TCP])
    report = one_round(Filtered(network, left=[ICMP, UDP], right=[ICMP, UDP]))
    assert not report.switched
    assert "apart" not in standings(report)


@pytest.mark.parametrize("unrouted_links", [False, True])
def test_a_hidden_middlebox_on_each_line_gives_no_all_clear(unrouted_links):
    network = two_sites(unrouted_links=unrouted_links)
    for name in ("a2", "b2"):
        network.node(name).proxies = frozenset([TCP])
    report = one_round(Filtered(network, a2=[ICMP, UDP], b2=[ICMP, UDP]))
    assert report.switched
    assert standings(report) == {"unknown"}
