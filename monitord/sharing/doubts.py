"""Finding out why two sources' paths to a receiver may share more than their traces show, and where."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from monitord.model.doubts import Doubt, DoubtKind, Effect
from monitord.model.pairs import Sources
from monitord.model.report import Pair
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.origins import Networks
from monitord.sharing.observation import Observation
from monitord.sharing.other_flows import flow_doubts
from monitord.sharing.receiver_matches import FlowMatches
from probes.interfaces import Side
from probes.match import Match, Sameness
from probes.model import Trace, TraceEnd
from probes.routers.graph import RouterGraph
from probes.routers.matching.arrival import why_doubtful

_ODD_ARRIVALS = {
    Sameness.STAND_IN: DoubtKind.MIDDLEBOX,
    Sameness.TWO_NEARBY: DoubtKind.PROXY,
    Sameness.UNPROVEN: DoubtKind.SHORT_PATH,
}
_ENDINGS = {TraceEnd.LOOP: "runs into a loop", TraceEnd.MAX_TTL: "reaches its largest TTL"}
_OF_A_WHOLE_PATH = (Effect.STALE, Effect.TUNNELLED, Effect.UNVERIFIED)


def doubts_about(
    sources: Sources,
    receiver: str,
    matches: FlowMatches,
    seen: Observation,
    graph: RouterGraph,
    owners: GraphOwners | None,
) -> tuple[Doubt, ...]:
    """The gravest first."""
    if not matches:
        return (_why_unmatched(sources, receiver, seen),)
    found = [*_unverified(matches[0], receiver, seen, graph)]
    for source in sources:
        pair = (source, receiver)
        found += [each for each in seen.doubts.get(pair, ()) if each.kind.effect in _OF_A_WHOLE_PATH]
        found += flow_doubts(pair, seen, graph, owners)
    found += _unanswered(sources, receiver, seen, owners)
    for match in (each for each in matches if each.is_open):
        unseen = [*_unseen_ends(match, receiver, seen, owners), *_hidden_tunnels(match, owners)]
        found += unseen or [DoubtKind.UNPROVEN_ARRIVAL.of()]
    if receiver in seen.switched_to_tcp and not (matches[0].is_open or matches[0].least):
        # The paths do not end at one router, so each may end at a middlebox of its own.
        found.append(
            DoubtKind.ONLY_TCP.of(receiver=receiver)._replace(
                within=_home_if_reached(matches[0].sides, owners)
            )
        )
    return tuple(sorted(dict.fromkeys(found), key=lambda each: (each.kind.effect, each.is_minor)))


def last_heard_ttl(pair: Pair, seen: Observation) -> int:
    """0 if this round has heard no hop."""
    hops = seen.traces[pair].hops
    return next(
        (ttl for ttl in range(len(hops), 0, -1) if hops[ttl - 1].address and seen.was_heard(pair, ttl)), 0
    )


def _why_unmatched(sources: Sources, receiver: str, seen: Observation) -> Doubt:
    for source in reversed(sources):
        pair = (source, receiver)
        if pair not in seen.traces:
            return seen.doubt(pair, Effect.NO_PATH) or DoubtKind.NO_TRACE.of(source=source)
        if ending := _early_end(pair, seen.traces[pair], seen):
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


def _unanswered(
    sources: Sources, receiver: str, seen: Observation, owners: GraphOwners | None
) -> Iterator[Doubt]:
    """A receiver has stopped answering. The paths are known for as far as this round has heard them."""
    for source in sources:
        if doubt := seen.doubt((source, receiver), Effect.UNANSWERED):
            trace = seen.traces[source, receiver]
            heard = trace.hops[: last_heard_ttl((source, receiver), seen)]
            yield doubt._replace(within=_home_if_reached([Side(source, trace._replace(hops=heard))], owners))


def _hidden_tunnels(match: Match, owners: GraphOwners | None) -> Iterator[Doubt]:
    for ingress, end in (*match.hidden_at_the_join, *match.hidden):
        doubt = DoubtKind.HIDDEN_TUNNEL.of(
            source=end.source,
            ingress=ingress.address or "its silent first hop",
            end=end.address or "its silent last hop",
        )
        side = match.sides[end.source != match.ours.source]
        # One at a border is a gap as well, and the owners say whether it could hide a third network.
        yield doubt._replace(within=owners.networks_around(side, ingress.ttl, end.ttl) if owners else ())


def _unseen_ends(
    match: Match, receiver: str, seen: Observation, owners: GraphOwners | None
) -> Iterator[Doubt]:
    """Whatever ends a trace early hides nothing that matters, once the path is in the receiver's network."""
    both_reached = _home_if_reached(match.sides, owners)
    is_signed = False
    for side in match.sides:
        if sign := why_doubtful(side) if match.receiver is not Sameness.SAME else None:
            is_signed, doubt = True, DoubtKind.FALSE_ARRIVAL.of(sign=sign, source=side.source)
            is_its_own = match.receiver is Sameness.DOUBTFUL
            yield doubt._replace(within=_home_if_reached([side], owners) if is_its_own else both_reached)
        elif ending := _early_end((side.source, receiver), side.trace, seen):
            yield ending._replace(within=both_reached)
    shorter = min(match.sides, key=lambda side: (len(side.trace.hops), side.source))
    if not is_signed and (kind := _ODD_ARRIVALS.get(match.receiver)):
        within = _home_if_reached([shorter], owners) if kind is DoubtKind.SHORT_PATH else both_reached
        yield kind.of(source=shorter.source)._replace(within=within)


def _home_if_reached(sides: Sequence[Side], owners: GraphOwners | None) -> Networks:
    return owners.home_if_reached(sides) if owners else ()


def _early_end(pair: Pair, trace: Trace, seen: Observation) -> Doubt | None:
    source, cause = pair[0], seen.silences.get(pair)
    if trace.arrived:
        return None
    if trace.end is TraceEnd.CUT_SHORT and (false_arrival := seen.doubt(pair, Effect.UNSEEN)):
        return false_arrival
    if trace.end is TraceEnd.UNREACHABLE:
        router = trace.hops[-1].address or "a router" if trace.hops else trace.destination
        return DoubtKind.ENDS_REFUSED.of(cause, source=source, router=router)
    if not trace.hops:
        return DoubtKind.ALL_SILENT.of(cause, source=source)
    how = _ENDINGS.get(trace.end, "meets only silence")
    return DoubtKind.ENDS_EARLY.of(cause, source=source, how=how, ttl=len(trace.hops))
