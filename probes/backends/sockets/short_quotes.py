"""Unprivileged probing past routers that quote only the UDP header.

The error queue then shows the flow but nothing of the probe, so such a flow gets one probe at a time.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from probes.backends.sockets.ledger import Batch
from probes.model import Probe, Reply

_NO_TOKEN = 0  # never issued
_MAX_FLOWS = 1 << 16


@dataclass(slots=True)
class _Flow:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    batch: Batch | None = None  # holds the one probe in flight
    unsettled_at: float = 0.0  # the last time that a reply was missing, or came unasked


class ShortQuotes:
    def __init__(self) -> None:
        self._flows: dict[tuple[str, int], _Flow] = {}

    def __bool__(self) -> bool:
        return bool(self._flows)

    def affects(self, probe: Probe) -> bool:
        return (probe.destination, probe.flow) in self._flows

    def sole_token(self, key: tuple[str, int]) -> int:
        """The token for a reply without one, by destination and flow. It matches nothing where in doubt."""
        if key not in self._flows and len(self._flows) >= _MAX_FLOWS:
            return _NO_TOKEN
        flow = self._flows.setdefault(key, _Flow())
        if flow.batch is not None and flow.batch.tokens:
            return flow.batch.tokens[0]
        flow.unsettled_at = time.monotonic()
        return _NO_TOKEN

    async def send_alone(
        self, probe: Probe, timeout: float, exchange: Callable[[Batch], Awaitable[None]]
    ) -> Reply | None:
        flow = self._flows[probe.destination, probe.flow]
        async with flow.turn:
            # Lets a late reply pass, which would otherwise be taken for this probe's.
            await asyncio.sleep(max(0.0, flow.unsettled_at + timeout - time.monotonic()))
            batch = flow.batch = Batch(1)
            try:
                await exchange(batch)
            finally:
                flow.batch = None
                if batch.tokens and batch.replies[0] is None:
                    flow.unsettled_at = time.monotonic()
            return batch.replies[0]
