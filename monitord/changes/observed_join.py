"""What is remembered of a join from round to round, and how an event describes it."""

from __future__ import annotations

from monitord.model.events import Place
from monitord.model.memory import ObservedJoin
from monitord.model.pairs import describe_shared
from monitord.sharing.receiver_matches import FlowMatches
from probes.evidence import Evidence
from probes.interfaces import interface_key
from probes.match import Match, Violation, is_cut_short
from probes.routers.graph import RouterGraph
from probes.routes import addresses_on


def summarise(flow_matches: FlowMatches, graph: RouterGraph) -> ObservedJoin:
    main = flow_matches[0]
    least = main.highest
    presumed = least + (main.likeliest > least and _may_be_presumed(main, least + 1, graph))
    readings = flow_matches[1:] if Violation.PER_PACKET in main.violations else ()
    elsewhere = tuple(sorted({address for each in readings for address in each.router}))
    tail = (least, presumed, main.likeliest, _most(main))
    sides = (main.ours, main.theirs)
    tunnelled = tuple(each.end.source for each in main.hidden_at_the_join) if main.hidden else ()
    return ObservedJoin(
        sides,
        main.ends,
        *tail,
        main.router,
        elsewhere,
        main.shared_routers,
        main.is_open,
        tunnelled,
    )


def event_place(join: ObservedJoin, graph: RouterGraph) -> Place:
    return Place(
        other=join.other,
        router=list(join.router),
        shared_hops=join.likeliest,
        path=addresses_on(join.sides[0].trace),
        other_path=addresses_on(join.sides[1].trace),
        ttl=join.ttl_at(0, join.likeliest),
        other_ttl=join.ttl_at(1, join.likeliest),
        certain=join.shows_a_join
        and not join.tunnelled
        and not any(is_cut_short(side.trace) for side in join.sides)
        and all(each.certain for each in join.shared or () if each not in join.above),
        shared_routers=[describe_shared(join.sides, each, graph) for each in join.shared or ()],
        open=join.is_open,
    )


def _may_be_presumed(match: Match, step: int, graph: RouterGraph) -> bool:
    """Whether two hops before one address behave alike, to probes that expire there and to pings."""
    behaviour = {
        (
            bool(hop.address),
            bool(hop.address) and graph.has_answered(interface_key(side.source, str(hop.address))),
        )
        for side, hop in zip(match.sides, match.hops_at(step), strict=True)
    }
    return len(behaviour) == 1 and match.steps[step - 1].evidence is Evidence.HOP_BEFORE


def _most(match: Match) -> int:
    steps = range(match.likeliest, match.most) if Evidence.TRACES_ONLY in match.evidence else ()
    return next(
        (step for step in steps if match.steps[step].evidence is Evidence.OTHER_INTERFACE), match.most
    )
