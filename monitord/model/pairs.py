"""What two sources' paths to one receiver share. Joins, verdicts and expectations are all read from this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from monitord.model.doubts import Doubt, Effect, first_with
from monitord.model.events import Shared
from monitord.model.networks import CrossedBy, Network, NetworkSharing
from probes.interfaces import Router, Side
from probes.match import AcrossFlows, Crossing, Match, SharedRouter
from probes.router_map import RouterLookup, shared_node

Sources = tuple[str, str]  # a source, and one that the config lists before it

# Above this many sources, only pairs with the primary and those that an expectation names are judged.
MOST_SOURCES_PAIRED_UP = 10


class Standing(StrEnum):
    """The worst first."""

    SHARED = "shared"
    UNKNOWN = "unknown"
    APART = "apart"


class Coverage(StrEnum):
    """Which flows a result holds for."""

    ALL = "all"  # to the confidence in the config
    SOME = "some"  # those that were probed; others were not looked for
    UNFINISHED = "unfinished"  # all were looked for, but not found


class Verdict(NamedTuple):
    """Whether the two paths share anything but what is the receiver's own. Both answers take proof."""

    standing: Standing
    doubt: Doubt | None = None  # why it is unknown
    own_router: Router | None = None  # the operator's, which both cross; the verdict starts beyond it
    common_address: str | None = None  # on both paths, and neither the operator's nor the receiver's
    # What is proven to be shared:
    uplink: str | None = None
    networks: tuple[Network, ...] = ()  # first the nearest of those that most flows cross
    network_flows: CrossedBy = CrossedBy.EVERY_FLOW  # of that first one
    router: Router | None = None  # the nearest
    on_every_flow: bool = False  # whether all flows cross that router
    ttls: tuple[int, int] = (0, 0)  # of the first network, or else the router; the earlier source's first
    is_stale: bool = False  # it was shared when last seen
    # How far they are apart:
    ends_in_own_network: bool = False  # up to the receiver's network, and not only up to its last router
    is_untested: bool = False  # no alias test looked for a router that the paths enter by different links
    assumed: tuple[Doubt, ...] = ()  # those that lie in networks which the other path never enters
    flows_seen: int | None = None  # from each source at least, where others may take other routers

    @property
    def network(self) -> Network | None:
        return self.networks[0] if self.networks else None


class PairResult(NamedTuple):
    # Of the main flows first, then of other flows. `ours` is the later source. There are none where the
    # paths cannot be compared. Their traces may be to another receiver that all sources reach alike.
    matches: tuple[Match, ...] = ()
    flows: AcrossFlows | None = None  # where either source is known to have several ECMP paths
    coverage: Coverage = Coverage.SOME
    networks: NetworkSharing = NetworkSharing()
    doubts: tuple[Doubt, ...] = ()  # why they may share routers that the matches lack; the gravest first
    verdict: Verdict = Verdict(Standing.UNKNOWN)
    flows_seen: int = 1  # of the source with fewer
    # In place of `matches`, for two paths that have no common end to count from, where owners are known.
    loose_matches: tuple[Match, ...] = ()

    @property
    def compared(self) -> tuple[Match, ...]:
        """These show which routers are shared, though only `matches` show where the paths join."""
        return self.matches or self.loose_matches

    @property
    def crossings(self) -> Sequence[Crossing]:
        """The routers that any flows of the two sources share, or may."""
        return crossings_of(self.matches[0], self.flows) if self.matches else ()

    def doubt(self, *effects: Effect) -> Doubt | None:
        return first_with(self.doubts, *effects)

    @property
    def may_share_more(self) -> bool:
        """Whether the traces prove no upper limit even if they are whole, as when a source is a tunnel."""
        return bool(self.doubts and self.doubt(Effect.TUNNELLED, Effect.UNVERIFIED))


class SinglePointsOfFailure(NamedTuple):
    routers: tuple[Router, ...]  # proven to be on all flows of all sources, in the primary's order
    is_whole: bool  # whether it is proven that there are no more


class ReceiverResult(NamedTuple):
    """Receivers that all sources reach alike share one object."""

    pairs: Mapping[Sources, PairResult]
    networks: Mapping[str, tuple[Network, ...]] = {}  # by source: those that its flows are proven to cross
    points_of_failure: SinglePointsOfFailure | None = None  # None where that cannot be told


def crossings_of(main: Match, flows: AcrossFlows | None) -> Sequence[Crossing]:
    return flows.crossings if flows else [Crossing(main, each, each.certain) for each in main.shared_routers]


def by_router(crossings: Sequence[Crossing], graph: RouterLookup) -> dict[Router, Crossing]:
    """Each router once, where it is first crossed, though several hops of the other path may be it."""
    found: dict[Router, Crossing] = {}
    for each in crossings:
        router = shared_node(each.match.sides, each.shared, graph)
        if router not in found or each.shared.certain > found[router].shared.certain:
            found[router] = each
    return found


def describe_shared(sides: Sequence[Side], shared: SharedRouter, graph: RouterLookup) -> Shared:
    """As events and the API give it."""
    router = list(shared_node(sides, shared, graph).addresses)
    return Shared(router=router, ttl=shared.ttl, other_ttl=shared.other_ttl, certain=shared.certain)
