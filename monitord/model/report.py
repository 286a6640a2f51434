"""What a round publishes: plain data that never changes. The store and the views read nothing else."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from monitord.model.changes import Change
from monitord.model.doubts import Effect
from monitord.model.health import EndedTrouble, HopHealth, PathHealth, Trouble
from monitord.model.health import Pair as Pair
from monitord.model.networks import Owners
from monitord.model.pairs import (
    Coverage,
    PairResult,
    ReceiverResult,
    SinglePointsOfFailure,
    Sources,
    crossings_of,
)
from probes.exits import Exit
from probes.match import OPEN, AcrossFlows, Crossing, Match
from probes.model import ProberStats, Trace
from probes.router_map import RouterMap
from probes.splicing import probed_ttl


class Status(StrEnum):
    EXACT = "exact"
    BOUNDED = "bounded"
    UNKNOWN = "unknown"


class Overruled(StrEnum):
    """Why a join's link comes from the receiver's own traces, and not from the algorithm."""

    UNSETTLED = "unsettled"  # the quartets that could be answered do not place it
    CONTRADICTED = "contradicted"  # the traces rule the algorithm's link out


class Link(NamedTuple):
    link: str
    parent: str | None
    to: tuple[str, ...]  # the known addresses of the router that it ends at; none if that is silent
    receiver: str | None
    ttl: int  # of its end


class Merge(NamedTuple):
    """Where a path first merges for good with that of any source listed before it."""

    other: str
    # `ours` is this source, `theirs` the other. The traces may be to a receiver that is reached alike.
    match: Match


class Join(NamedTuple):
    source: str
    receiver: str
    status: Status
    link: str | None = None
    candidates: tuple[str, ...] = ()
    match: Match | None = None  # `theirs` is the primary; None only where the status is unknown
    result: PairResult = PairResult()  # of the source with the primary
    violations: tuple[str, ...] = ()
    reason: str | None = None  # why it is unknown, bounded or stale
    first_merge: Merge | None = None
    other_routers: tuple[tuple[str, ...], ...] = ()  # where load balancing makes it join as well
    overruled: Overruled | None = None

    @property
    def stale(self) -> bool:
        """Whether it is the last known answer, which this round could not check."""
        return bool(self.result.doubts and self.match and self.result.doubt(Effect.STALE, Effect.UNANSWERED))

    @property
    def flows(self) -> AcrossFlows | None:
        return self.result.flows if self.match else None

    @property
    def coverage(self) -> Coverage:
        return self.result.coverage if self.match else Coverage.SOME

    @property
    def may_share_more(self) -> bool:
        return self.result.may_share_more and self.match is not None

    @property
    def tail_range(self) -> tuple[int, int] | None:
        """It holds for every flow that was looked for."""
        return self._opened(self.flows.tail_range if self.flows else self.match and self.match.tail_range)

    @property
    def shared_range(self) -> tuple[int, int] | None:
        """The routers shared anywhere, by the flows that share least and by those that share most."""
        flows = self.flows
        return self._opened(
            (flows.least, flows.worst[1]) if flows else self.match and self.match.shared_range
        )

    @property
    def crossings(self) -> Sequence[Crossing]:
        """The routers that any flows of the two sources share, or may."""
        return crossings_of(self.match, self.flows) if self.match else ()

    def _opened(self, bounds: tuple[int, int] | None) -> tuple[int, int] | None:
        if bounds and self.coverage is Coverage.UNFINISHED:
            return 0, OPEN
        return (bounds[0], OPEN) if bounds and self.may_share_more else bounds

    @property
    def router(self) -> tuple[str, ...]:
        return self.match.router if self.match else ()

    @property
    def address(self) -> str | None:
        """One address for the joining router, which stays the same as its aliases are learned."""
        if self.match is None:
            return None
        ours, theirs = self.match.hops_at(self.match.likeliest)
        return theirs.address or ours.address

    @property
    def shared_hops(self) -> int | None:
        """The routers on both paths, from the join on."""
        return self.match.likeliest if self.match else None


class Cost(NamedTuple):
    quartets: int = 0
    probes: int = 0
    seconds: float = 0.0


class Topology(NamedTuple):
    sources: tuple[str, ...]  # the primary first
    receivers: Mapping[str, str | None]  # name -> address, or None while it has never resolved
    traces: Mapping[Pair, Trace]  # every source's last known paths
    graph: RouterMap  # which of their hops are one router
    pairs: tuple[Sources, ...]  # the sources that are judged against each other
    results: Mapping[str, ReceiverResult]  # by receiver, for each of those pairs
    tree: tuple[Link, ...]  # the primary's, each link after its parent
    joins: Mapping[Pair, Join]  # every other source with every receiver
    departures: tuple[str, ...] = ()  # receivers whose paths depart from the pinned tree
    overruled: Mapping[Overruled, int] = {}  # how many joins are
    other_flows: Mapping[Pair, Sequence[Trace]] = {}  # the further ECMP paths of balanced pairs
    # By source and receiver, a bit mask of the TTLs whose hops are taken from other paths, under A2.
    from_stop_set: Mapping[str, Mapping[str, int]] = {}
    owners: Owners = Owners()

    def results_of(self, pair: Sources) -> Iterator[tuple[list[str], PairResult]]:
        """Each with the receivers that it holds for."""
        alike: dict[int, list[str]] = {}
        for receiver in self.receivers:
            alike.setdefault(id(self.results[receiver]), []).append(receiver)
        return ((receivers, self.results[receivers[0]].pairs[pair]) for receivers in alike.values())

    @property
    def points_of_failure(self) -> dict[str, SinglePointsOfFailure]:
        """By receiver, where they can be told."""
        return {name: found for name in self.receivers if (found := self.results[name].points_of_failure)}

    @property
    def receivers_in_doubt(self) -> list[str]:
        """Those that may have more single points of failure than are known."""
        known = self.points_of_failure
        return [name for name in self.receivers if name not in known or not known[name].is_whole]

    def inferred_ttls(self, pair: Pair) -> list[int]:
        """The hops that have not been measured on this very path."""
        trace, from_stop_set = self.traces.get(pair), self.from_stop_set.get(pair[0], {}).get(pair[1], 0)
        return [
            ttl
            for ttl, hop in enumerate(trace.hops if trace else (), 1)
            if hop.inferred or (trace and from_stop_set and from_stop_set >> probed_ttl(trace, ttl) & 1)
        ]

    @property
    def primary(self) -> str:
        return self.sources[0]


class Outcome(NamedTuple):
    """How one expectation stands for one receiver."""

    expectation: str
    receiver: str
    broken: bool | None  # None: what is known does not settle it
    detail: str  # a sentence with the facts


class CautionKind(StrEnum):
    BLOCKED = "blocked"  # the host keeps the source from some of its receivers
    CHANGED_OVER = "changed-over"
    FOREIGN_ADDRESS = "foreign-address"
    SAME_UPLINK = "same-uplink"
    TUNNEL = "tunnel"


class Caution(NamedTuple):
    kind: CautionKind
    text: str


class SourceFacts(NamedTuple):
    """Empty where the source's host does not tell."""

    interfaces: tuple[str, ...] = ()  # of the uplinks that it stands for, even while it is down
    exits: tuple[Exit, ...] = ()  # how it leaves now
    cautions: tuple[Caution, ...] = ()

    @property
    def way_out(self) -> str:
        return ", and ".join(f"{each.uplink} from {each.address or 'no address'}" for each in self.exits)


