"""What the analysis is given for one round."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from monitord.model.doubts import Doubt, Effect, first_with
from monitord.model.report import Pair
from monitord.owners.origins import Origins
from probes.gateways import Gateway
from probes.model import Trace


@dataclass(frozen=True)
class Observation:
    sources: tuple[str, ...]
    receivers: Mapping[str, str | None]

    # The paths.
    traces: Mapping[Pair, Trace]  # the last known, however old
    was_heard: Callable[[Pair, int], bool]  # whether this round saw the hop at this TTL
    other_flows: Mapping[Pair, Sequence[Trace]] = field(default_factory=dict)
    flows_seen: Mapping[Pair, int] = field(
        default_factory=dict
    )  # by a recording, on the paths that it still has
    former_flows: Mapping[Pair, Sequence[Trace]] = field(
        default_factory=dict
    )  # those of `other_flows` that it has not seen lately
    from_stop_set: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # see `Topology`
    doubts: Mapping[Pair, tuple[Doubt, ...]] = field(default_factory=dict)  # of the paths that have any
    silences: Mapping[Pair, str] = field(default_factory=dict)  # cause and cure, where they are known
    explored: Collection[Pair] = frozenset()  # all their flows are known, unless a doubt says otherwise
    why_unexplored: Mapping[Pair, Doubt] = field(default_factory=dict)  # where exploring on demand fell short

    # What has happened to them.
    fallen_silent: Mapping[Pair, tuple[int, ...]] = field(default_factory=dict)  # TTLs that used to answer
    renewed: Collection[Pair] = ()  # paths that cannot be compared with their past
    shifted: Collection[Pair] = ()  # paths on which a silent hop and one that answers have changed places
    lost_an_ecmp_path: Collection[Pair] = ()  # in this round, as no flow takes it any more

    # The sources.
    down: Mapping[str, str] = field(default_factory=dict)  # with why
    testers: Sequence[str] = ()  # those that can run alias tests now
    same_uplink: Mapping[frozenset[str], str] = field(default_factory=dict)  # by two sources
    gateways: Sequence[Gateway] = ()  # as their hosts know them
    own_protocol: Collection[str] = ()  # receivers that are not traced by the usual protocol and port
    switched_to_tcp: Collection[str] = ()  # of those, by monitord's choice, so nobody vouches for who answers
    is_provisional: bool = False  # their tests are still running

    # The addresses.
    hostnames: Mapping[str, str] = field(default_factory=dict)
    origins: Origins | None = None  # None where there is no source of owners

    def count_flows(self, pair: Pair) -> int:
        return self.flows_seen.get(pair, 1)

    def doubt(self, pair: Pair, *effects: Effect) -> Doubt | None:
        return first_with(self.doubts.get(pair, ()), *effects)

    def are_explored(self, sources: Sequence[str], receiver: str) -> bool:
        return all((source, receiver) in self.explored for source in sources)
