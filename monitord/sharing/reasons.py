"""Why a join is stale, open, bounded or unknown, in words that follow "as"."""

from __future__ import annotations

from monitord.model.report import Pair
from monitord.sharing.observation import Observation
from probes.evidence import Evidence
from probes.match import Match, Sameness
from probes.model import Trace, TraceEnd
from probes.routers.graph import RouterGraph
from probes.routers.matching.arrival import why_doubtful


def with_cause(symptom: str, cause: str | None) -> str:
    return f"{symptom}; {cause}" if cause else symptom


def why_tunnelled(match: Match, receiver: str, seen: Observation) -> str | None:
    if not seen.tunnelled:
        return None
    return next(filter(None, (seen.tunnelled.get((side.source, receiver)) for side in match.sides)), None)


def why_more_may_be_shared(match: Match, receiver: str, seen: Observation, graph: RouterGraph) -> str | None:
    """Where the traces are whole, and yet prove no upper limit."""
    if seen.is_provisional:
        return "the first round's tests are still running"
    return why_tunnelled(match, receiver, seen) or _why_inferred(match, graph)


def _why_inferred(match: Match, graph: RouterGraph) -> str | None:
    """Inside the common tail an inferred hop counts as possibly shared. Above it, it might be anything."""
    for side, ttl in (
        zip(match.sides, match.ttls_at(match.most), strict=True) if graph.behaviour.is_balanced else ()
    ):
        if any(hop.inferred for hop in side.trace.hops[1 : ttl - 1]):
            return f"some hops from {side.source} are only inferred, and its routes do not form a tree"
    return None


def why_stale(match: Match, receiver: str, seen: Observation) -> str | None:
    for place, side in enumerate((match.ours, match.theirs)):
        pair = (side.source, receiver)
        if reason := seen.stale.get(pair) or seen.outdated.get(pair):
            return reason
        silent = seen.fallen_silent.get(pair)
        if silent and any(match.ttls_at(step)[place] in silent for step in match.decisive_steps()):
            return f"a hop at the join no longer answers {side.source}"
    return None


def why_open(match: Match, receiver: str, seen: Observation) -> str | None:
    """Why the paths may share more than the traces show."""
    tunnel = why_tunnelled(match, receiver, seen)
    if not match.is_open:
        return tunnel
    causes = (tunnel, why_the_end_is_unseen(match, receiver, seen), why_hops_are_hidden(match))
    return ", and ".join(filter(None, causes)) or None


def why_hops_are_hidden(match: Match) -> str | None:
    if not match.hidden:
        return None
    ingress, end = (match.hidden_at_the_join or match.hidden)[0]
    start, finish = ingress.address or "its silent first hop", end.address or "its silent last hop"
    return f"a tunnel seems to hide routers from {end.source} between {start} and {finish}"


def why_the_end_is_unseen(match: Match, receiver: str, seen: Observation) -> str | None:
    shorter = min(match.ours, match.theirs, key=lambda side: len(side.trace.hops)).source
    if match.receiver is not Sameness.SAME and (
        doubt := next(filter(None, map(why_doubtful, match.sides)), None)
    ):
        return doubt
    if match.receiver is Sameness.STAND_IN:
        return f"something answers {shorter} in the receiver's place, far from the receiver's last router"
    if match.receiver is Sameness.TWO_NEARBY:
        return f"two machines seem to answer as the receiver, and the one near {shorter} may be a proxy"
    if match.receiver is Sameness.UNPROVEN:
        return (
            f"the path from {shorter} is far shorter, and nothing shows that it is the receiver that answers"
        )
    endings = (_ending((side.source, receiver), seen) for side in (match.ours, match.theirs))
    return next(filter(None, endings), None)


def why_bounded(match: Match, balanced: bool) -> str:
    if balanced:
        return "load balancing makes the join depend on the flow or the packet"
    if any(not hop.address for step in range(match.least, match.most + 1) for hop in match.hops_at(step)):
        return "a hop at the join is silent"
    if Evidence.TRACES_ONLY in match.evidence:
        return "the traces alone cannot show that the hops before the first shared address are one router"
    return "no alias test settled which hops at the join are one router"


def why_unknown(pair: Pair, other: str, seen: Observation) -> str:
    for each in ((other, pair[1]), pair):
        if each not in seen.traces:
            return seen.missing.get(each, f"there is no trace from {each[0]}")
        if ending := _ending(each, seen):
            return ending
    return "the two sources traced different addresses"


def refusal(source: str, router: str) -> str:
    return f"{router} refuses to pass on the probes from {source}"


def _ending(pair: Pair, seen: Observation) -> str | None:
    trace, source = seen.traces[pair], pair[0]
    if trace.arrived or pair in seen.cut_short:
        return seen.cut_short.get(pair)
    return with_cause(_how_it_ends(source, trace), seen.silences.get(pair))


def _how_it_ends(source: str, trace: Trace) -> str:
    if trace.end is TraceEnd.UNREACHABLE:
        return refusal(source, trace.hops[-1].address or "a router" if trace.hops else trace.destination)
    if not trace.hops:
        return f"nothing on the way answers {source}"
    how = {TraceEnd.LOOP: "runs into a loop", TraceEnd.MAX_TTL: "reaches its largest TTL"}
    ending = how.get(trace.end, "meets only silence")
    return f"the trace from {source} {ending} after hop {len(trace.hops)}, so the rest of the path is unseen"
