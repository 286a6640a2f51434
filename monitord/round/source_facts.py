"""What the operator should know of how the sources leave, alone and side by side."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from monitord.model.report import Caution, CautionKind, SourceFacts
from monitord.round.vantage_point import VantagePoint
from probes.exits import Exit, Uplink


def source_facts(vantage_point: VantagePoint, vantage_points: Collection[VantagePoint]) -> SourceFacts:
    exits = list(vantage_point.guard.examples) if vantage_point.is_in_view else []
    routed = (
        Exit(
            each.interface,
            each.address,
            each.gateway,
            address_owner=each.address_owner,
            tunnel=each.tunnel,
            underlay=each.underlay,
        )
        for each in exits
    )
    homes = {uplink.interface for uplinks in vantage_point.home.values() for uplink in uplinks}
    return SourceFacts(
        (vantage_point.interface,) if vantage_point.interface else tuple(sorted(homes)),
        tuple(sorted({each for each in routed if each.interface}, key=lambda each: str(each[:3]))),
        tuple(sorted(set(_cautions(vantage_point, exits, vantage_points)))),
    )


def _cautions(
    vantage_point: VantagePoint, exits: list[Exit], vantage_points: Collection[VantagePoint]
) -> Iterator[Caution]:
    if vantage_point.changeover:
        yield Caution(CautionKind.CHANGED_OVER, vantage_point.changeover)
    if vantage_point.down_reason is None:
        yield from (Caution(CautionKind.BLOCKED, cause) for cause in set(vantage_point.blocked.values()))
    for other in vantage_points if not vantage_point.failure else ():
        uplink = None if other.failure else common_uplink(vantage_point, other)
        if uplink and (advice := _how_to_part(vantage_point, other, uplink)):
            yield Caution(CautionKind.SAME_UPLINK, f"it leaves by {uplink}, as {other.name} does: {advice}")
    for each in exits:
        if each.why_misrouted:
            yield Caution(CautionKind.FOREIGN_ADDRESS, each.why_misrouted)
        if each.tunnel:
            yield Caution(CautionKind.TUNNEL, why_tunnel_hides(vantage_point, each, vantage_points))


def _how_to_part(one: VantagePoint, other: VantagePoint, uplink: Uplink) -> str | None:
    """None where they are meant to leave by one uplink, and to part at the operator's own gateway."""
    is_misrouted = any(way_out.address_owner for each in (one, other) for way_out in each.guard.examples)
    if uplink.gateway and _as_seen_by(uplink, one) != _as_seen_by(uplink, other) and not is_misrouted:
        # Traces may know it by another address, as behind VRRP or a link-local gateway.
        first_hops = _first_hops(one, uplink)
        if one.own.has_any([uplink.gateway, *first_hops]):
            return None
        gateway = min(first_hops, default=uplink.gateway)
        return f"if {gateway} is your own firewall, and chooses the line, list it under `own`"
    interfaces = one.guard.view.interfaces if one.guard.view else None
    if interfaces is None or interfaces - {uplink.interface}:
        return "bind each to its own with `interface`"
    return "give each the `source_address`, `dscp` or `source_ports` by which your firewall chooses its line"


def _as_seen_by(uplink: Uplink, source: VantagePoint) -> tuple[object, ...]:
    """What the gateway could choose a line by."""
    addresses = {each.address for each in source.guard.examples if each.uplink == uplink}
    return addresses, source.dscp, source.source_ports


def _first_hops(source: VantagePoint, uplink: Uplink) -> set[str]:
    exits = source.guard.exits
    traces = (each.trace for each in source.paths.values() if each.trace and each.destination in exits)
    hops = (each.hops[0] for each in traces if each.hops and exits[each.destination].uplink == uplink)
    return {hop.address for hop in hops if hop.address}


def common_uplink(one: VantagePoint, other: VantagePoint) -> Uplink | None:
    """One that both take toward the same receiver."""
    if not one.shares_its_host_with(other) or _uplinks(one).isdisjoint(_uplinks(other)):
        return None
    theirs = other.guard.exits
    common = {
        ours.uplink
        for destination, ours in one.guard.exits.items()
        if ours.uplink
        and not ours.is_direct
        and destination in theirs
        and theirs[destination].uplink == ours.uplink
    }
    return min(common, key=str, default=None)


def why_tunnel_hides(
    vantage_point: VantagePoint, tunnel: Exit, vantage_points: Collection[VantagePoint]
) -> str:
    """No trace shows the routers under a tunnel, so it may share any of them."""
    what = f"{vantage_point.name} leaves by {tunnel.interface}, a {tunnel.tunnel} tunnel"
    if tunnel.underlay is None:
        machine = vantage_point.guard.view and vantage_point.guard.view.machine
        near = [
            each.name
            for each in vantage_points
            if each.guard.view and each.guard.view.machine == machine and tunnel.uplink not in _uplinks(each)
        ]
        whose = f" may ride on the uplink of {' or '.join(near[:3])}, and" if near else ""
        return f"{what} that{whose} hides the routers under it"
    users = [
        each.name
        for each in vantage_points
        if vantage_point.shares_its_host_with(each)
        and any(tunnel.underlay in (other.uplink, other.underlay) for other in each.guard.examples)
    ]
    whose = f", the uplink of {users[0]}," if users else ""
    return f"{what} that rides on {tunnel.underlay.interface}{whose} and hides the routers under it"


def _uplinks(vantage_point: VantagePoint) -> set[Uplink | None]:
    return {each.uplink for each in vantage_point.guard.examples if each.uplink and not each.is_direct}
