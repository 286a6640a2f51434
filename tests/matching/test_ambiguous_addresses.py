"""Private addresses that repeat, and placeholders, say nothing of which router answered."""

import pytest

from monitord.lab.scenario import PRIVATE_POOL, Scenario
from monitord.lab.simulator import Simulator
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from probes.ambiguity import find_ambiguous
from probes.model import plain_hop
from probes.recorded import read_records
from probes.routers.tunnels.signs import signs_in
from probes.routes import first_loop_ttl
from tests.support.backbones import real_backbone
from tests.support.lab.truth import Truth
from tests.support.networks import meet_and_part, two_uplinks
from tests.support.recordings import first_join, replayed, sample, shared
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds, score
from tests.support.scoring import score_verdicts

WEB = "198.18.200.9"


def standing(report):
    return verdict_documents(report, Names())[0]["standing"]


def repeating(*lines, listed=()):
    return find_ambiguous([(each.pair[0], each.trace) for each in map(sample, lines)], listed).repeating


@pytest.mark.parametrize(("name", "seed"), [("Dfn", 1), ("Surfnet", 2), ("Geant2012", 3)])
def test_a_backbone_with_such_addresses_is_mostly_settled_and_never_falsely(name, seed):
    lab = Simulator(real_backbone(name, kind="private", sources=4, receivers=24, seed=seed))
    tally = score_verdicts(verdict_documents(one_round(lab), Names()), lab)
    assert tally["shared", False] == tally["apart", True] == 0
    assert tally["shared", True] + tally["apart", False] >= 0.75 * tally.total()


@pytest.mark.parametrize(
    "hops", ["192.0.0.1 192.0.0.8", "240.0.0.1 240.0.0.2", "10.0.0.1 10.0.0.2", f"{WEB} {WEB}"]
)
def test_the_same_ones_in_two_carriers_are_no_shared_router(hops):
    assert shared(first_join(f"a: 1.1 {hops} 2.1 30.1 200.9", f"b: 5.1 {hops} 6.1 30.5 200.9")) == []


@pytest.mark.parametrize(("address", "proven"), [("10.0.0.1", [2, 3]), ("192.0.0.8", [3]), (WEB, [3])])
def test_only_a_private_one_is_proven_by_the_interface_after_it(address, proven):
    assert shared(first_join(f"a: 1.1 {address} 30.1 200.9", f"b: 5.1 {address} 30.1 200.9")) == proven


def test_one_that_repeats_is_proven_only_where_the_evidence_is():
    join = first_join("a: 1.1 10.0.0.1 2.1 10.0.0.1 30.1 200.9", "b: 5.1 10.0.0.1 6.1 10.0.0.1 30.1 200.9")
    assert (shared(join), join["violations"]) == ([4, 5], [])


@pytest.mark.parametrize(("before", "proven"), [("7.1", []), ("3.1", [2, 3, 4])])
def test_two_anycast_sites_may_have_the_same_gateways(before, proven):
    tail = "10.1.0.1 10.2.0.1 200.9"
    assert shared(first_join(f"a: 1.1 3.1 {tail}", f"b: 5.1 {before} {tail}")) == proven


def test_a_sites_own_plan_holds_though_a_carrier_uses_its_addresses():
    join = first_join(
        "a: 10.1.0.1 10.5.0.1 10.6.0.1 10.9.0.9",
        "b: 10.2.0.1 10.5.0.1 10.7.0.1 10.9.0.9",
        "a: 10.1.0.1 1.1 2.1 10.5.0.1 3.1 200.9",
    )
    assert shared(join) == [2]


def test_an_address_repeats_only_outside_one_plan_and_the_operators_list():
    lines = ["a: 10.1.0.1 10.2.0.1 10.5.0.1 {}.9", "a: 10.1.0.1 10.3.0.1 10.5.0.1 {}.10"]
    public = [line.format("200") for line in lines]
    assert repeating(*public) == {"10.5.0.1"}
    assert not repeating(*public, listed=["10.5.0.1"])
    assert not repeating(*public, *(line.format("10.9.0") for line in lines))


@pytest.mark.parametrize("address", ["10.0.0.1", "192.0.0.8"])
@pytest.mark.parametrize(("onward", "is_balanced"), [("5.1", False), ("4.1", True)])
def test_two_routes_to_one_are_balanced_only_if_they_go_on_together(address, onward, is_balanced):
    lines = (f"a: 1.1 2.1 {address} 4.1 200.9", f"a: 1.1 3.1 {address} {onward} 201.9", "b: 9.1 200.9")
    assert replayed(*lines).report.topology.graph.is_balanced is is_balanced


