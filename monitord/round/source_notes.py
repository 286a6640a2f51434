"""What the sources' own hosts add to an observation."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations

from monitord.model.report import Pair
from monitord.round.source_facts import common_uplink, why_tunnel_hides
from monitord.round.vantage_point import VantagePoint
from monitord.sharing.observation import Observation
from monitord.sharing.reasons import with_cause


def with_source_notes(seen: Observation, vantage_points: Collection[VantagePoint]) -> Observation:
    silences = explained_silences(vantage_points)
    known = [each for each in vantage_points if each.guard.view]
    return replace(
        seen,
        silences=silences,
        unanswered={pair: with_cause(reason, silences.get(pair)) for pair, reason in seen.unanswered.items()},
        tunnelled={
            pair: why for each in vantage_points for pair, why in _tunnelled(each, vantage_points).items()
        },
        same_uplink={
            frozenset((one.name, other.name)): str(uplink)
            for one, other in combinations(known, 2)
            if (uplink := common_uplink(one, other))
        },
        own_protocol={name for each in list(vantage_points)[:1] for name in each.methods.by_receiver},
    )


def explained_silences(vantage_points: Collection[VantagePoint]) -> dict[Pair, str]:
    """The cause and the cure, for each receiver that does not answer a source, where they are known."""
    found = {}
    for vantage_point in vantage_points:
        foreign = any(each.address_owner for each in vantage_point.guard.examples)
        if not (vantage_point.blocked or vantage_point.diagnosis.hints or foreign):
            continue
        for (receiver, flow), path in vantage_point.paths.items():
            if not (flow or path.reachable):
                way_out = vantage_point.guard.exits.get(path.destination)
                cause = vantage_point.blocked.get(path.destination) or vantage_point.diagnosis.hints.get(
                    path.destination
                )
                if cause := cause or (way_out and way_out.why_misrouted):
                    found[vantage_point.name, receiver] = cause
    return found


def _tunnelled(vantage_point: VantagePoint, vantage_points: Collection[VantagePoint]) -> dict[Pair, str]:
    if not vantage_point.has_a_tunnel:
        return {}
    if vantage_point.guard.view is None:
        remembered = f"{vantage_point.name} leaves by a tunnel that hides the routers under it"
        return {(vantage_point.name, receiver): remembered for receiver, _ in vantage_point.paths}
    reasons = {
        each: why_tunnel_hides(vantage_point, each, vantage_points)
        for each in vantage_point.guard.examples
        if each.tunnel
    }
    exits = vantage_point.guard.exits
    return {
        (vantage_point.name, receiver): reasons[way_out]
        for (receiver, _), path in vantage_point.paths.items()
        if (way_out := exits.get(path.destination)) and way_out in reasons
    }
