"""One long-lived prober for each source that daemons name, since a source's flows depend on its name."""

from __future__ import annotations

import asyncio
import dataclasses
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from probes.backends.agent.wire import Source
from probes.backends.sockets.local import LocalProber
from probes.model import ProbeError, ProberStats

MAX_PROBERS = 16


@dataclasses.dataclass
class PooledProber:
    prober: LocalProber
    users: int = 0
    reported: ProberStats = dataclasses.field(default_factory=ProberStats)

    def new_counts(self) -> dict[str, int]:
        """How far each of the prober's counts has grown since the last call."""
        before, self.reported = dataclasses.asdict(self.reported), dataclasses.replace(self.prober.stats)
        return {key: count - before[key] for key, count in dataclasses.asdict(self.reported).items()}


class ProberPool:
    def __init__(self, selectors: dict[str, Any]) -> None:
        self.selectors = selectors
        self._probers: dict[Source, PooledProber] = {}  # the least recently used first
        self._opening = asyncio.Lock()

    @asynccontextmanager
    async def prober_for(self, source: Source) -> AsyncIterator[PooledProber]:
        async with self._opening:
            pooled = self._probers.pop(source, None) or await self._open(source)
            self._probers[source] = pooled
        pooled.users += 1
        try:
            yield pooled
        except ProbeError:
            # Fresh sockets cure some failures, such as an interface that was made again.
            if self._probers.get(source) is pooled:
                del self._probers[source]
            raise
        finally:
            pooled.users -= 1
            if not pooled.users and self._probers.get(source) is not pooled:
                await pooled.prober.close()

    async def close(self) -> None:
        """Close the idle probers now, and the others when their batches end."""
        probers, self._probers = self._probers, {}
        for pooled in probers.values():
            if not pooled.users:
                await pooled.prober.close()

    async def _open(self, source: Source) -> PooledProber:
        idle = [key for key, pooled in self._probers.items() if not pooled.users]
        outdated = [key for key in idle if key.name == source.name]
        for key in outdated or (idle[:1] if len(self._probers) >= MAX_PROBERS else []):
            await self._probers.pop(key).prober.close()
        if len(self._probers) >= MAX_PROBERS:
            raise ProbeError(f"{MAX_PROBERS} sources are using this agent already; run another agent")
        prober = LocalProber(
            source.name, rate=source.rate, protocol=source.protocol, port=source.port, **self.selectors
        )
        await prober.open()
        return PooledProber(prober)
