"""Whether a join, as observed at two times, is at the same router."""

from __future__ import annotations

from monitord.model.memory import ObservedJoin
from probes.interfaces import Side, interface_key
from probes.match import OPEN
from probes.model import TraceEnd
from probes.routers.graph import RouterGraph
from probes.routes import conflict, conflicting_ttls


def has_moved(old: ObservedJoin, new: ObservedJoin, graph: RouterGraph) -> bool | None:
    """True only where the two cannot be one router. None where that is not settled either way."""
    if not (can_be_compared(old, new) and can_be_compared(new, old)):
        return None
    comparable = [place for place in (0, 1) if old.sides[place].source == new.sides[place].source]
    traces = [(old.sides[place].trace, new.sides[place].trace) for place in comparable]
    rerouted = old.other != new.other or any(_took_other_routers(old, new, place) for place in comparable)
    old_steps, new_steps = (
        _likely_steps(each) if rerouted else range(each.least, each.most + 1) for each in (old, new)
    )
    both_exact = len(old_steps) == len(new_steps) == 1

    for seen, seen_steps, hidden in ((old, old_steps, new), (new, new_steps, old)):
        if _may_hide(hidden, seen):
            return _lies_outside(seen, seen_steps, hidden, range(hidden.least, OPEN), graph) or None

    for place, pair in zip(comparable, traces, strict=True):
        if not conflicting_ttls(*pair) and len(pair[0].hops) == len(pair[1].hops):
            # This path is as it was, so its TTLs name routers, silent ones too.
            old_ttls = {old.ttl_at(place, step) for step in old_steps}
            if old_ttls.isdisjoint(new.ttl_at(place, step) for step in new_steps):
                return True
            return False if both_exact else None

    old_routers, new_routers = (
        [_router_keys(each, step, graph) for step in steps]
        for each, steps in ((old, old_steps), (new, new_steps))
    )
    # One interface of the hop after the join is the far end of one link, so it names the join too.
    old_next, new_next = (
        {mark for step in steps for mark in _next_interfaces(each, step)}
        for each, steps in ((old, old_steps), (new, new_steps))
    )
    if old_next & new_next or set().union(*old_routers) & set().union(*new_routers):
        return False if both_exact else None
    # A silent router could be any, except one that its path shows at another place.
    return (
        all(old_routers + new_routers)
        or _lies_outside(old, old_steps, new, new_steps, graph)
        or _lies_outside(new, new_steps, old, old_steps, graph)
        or None
    )


def _likely_steps(observed: ObservedJoin) -> range:
    """A silent hop and one that answers are taken for two, if they enter the next by other addresses."""
    for step in range(observed.presumed, observed.most):
        entered, before = ([observed.hop_at(place, each) for place in (0, 1)] for each in (step, step + 1))
        if conflict(*entered) and (before[0].address is None) != (before[1].address is None):
            return range(observed.presumed, step + 1)
    return range(observed.presumed, observed.most + 1)


def can_be_compared(one: ObservedJoin, other: ObservedJoin) -> bool:
    """Where no join shows, a path may only have been cut off, by an outage or a middlebox."""
    if one.shows_a_join or not other.shows_a_join:
        return one.shows_a_join
    ends, its_others = {side.trace.end for side in (*one.sides, *other.sides)}, dict(other.sides)
    shorter = min(one.sides, key=lambda side: len(side.trace.hops))

    def goes_elsewhere(side: Side) -> bool:
        return side.source in its_others and any(map(conflict, its_others[side.source].hops, side.trace.hops))

    if ends == {TraceEnd.SILENCE}:  # the receiver never answered, and the last two hops may be one router
        return one.most > 0 and any(map(goes_elsewhere, one.sides))
    is_as_long = shorter.source in its_others and len(its_others[shorter.source].hops) == len(
        shorter.trace.hops
    )
    return ends == {TraceEnd.ARRIVED} and (is_as_long or goes_elsewhere(shorter))


def _may_hide(one: ObservedJoin, other: ObservedJoin) -> bool:
    """Whether a tunnel that the other's path did not take may hide the very router of the other's join."""
    return any(
        source in one.tunnelled and source not in other.tunnelled and conflicting_ttls(ours, theirs)
        for source, ours, theirs in one.beside(other.sides)
    )


def _lies_outside(
    one: ObservedJoin, steps: range, other: ObservedJoin, other_steps: range, graph: RouterGraph
) -> bool:
    """Whether each router that one join may be is seen on the other's paths, below where that may be."""
    below = set().union(*(_router_keys(other, step, graph) for step in range(other_steps.start)))
    return all(not below.isdisjoint(_router_keys(one, step, graph)) for step in steps)


def _took_other_routers(old: ObservedJoin, new: ObservedJoin, place: int) -> bool:
    """Whether a path changed at the later of the two presumed joins, and at the hop before.

    One hop alone may be just another interface. And where that router kept its address, it may show
    that one to every neighbour.
    """
    lowest = min(old.presumed, new.presumed)
    at_the_join, before_it = (
        [each.hop_at(place, step) for each in (old, new)] for step in (lowest, lowest + 1)
    )
    return conflict(*at_the_join) and before_it[0].address != before_it[1].address


def _next_interfaces(observed: ObservedJoin, step: int) -> set[tuple[int, str]]:
    """The first addresses after a step, with how many hops on they are."""
    for later in range(step - 1, -1, -1):
        if seen := _addresses_at(observed, later):
            return {(step - later, address) for _, address in seen}
    return set()


def _addresses_at(observed: ObservedJoin, step: int) -> list[tuple[str, str]]:
    """Each with the source that saw it."""
    sides = enumerate(observed.sides)
    return [
        (side.source, address) for place, side in sides for address in observed.hop_at(place, step).addresses
    ]


def _router_keys(observed: ObservedJoin, step: int, graph: RouterGraph) -> set[str]:
    seen = _addresses_at(observed, step)
    return {address for _, address in seen} | {graph.proven_key(interface_key(*each)) for each in seen}
