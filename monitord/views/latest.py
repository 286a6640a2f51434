"""Builds something big from the newest report: once, off the event loop, and only when asked."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import Generic, TypeVar

Input = TypeVar("Input")
Built = TypeVar("Built")

# A result that has been out of date for longer than this is not served in place of a new one.
MAX_STALE_SECONDS = 300.0


class Latest(Generic[Input, Built]):
    """One build runs at a time, and reports that nobody asks for are never built."""

    def __init__(self, current: Callable[[], Input], build: Callable[[Input], Built]) -> None:
        self._current, self._build = current, build
        self._last: tuple[Input, Built] | None = None
        self._last_good_at = 0.0
        self._building: asyncio.Task[Built] | None = None
        self._building_from: Input | None = None

    async def get(self, patience: float | None = None) -> Built:
        """After `patience` seconds, give the previous result if there is a recent one."""
        if self._last and self._last[0] == self._current():
            self._last_good_at = time.monotonic()
            return self._last[1]
        if time.monotonic() - self._last_good_at > MAX_STALE_SECONDS or self._last is None:
            patience = None
        try:
            return await asyncio.wait_for(self._fresh(), patience)
        except TimeoutError:
            if self._last is None:
                raise
            return self._last[1]

    async def _fresh(self) -> Built:
        if self._building and self._building_from != self._current():
            await asyncio.wait([self._building])
        if self._building is None:
            self._building_from = self._current()
            self._building = asyncio.create_task(self._run(self._building_from))
        # Shielded, so that an impatient client does not waste the work.
        return await asyncio.shield(self._building)

    async def _run(self, given: Input) -> Built:
        try:
            built = await asyncio.to_thread(self._build, given)
            self._last, self._last_good_at = (given, built), time.monotonic()
            return built
        finally:
            self._building = self._building_from = None
