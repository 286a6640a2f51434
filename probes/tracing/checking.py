"""Comparing the replies to routine checks with the known trace of a path."""

from __future__ import annotations

from collections.abc import Mapping

from probes.model import SILENT, Reply, ReplyKind, Trace, TraceEnd
from probes.routes import hop_at
from probes.tracing.path import Path, hop_from, is_its_arrival, responder
from probes.tracing.retracing import Seen
from probes.tracing.waves import Request, Waves


def next_to_news(owners: Mapping[Request, Path], waves: Waves) -> dict[Path, list[int]]:
    """The TTLs to probe next, because a reply hinted at a change beside them.

    A hop that falls silent, or starts to answer, may be another router, and its neighbours will tell. If the
    destination's return path has changed, the last hop's may have too.
    """
    plans: dict[Path, list[int]] = {}
    for request, path in owners.items():
        ttl = request.probe.ttl
        if path.trace and ttl <= len(path.trace.hops):
            was_silent = path.trace.hops[ttl - 1].address is None
            if was_silent == bool(request.reply) and not waves.is_limiting(request.router):
                is_the_end = ttl == len(path.trace.hops) and not (
                    path.trace.arrived or path.missed_twice >> ttl & 1
                )
                plans.setdefault(path, []).extend(range(1, ttl) if is_the_end else [max(1, ttl - 1), ttl + 1])
        elif path.trace and ttl > 1 and request.reply and request.reply.ttl != path.trace.reply_ttl:
            plans.setdefault(path, []).append(ttl - 1)
    return plans


def forget_displaced_hops(owners: Mapping[Request, Path], waves: Waves) -> None:
    """A hop that falls silent just as its neighbour starts to answer may have changed places with it."""
    for request, path in owners.items():
        ttl = request.probe.ttl
        is_beside = path.woke >> ttl - 1 & 0b101 and path.trace and ttl <= len(path.trace.hops)
        if is_beside and not (path.was_heard(ttl) or path.is_lossy or waves.is_limiting(request.router)):
            path.set_hop(ttl, SILENT)
            path.unsettled = 1


def agrees_with(path: Path, ttl: int, reply: Reply) -> bool:
    """Record one reply on the path. Returns False if the reply contradicts the known trace."""
    trace = path.trace
    assert trace is not None
    if reply.origin and reply.origin != trace.origin:
        if trace.origin:
            return False
        trace = path.trace = trace._replace(origin=reply.origin)
    arrived = is_its_arrival(path, reply)
    if not arrived and reply.kind is not ReplyKind.TIME_EXCEEDED:
        path.refused_by = reply.address
        if trace.end is TraceEnd.UNREACHABLE:
            path.heard |= 1 << ttl
        return any(hop.address == reply.address for hop in trace.hops)
    if ttl > len(trace.hops):
        agrees = trace.arrived if arrived else trace.end is TraceEnd.LOOP
        if agrees and trace.arrived:
            path.reachable, path.silent_rounds = True, 0
            if reply.ttl != trace.reply_ttl:
                path.trace = trace._replace(reply_ttl=reply.ttl)
    else:
        agrees = reply.kind is ReplyKind.TIME_EXCEEDED and _hop_agrees(path, trace, ttl, reply)
    path.heard |= agrees << ttl
    if agrees and path.in_question >> ttl & 1:
        path.in_question = 0
    return agrees


def _hop_agrees(path: Path, trace: Trace, ttl: int, reply: Reply) -> bool:
    hop = trace.hops[ttl - 1]
    if hop.address is None or hop.inferred:
        if hop.address != reply.address and path.ecmp_paths and not _fills_the_gap(path, ttl, reply.address):
            return False
        path.set_hop(ttl, hop_from(reply))
        if hop.address not in (None, reply.address):
            hops = (SILENT if each.inferred else each for each in path.traces[0].hops)
            path.trace = trace._replace(hops=tuple(hops))
            path.unsettled = 1
        path.woke |= (hop.address is None) << ttl
        path.has_shifted |= bool(hop.address is None and path.missed_twice >> ttl & 1)
        return True
    # Under load balancing, replies take several return paths, so their TTL may vary.
    is_news = reply.labels != hop.labels or (reply.ttl != hop.reply_ttl and not path.ecmp_paths)
    if path.fresh and reply.address not in hop.addresses:
        path.unsettled = 1
    elif reply.address == hop.address and is_news and not hop.others:
        path.set_hop(ttl, hop_from(reply))
    return reply.address in hop.addresses


def ecmp_path_showing(path: Path, seen: Seen) -> Trace | None:
    """The known ECMP path that explains the first of these replies, if known ones explain them all."""
    if not path.ecmp_paths or any(
        reply.origin not in (None, path.traces[0].origin) for reply in seen.values()
    ):
        return None
    showing = [
        [
            ecmp_path
            for ecmp_path in path.ecmp_paths
            if responder(path, reply) in hop_at(ecmp_path, ttl).addresses
        ]
        for ttl, reply in sorted(seen.items())
    ]
    return showing[0][0] if all(showing) else None


def _fills_the_gap(path: Path, ttl: int, address: str) -> bool:
    """Whether a known ECMP path has this address at this TTL, followed by the main trace's next hop."""
    main = path.traces[0]
    return any(
        hop_at(ecmp_path, ttl).address == address
        and hop_at(ecmp_path, ttl + 1).address == hop_at(main, ttl + 1).address
        for ecmp_path in path.ecmp_paths
    )
