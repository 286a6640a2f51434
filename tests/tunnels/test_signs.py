"""Which signs stand when no test can be sent."""

import pytest

from probes.model import Hop, Trace, TraceEnd
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.tunnels.tunnels import Tunnels


def trace(*detours, labelled=0):
    """How many hops more than the probe each reply travelled, the receiver's last. None is silence."""
    left = [None if each is None else 256 - ttl - each for ttl, each in enumerate(detours, 1)]
    hops = [
        Hop(reply_ttl and f"198.18.{ttl}.2", labels=(16,) * (ttl == labelled), reply_ttl=reply_ttl)
        for ttl, reply_ttl in enumerate(left[:-1], 1)
    ]
    return Trace("198.18.200.9", tuple(hops), TraceEnd.ARRIVED, reply_ttl=left[-1])


def hidden_ends(*traces, listed=None):
    tunnels = Tunnels(AliasCache(), listed or {})
    tunnels.read((f"s{number}", each) for number, each in enumerate(traces))
    tunnels.weigh()
    return sorted(end for _, _, end in tunnels.hidden if end)


def test_a_leap_that_lasts_stands():
    assert hidden_ends(trace(0, 0, 3, 3, 3)) == ["198.18.3.2"]


@pytest.mark.parametrize(
    "weak",
    [
        trace(0, 0, 2, 2, 2),
        trace(0, 0, 7, 5, 5),  # as where one network hands replies to another
        trace(0, 1, 4, 4, 4),
        trace(0, 0, None, 4, 4),
        trace(0, 0, 3, 3, 3, labelled=3),  # its reply went to the tunnel's end first
    ],
)
def test_what_asymmetric_routes_commonly_give_does_not(weak):
    assert hidden_ends(weak) == []


def test_a_small_leap_stands_at_the_end_of_a_longer_tunnel():
    assert hidden_ends(trace(0, 0, 3, 3), trace(0, 0, 1, 1)) == ["198.18.3.2"] * 2


def test_the_operator_can_say_that_the_ingress_is_on_the_ends_link():
    assert hidden_ends(trace(0, 0, 3, 3), listed={"198.18.2.2": frozenset(["198.18.3.1"])}) == []
