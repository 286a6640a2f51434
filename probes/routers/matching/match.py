"""What two sources' paths to one receiver share: their common tail, and any router above it."""

from __future__ import annotations

from functools import lru_cache
from typing import TypeVar

from probes.addresses import sort_key
from probes.evidence import Evidence, Relation
from probes.interfaces import Side
from probes.match import Match, Sameness, SharedRouter, Violation, is_cut_short
from probes.model import Hop, Trace
from probes.routers.evidence.interfaces import Path
from probes.routers.graph import RouterGraph
from probes.routers.matching.alias_test_plan import AliasTestPlan
from probes.routers.matching.receiver import same_receiver
from probes.routes import answers_twice, has_loop, router_ttls

Value = TypeVar("Value")

_MOST_LOOK_ALIKES_TESTED = 4


def readings(trace: Trace) -> list[Trace]:
    """The trace, and where some hops are balanced, with each at its lowest and at its highest address."""
    if not any(hop.others for hop in trace.hops):
        return [trace]
    return [trace] + [
        trace._replace(
            hops=tuple(Hop(pick(hop.addresses, key=sort_key)) if hop.others else hop for hop in trace.hops)
        )
        for pick in (min, max)
    ]


def match(
    ours: Side,
    theirs: Side,
    graph: RouterGraph,
    test_plan: AliasTestPlan | None = None,
    *,
    tail_only: bool = False,
    loosely: bool = False,
) -> Match | None:
    """None where the traces have no common end to count from, unless `loosely` takes their last hops for one.

    Without a plan, no test is asked for.
    """
    # The evidence is weighed in the order of the sources' names, so that the config's order changes nothing.
    order = 1 if ours.source >= theirs.source else -1
    first, second = (ours, theirs)[::order]
    paths = _up_to_a_common_end(first, second, graph)
    if paths is None and loosely and ours.trace.destination == theirs.trace.destination:
        paths = graph.interfaces.path(first), graph.interfaces.path(second)
    if paths is None:
        return None
    steps = _walk_back(*paths, graph, test_plan)
    most = len(steps) - (bool(steps) and steps[-1].proven and not steps[-1].same)
    least = next((step for step, each in enumerate(steps[:most]) if not each.proven), most)
    likeliest = _likeliest(steps, least, paths)
    upper = [path[: len(path) - most] for path in paths]
    above = () if tail_only else _shared_above(upper[0], upper[1], graph, test_plan)
    receiver = same_receiver(first, second, steps, test_plan, graph.other_uplinks)
    if order < 0:
        paths = paths[1], paths[0]
        above = tuple(sorted(each._replace(ttl=each.other_ttl, other_ttl=each.ttl) for each in above))
    hidden = graph.interfaces.hidden_on(ours) + graph.interfaces.hidden_on(theirs)

    evidence = [each.evidence for each in steps[max(0, likeliest - 1) : likeliest + 1]]
    if any(each.evidence is Evidence.ALIGNMENT for each in steps[:likeliest]):
        evidence.append(Evidence.ALIGNMENT)
    if test_plan is None and Evidence.OPERATOR not in evidence:
        evidence.append(Evidence.TRACES_ONLY)
    our_ttls, their_ttls = (
        router_ttls(side.trace, _end(side.trace, path))
        for side, path in zip((ours, theirs), paths, strict=True)
    )
    if likeliest:
        here, there = (path[-likeliest] for path in paths)
        router = graph.router(here.key if here.address and not there.address else there.key).addresses
    else:
        router = (ours.trace.destination,) if ours.trace.arrived and theirs.trace.arrived else ()
    return Match(
        ours=ours,
        theirs=theirs,
        ttls=_shared((our_ttls, their_ttls)),
        least=least,
        likeliest=likeliest,
        most=most,
        steps=_shared(tuple(steps)),
        above=_shared(above),
        router=router,
        evidence=_shared(tuple(dict.fromkeys(evidence or [Evidence.SAME_ADDRESS]))),
        violations=_violations(ours.trace, theirs.trace, above, receiver)
        + (Violation.HIDDEN_HOPS,) * bool(hidden),
        receiver=receiver,
        wanted=tuple(test_plan.wanted) if test_plan else (),
        doubted=tuple(test_plan.doubted) if test_plan else (),
        hidden=hidden,
    )


@lru_cache(maxsize=1 << 14)
def _shared(value: Value) -> Value:
    """Few of these differ, so matches share them."""
    return value


def _end(trace: Trace, path: Path) -> int:
    """The TTL of step 0, past any repeats of the last router."""
    end = path[-1].ttl + 1 if path else 1
    while path and end <= len(trace.hops) and answers_twice(trace, end):
        end += 1
    return end