@pytest.mark.parametrize(
    ("address", "second_ttl", "is_doubled"),
    [("10.0.0.1", 253, False), ("10.0.0.1", 254, True), ("192.0.0.8", 254, False), ("198.18.2.1", 253, True)],
)
def test_twice_in_a_row_is_a_tunnels_end_only_for_one_router(address, second_ttl, is_doubled):
    hops = [plain_hop("198.18.1.1", False, 255), *(plain_hop(address, False, t) for t in (254, second_ttl))]
    assert any(sign.is_doubled for sign in signs_in("a", hops, None)) is is_doubled


@pytest.mark.parametrize(
    ("hops", "destination", "ttl"),
    [
        ("10.0.0.1 198.18.1.1 10.0.0.1 198.18.2.1", WEB, None),
        ("10.0.0.1 10.0.0.2 198.18.1.1 10.0.0.1 10.0.0.2", WEB, None),
        ("192.0.0.1 192.0.0.8 " * 4, WEB, None),
        (f"{WEB} 198.18.1.1 {WEB}", WEB, None),
        ("10.0.0.1 10.0.0.2 " * 4, WEB, 3),
        ("10.0.0.1 198.18.1.1 " * 2, WEB, 3),
        ("10.0.0.1 10.0.0.2 10.0.0.1", "10.9.0.9", 3),
    ],
)
def test_a_loop_takes_more_than_their_return(hops, destination, ttl):
    assert first_loop_ttl(hops.split(), destination) == ttl


@pytest.mark.parametrize("address", ["10.0.0.1", "192.0.0.8"])
def test_paths_that_meet_and_part_at_such_routers_are_not_apart(address):
    network = meet_and_part(two_uplinks())
    network.link("b2", "edge", cost=0.5)
    for receiver in network.receivers:
        network.pin("core", receiver, "mid")
        network.pin("w2", receiver, "a2")
    network.node("w1").answers_from = network.node("w2").answers_from = address
    assert standing(one_round(Simulator(network))) != "apart"


def test_a_test_that_expires_off_the_path_is_not_taken_for_a_hop_with_that_address():
    network = Scenario()
    network.chain("a1", "a2", "last")
    network.chain("b1", "b2", "b3", "b4", "last")
    network.link("b3", "a2", cost=1.5)  # only b's probes to the link from a2 to last take it
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("web", "last")
    network.node("a2").answers_from = network.node("b1").answers_from = "100.64.0.1"
    assert standing(one_round(Simulator(network))) == "apart"


def test_a_join_at_a_branching_placeholder_is_only_bounded():
    network = Scenario()
    network.chain("a1", "a2", "left", "last")
    network.chain("b1", "b2", "left")
    network.chain("a2", "right", "b2")
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r1", "last")
    network.receiver("r2", "right")
    network.node("left").answers_from = network.node("right").answers_from = "192.0.0.8"
    lab = Simulator(network)
    assert score(one_round(lab).topology, Truth(lab))["wrong"] == 0


def test_placeholders_are_not_probed():
    network = two_uplinks(PRIVATE_POOL)
    network.node("mid").answers_from = network.node("b2").answers_from = "192.0.0.8"
    lab, destinations = Simulator(network), set()
    answer = lab.answer
    lab.answer = lambda source, probe, now: destinations.add(probe.destination) or answer(source, probe, now)
    one_round(lab)
    assert len(destinations) > 2 and not any(each.startswith("192.0.0.") for each in destinations)


@in_virtual_time
async def test_they_raise_no_event_from_round_to_round():
    lab = Simulator(real_backbone("Dfn", kind="private", sources=3, receivers=12, seed=1))
    async with monitoring(lab) as monitor:
        report, events = await rounds(monitor, 6)
    assert (events, report.troubles, report.tree_changes) == ([], (), 0)


@pytest.mark.parametrize(
    ("hops", "routers", "arrived"),
    [
        (f"{WEB} 198.18.1.1 {WEB}", [None, "198.18.1.1"], True),
        (f"198.18.1.1 {WEB} {WEB} {WEB}", ["198.18.1.1", None, None], True),
        (f"{WEB} 198.18.1.1", [None, "198.18.1.1"], False),
    ],
)
def test_a_recording_goes_on_past_the_receivers_address(tmp_path, hops, routers, arrived):
    rows = (f" {ttl}  {address}  1.0 ms\n" for ttl, address in enumerate(hops.split(), 1))
    file = tmp_path / "a.txt"
    file.write_text(f"traceroute to {WEB} ({WEB}), 30 hops max, 60 byte packets\n{''.join(rows)}")
    (record,) = read_records([str(file)], pytest.fail)
    assert ([hop.address for hop in record.trace.hops], record.trace.arrived) == (routers, arrived)
