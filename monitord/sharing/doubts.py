"""Finding out why two sources' paths to a receiver may share more than their traces show."""

from __future__ import annotations

from collections.abc import Iterator

from monitord.model.doubts import Doubt, DoubtKind, Effect
from monitord.model.pairs import Sources
from monitord.model.report import Pair
from monitord.sharing.observation import Observation
from monitord.sharing.receiver_matches import FlowMatches
from probes.match import Match, Sameness
from probes.model import TraceEnd
from probes.routers.graph import RouterGraph
from probes.routers.matching.arrival import why_doubtful

_ODD_ARRIVALS = {
    Sameness.STAND_IN: DoubtKind.MIDDLEBOX,
    Sameness.TWO_NEARBY: DoubtKind.PROXY,
    Sameness.UNPROVEN: DoubtKind.SHORT_PATH,
}
_ENDINGS = {TraceEnd.LOOP: "runs into a loop", TraceEnd.MAX_TTL: "reaches its largest TTL"}


def doubts_about(
    sources: Sources, receiver: str, matches: FlowMatches, seen: Observation, graph: RouterGraph
) -> tuple[Doubt, ...]:
    """The gravest first."""
    if not matches:
        return (_why_unmatched(sources, receiver, seen),)
    pairs = [(source, receiver) for source in sources]
    found = [
        each for pair in pairs for each in seen.doubts.get(pair, ()) if each.kind.effect != Effect.UNSEEN
    ]
    found += _unverified(matches[0], receiver, seen, graph)
    if open_match := next((each for each in matches if each.is_open), None):
        unseen = [_unseen_end(open_match, receiver, seen), _hidden_tunnel(open_match)]
        found += [*filter(None, unseen)] or [DoubtKind.UNPROVEN_ARRIVAL.of()]
    if not seen.explores and (graph.behaviour.is_balanced or any(map(seen.other_flows.get, pairs))):
        found.append(DoubtKind.BALANCED.of())
    return tuple(sorted(found, key=lambda each: each.kind.effect))


def _why_unmatched(sources: Sources, receiver: str, seen: Observation) -> Doubt:
    for source in reversed(sources):
        pair = (source, receiver)
        if pair not in seen.traces:
            return seen.doubt(pair, Effect.NO_PATH) or DoubtKind.NO_TRACE.of(source=source)
        if ending := _early_end(pair, seen):
            return ending
    return DoubtKind.OTHER_ADDRESSES.of()


def _unverified(match: Match, receiver: str, seen: Observation, graph: RouterGraph) -> Iterator[Doubt]:
    if seen.is_provisional:
        yield DoubtKind.TESTS_RUNNING.of()
    for place, (source, trace) in enumerate(match.sides):
        silent = seen.fallen_silent.get((source, receiver))
        if silent and any(match.ttls_at(step)[place] in silent for step in match.decisive_steps()):
            yield DoubtKind.JOIN_FELL_SILENT.of(source=source)
        # Inside the common tail an inferred hop counts as possibly shared. Above it, it might be anything.
        above_the_tail = trace.hops[1 : match.ttls_at(match.most)[place] - 1]
        if graph.behaviour.is_balanced and any(hop.inferred for hop in above_the_tail):
            yield DoubtKind.INFERRED_HOPS.of(source=source)


def _hidden_tunnel(match: Match) -> Doubt | None:
    if not match.hidden:
        return None
    ingress, end = (match.hidden_at_the_join or match.hidden)[0]
    return DoubtKind.HIDDEN_TUNNEL.of(
        source=end.source,
        ingress=ingress.address or "its silent first hop",
        end=end.address or "its silent last hop",
    )


def _unseen_end(match: Match, receiver: str, seen: Observation) -> Doubt | None:
    if match.receiver is not Sameness.SAME:
        if sign := next(filter(None, map(why_doubtful, match.sides)), None):
            return DoubtKind.FALSE_ARRIVAL.of(sign=sign)
        if kind := _ODD_ARRIVALS.get(match.receiver):
            return kind.of(source=min(match.sides, key=lambda side: len(side.trace.hops)).source)
    return next(filter(None, (_early_end((side.source, receiver), seen) for side in match.sides)), None)


def _early_end(pair: Pair, seen: Observation) -> Doubt | None:
    trace, source, cause = seen.traces[pair], pair[0], seen.silences.get(pair)
    if (false_arrival := seen.doubt(pair, Effect.UNSEEN)) or trace.arrived:
        return false_arrival
    if trace.end is TraceEnd.UNREACHABLE:
        router = trace.hops[-1].address or "a router" if trace.hops else trace.destination
        return DoubtKind.ENDS_REFUSED.of(cause, source=source, router=router)
    if not trace.hops:
        return DoubtKind.ALL_SILENT.of(cause, source=source)
    how = _ENDINGS.get(trace.end, "meets only silence")
    return DoubtKind.ENDS_EARLY.of(cause, source=source, how=how, ttl=len(trace.hops))
