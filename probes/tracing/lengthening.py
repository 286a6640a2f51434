"""Guards against lost probes that make a destination seem to have moved behind silent routers."""

from __future__ import annotations

from collections.abc import Mapping

from probes.model import Probe, Trace
from probes.routes import conflicting_ttls
from probes.tracing.path import Path, is_its_arrival
from probes.tracing.waves import Request, Waves

_PROBES, _TRIES = 6, 3
_ANSWERS_THAT_VOUCH = 5


async def undo_false_lengthening(
    traces: Mapping[Path, Trace], waves: Waves, retry_deadline: float
) -> dict[Path, Trace]:
    """Shorten the traces that only gained silent hops at their end, unless more probes bear that out.

    The destination must answer at the new TTL, and not at the old one.
    """
    doubted = {path: new for path, new in traces.items() if path.trace and _only_ends_later(path.trace, new)}

    def requests(path: Path, ttl: int) -> list[Request]:
        probe = Probe(path.destination, ttl, waves.settings.protocol, path.flow)
        return [Request(probe, (path.destination, ttl), _TRIES) for _ in range(_PROBES)]

    asked = {
        path: (requests(path, len(path.hops) + 1), requests(path, len(new.hops) + 1))
        for path, new in doubted.items()
    }
    await waves.settle([each for old, new in asked.values() for each in (*old, *new)], retry_deadline)

    def arrivals(path: Path, answered: list[Request]) -> int:
        return sum(each.reply is not None and is_its_arrival(path, each.reply) for each in answered)

    return {
        path: doubted[path]._replace(hops=doubted[path].hops[: len(path.hops)])
        for path, (old, new) in asked.items()
        if arrivals(path, old) or arrivals(path, new) < _ANSWERS_THAT_VOUCH
    }


def _only_ends_later(old: Trace, new: Trace) -> bool:
    is_longer = old.arrived and new.arrived and len(new.hops) > len(old.hops)
    return is_longer and not conflicting_ttls(old, new)
