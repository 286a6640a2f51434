"""What the traces alone prove, and what they must not be taken to prove."""

import pytest

from monitord.cli.display import Display
from monitord.replay import replay
from monitord.round.analyzer import Options
from monitord.views.names import Names
from probes.routers.evidence.names import router_name
from tests.support.recordings import first_join, replayed, sample, shared

TO_ONE = ("a: 1.1 2.1 3.1 40.2 200.9", "b: 5.1 6.1 7.1 40.2 200.9")


def text_of(capsys, *lines):
    Display(Names(), verbose=True).topology(replayed(*lines).report)
    return capsys.readouterr().out


def test_the_hop_before_a_shared_address_is_only_likely(capsys):
    join = first_join(*TO_ONE)
    assert (join["shared_hops_range"], shared(join), shared(join, False)) == ([1, 2], [4], [3])
    assert "b likely joins at 198.18.3.1" in text_of(capsys, *TO_ONE)


@pytest.mark.parametrize(
    ("other_way_on", "proven"),
    [
        ("90.2 201.9", True),
        ("40.3 201.9", False),  # both next hops may be on one LAN with the two hops
        ("45.7 201.9", False),  # or on one exchange
        ("201.9", False),  # a pair of gateways serves many LANs
    ],
)
def test_two_onward_routers_prove_it_over_unrelated_subnets(other_way_on, proven):
    join = first_join(*TO_ONE, f"a: 1.1 2.1 3.1 {other_way_on}", f"b: 5.1 6.1 7.1 {other_way_on}")
    assert (join["shared_hops_range"], "onward-routers" in join["evidence"]) == ([1 + proven, 2], proven)


@pytest.mark.parametrize(
    ("the_other_way", "proven"),
    [
        (["b: 5.1 9.1 10.1 40.1 201.9"], True),
        (["b: 5.1 9.1 40.2 40.1 201.9"], False),  # that router shows the interface that a probe leaves by
        (["b: 5.1 9.1 10.1 40.1 201.9", "b: 5.1 9.1 40.5 202.9"], False),  # a third router makes it a LAN
    ],
)
def test_a_link_seen_from_its_other_end_proves_it(the_other_way, proven):
    join = first_join(*TO_ONE, *the_other_way)
    assert ("far-end" in join["evidence"], 3 in shared(join)) == (proven, proven)


@pytest.mark.parametrize(
    ("other", "tail"),
    [
        ("ae7.cr2.fra.example.net", [2, 2]),
        ("ae7.cr1.fra.example.net", [1, 1]),
        ("ae7.cr2.fra.example.org", [1, 2]),
    ],
)
def test_router_names_join_and_part_hops(other, tail):
    lines = ("a: 1.1 2.1 3.1=ae1.cr2.fra.example.net 40.2 200.9", f"b: 5.1 6.1 7.1={other} 40.2 200.9")
    assert first_join(*lines)["shared_hops_range"] == tail


@pytest.mark.parametrize(
    ("hostname", "router"),
    [
        ("xe-0-0-1.0.edge3.LON.example.net.", "edge3.lon.example.net"),
        ("be2814.ccr42.fra03.atlas.example.com", "ccr42.fra03.atlas.example.com"),
        ("ae1.fra1.example.net", None),  # a site
        ("ae1.core.example.net", None),  # a tier
        ("www.cr2.example.net", None),
        ("ae1.r1.net", None),
        ("ge-1.cust-r1.fra.example.net", None),
        ("eth0.gw1.198-18-0-1.example.net", None),
    ],
)
def test_only_a_plain_interface_on_a_plain_router_counts_as_a_name(hostname, router):
    assert router_name(hostname) == router


@pytest.mark.parametrize("branches", [("3.1", "7.1"), ("*", "*"), ("3.1", "*")])
def test_a_shared_hop_higher_up_does_not_vouch_for_those_below(branches):
    join = first_join(f"a: 1.1 2.1 {branches[0]} 40.2 200.9", f"b: 5.1 2.1 {branches[1]} 40.2 200.9")
    assert (shared(join), join["shared_hops_range"][0]) == ([2, 4], 1)
    assert 3 in shared(join, False)


