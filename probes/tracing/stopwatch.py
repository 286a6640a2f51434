"""The round trips and losses of the probes that a round sends anyway."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from probes.timing import Arrival, HopTiming
from probes.tracing.path import Path, is_its_arrival
from probes.tracing.waves import Request, Waves


class Stopwatch:
    def __init__(self, waves: Waves) -> None:
        self._waves = waves
        self.reset()

    def reset(self) -> None:
        self._first_lost: set[Path] = set()
        self._rtts: dict[Path, float] = {}
        self._sent: Counter[object] = Counter()
        self._lost: Counter[object] = Counter()
        self._waves.hop_times = {}

    def note(self, checks: Mapping[Request, Path]) -> None:
        for request, path in checks.items():
            reply = request.reply
            if request.probe.ttl <= len(path.hops):
                self._sent[request.router] += request.sent
                self._lost[request.router] += request.sent - (reply is not None)
                continue
            if request.sent > 1:
                self._first_lost.add(path)
            if reply and is_its_arrival(path, reply):
                self._rtts[path] = reply.rtt
            elif request.sent and not reply:
                self._first_lost.add(path)

    def arrival(self, path: Path) -> Arrival | None:
        """What became of the probe to the path's destination, or None if this round sent none."""
        if path.arrival_was_heard:
            traced = self._waves.round_trips.get(path.destination) if path.fresh else None
            return Arrival(1, int(path in self._first_lost), True, self._rtts.get(path) or traced or None)
        return Arrival(1, 1, False, None) if path.trace and path.asked and not path.reachable else None

    def hops(self) -> dict[str, HopTiming]:
        times = self._waves.hop_times
        asked = (each for each in self._sent if isinstance(each, str))
        return {
            each: HopTiming(self._sent[each] or 1, self._lost[each], times.get(each) or None)
            for each in (*times, *asked)
        }
