"""Whether a trace that seems to arrive saw the whole way to its receiver."""

from __future__ import annotations

from collections.abc import Sequence

from probes.interfaces import Side
from probes.model import Protocol, Trace, initial_ttl, return_distance
from probes.requests import HopTest
from probes.results import HopTestOutcome
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.tunnels.signs import counts_tunnels
from probes.splicing import as_probed

_REACH = 3  # TTLs, from the receiver's own


def second_opinions(side: Side, protocol: Protocol, alias_cache: AliasCache) -> list[HopTest]:
    """A proxy takes one protocol, so a probe of another, with the receiver's TTL, expires at a router.

    Silence may be a proxy that reports no expiry, or drops that protocol, so then more are asked.
    """
    source, (destination, hops, *_) = side.source, as_probed(side.trace)
    second, third = (each for each in Protocol if each is not protocol)
    ttl, last = len(hops) + 1, hops[-1].address if hops else None
    first = HopTest(source, destination, ttl, destination, last, 0, second)
    result = alias_cache.results.get(first)
    if not (result and result.verdict is HopTestOutcome.NOTHING):
        return [first]
    return [
        first._replace(ttl=ttl + beyond, protocol=each)
        for each in (second, third)
        for beyond in range(_REACH)
    ]


def why_cut_short(
    side: Side, ecmp_paths: Sequence[Trace], protocol: Protocol, alias_cache: AliasCache
) -> str | None:
    source, trace = side.source, as_probed(side.trace)
    if not trace.arrived:
        return None
    if unseen_hops(side.trace) > 1:
        return (
            f"the receiver seems to be hop {len(trace.hops) + 1} from {source}, but its reply travelled "
            f"{return_distance(trace.reply_ttl)}, so the TTL is rewritten on the way, or a tunnel ends at it"
        )
    for hop_test in second_opinions(side, protocol, alias_cache) if alias_cache.results else ():
        result = alias_cache.results.get(hop_test)
        # Another protocol may be balanced onto a longer branch, and expire at a hop of a known way.
        if (
            result
            and result.verdict is HopTestOutcome.ASTRAY
            and all(
                result.responder not in hop.addresses
                for ecmp_path in (side.trace, *ecmp_paths)
                for hop in ecmp_path.hops
            )
        ):
            return (
                f"a proxy or firewall answers {source} in the receiver's name, as hop {hop_test.ttl} "
                f"is {result.responder} for another protocol"
            )
    return None


def unseen_hops(trace: Trace) -> int:
    """A longer way back is common. One that grows by a leap from the last hop to the receiver is not.

    A leap of one hop is no proof: a few real receivers show it, as their replies leave by another router.
    A tunnel before the last hop makes its leap there, and so none here.
    """
    places, trace = len(trace.hops), as_probed(trace)
    distance = return_distance(trace.reply_ttl)
    if distance is None or distance <= len(trace.hops) + 1:
        return 0
    detours = {
        ttl: back - ttl for ttl, hop in enumerate(trace.hops, 1) if (back := return_distance(hop.reply_ttl))
    }
    if not detours and any(hop.address for hop in trace.hops):
        return 0
    last = max(detours, default=0)
    detour = detours.get(last, 0)
    # Tunnels on the way back may count for only one of the two replies.
    counting = [ttl for ttl in detours if counts_tunnels(trace.hops[ttl - 1].reply_ttl)]
    if counting and counts_tunnels(trace.reply_ttl):
        detour = max(detour, detours[counting[-1]])
    elif last in counting:
        detour -= places - len(trace.hops)
    leap = distance - len(trace.hops) - 1 - max(0, detour)
    # The way back may have changed at a silent hop, and changes often on a path that is not symmetric.
    least = 3 if last < len(trace.hops) else 2 if any(detours.values()) else 1
    return leap if leap >= least else 0


def why_doubtful(side: Side) -> str | None:
    """A sign that the trace is cut short which is too weak to act on, but rules out an all-clear."""
    source, trace = side.source, as_probed(side.trace)
    if unseen_hops(side.trace):
        return f"the receiver's reply to {source} travelled one hop more than the trace shows"
    distance = return_distance(trace.reply_ttl)
    if distance in (None, len(trace.hops) + 1) or any(
        hop.reply_ttl and return_distance(hop.reply_ttl) != ttl for ttl, hop in enumerate(trace.hops, 1)
    ):
        return None
    # A firewall's reset does this, which is sent in the receiver's name.
    if distance == len(trace.hops) and _may_be_one_machine(trace.hops[-1].reply_ttl, trace.reply_ttl):
        return f"the receiver's reply to {source} came from no farther than the last router"
    if (distance or 0) > len(trace.hops) and trace.hops and not trace.hops[-1].address:
        return f"the receiver's reply to {source} travelled farther than the trace's silent end explains"
    return None


def _may_be_one_machine(expiry_ttl: int | None, reply_ttl: int | None) -> bool:
    """A router starts all its replies with one TTL, or its Time Exceeded with 255 and the rest with 64."""
    starts = initial_ttl(expiry_ttl), initial_ttl(reply_ttl)
    return starts[0] in (None, starts[1]) or starts == (255, 64)
