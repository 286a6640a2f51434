"""The simulator's tunnels show the signs that TNT looks for. tests/guest holds Linux's against a kernel."""

import pytest

from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from probes.model import Probe, Protocol, return_distance
from tests.support.guest_networks import in_words, inward_address, merge_in_a_tunnel
from tests.support.lab.truth import Truth, all_paths

WHOLE_PATH = ["a1", "in", "p1", "p2", "p3", "out", "last"]


def replies(network, destination=None):
    simulator = Simulator(network)
    return [
        simulator.answer("a", Probe(destination or network.receivers["r"], ttl), 0) for ttl in range(1, 11)
    ]


def hidden(**cloud):
    return merge_in_a_tunnel(propagates_ttl=False, **cloud)


@pytest.mark.parametrize(
    ("vendor", "propagates_ttl", "pops", "expected"),
    [
        ("cisco", True, "penultimate", "a1 in [p1] [p2] [p3] out last r!"),
        ("cisco", True, "ultimate", "a1 in [p1] [p2] [p3] [out] last r!"),
        ("cisco", False, "penultimate", "a1 in out last r!"),
        ("cisco", False, "ultimate", "a1 in last last r!"),
        ("juniper", True, "penultimate", "a1 in [p1] [p2] [p3] out last r!"),
        ("juniper", False, "penultimate", "a1 in out last r!"),
        ("juniper", False, "ultimate", "a1 in out last r!"),
    ],
)
def test_a_tunnel_shows_in_a_trace_and_leaves_the_truth_alone(vendor, propagates_ttl, pops, expected):
    network = merge_in_a_tunnel(vendor=vendor, propagates_ttl=propagates_ttl, pops=pops)
    assert in_words(network, replies(network)) == expected
    assert all_paths(network, "a", "r") == [WHOLE_PATH]
    assert Truth(Simulator(network)).join("b", "r") == ("p2", 4)


def test_each_router_has_a_label_of_its_own_and_the_egress_asks_for_null():
    found = replies(merge_in_a_tunnel(vendor="cisco", pops="ultimate"))
    *inner, last = (reply.labels for reply in found[2:6])
    assert (len(set(inner)), last) == (3, (0,))


@pytest.mark.parametrize(("propagates_ttl", "surplus"), [(True, 0), (False, 3)])
@pytest.mark.parametrize("vendor", ["cisco", "juniper"])
def test_the_egress_replies_from_farther_than_the_probe_went_by_the_hidden_hops(
    vendor, propagates_ttl, surplus
):
    network = merge_in_a_tunnel(vendor=vendor, propagates_ttl=propagates_ttl)
    egress = inward_address(network, "out")
    ttl, reply = next(each for each in enumerate(replies(network), 1) if each[1].address == egress)
    assert return_distance(reply.ttl) - ttl == surplus


@pytest.mark.parametrize(("vendor", "difference"), [("cisco", 0), ("juniper", 3)])
def test_hidden_hops_do_not_count_against_an_echo_reply_that_starts_at_64(vendor, difference):
    network = hidden(vendor=vendor)
    expiry = replies(network)[2]
    echo = replies(network, expiry.address)[-1]
    assert return_distance(expiry.ttl) - return_distance(echo.ttl) == difference


@pytest.mark.parametrize(
    ("cloud", "target", "expected"),
    [
        ({}, "out", "a1 in p1 p2 p3 out!"),
        ({"labels_own_links": True}, "out", "a1 in p3 out!"),
        ({"labels_own_links": True}, "p3", "a1 in p2 p3!"),
        ({"labels_own_links": True}, "p2", "a1 in p1 p2!"),
        ({"labels_own_links": True, "pops": "ultimate"}, "out", "a1 in out!"),
        ({"reveals": False}, "out", "a1 in out!"),
        ({"reveals": False}, "p2", "a1 in p2!"),
    ],
)
def test_a_trace_to_the_clouds_own_address_reveals_all_hops_or_one_or_none(cloud, target, expected):
    network = hidden(vendor="cisco", **cloud)
    assert in_words(network, replies(network, inward_address(network, target))) == expected


@pytest.mark.parametrize(("vendor", "branches"), [("cisco", 2), ("linux", 1)])
def test_linux_does_not_balance_labelled_packets_by_port(vendor, branches):
    network = Scenario(ecmp=True, balances_by_port=True)
    network.chain("in", "fork", "upper", "out")
    network.chain("fork", "lower", "out")
    network.mpls(network.nodes, propagates_ttl=False, vendor=vendor)
    network.source("a", "in")
    address, simulator = network.receiver("r", "out"), Simulator(network)
    found = [simulator.answer("a", Probe(address, 2, Protocol.UDP, flow), 0) for flow in range(32)]
    assert len({reply.address for reply in found}) == branches


def test_neighbouring_clouds_make_a_tunnel_each():
    network = hidden(vendor="cisco")
    network.mpls(["a1", "in", "p1"], propagates_ttl=False, vendor="cisco")
    assert in_words(network, replies(network)) == "a1 p1 p2 out last r!"
