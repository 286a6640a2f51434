"""Ages that a step of the wall clock does not change."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Iterable
from itertools import chain

from monitord.model.report import Changes, Pair
from probes.results import Echo, Fact, Result, TunnelResult
from probes.routers.evidence.alias_cache import AliasCache

_LEAST_STEP_SECONDS = 1.0


def _elapsed() -> float:
    """The loop's clock, which may be virtual, and the time for which the host was suspended."""
    return asyncio.get_running_loop().time() + time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()


class SteadyClock:
    """Starts at the wall clock's time, and from then on counts only the time that passes."""

    def __init__(self, wall: Callable[[], float]) -> None:
        self._wall = wall
        self._origin: float | None = None
        self._earliest = float("-inf")
        self._last_round = float("-inf")  # on the wall clock
        self._last_round_elapsed: float | None = None

    def resume(self, last_round: float, alias_cache: AliasCache) -> None:
        """The clock may have been set back since these were stored, and what lies ahead would not age."""
        learned: Iterable[Fact | Result | TunnelResult | Echo] = chain(
            alias_cache.facts.values(),
            alias_cache.results.values(),
            alias_cache.tunnels.values(),
            *alias_cache.echoes.values(),
        )
        self._earliest = max((each.learned_at for each in learned), default=self._earliest)
        self._last_round = last_round

    def now(self) -> float:
        if self._origin is None:
            self._origin = max(self._wall(), self._earliest) - _elapsed()
        return self._origin + _elapsed()

    def redate(self, counts: Iterable[dict[Pair, Changes]], now: float) -> None:
        """Call once a round. A change that a backward step leaves in the future moves back with the clock.

        The alert rules take such a change for recent, until the clock has caught up with it.
        """
        elapsed, before = _elapsed(), self._last_round_elapsed
        step = now - self._last_round - (0.0 if before is None else elapsed - before)
        self._last_round, self._last_round_elapsed = now, elapsed
        for changes in counts if step < -_LEAST_STEP_SECONDS else ():
            for pair, each in changes.items():
                if each.last_time > now:
                    changes[pair] = each._replace(last_time=min(now, each.last_time + step))
