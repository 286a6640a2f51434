"""What two sources' paths to one receiver share: their common tail, and any router above it."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple, TypeVar

from probes.addresses import sort_key
from probes.evidence.claims import Evidence, Relation
from probes.evidence.interfaces import HiddenStretch, Path, Side
from probes.evidence.knowledge import Test
from probes.graph import Router, RouterGraph
from probes.matching.inquiry import Inquiry
from probes.matching.receiver import Sameness, same_receiver
from probes.model import Hop, Trace, TraceEnd
from probes.routes import has_loop, hop_at, router_ttls

Value = TypeVar("Value")

OPEN = 255  # the upper end of a range that has none: no path is longer
_MOST_LOOK_ALIKES_TESTED = 4
_IN_DOUBT = (Sameness.UNPROVEN, Sameness.DOUBTFUL, Sameness.TWO_NEARBY)


class Violation(StrEnum):
    MEET_AND_SPLIT = "meet-and-split"
    BRANCH_AND_MEET = "branch-and-meet"
    LOOP = "loop"
    PER_PACKET = "per-packet-balancing"
    ANYCAST = "anycast"
    CUT_SHORT = "cut-short"
    HIDDEN_HOPS = "hidden-hops"


class SharedRouter(NamedTuple):
    """A router that both paths cross, or may."""

    ttl: int
    other_ttl: int
    certain: bool
    evidence: Evidence


class Match(NamedTuple):
    """The tail is counted in steps back from the end. Step 0 is the receiver, or what follows a cut trace."""

    ours: Side
    theirs: Side
    ttls: tuple[Sequence[int], Sequence[int]]  # of each step, on our trace and on theirs
    least: int  # steps known to be shared
    likeliest: int
    most: int  # steps that may be shared
    steps: tuple[Relation, ...]  # from step 1
    above: tuple[SharedRouter, ...]  # those beyond `most`, in our path's order
    router: tuple[str, ...]  # the known addresses of the likeliest step
    evidence: tuple[Evidence, ...]
    violations: tuple[Violation, ...]
    receiver: Sameness  # whether both traces that arrive do so at one machine
    wanted: tuple[Test, ...] = ()  # tests that could sharpen it
    doubted: tuple[Test, ...] = ()
    hidden: tuple[HiddenStretch, ...] = ()  # on our path, then on theirs

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.ours, self.theirs

    @property
    def ends(self) -> tuple[int, int]:
        return self.ttls_at(0)

    def ttls_at(self, step: int) -> tuple[int, int]:
        """0 where a path has no such step."""
        ours, theirs = self.ttls
        return ours[step] if step < len(ours) else 0, theirs[step] if step < len(theirs) else 0

    def hops_at(self, step: int) -> tuple[Hop, Hop]:
        our_ttl, their_ttl = self.ttls_at(step)
        return hop_at(self.ours.trace, our_ttl), hop_at(self.theirs.trace, their_ttl)

    @property
    def is_complete(self) -> bool:
        """Whether both traces reach the receiver."""
        return (
            self.ours.trace.arrived and self.theirs.trace.arrived and self.receiver is not Sameness.STAND_IN
        )

    @property
    def is_cut_short(self) -> bool:
        return Violation.CUT_SHORT in self.violations

    @property
    def is_open(self) -> bool:
        """Whether the paths may share routers that neither trace shows."""
        return not self.is_complete or self.receiver in _IN_DOUBT or bool(self.hidden)

    @property
    def hidden_at_the_join(self) -> list[HiddenStretch]:
        """The stretches that end in the common tail, and do not begin in what is proven of it."""
        return [
            each
            for each in self.hidden
            for ttls in [self.ttls[each.end.source != self.ours.source]]
            if each.end.ttl >= ttls[self.most] and each.ingress.ttl < ttls[self.least]
        ]

    @property
    def join_may_be_hidden(self) -> bool:
        return bool(self.hidden and self.hidden_at_the_join)

    @property
    def tail_range(self) -> tuple[int, int]:
        """Paths that are cut short may part again where they are not seen."""
        return 0 if self.is_cut_short else self.least, OPEN if self.is_open else self.most

    @property
    def shared_routers(self) -> tuple[SharedRouter, ...]:
        """In our path's order."""
        return _with_the_tail(self.above, self.steps[: self.most], self.ttls)

    @property
    def highest(self) -> int:
        """The last step of the tail that is proven to be shared. Silent hops below it need not be."""
        return next(
            (step for step in range(self.most, self.least, -1) if self.steps[step - 1].proven), self.least
        )

    @property
    def has_doubts(self) -> bool:
        """Whether more evidence could settle something."""
        return bool(self.least < self.most or self.doubted or self.receiver is not Sameness.SAME) or not all(
            each.certain for each in self.above
        )

    @property
    def is_certain(self) -> bool:
        """Whether the join is proven to be at the likeliest step, and no earlier."""
        if self.least < self.most or self.join_may_be_hidden:
            return False
        is_end_seen = self.is_complete and self.receiver not in _IN_DOUBT
        return is_end_seen or (self.least > 0 and not self.is_cut_short)

    @property
    def shared_range(self) -> tuple[int, int]:
        """How many routers are shared anywhere, at the least and at the most."""
        if self.least == self.most and not self.above:
            return self.least, OPEN if self.is_open else self.most
        certain = sum(each.certain for each in self.above) + sum(
            each.proven for each in self.steps[: self.most]
        )
        return certain, OPEN if self.is_open else self.most + len(self.above)

    @property
    def their_ttls(self) -> tuple[int, int]:
        """The first and last TTL of the other source's path at which the join may lie."""
        first, last = self.ttls[1][self.most], self.ttls[1][self.least]
        for ingress, _ in self.hidden_at_the_join if self.hidden else ():
            # Any of their hops may be hidden on our path. Above their own ingress, ours would show them.
            earliest = 1 if ingress.source == self.ours.source else ingress.ttl
            first = min(first, earliest, *(each.other_ttl for each in self.above))
        return first, last

    def decisive_steps(self) -> range:
        """The steps whose hops cannot all stay the same while the join moves."""
        ours, theirs = self.hops_at(self.most)
        shows_ingress = None not in (ours.address, theirs.address) and ours.address != theirs.address
        unseen = any(hop.address is None for hop in self.hops_at(self.highest))
        return range(max(0, self.highest - unseen), self.most + 1 + (not shows_ingress))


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
    ours: Side, theirs: Side, graph: RouterGraph, inquiry: Inquiry | None = None, *, tail_only: bool = False
) -> Match | None:
    """None where the traces have no common end to count from. Without an inquiry, no test is asked for."""
    paths = _up_to_a_common_end(ours, theirs, graph)
    if paths is None:
        return None
    steps = _walk_back(*paths, graph, inquiry)
    most = len(steps) - (bool(steps) and steps[-1].proven and not steps[-1].same)
    least = next((step for step, each in enumerate(steps[:most]) if not each.proven), most)
    likeliest = _likeliest(steps, least, paths)
    upper = [path[: len(path) - most] for path in paths]
    above = () if tail_only else _shared_above(upper[0], upper[1], graph, inquiry)
    receiver = same_receiver(ours, theirs, steps, inquiry)
    hidden = graph.interfaces.hidden_on(ours) + graph.interfaces.hidden_on(theirs)

    evidence = [each.evidence for each in steps[max(0, likeliest - 1) : likeliest + 1]]
    if any(each.evidence is Evidence.ALIGNMENT for each in steps[:likeliest]):
        evidence.append(Evidence.ALIGNMENT)
    if inquiry is None and Evidence.OPERATOR not in evidence:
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
        wanted=tuple(inquiry.wanted) if inquiry else (),
        doubted=tuple(inquiry.doubted) if inquiry else (),
        hidden=hidden,
    )


