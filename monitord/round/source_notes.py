"""What the sources' own hosts add to an observation."""

from __future__ import annotations

from collections.abc import Collection
from itertools import combinations

from monitord.model.doubts import Doubt, DoubtKind
from monitord.model.report import Pair
from monitord.round.source_facts import common_uplink, why_tunnel_hides
from monitord.round.vantage_point import VantagePoint


def common_uplinks(vantage_points: Collection[VantagePoint]) -> dict[frozenset[str], str]:
    """By the names of two sources that leave by one uplink."""
    known = [each for each in vantage_points if each.guard.view]
    return {
        frozenset((one.name, other.name)): str(uplink)
        for one, other in combinations(known, 2)
        if (uplink := common_uplink(one, other))
    }


def explained_silences(vantage_points: Collection[VantagePoint]) -> dict[Pair, str]:
    """The cause and the cure, for each receiver that does not answer a source, where they are known."""
    found = {}
    for vantage_point in vantage_points:
        foreign = any(each.why_misrouted for each in vantage_point.guard.examples)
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


def tunnel_doubts(vantage_point: VantagePoint, vantage_points: Collection[VantagePoint]) -> dict[str, Doubt]:
    """By receiver, for the paths that start in a tunnel."""
    if not vantage_point.has_a_tunnel:
        return {}
    if vantage_point.guard.view is None:
        remembered = DoubtKind.REMEMBERED_TUNNEL.of(source=vantage_point.name)
        return {receiver: remembered for receiver, _ in vantage_point.paths}
    doubts = {
        each: DoubtKind.SOURCE_TUNNEL.of(tunnel=why_tunnel_hides(vantage_point, each, vantage_points))
        for each in vantage_point.guard.examples
        if each.tunnel
    }
    exits = vantage_point.guard.exits
    return {
        receiver: doubts[way_out]
        for (receiver, _), path in vantage_point.paths.items()
        if (way_out := exits.get(path.destination)) and way_out in doubts
    }
