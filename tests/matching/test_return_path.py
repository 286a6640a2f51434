"""A receiver with two uplinks replies by one of them. That is no sign of missing hops, and must hide none."""

import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.replay import replay
from monitord.round.analyzer import Options
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents
from probes.interfaces import Side
from probes.model import plain_hop
from probes.routers.matching.arrival import why_doubtful
from tests.support.recordings import sample
from tests.support.rounds import one_round


def standing(report):
    return verdict_documents(report, Names())[0]["standing"]


def two_carriers(x_length, y_length, peering):
    """The carriers x and y peer at their second routers, and the receiver replies by x."""
    network = Scenario()
    xs, ys = (
        [f"{name}{n}" for n in range(1, count + 1)] for name, count in (("x", x_length), ("y", y_length))
    )
    network.chain(*xs)
    network.chain(*ys)
    network.chain("x2", *(f"peer{n}" for n in range(peering)), "y2", cost=20)
    network.host("site")
    network.link(xs[-1], "site")
    network.link(ys[-1], "site")
    network.stub_receiver("r", "site")
    network.source("x", "x1")
    network.source("y", "y1")
    return network


@pytest.mark.parametrize(
    ("x_length", "y_length", "peering"), [(3, 3, 0), (3, 3, 2), (4, 4, 7), (3, 5, 0), (3, 9, 0), (8, 3, 1)]
)
def test_the_way_back_may_be_longer_or_shorter_by_any_number_of_hops(x_length, y_length, peering):
    report = one_round(Simulator(two_carriers(x_length, y_length, peering)))
    assert standing(report) == "apart"
    assert not report.topology.joins["y", "r"].violations


def test_without_tests_the_doubt_remains():
    assert standing(one_round(Simulator(two_carriers(3, 3, 2)), alias_tests=False)) == "unknown"


@pytest.mark.parametrize("router", ["y1", "y2", "peer0"])
def test_the_same_reply_is_no_proof_where_the_trace_misses_that_uplink(router):
    network = two_carriers(4, 3, 1)
    network.pin("y2", "r", "peer0")
    network.node(router).rewrites_ttl = True
    assert standing(one_round(Simulator(network))) == "unknown"


def test_nor_is_an_uplink_that_the_reply_cannot_have_come_by():
    network = two_carriers(3, 6, 0)
    network.node("y3").rewrites_ttl = True
    network.node("site").segments.insert(0, network.node("site").segments.pop(1))  # it replies by y
    assert standing(one_round(Simulator(network))) == "unknown"


def recorded(line, gain, start=64):
    """Each hop's reply retraces the path, and the receiver's travels `gain` hops more."""
    each = sample(line)
    hops = tuple(plain_hop(hop.address, False, 64 - n) for n, hop in enumerate(each.trace.hops))
    return each._replace(trace=each.trace._replace(hops=hops, reply_ttl=start - len(hops) - gain))


@pytest.mark.parametrize(
    ("last", "others_gain", "is_doubted"),
    [("30.1", 0, False), ("30.1", 2, True), ("40.1", 0, True), ("200.10", 0, False)],
)
def test_a_recording_is_whole_if_its_last_hop_is_seen_next_to_the_receiver(last, others_gain, is_doubted):
    samples = [recorded("a: 1.1 2.1 30.1 200.9", others_gain), recorded(f"b: 5.1 6.1 {last} 200.9", 3)]
    join = replay(samples, None, Options()).report.topology.joins["b", "198.18.200.9"]
    assert ("travelled" in (join.reason or "")) is is_doubted


@pytest.mark.parametrize(("start", "is_doubted"), [(64, True), (128, False)])
def test_a_reply_that_starts_with_another_ttl_is_not_the_last_routers(start, is_doubted):
    assert bool(why_doubtful(Side("a", recorded("a: 1.1 2.1 200.9", -1, start).trace))) is is_doubted
