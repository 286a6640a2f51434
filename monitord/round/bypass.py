"""Noticing a reroute whose only sign is that a hop falls silent."""

from __future__ import annotations

from collections.abc import Collection

from monitord.round.vantage_point import VantagePoint
from probes.interfaces import interface_key
from probes.model import SILENT
from probes.routers.graph import RouterGraph
from probes.tracing import Path


def paths_near_new_silence(vantage_points: Collection[VantagePoint]) -> list[tuple[str, str, Path]]:
    """Each source's path to the receivers toward which a hop has just stopped answering, as more may."""
    receivers = {
        receiver
        for vantage_point in vantage_points
        if not vantage_point.tracer.is_rate_limited
        for (receiver, _), path in vantage_point.paths.items()
        if not (path.ecmp_paths or path.is_lossy) and path.newly_unheard
    }
    return [
        (vantage_point.name, receiver, path)
        for vantage_point in vantage_points
        for receiver in sorted(receivers)
        if (path := vantage_point.paths.get((receiver, 0))) and path.trace
    ]


def forget_bypassed_hops(vantage_points: Collection[VantagePoint], graph: RouterGraph) -> None:
    """A router that answers on other paths, and no longer on this one, may have a silent one in its place."""
    unheard = [
        (vantage_point, path, ttl)
        for vantage_point in vantage_points
        for path in vantage_point.paths.values()
        for ttl in path.unheard_again
        # Where nothing answers beyond it any more, the path is down, and is kept as it was last seen.
        if not (path.ecmp_paths or path.is_lossy) and (path.heard >> ttl or not path.traces[0].arrived)
    ]
    if not unheard:
        return
    heard = {
        (vantage_point.name, hop.address)
        for vantage_point in vantage_points
        for path in vantage_point.paths.values()
        for ttl, hop in enumerate(path.trace.hops if path.trace else (), 1)
        if hop.address and path.was_heard(ttl)
    }
    listeners: dict[str, set[str]] = {}
    for source, address in heard:
        listeners.setdefault(graph.proven_key(interface_key(source, address)), set()).add(source)
    for vantage_point, path, ttl in unheard:
        address = str(path.traces[0].hops[ttl - 1].address)
        heard_by = listeners.get(graph.proven_key(interface_key(vantage_point.name, address)), set())
        if heard_by and not (vantage_point.tracer.is_rate_limited and vantage_point.name in heard_by):
            path.set_hop(ttl, SILENT)
            path.has_shifted = True
    for _, path, _ in unheard:
        path.drop_silent_end()
