"""Asking each source's host about its gateways, once the probes have made it find their MAC addresses."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

from monitord.round.vantage_point import Job, VantagePoint
from probes.exits import Uplink, family_name
from probes.gateways import Gateway
from probes.routers.alias_tests.tester import Prefixes, is_forbidden


def learning_gateways(vantage_points: Collection[VantagePoint], never_probe: Prefixes) -> Job:
    """A source that is down keeps the gateways that its paths were traced by."""
    first_hops = {each.name: _first_hops(each) for each in vantage_points if each.guard.view}
    targets = {
        (gateway.machine, gateway.source, target)
        for each in vantage_points
        for gateway, _ in _gateways(each, first_hops.get(each.name, ()))
        for target in ([gateway.routable_address] if gateway.routable_address else first_hops[each.name])
        if not is_forbidden(target, never_probe)
    }

    async def learn(vantage_point: VantagePoint) -> None:
        guard, name = vantage_point.guard, vantage_point.name
        if any(each.is_provisional for each in guard.examples):
            await guard.look_again()
        if guard.view is None:
            return
        others = {
            each for machine, source, each in targets if machine == guard.view.machine and source != name
        }
        exits = await guard.exits_toward(others) if others else {}
        routed = {
            target: each.uplink
            for target, each in sorted(exits.items())
            if not (each.is_direct or each.fault or each.why_silent)
        }
        found = [
            gateway._replace(routed_here=_routed_through(gateway, uplink, routed))
            for gateway, uplink in _gateways(vantage_point, first_hops.get(name, ()))
        ]
        # An address family that has no route for now keeps its paths, and so its gateways.
        families = {each.family for each in found}
        vantage_point.gateways = found + [
            each for each in vantage_point.gateways if each.family not in families
        ]

    return learn


def _first_hops(vantage_point: VantagePoint) -> set[str]:
    traces = (path.trace for path in vantage_point.paths.values())
    return {address for trace in traces if trace and trace.hops and (address := trace.hops[0].address)}


def _gateways(vantage_point: VantagePoint, first_hops: Collection[str]) -> Iterator[tuple[Gateway, Uplink]]:
    view = vantage_point.guard.view
    if view is None:
        return
    exits = {
        (family_name(destination), each.uplink): each
        for each, destination in vantage_point.guard.examples.items()
        if each.uplink and not each.is_direct
    }
    # The neighbour table forgets, as when a link flaps.
    known = {(each.interface, each.address): each.macs for each in vantage_point.gateways}
    for family, uplink in sorted(exits, key=str):
        way_out = exits[family, uplink]
        address = way_out.gateway or way_out.peer
        macs = {**known.get((uplink.interface, address), {}), **dict(way_out.neighbours)}
        gateway = Gateway(
            vantage_point.name,
            family,
            view.machine,
            view.namespace,
            uplink.interface,
            address,
            is_peer=way_out.peer is not None and way_out.peer == address,
            is_on_usb=way_out.is_on_usb,
            subnets=list(way_out.subnets),
            macs={each: mac for each, mac in macs.items() if each == address or each in first_hops},
            routed_here=[],
        )
        yield gateway, uplink


def _routed_through(gateway: Gateway, uplink: Uplink, routed: Mapping[str, Uplink | None]) -> list[str]:
    return [target for target, by in routed.items() if by == uplink and target != gateway.address]
