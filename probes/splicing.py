"""Traces with revealed routers spliced in. A hop's place counts from 1, and is no longer its TTL."""

from __future__ import annotations

from probes.model import Trace


def as_probed(trace: Trace) -> Trace:
    """Without its revealed hops. The same object if it has none."""
    hops = [hop for hop in trace.hops if hop.revealed_at is None]
    return trace if len(hops) == len(trace.hops) else trace._replace(hops=tuple(hops))


def probed_ttl(trace: Trace, place: int) -> int:
    """The TTL at which the trace's own probes reach a place. For a revealed hop, its tunnel's end."""
    return place - sum(hop.revealed_at is not None for hop in trace.hops[: max(0, place - 1)])
