"""Following each source's uplinks from round to round. A change of uplink is no move of a join."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Mapping

from monitord.round.vantage_point import VantagePoint
from probes.exits import Uplink, family_name
from probes.model import ProbeError

_Uplinks = Mapping[str, frozenset[Uplink]]  # by address family


async def follow_uplinks(
    vantage_points: Collection[VantagePoint], addresses: Mapping[str, str | None]
) -> None:
    """Before a round. It takes down a source that cannot send, or that has fallen to another's uplink."""
    destinations = {address for address in addresses.values() if address}
    await asyncio.gather(*(each.look(destinations) for each in vantage_points if each.is_free))
    in_use = {each: _in_use(each) for each in vantage_points if each.is_free and each.guard.view}
    homes = {each: {**in_use.get(each, {}), **each.home} for each in vantage_points}
    for vantage_point, uplinks in in_use.items():
        others = {
            each.name: homes[each] for each in vantage_points if vantage_point.shares_its_host_with(each)
        }
        for family, now in uplinks.items():
            _follow(vantage_point, family, now, others)


def _in_use(vantage_point: VantagePoint) -> _Uplinks:
    found: dict[str, set[Uplink]] = {}
    for way_out, destination in vantage_point.guard.examples.items():
        if way_out.uplink and not way_out.is_direct:
            found.setdefault(family_name(destination), set()).add(way_out.uplink)
    return {family: frozenset(uplinks) for family, uplinks in found.items()}


def _follow(
    vantage_point: VantagePoint, family: str, now: frozenset[Uplink], others: Mapping[str, _Uplinks]
) -> None:
    home = vantage_point.home.get(family, now)
    lost, gained = home - now, now - home
    exits = vantage_point.guard.exits if lost and gained else {}
    diverted = [
        key
        for key, path in vantage_point.paths.items()
        if path.destination in exits and exits[path.destination].uplink in gained
    ]
    if diverted:
        before, after = min(lost, key=str), min(gained, key=str)
        users = {uplink: name for name, homes in others.items() for uplink in homes.get(family, ())}
        # One that shared its uplink before stands for none, and is free to follow the routes.
        if (taken := gained & users.keys()) and lost.isdisjoint(users):
            after = min(taken, key=str)
            vantage_point.fail(
                ProbeError(
                    f"it has failed over from {before} to {after}, the uplink of {users[after]}: "
                    f"restore the route by {before.interface}; `interface` binds a source to one uplink"
                )
            )
            return
        if before.interface != after.interface:
            vantage_point.changeover = (
                f"it has changed over from {before} to {after}, so its paths started afresh"
            )
            for key in diverted:
                del vantage_point.paths[key]
    # An uplink whose receivers have no route for now may yet be replaced by another.
    is_between_routes = not gained and any(
        each.fault and family_name(destination) == family
        for each, destination in vantage_point.guard.examples.items()
    )
    vantage_point.home[family] = home if is_between_routes else now
