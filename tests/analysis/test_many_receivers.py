"""With hundreds of receivers, paths stand for each other. That must save probes, and cost no truth."""

import json
from itertools import pairwise

import pytest

from monitord.inference import ALGORITHMS
from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.model.report import Overruled, Vitals
from monitord.round.memory import capture, restore
from monitord.store.rows import decode, encode_value
from monitord.views.document import topology_document
from monitord.views.names import Names
from probes.match import OPEN
from tests.support.backbones import real_backbone
from tests.support.crowds import FAILED, count_answers, limit_every_router, links_that_move, steer
from tests.support.lab.truth import Truth
from tests.support.reroutes import FlowTruth, detection
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds, score
from tests.support.scoring import score_document

PROBE = {"max_ttl": 40, "rate": 5000}


def crowd(receivers=300, name="Dfn", seed=100, **options):
    return Simulator(real_backbone(name, sources=2, receivers=receivers, seed=seed, **options))


def twin_trunks(receivers):
    """The paths join at `core`. b1 can also reach b3 by way of a2, in as many hops.

    a - a1 - a2 - a3 - a4 - core - mid - e0..e7 - the receivers
    b - b1 - b2 - b3 - b4 --'
    """
    network = Scenario()
    network.chain("a1", "a2", "a3", "a4", "core", "mid")
    network.chain("b1", "b2", "b3", "b4", "core")
    network.link("b1", "a2", cost=5)
    network.link("a2", "b3", cost=5)
    network.link("b3", "a4", cost=5)
    network.source("a", "a1")
    network.source("b", "b1")
    for edge in range(8):
        network.link("mid", f"e{edge}")
        network.receiver_lan([f"r{number}" for number in range(edge, receivers, 8)], f"e{edge}")
    return network


def cross_a2(network, receiver):
    """Above the join, b's path then differs from the others in two hops, and in nothing else."""
    network.pin("b1", receiver, "a2", source="b")
    network.pin("a2", receiver, "b3", source="b")


def join_at_a4(network, receiver):
    network.pin("b3", receiver, "a4", source="b")


def inferred(report):
    topology = report.topology
    return {pair: ttls for pair in topology.traces if (ttls := topology.inferred_ttls(pair))}


def inferred_at(report, ttls):
    return next(name for (source, name), own in inferred(report).items() if source == "b" and ttls <= {*own})


def test_a_cold_round_takes_few_probes_and_places_every_join():
    lab = crowd(600, "TataNld")
    report = one_round(lab, probe=PROBE)
    assert report.cost.probes <= 6 * 2 * 600
    assert score(report.topology, Truth(lab))["right link"] == 600
    assert not report.topology.overruled


@pytest.mark.parametrize(
    ("algorithm", "cause"),
    [
        (lambda tree, _: dict.fromkeys(tree.leaves), Overruled.UNSETTLED),
        (lambda tree, _: dict(tree.leaves), Overruled.CONTRADICTED),
    ],
    ids=["abstains", "wrong"],
)
def test_the_traces_give_the_same_joins_for_the_same_probes_without_the_algorithm(
    monkeypatch, algorithm, cause
):
    def measure():
        report = one_round(crowd(300, "TataNld"), probe=PROBE)
        joins = {pair: (join.status, join.link, join.router) for pair, join in report.topology.joins.items()}
        return joins, report.cost.probes, report.topology.overruled

    joins, probes, overruled = measure()
    monkeypatch.setitem(ALGORITHMS, "rea", algorithm)
    other_joins, other_probes, other_overruled = measure()
    assert (other_joins, other_probes) == (joins, probes)
    assert (overruled[cause], other_overruled[cause] > 200) == (0, True)


def test_the_algorithms_link_stands_where_the_traces_allow_several(monkeypatch):
    lab = crowd(32, kind="hard")
    joins = one_round(lab, probe=PROBE).topology.joins
    join = next(each for each in joins.values() if len(each.candidates) > 1)
    other = next(link for link in join.candidates if link != join.link)
    rea = ALGORITHMS["rea"]
    monkeypatch.setitem(ALGORITHMS, "rea", lambda tree, ask: rea(tree, ask) | {join.receiver: other})
    chosen = one_round(lab, probe=PROBE).topology.joins[join.source, join.receiver]
    assert (chosen.link, chosen.overruled, chosen.status) == (other, None, "bounded")


@in_virtual_time
async def test_inferred_hops_are_marked_kept_over_a_restart_and_filled_in_by_the_refresh():
    lab = Simulator(twin_trunks(200))
    async with monitoring(lab, probe=PROBE) as monitor, monitoring(lab, probe=PROBE) as restarted:
        first, _ = await rounds(monitor)
        rows = [
            (kind, json.dumps(key), encode_value(kind, value))
            for kind, values in capture(monitor, Vitals(), 0).items()
            for key, value in values.items()
        ]
        restore(decode(rows), restarted, Vitals())
        assert inferred(restarted.recall(0)) == inferred(first)
        last, events = await rounds(restarted, monitor.config.refresh_rounds)
    marked = [join for join in topology_document(first, Names())["joins"] if join["inferred_ttls"]]
    assert len(marked) > 150
    assert (inferred(last), events) == ({}, [])


@pytest.mark.parametrize("options", [{"kind": "balanced"}, {"kind": "per-flow"}])
def test_under_balancing_every_hop_is_measured(options):
    assert inferred(one_round(crowd(150, **options), probe=PROBE | {"protocol": "udp"})) == {}


@pytest.mark.parametrize(
    "options", [{"quiet_rounds": False}, {"probe": {"flows": 2}}, {"probe": {"flows": "auto"}}]
)
def test_a_config_can_ask_for_every_hop_to_be_measured(options):
    assert inferred(one_round(Simulator(twin_trunks(80)), **options)) == {}


