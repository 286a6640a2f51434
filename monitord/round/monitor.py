"""The round itself."""

from __future__ import annotations

import asyncio
import gc
import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from monitord.changes.breaches import Breaches
from monitord.config import Config
from monitord.model.events import Event
from monitord.model.health import EndedTrouble
from monitord.model.report import Cost, Pair, Report
from monitord.owners.database import open_companies, open_database
from monitord.owners.directory import Directory
from monitord.owners.graph_owners import addresses_to_attribute
from monitord.round import method_choice, plan
from monitord.round.analyzer import Analyzer, Conclusion, Options
from monitord.round.bursts import Bursts
from monitord.round.clock import SteadyClock
from monitord.round.failover import follow_uplinks
from monitord.round.handover import Handover
from monitord.round.measurement import Measurement
from monitord.round.observe import observe
from monitord.round.probers import ProberFactory, make_prober
from monitord.round.resolver import Resolver
from monitord.round.source_facts import source_facts
from monitord.round.vantage_point import VantagePoint
from monitord.sharing.observation import Observation
from monitord.sharing.pinned import read_pinned_tree
from monitord.troubles.annotate import add_round_trips
from monitord.troubles.finder import TroubleFinder
from probes.model import PrivilegeError, Trace

log = logging.getLogger(__name__)

_TYPICAL_PROBES_A_PATH = 20
_TYPICAL_PROBES_TO_EXPLORE = 40
_LEAST_EXPLORING_SECONDS = 30.0
_WORK_BETWEEN_SKETCHES = 20  # times as long as one takes


class RoundResult(NamedTuple):
    report: Report
    events: list[Event]
    quartets: Counter[str]
    timed_out: bool


def cold_round_seconds(config: Config) -> float:
    """Roughly how long the rate limit makes a round that traces everything."""
    probes = (
        _TYPICAL_PROBES_A_PATH * config.probe.fixed_flows + _TYPICAL_PROBES_TO_EXPLORE * config.probe.explores
    )
    return len(config.receivers) * probes / config.probe.rate


def deadline_of(config: Config) -> float:
    # Exploring takes many waves in a row, and rate limits stretch each to a second.
    waves = 600 if config.probe.explores else 120
    return config.deadline or max(
        config.interval, waves * max(config.probe.timeout, 1.0), 3 * cold_round_seconds(config)
    )


