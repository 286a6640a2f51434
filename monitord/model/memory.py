"""What a monitor keeps over a restart. `monitord.store.rows` gives each of these its stored shape."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from monitord.model.changes import ChangeKind
from probes.interfaces import Side
from probes.match import SharedRouter
from probes.model import Hop, Trace
from probes.routes import hop_at, router_ttls

Memory = dict[str, Mapping[Any, Any]]
"""By kind, keys and values that never change in place, so that only what differs need be written."""


class Checks(NamedTuple):
    """What one source's round left in doubt. It holds no reasons, as they may quote the config."""

    stale: list[str]  # receivers
    unanswered: list[str]
    fallen_silent: dict[str, list[int]]  # TTLs, by receiver
    same_uplink: dict[str, str]  # by the other source


class Breach(NamedTuple):
    terms: str  # of the expectation. One that is rewritten under its old name starts afresh
    detail: str


class Subject(NamedTuple):
    """What can change its state: two sources' verdicts, an expectation on them, or a source."""

    kind: ChangeKind
    source: str
    other: str = ""  # its name sorts after the source's
    expectation: str = ""
    terms: str = ""

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.source,) if self.kind == "source" else (self.source, self.other)


PathsBefore = tuple[Trace | None, ...]  # of a subject's sources to one receiver, before its state changed


class LastKnown(NamedTuple):
    """A confirmed verdict, leaving out the times when it could not be told."""

    standing: str
    since: float  # 0 where it may have been so from the start


class ObservedJoin(NamedTuple):
    """A match, cut down to what a later one is compared with."""

    sides: tuple[Side, Side]
    ends: tuple[int, int]
    least: int  # the highest proven step: what is followed is where the paths come together
    presumed: int  # `least`, if the hops before a shared address may be taken for one router
    likeliest: int
    most: int  # where no test can say more, hops that enter the next by different links are taken for two
    router: tuple[str, ...]
    elsewhere: tuple[str, ...]  # where other readings join, if some hop showed several addresses
    shared: tuple[SharedRouter, ...] | None  # anywhere on the paths; None if stored in state format 1
    is_open: bool
    tunnelled: tuple[str, ...] = ()  # the sources on whose paths the join may lie inside a hidden stretch

    def toward(self, destination: str | None) -> ObservedJoin:
        """The same, for another receiver behind the same last router."""
        if destination is None or destination == self.sides[0].trace.destination:
            return self
        ours, theirs = (Side(source, trace._replace(destination=destination)) for source, trace in self.sides)
        return self._replace(sides=(ours, theirs))

    @property
    def other(self) -> str:
        return self.sides[1].source

    @property
    def is_per_packet_balanced(self) -> bool:
        return any(hop.others for side in self.sides for hop in side.trace.hops)

    @property
    def shows_a_join(self) -> bool:
        """Traces that end early may do so before the paths meet."""
        return self.least > 0 or not self.is_open

    @property
    def above(self) -> list[SharedRouter]:
        """The shared routers that the join cannot be at."""
        return [each for each in self.shared or () if each.ttl < self.ttl_at(0, self.most)]

    def beside(self, others: Iterable[tuple[str, Trace]]) -> list[tuple[str, Trace, Trace]]:
        """For each source that has a trace in both: the source, this join's trace, and the other."""
        by_source = dict(others)
        return [(source, trace, by_source[source]) for source, trace in self.sides if source in by_source]

    def ttl_at(self, place: int, step: int) -> int:
        """On the first or the second side. 0 where that path has no such step."""
        ttls = router_ttls(self.sides[place].trace, self.ends[place])
        return ttls[step] if step < len(ttls) else 0

    def hop_at(self, place: int, step: int) -> Hop:
        return hop_at(self.sides[place].trace, self.ttl_at(place, step))