@pytest.mark.parametrize(("name", "seed"), [("Dfn", 0), ("Dfn", 2), ("TataNld", 1)])
def test_routes_for_single_addresses_end_the_savings_and_give_no_wrong_answer(name, seed):
    lab = crowd(200, name, seed)
    for number in range(0, 200, 10):
        steer(lab.scenario, f"r{number}", seed + number)
    report = one_round(lab, probe=PROBE)
    tally = score_document(topology_document(report, Names()), Truth(lab))
    assert (inferred(report), tally["wrong"], tally["ranges without the truth"]) == ({}, 0, 0)


def test_one_receiver_that_joins_elsewhere_is_found_by_the_check_of_its_own_join():
    network = twin_trunks(200)
    receiver = inferred_at(one_round(Simulator(network), probe=PROBE), {1, 2, 3, 4})
    join_at_a4(network, receiver)
    report = one_round(Simulator(network), probe=PROBE)
    assert report.topology.joins["b", receiver].shared_hops == 4
    assert inferred(report) == {}


@pytest.mark.parametrize("is_named", [True, False])
def test_an_expectation_is_never_kept_on_an_inferred_hop(is_named):
    network = twin_trunks(200)
    receiver = inferred_at(one_round(Simulator(network), probe=PROBE), {2, 3})
    cross_a2(network, receiver)
    apart = {"name": "apart", "sources": ["a", "b"], "max_shared_hops": 3}
    expectations = [apart | {"receivers": [receiver]} if is_named else apart]
    outcomes = one_round(Simulator(network), probe=PROBE, expectations=expectations).outcomes
    assert [each.receiver for each in outcomes if each.broken is not False] == [receiver]


@in_virtual_time
async def test_a_wrong_inference_is_mended_without_an_event():
    network = twin_trunks(200)
    async with monitoring(Simulator(network), probe=PROBE) as monitor:
        receiver = inferred_at((await rounds(monitor))[0], {2, 3})
    cross_a2(network, receiver)
    async with monitoring(Simulator(network), probe=PROBE) as monitor:
        first, _ = await rounds(monitor)
        last, events = await rounds(monitor, monitor.config.refresh_rounds)
    assert [each.topology.joins["b", receiver].shared_range[0] for each in (first, last)] == [3, 4]
    assert (events, last.tree_changes) == ([], 0)


def test_under_balancing_a_hop_that_is_only_inferred_gives_no_upper_limit():
    lab = crowd(32, noisy=True)
    topology = one_round(lab, probe=PROBE).topology
    unsure = [
        join
        for join in topology.joins.values()
        if join.match
        and any(1 < ttl < join.match.ttls_at(join.match.most)[0] for ttl in topology.inferred_ttls(join[:2]))
    ]
    assert unsure
    assert {join.shared_range[1] for join in unsure} == {OPEN}


@in_virtual_time
async def test_quiet_rounds_spare_the_busiest_router():
    lab = crowd(300, "TataNld")
    asked = count_answers(lab)
    async with monitoring(lab, probe=PROBE) as monitor:
        for _ in range(4):
            asked.clear()
            await rounds(monitor)
    assert 0 < max(asked.values()) <= 40


@pytest.mark.parametrize(("receivers", "within"), [(100, 2), (200, 22)])
@in_virtual_time
async def test_a_reroute_of_one_receiver_alone_is_reported(receivers, within):
    network = twin_trunks(receivers)
    async with monitoring(Simulator(network), probe=PROBE) as monitor:
        await rounds(monitor, 2)
        join_at_a4(network, "r77")
        _, events = await rounds(monitor, within)
    assert [(event["kind"], event["receiver"]) for event in events] == [("join", "r77")]
    assert {events[0][side]["path"][-1] for side in ("before", "after")} == {network.receivers["r77"]}


@in_virtual_time
async def test_a_receiver_that_an_expectation_names_is_checked_in_every_round():
    network = twin_trunks(200)
    named = [{"name": "apart", "sources": ["a", "b"], "receivers": ["r77"], "max_shared_hops": 3}]
    async with monitoring(Simulator(network), probe=PROBE, expectations=named) as monitor:
        await rounds(monitor, 2)
        join_at_a4(network, "r77")
        _, events = await rounds(monitor, 2)
    assert [event["receiver"] for event in events] == ["r77"]


@pytest.mark.parametrize(("name", "seed"), [("Dfn", 102), ("Surfnet", 101)])
@in_virtual_time
async def test_under_rate_limits_a_hundred_moves_are_confirmed_in_four_rounds(name, seed):
    lab = crowd(300, name, seed)
    link = next(links_that_move(lab.scenario, 100))
    limit_every_router(lab.scenario)
    async with monitoring(lab, probe={"max_ttl": 40}) as monitor:
        await rounds(monitor, 2)
        before = FlowTruth(lab)
        lab.scenario.set_cost(*link, FAILED)
        tally = await detection(lab, monitor, before, FlowTruth(lab), 4)
    assert tally["moves"] >= 100
    assert (tally["missed"], tally["false"]) == (0, 0)


@in_virtual_time
async def test_under_rate_limits_a_receiver_that_stays_is_not_moved_with_the_rest():
    network = twin_trunks(120)
    limit_every_router(network)
    for router, neighbour in pairwise(["b1", "b2", "b3", "b4"]):
        network.pin(router, "r77", neighbour, source="b")
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 2)
        network.set_cost("b3", "b4", 50)
        _, events = await rounds(monitor, 4)
    assert {event["receiver"] for event in events} == network.receivers.keys() - {"r77"}
