"""What the hosts' facts about their gateways prove, what they only suggest, and what they do not."""

import pytest

from monitord.round.analyzer import Analyzer, Options
from monitord.sharing.observation import Observation
from probes.gateways import Gateway
from probes.model import Hop, Trace, TraceEnd
from probes.requests import HopTest
from probes.results import HopTestOutcome, Result

SHOP, MAKERS_MAC, CLOUDS_MAC, VRRP_MAC = (
    "198.19.0.2",
    "00:1b:21:00:00:01",
    "12:34:56:78:9a:bc",
    "00:00:5e:00:01:01",
)
ONWARD = {"a": ("198.18.1.1", "198.18.2.2", "198.19.1.1"), "b": ("203.0.113.1", "203.0.113.6", "198.19.1.5")}
A, B = "192.168.10.1", "192.168.20.1"
OWNS, FORWARDS, NOTHING = HopTestOutcome.OWNS, HopTestOutcome.FORWARDS, HopTestOutcome.NOTHING


def line(address, hop="", *, mac=None, outcome=None, **facts):
    """`outcome` is that of its probe to the other line's gateway."""
    facts = {
        "machine": "here",
        "is_peer": False,
        "is_on_usb": False,
        "macs": {address: mac} if mac else {},
    } | facts
    subnets = [] if facts["is_peer"] or ":" in address else [address.rpartition(".")[0] + ".0/24"]
    return address if hop == "" else hop, outcome, facts | {"address": address, "subnets": subnets}


def standing(one, other):
    """It is the same in either order of the sources."""
    found = set()
    for sources in (("a", "b"), ("b", "a")):
        analyzer, traces, gateways = Analyzer(Options(active=False)), {}, []
        for name, (hop, outcome, facts), (*_, far) in (("a", one, other), ("b", other, one)):
            traces[name, "shop"] = Trace(SHOP, tuple(map(Hop, (hop, *ONWARD[name]))), TraceEnd.ARRIVED)
            routed = [far["address"]] if outcome else []
            gateways.append(Gateway(name, "IPv4", namespace=1, interface=name, routed_here=routed, **facts))
            if outcome:
                result = Result(outcome, 0, int(outcome is NOTHING), 0, hop if outcome is FORWARDS else None)
                analyzer.alias_cache.record(HopTest(name, far["address"], 1, hop, None), result)
        seen = Observation(sources, {"shop": SHOP}, traces, lambda *_: True, gateways=gateways)
        found.add(analyzer.describe(seen).results["shop"].pairs[sources[::-1]].verdict.standing)
    [only] = found
    return only


def behind_vrrp(real_mac):
    return line(A, "192.168.10.2", macs={A: VRRP_MAC, "192.168.10.2": real_mac})


CASES = {
    "shared": {
        "one MAC on two VLANs": (line(A, mac=MAKERS_MAC), line(B, mac=MAKERS_MAC)),
        "the same, and each VRF passes on the probes for the other": (
            line(A, mac=MAKERS_MAC, outcome=FORWARDS),
            line(B, mac=MAKERS_MAC, outcome=FORWARDS),
        ),
        "one router's own MAC behind VRRP": (behind_vrrp(MAKERS_MAC), behind_vrrp(MAKERS_MAC)),
        "a silent hop that answers for both": (line(A, None, outcome=OWNS), line(B, None, outcome=OWNS)),
    },
    "unknown": {
        "one MAC on two USB modems": (line(A, mac=MAKERS_MAC, is_on_usb=True),) * 2,
        "one maker's MAC at two machines": (line(A, mac=MAKERS_MAC), line(A, mac=MAKERS_MAC, machine="far")),
        "one anycast MAC, and two routers answer": (
            line(A, "192.168.10.2", mac=MAKERS_MAC),
            line(A, "192.168.10.3", mac=MAKERS_MAC),
        ),
        "only one answers for the other": (line(A, outcome=OWNS), line(B, outcome=FORWARDS)),
        "each drops the probes for the other": (line(A, outcome=NOTHING), line(B, outcome=NOTHING)),
        "two PPP sessions to one peer": (line("10.0.0.1", is_peer=True),) * 2,
        "the same, to a silent one": (line("198.51.100.1", None, is_peer=True),) * 2,
        "a firewall that sends the probes for itself down the line, unseen": (
            line(A, "198.18.9.1", outcome=FORWARDS),
            line(B, "203.0.113.65", outcome=FORWARDS),
        ),
        "a firewall that shows on one line only": (line(A), line(B, "203.0.113.65")),
    },
    "apart": {
        "two routers behind one virtual MAC": (behind_vrrp(MAKERS_MAC), behind_vrrp(CLOUDS_MAC)),
        "a cloud's MAC at two machines": (line(A, mac=CLOUDS_MAC), line(A, mac=CLOUDS_MAC, machine="far")),
        "only one drops the probe for the other": (line(A, outcome=NOTHING), line(B, outcome=FORWARDS)),
        "one private peer, and two carriers' routers answer": (
            line("10.0.0.1", "198.18.9.1", is_peer=True),
            line("10.0.0.1", "203.0.113.65", is_peer=True),
        ),
        "the peer that pppd makes up": (line("10.64.64.64", None, is_peer=True),) * 2,
        "carriers' gateways that answer from other addresses": (
            line("198.51.100.1", "10.1.0.1", outcome=FORWARDS),
            line("192.0.2.1", "10.2.0.1", outcome=FORWARDS),
        ),
        "link-local gateways": (line("fe80::1", "198.18.9.1"), line("fe80::1", "203.0.113.65")),
        "a modem beside an unseen firewall": (line(A, outcome=FORWARDS), line(B, "203.0.113.65")),
    },
}


@pytest.mark.parametrize(("expected", "case"), [(key, each) for key in CASES for each in CASES[key]])
def test_the_verdict(expected, case):
    assert standing(*CASES[expected][case]) == expected
