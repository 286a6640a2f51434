"""Whether a trace that seems to arrive saw the whole way to its receiver."""

from __future__ import annotations

from collections.abc import Sequence

from probes.evidence.interfaces import Side
from probes.evidence.knowledge import Knowledge, Question, Verdict
from probes.model import Protocol, Trace, return_distance
from probes.tunnels.signs import counts_tunnels
from probes.tunnels.splicing import as_probed


def second_opinion(side: Side, protocol: Protocol) -> Question:
    """A proxy takes one protocol, so a probe of another, with the receiver's TTL, expires at a router."""
    source, (destination, hops, *_) = side.source, as_probed(side.trace)
    other = Protocol.UDP if protocol is Protocol.ICMP else Protocol.ICMP
    return Question(
        source, destination, len(hops) + 1, destination, hops[-1].address if hops else None, 0, other
    )


def why_cut_short(side: Side, ways: Sequence[Trace], protocol: Protocol, knowledge: Knowledge) -> str | None:
    source, trace = side.source, as_probed(side.trace)
    if not trace.arrived:
        return None
    if unseen_hops(side.trace) > 1:
        return (
            f"the receiver seems to be hop {len(trace.hops) + 1} from {source}, but its reply travelled "
            f"{return_distance(trace.reply_ttl)}, so the TTL is rewritten on the way, or a tunnel ends at it"
        )
    result = knowledge.results.get(second_opinion(side, protocol)) if knowledge.results else None
    # Another protocol may be balanced onto a longer branch, and expire at a hop of one of this path's ways.
    if (
        result
        and result.verdict is Verdict.ASTRAY
        and all(result.responder not in h.addresses for way in (side.trace, *ways) for h in way.hops)
    ):
        return (
            f"a proxy or firewall answers {source} in the receiver's name, as hop {len(trace.hops) + 1} "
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
    # As a firewall's reset does, which is sent in the receiver's name.
    if return_distance(trace.reply_ttl) == len(trace.hops) and all(
        return_distance(hop.reply_ttl) == ttl for ttl, hop in enumerate(trace.hops, 1) if hop.reply_ttl
    ):
        return f"the receiver's reply to {source} came from no farther than the last router"
    return None