def _up_to_a_common_end(ours: Side, theirs: Side, graph: RouterGraph) -> tuple[Path, Path] | None:
    """Each path's routers, up to a place that is equally far from the receiver on both."""
    if ours.trace.destination != theirs.trace.destination:
        return None
    one, other = graph.interfaces.path(ours), graph.interfaces.path(theirs)
    if ours.trace.arrived and theirs.trace.arrived:
        return _without_a_lost_answer(one, other, graph), _without_a_lost_answer(other, one, graph)
    places = {graph.proven_key(each.key): place for place, each in enumerate(other) if each.address}
    for place in range(len(one) - 1, -1, -1):
        if (their_place := places.get(graph.proven_key(one[place].key))) is not None:
            # One trace may end here, but where both go on, they go on together.
            onward = min(len(one) - place, len(other) - their_place)
            return _ending(one[: place + onward]), _ending(other[: their_place + onward])
    if one and other and not (ours.trace.arrived or theirs.trace.arrived):
        return one, other
    return None


def _without_a_lost_answer(path: Path, other: Path, graph: RouterGraph) -> Path:
    """A lost answer from the receiver looks like one more silent hop before it."""
    if len(path) > 1 and other and not path[-1].address and path[-2].address:
        return path[:-1] if graph.proven_key(path[-2].key) == graph.proven_key(other[-1].key) else path
    return path


def _ending(path: Path) -> Path:
    return (*path[:-1], path[-1]._replace(next=None, next_key=None))


_SAME_ADDRESS = Relation(True, True, Evidence.SAME_ADDRESS)


def _walk_back(one: Path, other: Path, graph: RouterGraph, test_plan: AliasTestPlan | None) -> list[Relation]:
    """Relate the hops from step 1 up to the first that are proven to differ."""
    steps = []
    for ours, theirs in zip(reversed(one), reversed(other), strict=False):
        if ours.key == theirs.key and not (ours.hop.inferred or theirs.hop.inferred):
            steps.append(_SAME_ADDRESS)
            continue
        steps.append(graph.relate(ours, theirs))
        if test_plan:
            test_plan.settle(ours, theirs)
        if steps[-1].proven and not steps[-1].same:
            break
    return steps


def _likeliest(steps: list[Relation], least: int, paths: tuple[Path, Path]) -> int:
    """Silence is no sign of a shared router, unless one is seen above it or just below."""
    likeliest = least
    for step, each in enumerate(steps[least:], least + 1):
        is_silent = not (paths[0][-step].address and paths[1][-step].address)
        if not each.same and (each.proven or not is_silent):
            break
        # The last hop is shared as a rule, but not so at the end of a silence that may hide a whole network.
        ends_a_silence = step == 1 and not all(len(path) < 2 or path[-2].address for path in paths)
        if each.proven or not is_silent or (each.evidence is Evidence.HOP_BEFORE and not ends_a_silence):
            likeliest = step
    return likeliest


def _shared_above(
    one: Path, other: Path, graph: RouterGraph, test_plan: AliasTestPlan | None
) -> tuple[SharedRouter, ...]:
    if not (one and other):
        return ()
    measured = test_plan is not None and test_plan.measure_distances([*one, *other])
    found: dict[int, SharedRouter] = {}
    pairs, unproven = graph.look_alikes(one, other), []
    for ours, theirs in pairs:
        relation = graph.proven(ours.key, theirs.key)
        if relation and not (ours.hop.inferred or theirs.hop.inferred):
            found[ours.ttl] = SharedRouter(ours.ttl, theirs.ttl, True, relation.evidence)
        else:
            unproven.append((ours, theirs))
    if test_plan and measured:
        test_plan.look_for_crossings(one, other)
        for ours, theirs in [pair for pair in pairs if pair[0].key != pair[1].key][:_MOST_LOOK_ALIKES_TESTED]:
            test_plan.settle(ours, theirs)
    if test_plan:
        test_plan.compare_first_hops(one[0], other[0])
    if sign := graph.gateways.sign(one[0], other[0], graph.proven):
        found.setdefault(one[0].ttl, SharedRouter(one[0].ttl, other[0].ttl, False, sign))
    for ours, theirs in unproven:
        if ours.ttl not in found and all(each.other_ttl != theirs.ttl for each in found.values()):
            evidence = Evidence.SAME_ADDRESS if ours.address and ours.address == theirs.address else None
            found[ours.ttl] = SharedRouter(ours.ttl, theirs.ttl, False, evidence or Evidence.LOOK_ALIKE)
    return tuple(sorted(found.values()))


def _violations(
    ours: Trace, theirs: Trace, above: tuple[SharedRouter, ...], receiver: Sameness
) -> tuple[Violation, ...]:
    signs = {
        Violation.MEET_AND_SPLIT: any(each.certain for each in above),
        Violation.LOOP: has_loop(ours) or has_loop(theirs),
        Violation.PER_PACKET: any(hop.others for hop in ours.hops + theirs.hops),
        Violation.ANYCAST: receiver in (Sameness.ANYCAST, Sameness.TWO_NEARBY),
        Violation.CUT_SHORT: receiver is Sameness.STAND_IN or is_cut_short(ours) or is_cut_short(theirs),
    }
    return tuple(violation for violation, is_seen in signs.items() if is_seen)
