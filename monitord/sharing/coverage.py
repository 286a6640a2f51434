"""How much of two paths a round has looked at: which flows, and whether as far as the receiver."""

from __future__ import annotations

from monitord.model.report import Coverage
from monitord.sharing.observation import Observation
from probes.match import Match
from probes.routers.graph import RouterGraph


def flow_coverage(
    match: Match, receiver: str, seen: Observation, graph: RouterGraph
) -> tuple[Coverage, str | None]:
    """With why other flows may share other routers, if they may, in words that follow "as"."""
    pairs = [(side.source, receiver) for side in match.sides]
    if pairs[0] in seen.exploration:
        reason = next(filter(None, map(seen.exploration.get, pairs)), None)
        return Coverage.UNFINISHED if reason else Coverage.ALL, reason
    if any(seen.other_flows.get(pair) for pair in pairs) or graph.behaviour.is_balanced:
        return Coverage.SOME, "load balancing was seen, but other flows were not looked at"
    return Coverage.SOME, None


def why_unanswered(match: Match, receiver: str, seen: Observation) -> str | None:
    """The routers may still answer, and show a move. But what follows the last of them is unseen."""
    return next(filter(None, (seen.unanswered.get((side.source, receiver)) for side in match.sides)), None)
