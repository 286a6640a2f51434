"""Bounds the sockets of unprivileged probing, which takes one for each address family and flow."""

from __future__ import annotations

import asyncio
import socket
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

from probes.model import Probe

SocketKey = tuple[int, int]  # the address family and the flow

# Together these keep even an agent's 16 sources below the usual limit of 1,024 descriptors.
MAX_LEASED = 48
MAX_IDLE = 8
# Well below MAX_LEASED, so that a long batch on a few flows holds up no other.
_MAX_IN_A_PART = 16
_FAMILY = {False: socket.AF_INET, True: socket.AF_INET6}  # by whether an address has a colon


def socket_keys(probes: Sequence[Probe]) -> set[SocketKey]:
    return {(_FAMILY[":" in probe.destination], probe.flow) for probe in probes}


def parts_to_lease(probes: Sequence[Probe]) -> Sequence[Sequence[int]]:
    """Places in the batch. All probes of a socket are in one part, and so wait out their silences at once."""
    keys = socket_keys(probes)
    if len(keys) <= _MAX_IN_A_PART:
        return [range(len(probes))]
    part_of = {key: rank // _MAX_IN_A_PART for rank, key in enumerate(sorted(keys))}
    parts: dict[int, list[int]] = {}
    for place, probe in enumerate(probes):
        parts.setdefault(part_of[_FAMILY[":" in probe.destination], probe.flow], []).append(place)
    return list(parts.values())


class Leases:
    """Knows which sockets have probes waiting, and has the longest unused of the others closed."""

    def __init__(self, close: Callable[[SocketKey], None]) -> None:
        self._close = close
        self._users: Counter[SocketKey] = Counter()
        self._idle: dict[SocketKey, None] = {}  # the least recently used first
        self._freed = asyncio.Event()

    @asynccontextmanager
    async def lease(self, keys: set[SocketKey]) -> AsyncIterator[None]:
        # All at once: two batches that each held some could wait for each other.
        while len(self._users.keys() | keys) > MAX_LEASED:
            self._freed.clear()
            await self._freed.wait()
        self._users.update(keys)
        for key in keys:
            self._idle.pop(key, None)
        try:
            yield
        finally:
            self._release(keys)

    def _release(self, keys: set[SocketKey]) -> None:
        for key in keys:
            self._users[key] -= 1
            if not self._users[key]:
                del self._users[key]
                self._idle[key] = None
                self._freed.set()
        for key in list(self._idle)[:-MAX_IDLE]:
            del self._idle[key]
            self._close(key)
