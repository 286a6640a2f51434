"""What the analysis is given for one round."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from monitord.model.report import Pair
from monitord.owners.origins import Origins
from probes.model import Trace


@dataclass(frozen=True)
class Observation:
    sources: tuple[str, ...]
    receivers: Mapping[str, str | None]
    traces: Mapping[Pair, Trace]  # the last known, however old
    was_heard: Callable[[Pair, int], bool]  # whether this round saw the hop at this TTL
    other_flows: Mapping[Pair, Sequence[Trace]] = field(default_factory=dict)
    from_stop_set: Mapping[str, Mapping[str, int]] = field(default_factory=dict)  # see `Topology`
    thinned: Collection[Pair] = ()  # paths that have lost a way in this round, as no flow takes it
    stale: Mapping[Pair, str] = field(default_factory=dict)  # why this round could not check a path
    unanswered: Mapping[Pair, str] = field(default_factory=dict)  # why only its routers could be checked
    # Where all flows are looked for: None once they are found, else why they are not.
    exploration: Mapping[Pair, str | None] = field(default_factory=dict)
    fallen_silent: Mapping[Pair, Sequence[int]] = field(default_factory=dict)  # TTLs
    missing: Mapping[Pair, str] = field(default_factory=dict)  # why a pair has no trace
    renewed: Collection[Pair] = ()  # paths that cannot be compared with their past
    shifted: Collection[Pair] = ()  # paths on which a silent hop and one that answers have changed places
    outdated: Mapping[Pair, str] = field(default_factory=dict)  # why a path is too old to go with the rest
    is_provisional: bool = False  # tests are still running
    testers: Sequence[str] = ()  # the sources that can run tests now
    hostnames: Mapping[str, str] = field(default_factory=dict)  # by address
    origins: Origins | None = None  # None where there is no source of owners
    silences: Mapping[Pair, str] = field(default_factory=dict)  # cause and cure, where they are known
    tunnelled: Mapping[Pair, str] = field(default_factory=dict)  # paths that start in a tunnel, in words
    same_uplink: Mapping[frozenset[str], str] = field(default_factory=dict)  # by two sources
    own_protocol: Collection[str] = ()  # receivers that are not traced by the usual protocol and port
    cut_short: Mapping[Pair, str] = field(default_factory=dict)  # why; filled in by the analysis