def shared_node(sides: Sequence[Side], shared: SharedRouter, graph: RouterGraph) -> Router:
    """Where the two hops are not one node, the second side's, unless only the first answers."""
    ours, theirs = sides
    if hop_at(ours.trace, shared.ttl).address and not hop_at(theirs.trace, shared.other_ttl).address:
        return graph.router_at(ours, shared.ttl)
    return graph.router_at(theirs, shared.other_ttl)


@lru_cache(maxsize=1 << 14)
def _with_the_tail(
    above: tuple[SharedRouter, ...], steps: tuple[Relation, ...], ttls: tuple[Sequence[int], Sequence[int]]
) -> tuple[SharedRouter, ...]:
    tail = [
        SharedRouter(ttls[0][step], ttls[1][step], relation.proven, relation.evidence)
        for step, relation in enumerate(steps, 1)
    ]
    return (*above, *reversed(tail))


@lru_cache(maxsize=1 << 14)
def _shared(value: Value) -> Value:
    """Few of these differ, so matches share them."""
    return value


def _end(trace: Trace, path: Path) -> int:
    """The TTL of step 0, past any repeats of the last router."""
    end = path[-1].ttl + 1 if path else 1
    while (
        path
        and path[-1].address
        and end <= len(trace.hops)
        and trace.hops[end - 1].address == path[-1].address
    ):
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


def _walk_back(one: Path, other: Path, graph: RouterGraph, inquiry: Inquiry | None) -> list[Relation]:
    """Relate the hops from step 1 up to the first that are proven to differ."""
    steps = []
    for ours, theirs in zip(reversed(one), reversed(other), strict=False):
        if ours.key == theirs.key and not (ours.hop.inferred or theirs.hop.inferred):
            steps.append(_SAME_ADDRESS)
            continue
        steps.append(graph.relate(ours, theirs))
        if inquiry:
            inquiry.settle(ours, theirs)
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
    one: Path, other: Path, graph: RouterGraph, inquiry: Inquiry | None
) -> tuple[SharedRouter, ...]:
    if not (one and other):
        return ()
    measured = inquiry is not None and inquiry.measure_distances([*one, *other])
    found: dict[int, SharedRouter] = {}
    pairs, unproven = graph.look_alikes(one, other), []
    for ours, theirs in pairs:
        relation = graph.proven(ours.key, theirs.key)
        if relation and not (ours.hop.inferred or theirs.hop.inferred):
            found[ours.ttl] = SharedRouter(ours.ttl, theirs.ttl, True, relation.evidence)
        else:
            unproven.append((ours, theirs))
    if inquiry and measured:
        inquiry.look_for_crossings(one, other)
        for ours, theirs in [pair for pair in pairs if pair[0].key != pair[1].key][:_MOST_LOOK_ALIKES_TESTED]:
            inquiry.settle(ours, theirs)
    for ours, theirs in unproven:
        if ours.ttl not in found and all(each.other_ttl != theirs.ttl for each in found.values()):
            evidence = Evidence.SAME_ADDRESS if ours.address and ours.address == theirs.address else None
            found[ours.ttl] = SharedRouter(ours.ttl, theirs.ttl, False, evidence or Evidence.LOOK_ALIKE)
    return tuple(sorted(found.values()))


def is_cut_short(trace: Trace) -> bool:
    """Whether something answered in the receiver's place, as a refusal does too."""
    return trace.end in (TraceEnd.CUT_SHORT, TraceEnd.UNREACHABLE)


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