class Changes(NamedTuple):
    total: int = 0
    last_time: float = 0.0


# With no repr, since asyncio.run takes that of its result, which costs a tenth of a cold round.
@dataclass(frozen=True, eq=False, repr=False)
class Report:
    topology: Topology
    time: float  # of the round, in seconds since the epoch
    cost: Cost = field(default_factory=Cost)
    reachable: frozenset[Pair] = frozenset()
    down: Mapping[str, str] = field(default_factory=dict)  # source -> why
    unresolved: Mapping[str, str] = field(default_factory=dict)  # receiver -> why its last look-up failed
    join_changes: Mapping[Pair, Changes] = field(default_factory=dict)  # only pairs that have changed
    merge_changes: Mapping[Pair, Changes] = field(default_factory=dict)
    sharing_changes: Mapping[Pair, Changes] = field(default_factory=dict)
    tree_changes: int = 0
    outcomes: tuple[Outcome, ...] = ()
    sources: Mapping[str, SourceFacts] = field(default_factory=dict)
    silences: Mapping[Pair, str] = field(default_factory=dict)  # cause and cure, where they are known
    # What monitord chose, where the config leaves it open:
    switched: Mapping[str, tuple[str, int | None]] = field(default_factory=dict)  # receiver -> protocol, port
    explored_by: Mapping[Pair, str] = field(default_factory=dict)  # the protocol of a path's other flows

    is_provisional: bool = False  # the first round's tests are still running
    paths: Mapping[Pair, PathHealth] = field(default_factory=dict)
    hops: Mapping[tuple[str, str], HopHealth] = field(default_factory=dict)  # by source and address
    troubles: tuple[Trouble, ...] = ()  # the oldest first
    ended_troubles: tuple[EndedTrouble, ...] = ()  # since the last report
    changes: tuple[Change, ...] = ()  # that this round confirmed
    # By pair and receiver: when they were confirmed to share, until they are confirmed to be apart again.
    shared_since: Mapping[tuple[Sources, str], float] = field(default_factory=dict)
    looks_for_troubles: bool = False  # a single round cannot, so its lack of them is no all-clear


@dataclass
class Vitals:
    """The daemon's own state, which may change between rounds."""

    interval: float = 0.0
    rounds: Counter[str] = field(default_factory=Counter)  # success, partial (a source down), timeout, error
    quartets: Counter[str] = field(default_factory=Counter)  # 1, 2, 3, 4, unanswerable
    probers: dict[str, ProberStats] = field(default_factory=dict)  # by source
    round_seconds: float = 0.0
    last_success: float = 0.0  # in seconds since the epoch
    reload_error: str | None = None
    state_error: str | None = None  # why the state could not be written
    undelivered: int = 0  # notifications in the outbox
    set_aside: int = 0  # those of them that their endpoint refuses
    healthy: bool = True  # rounds are making progress