def test_two_routers_between_the_same_two_hops_stay_two_in_the_tree():
    tree = replayed("a: 1.1 2.1 40.2 200.9", "a: 1.1 7.1 40.2 201.9").report.topology.tree
    assert [link.to for link in tree if not link.receiver] == [("198.18.1.1",)]


@pytest.mark.parametrize(
    "repeats", [("40.2", "40.2 40.2"), ("40.2 40.2", "40.2"), ("40.2 40.2", "40.2 40.2")]
)
def test_a_router_that_answers_at_two_ttls_counts_once(repeats):
    lines = (f"a: 2.1 30.2 {repeats[0]} 50.2 200.9", f"b: 2.1 30.2 {repeats[1]} 50.2 200.9")
    join = first_join(*lines)
    assert (join["shared_hops"], join["shared_hops_range"]) == (4, [4, 255])
    # A path the other way shows that no tunnel lies before it.
    join = first_join(*lines, "c: 9.1 40.1 30.1 201.9")
    assert (join["shared_hops"], join["shared_hops_range"], join["violations"]) == (4, [4, 4], [])


def test_routers_above_the_join_are_named_wherever_they_lie(capsys):
    lines = ("a: 1.1 20.2 21.2 3.1 30.1 40.2 200.9", "b: 5.1 6.1 20.2 21.2 7.1 8.1 9.1 30.5 40.2 200.9")
    join = first_join(*lines)
    certain = [(each["ttl"], each["other_ttl"]) for each in join["shared_routers"] if each["certain"]]
    assert (certain, join["violations"]) == ([(3, 2), (4, 3), (9, 6)], ["meet-and-split"])
    assert "also shares 198.18.20.2, 198.18.21.2 with a" in text_of(capsys, *lines)


def test_a_private_address_is_certain_only_before_one_interface():
    join = first_join(
        "a: 192.168.1.1 1.1 10.0.0.1 20.2 10.0.9.1 3.1 30.1 200.9",
        "b: 192.168.1.1 5.1 10.0.0.1 20.2 10.0.9.1 7.1 30.5 200.9",
    )
    assert shared(join) == [3, 4]
    assert 5 in shared(join, False) and 1 not in shared(join, False)


@pytest.mark.parametrize(("ends", "likeliest"), [(("3.1", "7.1"), 1), (("3.1 * * *", "7.1 * * *"), 0)])
def test_nothing_is_said_to_be_shared_where_nothing_is_seen_to_be(capsys, ends, likeliest):
    lines = (f"a: 1.1 {ends[0]} 200.9", f"b: 5.1 {ends[1]} 200.9")
    join, text = first_join(*lines), text_of(capsys, *lines)
    assert (join["shared_hops"], shared(join)) == (likeliest, [])
    assert "no router that is seen to be shared" in text and "joins at" not in text


@pytest.mark.parametrize(("hours", "stale"), [(3, False), (25, False), (72, True)])
@pytest.mark.parametrize("older", [0, 1])
def test_a_trace_that_is_days_older_than_the_rest_is_stale(hours, stale, older):
    samples = [sample(line, 0 if place == older else hours * 3600) for place, line in enumerate(TO_ONE)]
    (join,) = replay(samples, None, Options()).report.topology.joins.values()
    assert (join.stale, "3 days older" in (join.reason or "")) == (stale, stale)


def test_a_recorded_change_above_the_join_is_an_event():
    a, apart, through = "a: 1.1 20.2 21.2 3.1 30.1 40.2 200.9", "6.1 8.1 9.1", "6.1 20.2 21.2"
    lines = [
        line for way in (apart, apart, through, through) for line in (a, f"b: 5.1 {way} 7.1 30.5 40.2 200.9")
    ]
    assert [(each["kind"], each["shared"]) for each in replayed(*lines).history] == [("sharing", "grew")]
