"""The routers whose failure would hurt most."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from monitord.events import Shared
from monitord.snapshot import Topology
from probes.evidence.interfaces import Side
from probes.graph import Router, RouterGraph
from probes.matching import SharedRouter
from probes.matching.match import shared_node


class Exposure(NamedTuple):
    ttls: list[int]  # on the primary's path, of the routers that all sources are proven to cross
    is_whole: bool  # whether it is proven that there are no more


def exposures(topology: Topology) -> dict[str, Exposure]:
    """A receiver is left out where a join is unknown or cut short, or where "none" would lack proof."""
    found = {}
    for receiver in topology.receivers:
        joins = [topology.joins[source, receiver] for source in topology.sources[1:]]
        matches = [join.match for join in joins if join.match and not join.match.is_cut_short]
        if not matches or len(matches) < len(joins):
            continue
        lists = {each.shared_routers for each in matches}
        certain = set.intersection(*({each.other_ttl for each in shared if each.certain} for shared in lists))
        possible = set.intersection(*({each.other_ttl for each in shared} for shared in lists))
        is_whole = certain == possible and not any(each.is_open for each in matches)
        if certain or is_whole:
            found[receiver] = Exposure(sorted(certain), is_whole)
    return found


def single_points_of_failure(topology: Topology) -> dict[str, list[Router]]:
    """For each receiver, the routers that all sources are known to cross, in the primary's order."""
    return {
        receiver: [
            topology.graph.router_at(Side(topology.primary, topology.traces[topology.primary, receiver]), ttl)
            for ttl in exposure.ttls
        ]
        for receiver, exposure in exposures(topology).items()
    }


def receivers_in_doubt(topology: Topology) -> list[str]:
    """Those that may have more single points of failure than are known."""
    whole = {receiver for receiver, each in exposures(topology).items() if each.is_whole}
    return [receiver for receiver in topology.receivers if receiver not in whole]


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
