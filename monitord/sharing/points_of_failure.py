"""The routers that every flow of every source crosses toward a receiver."""

from __future__ import annotations

from collections.abc import Sequence

from monitord.model.pairs import Coverage, PairResult, SinglePointsOfFailure
from probes.match import OPEN
from probes.routers.graph import RouterGraph


def points_of_failure(results: Sequence[PairResult], graph: RouterGraph) -> SinglePointsOfFailure | None:
    """`results` are of each source with the primary.

    None where a path is unknown or cut short, or where "none" would lack proof.
    """
    if not results or not all(map(_is_usable, results)):
        return None
    # By their TTLs on the primary's path.
    proven = frozenset.intersection(*(_unavoidable(each, proven_only=True) for each in results))
    possible = frozenset.intersection(*(_unavoidable(each, proven_only=False) for each in results))
    is_whole = proven == possible and not any(map(_is_open, results))
    routers = tuple(graph.router_at(results[0].matches[0].theirs, ttl) for ttl in sorted(proven))
    return SinglePointsOfFailure(routers, is_whole) if routers or is_whole else None


def _is_usable(result: PairResult) -> bool:
    is_matched = bool(result.matches) and not result.matches[0].is_cut_short
    return is_matched and result.coverage is not Coverage.UNFINISHED


def _unavoidable(result: PairResult, *, proven_only: bool) -> frozenset[int]:
    if flows := result.flows:
        return flows.unavoidable if proven_only else flows.maybe_unavoidable
    shared = result.matches[0].shared_routers
    return frozenset(each.other_ttl for each in shared if each.certain or not proven_only)


def _is_open(result: PairResult) -> bool:
    is_open = result.flows.worst[1] == OPEN if result.flows else result.matches[0].is_open
    return is_open or result.may_share_more
