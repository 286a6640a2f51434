"""Whose router a hop is, and which networks two paths share. `3.9` is an address of AS 3."""

import pytest

from monitord.owners.origins import Origins
from monitord.round.analyzer import Analyzer, Options
from monitord.sharing.observation import Observation
from monitord.views.document import topology_document
from monitord.views.names import Names
from probes.model import Hop, Trace, TraceEnd
from tests.support.owners import ThirdOctet, with_owners
from tests.support.recordings import first_join

APART = "b: 2.2 2.34 9.130 9.200"


def label(address, *lines, **options):
    names = Names()
    names.follow(with_owners(*lines, **options).topology)
    return names.label([f"198.18.{address}"]).partition(" ")[2]


def sharing(*lines, **options):
    topology = with_owners(*lines, **options).topology
    shared, doubt, _ = next(iter(topology.joins.values())).result.networks
    return {each.network.asn or each.network.name: each.certain for each in shared}, doubt and doubt.reason


def test_a_border_router_is_likely_the_customers():
    path = "a: 1.2 1.34 3.1 3.34 3.66 9.2 9.200"
    assert [label(each, path) for each in ("1.2", "1.34", "3.34", "3.66", "9.200")] == [
        *("(AS 1 net1)", "(likely AS 1 net1)", "(AS 3 net3)", "(likely AS 9 net9)", "(AS 9 net9)")
    ]


def test_other_paths_and_aliases_settle_a_border():
    path = "a: 1.2 3.1 3.66 9.2 9.200"
    assert label("3.66", path, "a: 1.2 3.1 3.66 3.98 8.200") == "(AS 3 net3)"
    assert label("3.66", path, "b: 2.2 4.1 4.66 9.2 9.200", aliases=[["3.66", "4.66"]]) == "(AS 9 net9)"


@pytest.mark.parametrize(("hops", "asn"), [("3.66 4.2", 4), ("3.65 4.1", 3)])
def test_between_carriers_the_one_that_numbers_a_link_has_its_lower_address(hops, asn):
    assert label(hops.split()[0], f"a: 1.2 3.1 {hops} 4.34 9.2 9.200") == f"(likely AS {asn} net{asn})"


def test_an_exchanges_address_is_on_a_members_router_and_the_exchange_is_shared():
    paths = ("a: 1.2 1.34 7.10 9.2 9.200", "b: 2.2 2.34 7.90 9.66 9.200")
    assert label("7.10", *paths) == "(AS 9 net9)"
    assert sharing(*paths) == ({7: True, 9: True}, None)


def test_a_lone_next_hop_settles_no_border_as_it_may_be_an_unknown_exchanges():
    paths = ("a: 1.2 3.1 3.66 5.2 9.2 9.200", "b: 2.2 4.1 4.66 5.2 9.2 9.200")
    assert label("3.66", *paths, aliases=[["3.66", "4.66"]]).startswith("(likely ")


def test_an_unannounced_address_is_an_exchanges_only_on_proof_of_a_lan():
    paths = ("a: 1.2 1.34 150.10 9.2 9.200", "b: 2.2 2.34 150.10 9.2 9.200")
    assert sharing(*paths) == ({9: True}, "no network is known for 198.18.150.10, hop 3 from b")
    two_routers = "a: 1.2 1.34 2.34 8.200"
    assert sharing(*paths, two_routers) == ({"the exchange at 198.18.150.0/24": True, 9: True}, None)


def test_a_lone_hop_is_no_proof_of_a_network():
    other = "b: 2.2 3.130 3.162 9.130 9.200"
    assert sharing("a: 1.2 1.34 3.2 9.2 9.200", other) == ({3: False, 9: True}, None)
    assert sharing("a: 1.2 1.34 3.2 3.34 9.2 9.200", other) == ({3: True, 9: True}, None)


@pytest.mark.parametrize(
    ("hops", "doubt"),
    [
        ("1.2 * 10.0.0.1 150.1 1.34 9.2", None),
        ("192.168.1.1 * 100.64.0.1 1.2 9.2", None),
        ("* 1.2 9.2", None),
        ("1.2 1.34 *", None),
        ("1.2 * 9.2", "hop 2 from a is silent"),
        ("1.2 * *", "hop 2 from a is silent"),
        ("192.168.1.1 * 1.2 9.2", "hop 2 from a is silent"),
        ("1.2 10.0.0.1 9.2", "hop 2 from a has a private address"),
    ],
)
def test_which_gaps_may_hide_a_shared_network(hops, doubt):
    shared, found = sharing(f"a: {hops} 9.200", APART)
    assert (shared, found and found.partition(",")[0]) == ({9: True}, doubt)


def test_two_systems_of_one_name_are_no_all_clear():
    assert sharing("a: 31.2 9.2 9.200", "b: 32.2 9.66 9.200")[1] == "AS 32 and AS 31 are both called Twins"


def test_sources_in_one_network_share_it_though_no_hop_shows_it():
    traces = {
        (source, "r"): Trace("198.18.9.200", (Hop(hop),), TraceEnd.ARRIVED, origin=origin)
        for source, origin, hop in (("a", "198.18.5.1", "198.18.1.2"), ("b", "198.18.5.9", "198.18.2.2"))
    }
    origins = Origins(ThirdOctet())
    seen = Observation(("a", "b"), {"r": "198.18.9.200"}, traces, lambda *_: True, origins=origins)
    first = Analyzer(Options()).describe(seen).joins["b", "r"].result.networks.shared[0]
    assert (first.network.asn, first.ttl, first.certain) == (5, 1, True)


def test_the_document_lists_shared_networks_where_owners_are_known():
    paths = ("a: 1.2 3.1 3.34 9.2 9.200", "b: 2.2 3.129 3.162 9.66 9.200")
    assert topology_document(with_owners(*paths), Names())["joins"][0]["shared_networks"] == [
        {"asn": 3, "name": "net3", "certain": True},
        {"asn": 9, "name": "net9", "certain": True},
    ]
    assert first_join(*paths)["shared_networks"] == []


def test_the_document_lists_shared_networks_in_the_order_of_the_sources_own_path():
    report = with_owners(
        "a: 1.1 3.1 3.33 4.1 4.33 6.1 6.33 6.65 5.1 5.33 9.130 9.200",
        "b: 2.1 5.65 5.97 4.65 4.97 9.134 9.200",
    )
    [join] = topology_document(report, Names())["joins"]
    assert [each["asn"] for each in join["shared_networks"]] == [5, 4, 9]
