"""The routers whose failure would hurt most."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, zip_longest
from typing import NamedTuple

from monitord.model.events import Shared
from monitord.model.report import Coverage, Join, Pair, Topology
from probes.interfaces import Router, Side
from probes.match import OPEN, SharedRouter
from probes.routers.graph import RouterGraph
from probes.routers.matching.match import shared_node


class Exposure(NamedTuple):
    ttls: list[int]  # on the primary's path, of the routers that all flows of all sources are proven to cross
    is_whole: bool  # whether it is proven that there are no more


Exposures = dict[str, Exposure]  # by receiver


class _Unavoidable(NamedTuple):
    """The primary's TTLs that every flow of one more source crosses too."""

    certain: frozenset[int]
    possible: frozenset[int]
    is_open: bool


def exposures(topology: Topology) -> Exposures:
    """A receiver is left out where a join is unknown or cut short, or where "none" would lack proof."""
    found = {}
    for receiver in topology.receivers:
        views = [_exposure_with(topology.joins[source, receiver]) for source in topology.sources[1:]]
        known = set(filter(None, views))
        if not known or None in views:
            continue
        certain = frozenset.intersection(*(each.certain for each in known))
        possible = frozenset.intersection(*(each.possible for each in known))
        is_whole = certain == possible and not any(each.is_open for each in known)
        if certain or is_whole:
            found[receiver] = Exposure(sorted(certain), is_whole)
    return found


def _exposure_with(join: Join) -> _Unavoidable | None:
    match, flows = join.match, join.flows
    if not match or match.is_cut_short or join.coverage is Coverage.UNFINISHED:
        return None
    if flows:
        return _Unavoidable(
            flows.unavoidable, flows.maybe_unavoidable, flows.worst[1] == OPEN or join.may_share_more
        )
    return _unavoidable(match.shared_routers, match.is_open or join.may_share_more)


@lru_cache(maxsize=1 << 12)
def _unavoidable(shared: tuple[SharedRouter, ...], is_open: bool) -> _Unavoidable:
    certain = frozenset(each.other_ttl for each in shared if each.certain)
    return _Unavoidable(certain, frozenset(each.other_ttl for each in shared), is_open)


def single_points_of_failure(topology: Topology, exposed: Exposures | None = None) -> dict[str, list[Router]]:
    """For each receiver, the routers that all sources are known to cross, in the primary's order.

    A caller that asks for `receivers_in_doubt` too can give both the same `exposures`.
    """
    return {
        receiver: [
            topology.graph.router_at(Side(topology.primary, topology.traces[topology.primary, receiver]), ttl)
            for ttl in exposure.ttls
        ]
        for receiver, exposure in (exposures(topology) if exposed is None else exposed).items()
    }


def receivers_in_doubt(topology: Topology, exposed: Exposures | None = None) -> list[str]:
    """Those that may have more single points of failure than are known."""
    exposed = exposures(topology) if exposed is None else exposed
    whole = {receiver for receiver, each in exposed.items() if each.is_whole}
    return [receiver for receiver in topology.receivers if receiver not in whole]


def routers_by_flows(pair: Pair, topology: Topology) -> tuple[list[Router], list[Router]]:
    """Those that all the known flows of a path cross, and those that only some do. The nearest first."""
    traces = (topology.traces[pair], *topology.other_flows.get(pair, ()))
    ecmp_paths = [topology.graph.routers_on(Side(pair[0], trace)) for trace in traces]
    routers = dict.fromkeys(filter(None, chain.from_iterable(zip_longest(*ecmp_paths))))
    every = [router for router in routers if all(router in ecmp_path for ecmp_path in ecmp_paths)]
    return every, [router for router in routers if router not in every]


def describe_shared(
    sides: Sequence[Side], shared: Iterable[SharedRouter], graph: RouterGraph
) -> list[Shared]:
    return [
        Shared(
            router=list(shared_node(sides, each, graph).addresses),
            ttl=each.ttl,
            other_ttl=each.other_ttl,
            certain=each.certain,
        )
        for each in shared
    ]