class Monitor:
    """Everything that lasts from round to round. It is the same above a simulator, a lab and a network."""

    def __init__(self, make: ProberFactory = make_prober, clock: Callable[[], float] = time.time) -> None:
        # A round makes many objects and next to no cycles, and a full collection holds up every scrape.
        gc.set_threshold(50_000, 20, 20)
        self.analyzer = Analyzer(Options())
        self.finder = TroubleFinder()
        self.resolver = Resolver()
        self.directory = Directory()
        self.vantage_points: dict[str, VantagePoint] = {}
        self.hostnames: Mapping[str, str] = {}  # routers' reverse DNS, which its user replaces between rounds
        self.round_number = 0
        self.last_seen: Observation | None = None
        self._make = make
        self._handover = Handover()
        self._clock = clock
        self._steady = SteadyClock(clock)  # for the age of what has been learned
        self._addresses: dict[str, str | None] = {}
        self._traces: Mapping[Pair, Trace] = {}
        self._reachable: frozenset[Pair] = frozenset()
        self._aged_at = float("-inf")
        self._rested_at = 0.0

    async def configure(self, config: Config) -> None:
        """Take a config, between rounds. If it raises, the old one stays."""
        primary = config.sources[0].name
        pinned = read_pinned_tree(config.tree_file, primary) if config.tree_file else None
        database = open_database(config.asn_database) if config.asn_database else None
        companies = open_companies(config.companies, config.as2org_file)
        vantage_points = {
            each.name: VantagePoint(each, config, self._make(each, config.probe)) for each in config.sources
        }
        await self.close()
        for name, vantage_point in vantage_points.items():
            if old := self.vantage_points.get(name):
                vantage_point.prober.stats.sent += old.prober.stats.sent
                vantage_point.prober.stats.strays += old.prober.stats.strays
                vantage_point.prober.stats.drops += old.prober.stats.drops
                vantage_point.failure = old.failure
                if old.route_selectors == vantage_point.route_selectors:
                    vantage_point.paths = old.paths
                    vantage_point.resume(old.state)
                    for path in vantage_point.paths.values():
                        path.is_too_wide = False  # the budget may have grown
            # More flows are asked for by those who expect balancing.
            vantage_point.tracer.stop_set.is_wanted = config.quiet_rounds and config.probe.flows == 1
            fitting = int(config.probe.rate * deadline_of(config) / 3 / _TYPICAL_PROBES_A_PATH)
            vantage_point.tracer.batch_size = max(1, min(vantage_point.tracer.batch_size, fitting))
        method_choice.align(vantage_points.values())
        if next(iter(self.vantage_points), primary) != primary:
            self.analyzer.drift.confirmed.clear()
        self.config, self.vantage_points = config, vantage_points
        self.directory.configure(database, companies, looks_up=config.asn_lookup)
        self.analyzer.configure(
            Options(
                config.algorithm,
                config.confirm_rounds,
                config.alias_tests,
                config.aliases,
                config.routers,
                config.expectations,
                pinned,
                config.probe.protocol,
                config.own,
            )
        )
        self.finder.configure(config.troubles, config.confirm_rounds)
        sources, receivers = tuple(vantage_points), dict.fromkeys(each.name for each in config.receivers)
        self._watcher = plan.Watcher(
            self.analyzer.comparisons.by_receiver,
            self.analyzer.pairs(sources),
            self.analyzer.expectations.pairs(sources, receivers),
        )

    async def require_privileges(self) -> None:
        """Open this host's sources. A missing capability raises; any other fault may yet pass."""
        for vantage_point in self.vantage_points.values():
            if vantage_point.is_local:
                await vantage_point.connect()
                if isinstance(vantage_point.failure, PrivilegeError):
                    raise PrivilegeError(f"source {vantage_point.name}: {vantage_point.failure}")

    async def close(self) -> None:
        await asyncio.gather(*(vantage_point.close() for vantage_point in self.vantage_points.values()))

    @property
    def probes_sent(self) -> int:
        return sum(vantage_point.prober.stats.sent for vantage_point in self.vantage_points.values())

    @property
    def typical_cold_probes(self) -> float:
        return cold_round_seconds(self.config) * self.config.probe.rate * len(self.vantage_points)

    def recall(self, moment: float, amend: Callable[[Observation], Observation] = lambda x: x) -> Report:
        """Analyse the stored paths, which restores the baselines. Unless amended, all of it is stale."""
        self._steady.resume(moment, self.analyzer.alias_cache)
        method_choice.align(self.vantage_points.values())
        self._addresses = self.resolver.addresses(self.config.receivers)
        for vantage_point in self.vantage_points.values():
            vantage_point.aim(self._addresses, self.round_number)
        conclusion = self.analyzer.conclude(amend(self._observe()), moment, is_a_round=False)
        self.finder.records.follow(conclusion.topology)
        return self._report(conclusion, moment, Cost())

    def reconsider(self, report: Report) -> Report:
        """Analyse a single round again, as if what has been learned since had been known in it."""
        self.analyzer.breaches = Breaches()
        conclusion = self.analyzer.conclude(self._observe(), report.time, is_a_round=False)
        return self._report(conclusion, report.time, report.cost)

    def look_up_owners(self) -> None:
        """Start to, for the addresses of the last analysis. The next one takes the answers that are in."""
        if self.directory.service:
            self.directory.want(addresses_to_attribute(self.analyzer.routers.graph, self._traces.values()))

    async def run_round(
        self, *, wait_for_all: bool = True, on_progress: Callable[[Report], None] | None = None
    ) -> RoundResult:
        """Without `wait_for_all`, a remote source that would make the round overrun is left to catch up.

        `on_progress` gets provisional reports, from when the traces are in.
        """
        loop, config = asyncio.get_running_loop(), self.config
        # Or this round would find the loss that the last one's bursts cause.
        if self._rested_at > loop.time():
            await asyncio.sleep(self._rested_at - loop.time())
        started, sent_before, deadline = loop.time(), self.probes_sent, deadline_of(config)
        for vantage_point in self.vantage_points.values():
            # A daemon must keep watch meanwhile, and has later rounds to finish in.
            routine = max(config.interval, _LEAST_EXPLORING_SECONDS)
            vantage_point.tracer.exploring_seconds = deadline if wait_for_all else routine
            vantage_point.tracer.sampling_seconds = deadline / 4
        await self._begin_round(started + deadline / 3)
        shown_at, has_asked = loop.time(), False

        async def show_progress() -> None:
            nonlocal shown_at, has_asked
            if not has_asked:  # so that the answers come while the tests run
                has_asked = True
                self.look_up_owners()
            if on_progress and loop.time() >= shown_at:
                began = loop.time()
                sketch = await asyncio.to_thread(self.analyzer.sketch, self._observe())
                cost = Cost(0, self.probes_sent - sent_before, loop.time() - started)
                report = self._report(sketch, self._clock(), cost)
                on_progress(replace(report, is_provisional=True))
                shown_at = loop.time() + _WORK_BETWEEN_SKETCHES * (loop.time() - began)

        measurement = Measurement(
            config=config,
            vantage_points=self.vantage_points,
            analyzer=self.analyzer,
            watcher=self._watcher,
            observe=self._observe,
            show_progress=show_progress,
            number=self.round_number,
            now=self._steady.now(),
            deadline=started + deadline,
            leaves_stragglers_at=None if wait_for_all else started + config.interval,
        )
        timed_out = False
        try:
            await measurement.run()
        except TimeoutError:
            timed_out = True
            log.warning("the round reached its deadline of %gs; raise probe.rate or deadline", deadline)
        now = self._clock()
        self._steady.redate(self.analyzer.moves.values(), now)
        conclusion = await asyncio.to_thread(self.analyzer.conclude, self._observe(), now)
        self.look_up_owners()
        ended = await self._look_for_troubles(
            conclusion, now, self.probes_sent - sent_before, started + deadline
        )
        cost = Cost(conclusion.quartets.total(), self.probes_sent - sent_before, loop.time() - started)
        report = self._report(conclusion, now, cost)
        has_looked = report.looks_for_troubles and not timed_out
        report = replace(report, ended_troubles=ended, looks_for_troubles=has_looked)
        return RoundResult(report, conclusion.events, conclusion.quartets, timed_out)

    async def _look_for_troubles(
        self, conclusion: Conclusion, now: float, sent: int, deadline: float
    ) -> tuple[EndedTrouble, ...]:
        finder, topology = self.finder, conclusion.topology
        bursts, steady_now = Bursts(self.config, self.vantage_points.values(), deadline), self._steady.now()
        await asyncio.to_thread(
            lambda: finder.begin_round(topology, bursts.readings(topology.traces), now, steady_now)
        )
        add_round_trips(conclusion.events, finder.records)
        if self._looks_for_troubles:
            await bursts.run(finder, sent)
            self._rested_at = bursts.rested_at
        # Of a remote source, it may be only the way to its agent that is down.
        return finder.conclude(
            [name for name, each in self.vantage_points.items() if each.down_reason and each.is_local]
        )

    @property
    def _looks_for_troubles(self) -> bool:
        """The first round has nothing to compare with."""
        return self.config.troubles.enabled and self.round_number > 1

    async def _begin_round(self, patience_ends: float) -> None:
        self.round_number += 1
        await asyncio.gather(
            self.resolver.refresh(self.config), *(each.connect() for each in self.vantage_points.values())
        )
        self._addresses = self.resolver.addresses(self.config.receivers)
        await follow_uplinks(self.vantage_points.values(), self._addresses)
        self._age_alias_cache()
        # While nothing seems to have moved, rate-limited routers are not worth overrunning the interval for.
        routine_patience = max(self.config.interval / 2, 3 * self.config.probe.timeout)
        checks_end = min(patience_ends, asyncio.get_running_loop().time() + routine_patience)
        if self.analyzer.joins.pending:
            checks_end = patience_ends
        for vantage_point in self.vantage_points.values():
            vantage_point.was_behind = vantage_point.is_behind
            if vantage_point.is_behind:  # what it has measured meanwhile counts for this round
                vantage_point.collect(self.analyzer.alias_cache)
            else:
                vantage_point.aim(self._addresses, self.round_number)
                vantage_point.begin_round(self.round_number, checks_end, patience_ends)
        await self._follow_names(patience_ends)
        plan.single_out(self.vantage_points.values(), self.config.expectations)

    async def _follow_names(self, deadline: float) -> None:
        offered = self.resolver.offers(self.config.receivers)
        ready = await self._handover.run(
            self.vantage_points.values(),
            offered,
            self.analyzer.joins.pending_receivers,
            patience=self.config.confirm_rounds + 2,
            deadline=deadline,
        )
        if not ready:
            return
        self.resolver.accept((each for each in self.config.receivers if each.name in ready), offered)
        self._addresses = self.resolver.addresses(self.config.receivers)
        for vantage_point in self.vantage_points.values():
            if not vantage_point.is_behind:
                vantage_point.aim(self._addresses, self.round_number)

    def _age_alias_cache(self) -> None:
        # In batches, since each one has every pair matched again.
        now, max_age = self._steady.now(), self.config.alias_max_age
        if abs(now - self._aged_at) > max_age / 10:
            self._aged_at = now
            self.analyzer.alias_cache.forget_older_than(now - max_age)

    def _observe(self) -> Observation:
        unresolved = self.resolver.failures(self.config.receivers)
        seen = observe(
            self.vantage_points, self._addresses, unresolved, self.hostnames, self.round_number, self._traces
        )
        self._traces = seen.traces
        self.last_seen = replace(seen, origins=self.directory.origins())
        return self.last_seen

    def _report(self, conclusion: Conclusion, moment: float, cost: Cost) -> Report:
        self._watcher.topology, seen = conclusion.topology, self.last_seen
        assert seen is not None
        reachable = [
            pair
            for pair in conclusion.topology.traces
            if self.vantage_points[pair[0]].paths[pair[1], 0].reachable
        ]
        if len(reachable) != len(self._reachable) or not self._reachable.issuperset(reachable):
            self._reachable = frozenset(reachable)
        return Report(
            conclusion.topology,
            moment,
            cost,
            reachable=self._reachable,
            down=seen.down,
            unresolved=self.resolver.failures(self.config.receivers),
            join_changes=dict(self.analyzer.moves["join"]),
            merge_changes=dict(self.analyzer.moves["merge"]),
            sharing_changes=dict(self.analyzer.moves["sharing"]),
            tree_changes=self.analyzer.drift.total,
            outcomes=conclusion.outcomes,
            sources={
                name: source_facts(each, self.vantage_points.values())
                for name, each in self.vantage_points.items()
            },
            silences=seen.silences,
            switched=dict(self.vantage_points[seen.sources[0]].methods.chosen),
            explored_by={
                (name, receiver): protocol
                for name, each in self.vantage_points.items()
                for receiver, protocol in each.explored_by.items()
            },
            paths=self.finder.records.path_health(),
            hops=self.finder.records.hop_health(),
            troubles=self.finder.register.troubles,
            changes=conclusion.changes,
            shared_since=self.analyzer.recorder.shared_since(conclusion.topology),
            looks_for_troubles=self._looks_for_troubles,
        )
