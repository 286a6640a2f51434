"""The Prober protocol over a scamper control socket."""

from __future__ import annotations

import asyncio
import glob
import itertools
import math
import os
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from probes.backends.scamper import commands
from probes.backends.scamper.control import Control, Refusal
from probes.backends.scamper.refusals import RefusalDiagnosis
from probes.backends.scamper.results import Outcome, read_outcome
from probes.backends.sockets.identity import Identity
from probes.backends.sockets.wire import pack_unicast
from probes.concurrency import Turns, together
from probes.model import MAX_FLOW, Probe, ProbeError, ProberStats, Protocol, Reply

# Pings to one destination wait out each silence in turn. After this many in a row on one flow,
# only that flow's last is sent. Other flows may take other paths, so they go on.
GAP_LIMIT = 5
_MAX_WAIT = 60
_SOCKETS_TRIED = 3


class ScamperProber:
    """`socket_path` may be a glob: the newest socket that answers is used. Waits are whole seconds."""

    def __init__(
        self, name: str, socket_path: Path, *, rate: float, protocol: Protocol, port: int | None = None
    ) -> None:
        self.stats = ProberStats()
        self._pattern = socket_path
        self._rate = rate
        self._identity = Identity(name, protocol, port)
        self._control: Control | None = None
        self._numbers = itertools.count()
        self._turns = Turns()
        self._warned: set[str] = set()
        # scamper would hold a task back by itself, but then its start would escape the rate limit.
        self._destinations: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def open(self) -> None:
        await self.close()
        self._warned.clear()
        failures = []
        # sc_remoted keeps the socket of a lost scamper for a while, beside that of its successor.
        for path in _newest_first(self._pattern)[:_SOCKETS_TRIED]:
            try:
                self._control = await Control.attach(path)
                return
            except ProbeError as error:
                failures.append(error)
        cure = "start scamper with -U, or connect it to sc_remoted with -R, and let this user read the folder"
        raise failures[0] if failures else ProbeError(f"scamper {self._pattern}: no such socket; {cure}")

    def permits(self, destination: str, protocol: Protocol) -> bool:
        # Also keeps names, which scamper would look up, and any other text out of its commands.
        return pack_unicast(destination) is not None

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        self._open_control()
        wait = min(_MAX_WAIT, max(1, math.ceil(timeout)))
        replies: list[Reply | None] = [None] * len(probes)
        diagnosis = RefusalDiagnosis(str(self._pattern), self._plain_ping, self._warned)

        async def fire(places: list[int], is_repeat: bool = False) -> None:
            destinations = list(dict.fromkeys(probes[place].destination for place in places))
            attempt = partial(self._run, [probes[place] for place in places], wait, as_ping=False)
            outcome = await (attempt() if len(destinations) > 1 else diagnosis.run(attempt, destinations[0]))
            if isinstance(outcome, Refusal):
                # One destination without a route makes scamper refuse the whole task.
                first = set(destinations[: len(destinations) // 2])
                await together(
                    fire([place for place in places if (probes[place].destination in first) is half])
                    for half in (True, False)
                )
            elif outcome is not None:
                for place, reply in zip(places, outcome.replies, strict=False):
                    replies[place] = reply
                if outcome.sent < len(places):
                    # scamper ends a task at a probe that it cannot send, and waits for no reply.
                    diagnosis.note_unsent(probes[places[outcome.sent]].destination)
                    if rest := _worth_repeating(places, outcome, probes, is_repeat):
                        await fire(rest, is_repeat=True)

        async def ping_in_turn(places: list[int]) -> None:
            gaps: Counter[int] = Counter()
            last_places = {probes[place].flow: place for place in places}
            for place in places:
                flow = probes[place].flow
                if gaps[flow] < GAP_LIMIT or place == last_places[flow]:
                    destination = probes[place].destination
                    attempt = partial(self._run, [probes[place]], wait, as_ping=True)
                    if (outcome := await diagnosis.run(attempt, destination)) is None:
                        return
                    if not outcome.sent:
                        diagnosis.note_unsent(destination)
                    replies[place] = outcome.replies[0]
                    gaps[flow] = 0 if replies[place] else gaps[flow] + 1

        plan = commands.plan({place: probe for place, probe in enumerate(probes) if self._can_send(probe)})
        await together([*map(fire, plan.volleys), *map(ping_in_turn, plan.queues)])
        return replies

    async def close(self) -> None:
        control, self._control = self._control, None
        if control:
            await control.close()

    def _can_send(self, probe: Probe) -> bool:
        in_range = 0 < probe.ttl < 256 and 0 <= probe.flow <= MAX_FLOW
        return in_range and self.permits(probe.destination, probe.protocol)

    def _open_control(self) -> Control:
        if self._control is None:
            raise ProbeError(f"scamper {self._pattern}: the connection is closed")
        return self._control

    def _next_number(self) -> int:
        return next(self._numbers) % 0x7FFF_FFFF + 1

    async def _run(self, probes: list[Probe], wait: int, *, as_ping: bool) -> Outcome | Refusal:
        """Run one task."""
        number, gap_ms = self._next_number(), math.ceil(1000 / self._rate)
        if as_ping:
            command = commands.ping(probes[0], self._identity, number=number, wait=wait)
        else:
            probes = commands.filled(probes)
            command = commands.radargun(probes, self._identity, number=number, wait=wait, gap_ms=gap_ms)
        outcome = await self._measure(command, number, probes, len(probes) * gap_ms / 1000 + wait)
        if isinstance(outcome, Outcome):
            self.stats.sent += outcome.sent
        return outcome

    async def _plain_ping(self, destination: str) -> Outcome | Refusal:
        number = self._next_number()
        command = commands.plain_ping(destination, number=number)
        return await self._measure(command, number, [Probe(destination, 1)], 1)

    async def _measure(
        self, command: str, number: int, probes: list[Probe], seconds: float
    ) -> Outcome | Refusal:
        async with AsyncExitStack() as held:
            for destination in sorted({probe.destination for probe in probes}):
                await held.enter_async_context(self._destinations.setdefault(destination, asyncio.Lock()))
            await self._turns.take(len(probes) / self._rate)
            began = time.monotonic()
            record = await self._open_control().measure(
                command, number=number, probes=len(probes), seconds=seconds
            )
        if isinstance(record, Refusal):
            return record
        try:
            return read_outcome(record, probes, time.monotonic() - began)
        except (LookupError, TypeError, ValueError, OSError) as error:
            cure = "this release of scamper is not supported"
            raise ProbeError(f"scamper {self._pattern}: unreadable result ({error!r:.80}); {cure}") from None


def _worth_repeating(
    places: list[int], outcome: Outcome, probes: Sequence[Probe], is_repeat: bool
) -> list[int]:
    """The unanswered of a task that was cut short. A second failure in a row gives up that whole flow."""
    unsent = places[outcome.sent]
    blocked = (probes[unsent].destination, probes[unsent].flow) if is_repeat and not outcome.sent else None
    return [
        place
        for place, reply in zip(places, outcome.replies, strict=False)
        if reply is None and place != unsent and (probes[place].destination, probes[place].flow) != blocked
    ]


def _newest_first(pattern: Path) -> list[Path]:
    ages = {}
    for path in [pattern, *map(Path, glob.glob(str(pattern)))]:
        with suppress(OSError):
            ages[path] = os.stat(path).st_mtime_ns
    return sorted(ages, key=ages.__getitem__, reverse=True)
