"""VRFs, GRE, bonds and VLANs, which the machine's own kernel may lack."""

import pytest

from tests.support.guest_uplinks import in_a_vrf, in_an_ipv6_next_hop_group, on_a_vlan_of_a_bond, through_gre
from tests.support.lab.guest.uml import KERNEL
from tests.support.uplinks import FRESH, answers, down, verdicts, warnings

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]


def test_an_interface_in_a_vrf_or_the_vrf_itself_is_a_source(guest):
    documents = guest.call(in_a_vrf)
    assert {case: answers(each) for case, each in documents.items()} == dict.fromkeys(documents, FRESH)
    for document in documents.values():
        assert [each["interface"] for each in document["sources"][1]["exits"]] == ["eth1"]
        assert warnings(document, "lte") == {}


def test_gre_is_followed_to_the_uplink_that_it_rides_on_and_gives_no_all_clear(guest):
    documents = guest.call(through_gre)
    assert "rides on eth0, the uplink of fibre" in warnings(documents["eth0"], "lte")["tunnel"]
    assert "rides on eth1 and hides" in warnings(documents["eth1"], "lte")["tunnel"]
    for document in documents.values():
        assert (answers(document), verdicts(document)) == ({("exact", 1, False)}, {None})


def test_a_vlan_on_a_bond_is_a_tunnel_while_the_active_port_is(guest):
    assert guest.call(on_a_vlan_of_a_bond) == {"vpn0": ("gretap", "eth0"), "wire0": (None, None)}


def test_a_kernel_that_ignores_the_interface_in_a_next_hop_group_gives_no_path_but_a_cure(guest):
    without, cured = guest.call(in_an_ipv6_next_hop_group)
    assert ["ip -6 rule add from" in each for each in down(without).values()] == [True, True]
    assert (down(cured), answers(cured)) == ({}, FRESH)
