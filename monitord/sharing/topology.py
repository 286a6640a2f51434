"""The paper's view of the pair results: the primary's tree, and where each other source joins it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from monitord.model.doubts import Effect, reasons
from monitord.model.networks import Owners
from monitord.model.pairs import Coverage, PairResult, ReceiverResult, Sources
from monitord.model.report import Join, Overruled, Pair, Status, Topology
from monitord.sharing.observation import Observation
from monitord.sharing.placer import Placements
from probes.evidence import Evidence
from probes.match import Match, Violation, is_cut_short
from probes.router_map import RouterMap


class TopologyBuilder:
    """Keeps the joins of the receivers whose results and placements are as they were."""

    def __init__(self) -> None:
        self._placements: Placements | None = None
        self._results: Mapping[str, ReceiverResult] = {}
        self._joins: dict[Pair, Join] = {}

    def build(
        self,
        seen: Observation,
        pairs: tuple[Sources, ...],
        results: Mapping[str, ReceiverResult],
        placements: Placements,
        routers: RouterMap,
        owners: Owners,
    ) -> Topology:
        if placements is not self._placements:
            self._results, self._joins = {}, {}
        outdated = [name for name, result in results.items() if result is not self._results.get(name)]
        joins = dict(self._joins) if outdated else self._joins
        for source in seen.sources[1:]:
            for receiver in outdated:
                result = results[receiver].pairs[source, seen.sources[0]]
                joins[source, receiver] = _join(source, receiver, result, seen, placements)
        self._placements, self._results, self._joins = placements, results, joins
        return Topology(
            sources=seen.sources,
            receivers=seen.receivers,
            traces=seen.traces,
            graph=routers,
            pairs=pairs,
            results=results,
            tree=tuple(placements.tree.links[link] for link in placements.tree.logical.top_down),
            joins=joins,
            departures=tuple(placements.departures),
            overruled=Counter(join.overruled for join in joins.values() if join.overruled),
            other_flows=seen.other_flows,
            from_stop_set=seen.from_stop_set,
            owners=owners,
        )


def _join(source: str, receiver: str, result: PairResult, seen: Observation, placements: Placements) -> Join:
    found, placement = placements.matches[receiver], placements.joins[source].get(receiver)
    if placement is None:
        traces = filter(None, (seen.traces.get((each, receiver)) for each in (source, seen.sources[0])))
        has_departed = receiver in placements.departures
        return Join(
            source,
            receiver,
            Status.UNKNOWN,
            result=result,
            violations=(Violation.CUT_SHORT,) * any(map(is_cut_short, traces)),
            reason="the primary's path departs from the pinned tree"
            if has_departed
            else (result.doubt(Effect.UNSEEN) or result.doubts[0]).reason,
            first_merge=found.merge_of(source),
        )
    main, *others = found.flow_matches[source, seen.sources[0]]
    is_hidden_on_other_flows = not main.hidden and any(each.hidden for each in others)
    rejoins = (
        receiver in placements.tree.rejoining
        or placement.overruled is Overruled.CONTRADICTED
        or (source, found.original) in placements.contradicted
    )
    other_routers = dict.fromkeys(each.router for each in others if set(each.router).isdisjoint(main.router))
    is_seen = (main.least > 0 or main.is_complete) and not (main.is_cut_short or main.join_may_be_hidden)
    is_explored = result.coverage is not Coverage.UNFINISHED
    is_exact = len(placement.candidates) == 1 and is_seen and is_explored
    is_exact = is_exact and not (seen.is_provisional and main.wanted)
    why_bounded = _why_bounded(main, bool(other_routers)) if is_explored and not is_exact else None
    return Join(
        source,
        receiver,
        Status.EXACT if is_exact else Status.BOUNDED,
        placement.link,
        placement.candidates,
        main,
        result,
        main.violations
        + (Violation.HIDDEN_HOPS,) * is_hidden_on_other_flows
        + (Violation.BRANCH_AND_MEET,) * rejoins,
        _reason(result, why_bounded) if result.doubts else why_bounded,
        found.merge_of(source),
        tuple(other_routers),
        placement.overruled,
    )


def _reason(result: PairResult, why_bounded: str | None) -> str | None:
    """The gravest doubts, and then any about other flows."""
    gravest = (
        reasons(*map(result.doubt, (Effect.UNANSWERED, Effect.STALE)))
        or reasons(*map(result.doubt, (Effect.TUNNELLED, Effect.UNSEEN, Effect.HIDDEN)))
        or reasons(result.doubt(Effect.UNVERIFIED))
    )
    flows = reasons(result.doubt(Effect.UNEXPLORED, Effect.OTHER_FLOWS))
    return ", and ".join(filter(None, [gravest or why_bounded, flows])) or None


def _why_bounded(match: Match, is_balanced: bool) -> str:
    if is_balanced:
        return "load balancing makes the join depend on the flow or the packet"
    if any(not hop.address for step in range(match.least, match.most + 1) for hop in match.hops_at(step)):
        return "a hop at the join is silent"
    if Evidence.TRACES_ONLY in match.evidence:
        return "the traces alone cannot show that the hops before the first shared address are one router"
    return "no alias test settled which hops at the join are one router"
