"""The hops that the algorithm's quartets ask to have measured, of those that paths have only borrowed."""

from __future__ import annotations

from monitord.model.report import Overruled, Pair
from monitord.sharing.placement import Placement
from monitord.sharing.placer import Placements
from probes.match import Match
from probes.splicing import probed_ttl


def hops_asked_about(placements: Placements, primary: str) -> dict[Pair, int]:
    """For each path, the TTL from which on it is to be measured."""
    firsts: dict[Pair, int] = {}
    for source, placed in placements.joins.items():
        for receiver, placement in placed.items():
            found = placements.matches[receiver]
            match = found.original.flow_matches[source, primary][0]
            for side, first in zip(match.sides, _first_ttls(match, placement), strict=True):
                if first < len(side.trace.hops):  # the last hop is never borrowed
                    ttl = probed_ttl(side.trace, first)
                    firsts[side.source, receiver] = min(ttl, firsts.get((side.source, receiver), ttl))
    return firsts


def _first_ttls(match: Match, placement: Placement) -> tuple[int, int]:
    """How far back from the receiver the source's path is to be measured, and the primary's.

    A receiver that type 1 eliminates is in no later quartet, so the other stands for it from there on.
    """
    if placement.overruled is Overruled.CONTRADICTED:  # A2 or the algorithm is at fault, so trust neither
        return 1, 1
    branch = placement.highest_branch or match.ends[1]
    steps = sum(ttl >= branch for ttl in match.ttls[1][1:])
    return max(1, match.ttls_at(min(steps, match.most))[0]), branch  # no quartet looks above the join
