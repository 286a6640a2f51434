"""The places where a join is known to be: one for each pair of ECMP paths.

It has moved when the place where it was is no longer among them.
"""

from __future__ import annotations

from enum import Enum, auto

from monitord.changes.moving import has_moved
from monitord.changes.observed_join import summarise
from monitord.changes.shared_routers import shares_other_routers
from monitord.model.doubts import Effect
from monitord.model.events import Kind
from monitord.model.memory import ObservedJoin
from monitord.sharing.observation import Observation
from monitord.sharing.receiver_matches import FlowMatches, ReceiverMatches
from probes.evidence import Evidence
from probes.match import OPEN, Match
from probes.routers.graph import RouterGraph
from probes.routes import conflicting_ttls


class OldPlace(Enum):
    """Whether some pair of ECMP paths still joins where a join was."""

    KEPT = auto()
    KEPT_BY_OTHER_FLOWS = auto()  # the main traces join elsewhere, but may come back
    LEFT = auto()
    UNSETTLED = auto()


def most_shared_by_any_flows(
    found: ReceiverMatches, sources: tuple[str, str], receiver: str, seen: Observation, graph: RouterGraph
) -> int:
    if any(seen.doubt((source, receiver), Effect.UNEXPLORED, Effect.TUNNELLED) for source in sources):
        return OPEN
    flows = found.across_flows(sources, graph)
    return flows.worst[1] if flows else 0


def observed_join(
    kind: Kind, sources: tuple[str, str], found: ReceiverMatches, graph: RouterGraph
) -> ObservedJoin:
    flow_matches = found.flow_matches[sources]
    observed = summarise(flow_matches, graph)
    if kind != "merge":
        return observed
    if Evidence.TRACES_ONLY not in flow_matches[0].evidence:  # where tests have failed, a presumption is weak
        observed = observed._replace(presumed=observed.least)
    # The first merge may be earlier, with a source whose join is not settled.
    rivals = (each[0] for other in found.inputs[0] if (each := found.flow_matches.get((sources[0], other))))
    reach = [
        each.most + _parts_untested(each)
        for each in rivals
        if each is not flow_matches[0] and each.ends[0] == flow_matches[0].ends[0]
    ]
    return observed._replace(most=max([observed.most, *reach]))


def _parts_untested(match: Match) -> bool:
    """Whether tests failed to confirm that two hops, which enter the join by other addresses, are apart."""
    is_presumed = match.most < len(match.steps) and match.steps[-1].evidence is Evidence.OTHER_INTERFACE
    return is_presumed and Evidence.TRACES_ONLY not in match.evidence


def old_place(
    kind: Kind, old: ObservedJoin, new: ObservedJoin, flow_matches: FlowMatches, graph: RouterGraph
) -> OldPlace:
    if not set(old.elsewhere).isdisjoint(new.router):
        return OldPlace.KEPT
    main_differs = differs(kind, old, new, graph)
    if not main_differs:
        # Routes that change during a trace look like per-packet balancing, so that settles nothing at first.
        is_settled = main_differs is False and (old.is_per_packet_balanced or not new.is_per_packet_balanced)
        return OldPlace.KEPT if is_settled else OldPlace.UNSETTLED
    found = OldPlace.LEFT
    for each in flow_matches[1:]:
        flow_differs = differs(kind, old, summarise((each,), graph), graph)
        if flow_differs is False:
            return OldPlace.UNSETTLED if new.is_per_packet_balanced else OldPlace.KEPT_BY_OTHER_FLOWS
        if flow_differs is None:
            found = OldPlace.UNSETTLED
    return found


def is_on_another_ecmp_path(old: ObservedJoin, new: ObservedJoin) -> bool:
    return any(conflicting_ttls(before, now) for _, before, now in old.beside(new.sides))


def contradict_outright(old: ObservedJoin, new: ObservedJoin) -> bool:
    """Two proofs of different joins cannot both be of one route, whichever hops were silent."""
    return old.other == new.other and old.least == old.most != new.least == new.most


def differs(kind: Kind, old: ObservedJoin, new: ObservedJoin, graph: RouterGraph) -> bool | None:
    verdicts = [has_moved(old, new, graph)]
    if kind == "join":
        verdicts.append(shares_other_routers(old, new, graph))
    return any(verdicts) or (None if None in verdicts else False)
