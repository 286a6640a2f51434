"""What two sources' traces to one receiver share: their common tail, and any router above it."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

from probes.evidence import Evidence, Relation
from probes.interfaces import HiddenStretch, Side
from probes.model import Hop, Trace, TraceEnd
from probes.requests import Test
from probes.routes import hop_at

OPEN = 255  # the upper end of a range that has none: no path is longer


class Sameness(StrEnum):
    SAME = "same"
    UNPROVEN = "unproven"  # one path is suspiciously short, and no test vouches for it
    DOUBTFUL = "doubtful"  # its reply did not travel as far as a trace says
    ANYCAST = "anycast"  # each source reaches a machine of its own
    TWO_NEARBY = "two-nearby"  # the same, but one is so close to its source that it may be a proxy
    STAND_IN = "stand-in"  # one source is answered from far short of the receiver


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


@lru_cache(maxsize=1 << 14)
def _with_the_tail(
    above: tuple[SharedRouter, ...], steps: tuple[Relation, ...], ttls: tuple[Sequence[int], Sequence[int]]
) -> tuple[SharedRouter, ...]:
    tail = [
        SharedRouter(ttls[0][step], ttls[1][step], relation.proven, relation.evidence)
        for step, relation in enumerate(steps, 1)
    ]
    return (*above, *reversed(tail))


class Crossing(NamedTuple):
    """A router that some flows of both sources cross, or may."""

    match: Match  # of two such flows
    shared: SharedRouter
    every_flow: bool  # whether all are proven to


class AcrossFlows(NamedTuple):
    worst: tuple[int, int]  # the routers that the two flows that share most have in common: proven, possible
    least: int  # the proven routers of the two that share least
    tail_range: tuple[int, int]
    crossings: tuple[Crossing, ...]  # in our paths' order
    # The TTLs on their main trace of the routers that every flow of both sources crosses.
    unavoidable: frozenset[int]
    maybe_unavoidable: frozenset[int]


def is_cut_short(trace: Trace) -> bool:
    """Whether something answered in the receiver's place, as a refusal does too."""
    return trace.end in (TraceEnd.CUT_SHORT, TraceEnd.UNREACHABLE)
