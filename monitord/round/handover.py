"""Following a receiver's name to a new address, without losing a move that happens just then.

Paths to two addresses cannot be compared. So the new one is traced, then the old one is checked once more,
and the name changes over only if the old paths are as they were.
"""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Collection, Mapping

from monitord.round.vantage_point import VantagePoint
from probes.tracing import Path


class Handover:
    def __init__(self) -> None:
        self._rounds_waited: Counter[str] = Counter()

    async def run(
        self,
        vantage_points: Collection[VantagePoint],
        offered: Mapping[str, str],
        suspected: Collection[str],
        *,
        patience: int,
        deadline: float,
    ) -> list[str]:
        """Gives the receivers that take their offered address now. None waits over `patience` rounds."""
        self._rounds_waited = Counter({name: self._rounds_waited[name] + 1 for name in offered})
        overdue = [name for name in offered if self._rounds_waited[name] > patience]
        tried = {name: address for name, address in offered.items() if name not in {*suspected, *overdue}}
        ready = [*overdue, *await self._rehearse(vantage_points, tried, deadline)] if tried else overdue
        for name in ready:
            del self._rounds_waited[name]
        return ready

    async def _rehearse(
        self, vantage_points: Collection[VantagePoint], tried: Mapping[str, str], deadline: float
    ) -> list[str]:
        successors: dict[VantagePoint, dict[tuple[str, int], Path]] = {}
        moving: set[str] = set()

        async def rehearse(vantage_point: VantagePoint) -> None:
            tracer = vantage_point.tracer
            old = {key: path for key, path in vantage_point.paths.items() if key[0] in tried}
            new = {key: Path(tried[key[0]], key[1], tracer.round_number) for key in old}
            vantage_point.methods.add(tried)
            await tracer.trace(new.values())
            await tracer.check({path: range(1, tracer.settings.max_ttl + 1) for path in old.values()})
            moving.update(name for (name, _), path in old.items() if path in tracer.rerouted)
            successors[vantage_point] = new

        working = [vantage_point for vantage_point in vantage_points if vantage_point.is_free]
        await asyncio.gather(*(vantage_point.run(rehearse, deadline) for vantage_point in working))
        if len(successors) < len(working):  # the deadline came first, or a source failed
            return []
        for vantage_point, paths in successors.items():
            vantage_point.paths |= {key: path for key, path in paths.items() if key[0] not in moving}
        return [name for name in tried if name not in moving]
