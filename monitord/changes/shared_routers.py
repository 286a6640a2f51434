"""Whether two paths share other routers above their join than they did, and more or fewer in all."""

from __future__ import annotations

from typing import Literal

from monitord.model.memory import ObservedJoin
from probes.interfaces import interface_key
from probes.match import SharedRouter
from probes.model import TraceEnd
from probes.routers.graph import RouterGraph
from probes.routes import conflict, conflicting_ttls, hop_at


def shares_other_routers(old: ObservedJoin, new: ObservedJoin, graph: RouterGraph) -> bool | None:
    """True only where a shared router came onto a path, or left it. None where that is not settled."""
    if old.shared is None or new.shared is None or old.other != new.other:
        return False
    verdicts = [
        _is_missing(each, one, other, graph)
        for one, other in ((old, new), (new, old))
        for each in one.above
        if each.certain
    ]
    if not any(verdicts):
        return None if None in verdicts else False
    return None if old.is_per_packet_balanced or new.is_per_packet_balanced else True


def _is_missing(
    shared: SharedRouter, one: ObservedJoin, other: ObservedJoin, graph: RouterGraph
) -> bool | None:
    """Whether a router that the paths shared at one time is off one of them at the other."""
    keys = _keys(shared, one, graph)
    if not keys:
        return False  # a silent router can be followed only by those around it
    for each in other.shared or ():
        if keys & _keys(each, other, graph):
            return False if each.certain else None
    for place, ttl in enumerate(shared[:2]):
        source, trace = other.sides[place]
        crossed = {graph.proven_key(interface_key(source, a)) for hop in trace.hops for a in hop.addresses}
        as_far_from_the_end = ttl + other.ends[place] - one.ends[place]
        in_its_place = [
            hop_at(trace, each) for each in (ttl, as_far_from_the_end) if 0 < each < other.ends[place]
        ]
        if (
            keys.isdisjoint(crossed)
            and other.shows_a_join
            and conflicting_ttls(one.sides[place].trace, trace)
            and all(hop.address and not hop.inferred for hop in in_its_place)
        ):
            return True
    return None


def _keys(shared: SharedRouter, observed: ObservedJoin, graph: RouterGraph) -> set[str]:
    return {
        graph.proven_key(interface_key(side.source, address))
        for side, ttl in zip(observed.sides, shared[:2], strict=True)
        for address in hop_at(side.trace, ttl).addresses
    }


def growth(
    old: ObservedJoin, new: ObservedJoin, most_on_any_flow: int
) -> Literal["grew", "shrank", "same"] | None:
    """Of the number of routers shared anywhere. None where the two ranges leave it open."""
    # Silent hops between shared routers count, as they do so both before and after.
    old_least, new_least = (each.presumed + _proven_above(each) for each in (old, new))
    if new_least > old.most + _proven_above(old):
        return "grew"
    if new.tunnelled or (new.is_open and not _ends_alike(old, new)) or _only_ends_sooner(old, new):
        return None
    new_most = max(new.most + len(new.above), most_on_any_flow)
    if new_most < old_least:
        return "shrank"
    return "same" if old_least == old.most + len(old.above) == new_least == new_most else None


def _proven_above(observed: ObservedJoin) -> int:
    return sum(each.certain for each in observed.above)


def _ends_alike(old: ObservedJoin, new: ObservedJoin) -> bool:
    """Where the paths fall silent together after the same router as before, what is unseen is as it was."""
    traces = [side.trace for each in (old, new) for side in each.sides]
    last_hops = {hop.address for trace in traces for hop in trace.hops[-1:]}
    return len(last_hops) == 1 and all(trace.end is TraceEnd.SILENCE for trace in traces)


def _only_ends_sooner(old: ObservedJoin, new: ObservedJoin) -> bool:
    """Whether a path has lost its last routers and nothing else, as when a middlebox starts to answer."""
    return any(
        now.arrived and len(now.hops) < len(before.hops) and not any(map(conflict, now.hops, before.hops))
        for _, before, now in old.beside(new.sides)
    )
