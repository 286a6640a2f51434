"""One round's probing: check the paths, then test and match again until nothing more is wanted."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field

from monitord.config import Config
from monitord.round import plan
from monitord.round.analyzer import Analyzer
from monitord.round.bypass import forget_bypassed_hops, paths_near_new_silence
from monitord.round.gateways import learning_gateways
from monitord.round.method_choice import MethodChoice, switch
from monitord.round.vantage_point import Job, VantagePoint
from monitord.sharing.observation import Observation
from probes.requests import Test
from probes.routers.alias_tests.results import AliasResults
from probes.routers.alias_tests.runner import AliasTestRunner
from probes.tracing import Path
from probes.tracing.stop_set import StopSet

_PASSES, _SECOND_THOUGHTS = 24, 3  # what is still wanted after these waits for the next round
_EXPLORATIONS = 3  # what one finds may put other pairs in doubt
_PASSES_WITH_ONE_TEST_A_TOPIC = 4


@dataclass
class Measurement:
    config: Config
    vantage_points: Mapping[str, VantagePoint]
    analyzer: Analyzer
    watcher: plan.Watcher
    observe: Callable[[], Observation]
    show_progress: Callable[[], Awaitable[None]]  # called when the matches are current, and more is to come
    number: int
    now: float
    # On the loop's clock:
    deadline: float
    leaves_stragglers_at: float | None
    _tests: dict[VantagePoint, AliasTestRunner] = field(default_factory=dict)

    async def run(self) -> None:
        """Raises TimeoutError at the deadline."""
        await self._update_paths()
        await self._on_every_source(learning_gateways(self.vantage_points.values(), self.config.never_probe))
        await self._choose_methods()
        await self._look_into_silence()
        await self._repeat_tests()
        await self._settle()
        for _ in range(_EXPLORATIONS if self.config.probe.adapts else 0):
            if not await self._explore_on_demand():
                return
            await self._settle()

    async def _settle(self) -> None:
        await self._sharpen()
        for left in reversed(range(_SECOND_THOUGHTS)):
            if not await self._verify_stop_set_hops() | await self._take_late_replies():
                return
            for vantage_point in () if left else self.vantage_points.values():
                vantage_point.tracer.adaptive_timeout.suspend()  # nothing will look at late replies again
            await self._sharpen()

    async def _update_paths(self) -> None:
        refresh_rounds = self.config.refresh_rounds if self.config.quiet_rounds else 1
        watched = self.watcher.routine(self.number, self.analyzer.ttls_in_doubt())

        async def update(vantage_point: VantagePoint) -> None:
            if not vantage_point.tracer.is_up_to_date:
                await vantage_point.tracer.update(_by_path(vantage_point, watched), refresh_rounds)

        await self._on_every_source(update)
        await self._drop_stop_sets_if_in_doubt()

    async def _choose_methods(self) -> None:
        choice = MethodChoice(self.vantage_points.values(), self.number)
        if not choice.destinations:
            return
        await self._on_every_source(choice.try_methods)
        if not any(each.is_behind for each in self.vantage_points.values()) and (chosen := choice.choose()):
            switch(self.vantage_points.values(), chosen)
            await self._on_every_source(
                lambda each: each.tracer.trace([path for path in each.tracer.paths if not path.trace])
            )

    async def _explore_on_demand(self) -> bool:
        """Explore the paths of the pairs that turn on their other flows. True if anything was sent."""
        wanted = await asyncio.to_thread(self.analyzer.paths_to_explore)
        before = self._progress()

        async def explore(vantage_point: VantagePoint) -> None:
            if receivers := wanted.get(vantage_point.name):
                vantage_point.explore(receivers)
                await vantage_point.tracer.explore()

        if wanted:
            await self._on_every_source(explore)
        return self._progress() != before

    async def _look_into_silence(self) -> None:
        vantage_points = [each for each in self.vantage_points.values() if each.is_free]
        watched: plan.Watchlist = {}
        for source, receiver, path in paths_near_new_silence(vantage_points):
            path.unsettled = 1
            watched[source, receiver] = set(range(1, len(path.traces[0].hops) + 1))
        if watched:
            await self._on_every_source(
                lambda vantage_point: vantage_point.tracer.check(_by_path(vantage_point, watched))
            )
        forget_bypassed_hops([each for each in vantage_points if each.is_free], self.analyzer.routers.graph)

    async def _repeat_tests(self) -> None:
        alias_cache = self.analyzer.alias_cache
        for name, vantage_point in self.vantage_points.items():
            if vantage_point.tracer.rerouted:
                alias_cache.forget_silent_hops(name)
        repeats = plan.tests_to_repeat(self.analyzer.comparisons.by_receiver, alias_cache, self.number)
        await self._test_and_watch([*repeats, *self.analyzer.routers.tunnels.due(self.number)], {})

    async def _sharpen(self) -> None:
        matches, thorough = self.analyzer.comparisons.by_receiver, False
        for attempt in range(_PASSES):
            updated = await asyncio.to_thread(self.analyzer.compare, self.observe(), thorough=thorough)
            waiting = (each for found in matches.values() if found.is_waiting for each in found.own_matches())
            is_early = attempt < _PASSES_WITH_ONE_TEST_A_TOPIC
            wanted = [*plan.wanted_tests(waiting, one_for_each_topic=is_early), *self.analyzer.routers.wanted]
            if wanted:
                await self.show_progress()
            before = self._progress()
            watched = self.watcher.watchlist([each for each in updated if not matches[each].is_waiting])
            await self._test_and_watch(wanted, watched)
            if self._progress() == before:
                if thorough:
                    return
                thorough = True

    async def _verify_stop_set_hops(self) -> bool:
        """Measure the inferred hops at each join, and all those on the paths that an expectation covers.

        True if that changed a path.
        """
        inferring = {
            (name, receiver): path
            for name, vantage_point in self.vantage_points.items()
            for (receiver, flow), path in vantage_point.paths.items()
            if path.from_stop_set and not flow and vantage_point.is_free
        }
        new = {pair: None for pair, path in inferring.items() if path.fresh and not path.is_verified}
        wanted: plan.Watchlist = {}
        if new:
            at_joins = self.watcher.watchlist(list({receiver: None for _, receiver in new}))
            wanted = {pair: at_joins.get(pair, set()) for pair in new}
        for pair, path in inferring.items():
            if not path.is_verified and self.watcher.is_covered(pair):
                wanted[pair] = set(path.stop_set_ttls)
            path.is_verified = True
        before = [path.trace for path in inferring.values()]
        if wanted:
            await self._on_every_source(
                lambda vantage_point: vantage_point.tracer.verify(_by_path(vantage_point, wanted))
            )
        await self._drop_stop_sets_if_in_doubt()
        return before != [path.trace for path in inferring.values()]

    async def _drop_stop_sets_if_in_doubt(self) -> None:
        tracers = [each.tracer for each in self.vantage_points.values()]
        is_vetoed = StopSet.pool_doubts(
            (each.stop_set for each in tracers),
            graph_is_balanced=self.analyzer.routers.graph.behaviour.is_balanced,
        )
        if is_vetoed and any(path.from_stop_set for each in tracers for path in each.paths):
            await self._on_every_source(lambda vantage_point: vantage_point.tracer.drop_stop_set())

    async def _take_late_replies(self) -> bool:
        """Wait until every silent probe has had its full time. True if anything was measured again."""
        redone: list[bool] = []

        async def take(vantage_point: VantagePoint) -> None:
            redone.append(await vantage_point.tracer.take_late_replies())
            if tests := self._tests.get(vantage_point):
                redone.append(await tests.take_late_replies(self._alias_results_of(vantage_point)))

        if any(each.tracer.adaptive_timeout.following_up for each in self.vantage_points.values()):
            await self.show_progress()
        await self._on_every_source(take)
        return any(redone)

    def _progress(self) -> tuple[int, int]:
        sent = sum(each.tracer.waves.exchanges for each in self.vantage_points.values() if not each.is_behind)
        return sent, self.analyzer.alias_cache.revision

    async def _test_and_watch(self, wanted: list[Test], watched: plan.Watchlist) -> None:
        tests = plan.by_source(wanted, self.analyzer.alias_cache, self.number)

        async def work(vantage_point: VantagePoint) -> None:
            if vantage_point.name in tests:
                if vantage_point not in self._tests:
                    adaptive_timeout, never_probe = (
                        vantage_point.tracer.adaptive_timeout,
                        self.config.never_probe,
                    )
                    self._tests[vantage_point] = AliasTestRunner(
                        adaptive_timeout, vantage_point.unrouted, never_probe
                    )
                await self._tests[vantage_point].run(
                    list(tests[vantage_point.name]), self._alias_results_of(vantage_point)
                )
            if watched:
                await vantage_point.tracer.watch(_by_path(vantage_point, watched))

        if tests or watched:
            await self._on_every_source(work)

    def _alias_results_of(self, vantage_point: VantagePoint) -> AliasResults:
        vantage_point.alias_results.append(alias_results := AliasResults(self.now, self.number))
        return alias_results

    async def _on_every_source(self, job: Job) -> None:
        working = {
            each: each.start(job, self.deadline) for each in self.vantage_points.values() if each.is_free
        }
        await self._wait_for(working)
        in_time = [vantage_point.collect(self.analyzer.alias_cache) for vantage_point in working]
        if not all(in_time):
            raise TimeoutError

    async def _wait_for(self, working: Mapping[VantagePoint, asyncio.Task[bool]]) -> None:
        """A remote source that takes far longer than the rest goes on alone, and rejoins a later round."""
        loop = asyncio.get_running_loop()
        began, pending = loop.time(), set(working.values())
        primary = self.config.sources[0].name
        needed = {task for each, task in working.items() if each.is_local or each.name == primary}
        quorum = max(2, len(working) // 2)
        while pending and (
            self.leaves_stragglers_at is None or needed & pending or len(working) - len(pending) < quorum
        ):
            _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
        if pending and self.leaves_stragglers_at is not None:
            all_tries = (self.config.probe.retries + 2) * self.config.probe.timeout
            grace = max(loop.time() - began, 2 * all_tries, self.leaves_stragglers_at - loop.time())
            await asyncio.wait(pending, timeout=grace)


def _by_path(vantage_point: VantagePoint, watched: plan.Watchlist) -> dict[Path, set[int]]:
    return {
        path: watched[vantage_point.name, receiver]
        for (receiver, flow), path in vantage_point.paths.items()
        if not flow and path.trace and (vantage_point.name, receiver) in watched
    }
