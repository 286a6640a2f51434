"""Real MPLS: what a trace shows of it, and that the simulator's Linux answers just the same.

Each test makes one call and checks many cases, since parallel runs would make the call again for each test.
"""

import pytest

from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL
from monitord.lab.simulator import Simulator
from probes.model import Probe, Protocol
from tests.support.guest_calls import monitord_once, real_replies
from tests.support.guest_networks import in_words, inward_address, merge_in_a_tunnel
from tests.support.lab.guest.uml import KERNEL

pytestmark = [pytest.mark.lab, pytest.mark.needs(KERNEL)]
TTLS = range(1, 10)
HIDDEN, UHP = {"propagates_ttl": False}, {"pops": "ultimate"}
LABELLED, CONCEALED = {"labels_own_links": True}, {"reveals": False}

# A cloud, the trace to the receiver, and the trace to the egress's own address.
# They come in pairs that differ only in a sysctl, since new routes take the guest a second.
CASES = [
    (UHP | CONCEALED, "a1 in * * * * out last r!", "a1 in * * * * out!"),
    (UHP | CONCEALED | HIDDEN, "a1 in out out last r!", "a1 in out!"),
    (LABELLED, "a1 in * * * out last r!", "a1 in * * p3 out!"),
    (LABELLED | HIDDEN, "a1 in out out last r!", "a1 in p3 p3 out!"),
    ({}, "a1 in * * * out last r!", "a1 in p1 p2 p3 out!"),
    (HIDDEN, "a1 in out out last r!", "a1 in p1 p2 p3 out!"),
]


def essence(reply):
    return reply and (reply.address, reply.kind, reply.code, reply.ttl, reply.labels)


@pytest.mark.parametrize(
    ("pool", "cases"), [(PUBLIC_POOL, CASES), (IPV6_POOL, CASES[:4])], ids=["ipv4", "ipv6"]
)
def test_tunnels_hide_or_silence_their_hops_and_the_simulator_agrees(guest, pool, cases):
    variants = [merge_in_a_tunnel(pool, **cloud) for cloud, _, _ in cases]
    receiver, egress = variants[0].receivers["r"], inward_address(variants[0], "out")
    traces = [
        (receiver, Protocol.ICMP),
        (egress, Protocol.ICMP),
        (inward_address(variants[0], "p1"), Protocol.UDP),
    ]
    probes = [Probe(address, ttl, protocol) for address, protocol in traces for ttl in TTLS]
    found = guest.call(real_replies, variants, probes)
    for (cloud, through, to_egress), network, real in zip(cases, variants, found, strict=True):
        assert in_words(network, real[: len(TTLS)]) == through, cloud
        assert in_words(network, real[len(TTLS) :]) == to_egress, cloud
        simulator = Simulator(network)
        assert [essence(simulator.answer("a", each, 0)) for each in probes] == [*map(essence, real)], cloud


def test_the_command_runs_on_real_mpls(guest):
    network = merge_in_a_tunnel(**HIDDEN)
    document = guest.call(monitord_once, network, probe={"timeout": 0.2})
    (join,) = document["joins"]
    last = network.segment_between("last", "out").addresses["last"]
    assert last in [address for each in join["shared_routers"] for address in each["router"]]
