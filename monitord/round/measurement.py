"""One round's probing: check the paths, then test and match again until nothing more is wanted."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from monitord.analysis.analyzer import Analyzer
from monitord.analysis.observation import Observation
from monitord.config import Config
from monitord.round import plan
from monitord.round.bypass import forget_bypassed_hops, paths_near_new_silence
from monitord.round.station import Job, Station
from probes.alias_tests.tester import Findings, Tester
from probes.tracing import Path

_PASSES = 20  # what is still wanted after these waits for the next round
_PASSES_WITH_ONE_TEST_A_TOPIC = 4


@dataclass
class Measurement:
    config: Config
    stations: Mapping[str, Station]
    analyzer: Analyzer
    watcher: plan.Watcher
    observe: Callable[[], Observation]
    number: int
    now: float
    # On the loop's clock:
    deadline: float
    leaves_stragglers_at: float | None

    async def run(self) -> None:
        """Raises TimeoutError at the deadline."""
        knowledge, matches = self.analyzer.knowledge, self.analyzer.comparisons.by_receiver
        refresh_rounds = self.config.refresh_rounds if self.config.quiet_rounds else 1
        watched = self.watcher.routine(self.number, self.analyzer.detector.ttls_in_doubt())

        async def update(station: Station) -> None:
            if not station.tracer.is_up_to_date:
                await station.tracer.update(_by_path(station, watched), refresh_rounds)

        await self._on_every_source(update)
        await self._look_into_silence()
        for name, station in self.stations.items():
            if station.tracer.rerouted:
                knowledge.forget_silent_hops(name)
        repeats = plan.tests_to_repeat(matches, knowledge, self.number)
        repeats += self.analyzer.routers.tunnels.due(self.number)
        await self._test(plan.by_source(repeats, knowledge, self.number))
        thorough = False
        for attempt in range(_PASSES):
            updated = await asyncio.to_thread(self.analyzer.compare, self.observe(), thorough=thorough)
            waiting = (match for found in matches.values() if found.is_waiting for match in found.matches())
            before = self._progress()
            wanted = plan.wanted_tests(waiting, one_for_each_topic=attempt < _PASSES_WITH_ONE_TEST_A_TOPIC)
            await self._test(plan.by_source([*wanted, *self.analyzer.routers.wanted], knowledge, self.number))
            await self._check(
                self.watcher.watchlist([each for each in updated if not matches[each].is_waiting])
            )
            if self._progress() == before:
                if thorough:
                    return
                thorough = True

    async def _look_into_silence(self) -> None:
        stations = [each for each in self.stations.values() if each.is_free]
        watched: plan.Watchlist = {}
        for source, receiver, path in paths_near_new_silence(stations):
            path.unsettled = 1
            watched[source, receiver] = set(range(1, len(path.traces[0].hops) + 1))
        await self._check(watched)
        forget_bypassed_hops([each for each in stations if each.is_free], self.analyzer.routers.graph)

    def _progress(self) -> tuple[int, int]:
        sent = sum(each.prober.stats.sent for each in self.stations.values() if not each.is_behind)
        return sent, self.analyzer.knowledge.revision

    async def _check(self, watched: plan.Watchlist) -> None:
        if watched:
            await self._on_every_source(lambda station: station.tracer.check(_by_path(station, watched)))

    async def _test(self, tests: plan.Tests) -> None:
        async def test(station: Station) -> None:
            station.findings.append(findings := Findings(self.now, self.number))
            tester = Tester(station.tracer.waves, station.unrouted, self.config.never_probe, findings)
            await tester.run(list(tests.get(station.name, ())))

        if tests:
            await self._on_every_source(test)

    async def _on_every_source(self, job: Job) -> None:
        working = {each: each.start(job, self.deadline) for each in self.stations.values() if each.is_free}
        await self._wait_for(working)
        in_time = [station.collect(self.analyzer.knowledge) for station in working]
        if not all(in_time):
            raise TimeoutError

    async def _wait_for(self, working: Mapping[Station, asyncio.Task[bool]]) -> None:
        """A remote source that takes far longer than the rest goes on alone, and rejoins a later round."""
        loop = asyncio.get_running_loop()
        began, pending = loop.time(), set(working.values())
        needed = {task for each, task in working.items() if each.is_local or each.tracer.is_primary}
        quorum = max(2, len(working) // 2)
        while pending and (
            self.leaves_stragglers_at is None or needed & pending or len(working) - len(pending) < quorum
        ):
            _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
        if pending and self.leaves_stragglers_at is not None:
            all_tries = (self.config.probe.retries + 2) * self.config.probe.timeout
            grace = max(loop.time() - began, 2 * all_tries, self.leaves_stragglers_at - loop.time())
            await asyncio.wait(pending, timeout=grace)


def _by_path(station: Station, watched: plan.Watchlist) -> dict[Path, set[int]]:
    return {
        path: watched[station.name, receiver]
        for (receiver, flow), path in station.paths.items()
        if not flow and path.trace and (station.name, receiver) in watched
    }
