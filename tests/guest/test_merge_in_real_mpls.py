"""A merge inside a real kernel's tunnel is right or marked."""

import pytest

from monitord.lab.simulator import Simulator
from tests.support.guest_networks import merge_in_a_tunnel
from tests.support.lab.guest.uml import KERNEL
from tests.support.lab.truth import Truth
from tests.support.networks import owner
from tests.tunnels.in_a_guest import judged_documents

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]
HIDDEN, UHP = {"propagates_ttl": False}, {"pops": "ultimate"}
# With the TTL propagated, Linux's switches are silent hops.
CASES = [
    ({}, "silent"),
    (HIDDEN, "right"),
    (HIDDEN | {"labels_own_links": True}, "right"),
    (UHP, "silent"),
    (UHP | HIDDEN, "marked"),
]


def test_a_merge_inside_a_tunnel_is_right_or_marked(guest):
    variants = [merge_in_a_tunnel(**cloud) for cloud, _ in CASES]
    documents = guest.call(judged_documents, variants, Truth(Simulator(variants[0])))
    for (cloud, outcome), network, document in zip(CASES, variants, documents, strict=True):
        (join,) = document["joins"]
        least, most = join["shared_hops_range"]
        kept, broken = (each["broken"] for each in document["expectations"])
        assert ("hidden-hops" in join["violations"], most == 255) == (outcome == "marked",) * 2, cloud
        if outcome == "right":
            assert (owner(network, join["router"]), least, most, kept, broken) == ("p2", 4, 4, False, True), (
                cloud
            )
        else:
            assert least < 4 < most and (kept, broken) == (None, None), cloud
