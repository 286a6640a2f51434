"""The daemon: run rounds, store them, publish them."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import signal
import socket
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import networkx  # noqa: F401  # incidents would import it late, and so hold up the first alert

from monitord.config import Config, Web, load_config
from monitord.daemon.http import HttpThread, url_of
from monitord.daemon.names import names_for
from monitord.daemon.news_log import NewsLog
from monitord.daemon.schedule import Scheduler
from monitord.daemon.status import status_line
from monitord.daemon.watch import FileWatch
from monitord.model.errors import MonitordError
from monitord.model.report import Report, Vitals
from monitord.notify.notifiers import Notifiers
from monitord.round.memory import capture, restore
from monitord.round.monitor import Monitor, RoundResult, deadline_of
from monitord.service.notify import notify, watchdog_interval
from monitord.store.store import Store
from monitord.views.page.stored_map import pack_map
from monitord.views.view import View
from probes.model import ProbeError

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_SUPERVISE_SECONDS = 1.0
_MOST_PAIRS_SKETCHED = 50_000  # a provisional topology is a second copy of every join in memory
_ANALYSIS_SECONDS = 120.0  # allowed beyond a round's deadline before it counts as hung


async def _require_privileges_for(config: Config) -> None:
    """As a start would, but on sockets of its own, so that a refusal leaves the running sources alone."""
    trial = Monitor()
    try:
        await trial.configure(config)
        await trial.require_privileges()
    finally:
        await trial.close()


class Daemon:
    def __init__(
        self, config: Config, config_file: Path | None, listener: socket.socket, monitor: Monitor
    ) -> None:
        self.after_round: Callable[[RoundResult], None] = lambda _: None
        self._config = config
        self._config_file = config_file
        self._listener = listener
        self._monitor = monitor
        self._watch = FileWatch(config.files)
        self._stopping = asyncio.Event()
        self._hung_up = False
        self._between_rounds = asyncio.Lock()
        self._last_round_end = time.monotonic()
        self._last_round = "No round has ended yet"
        self._status = ""

    def stop(self) -> None:
        self._stopping.set()

    async def run(self) -> None:
        """Until SIGTERM, SIGINT or `stop`."""
        # So that the HTTP thread soon gets its turn while a round computes.
        sys.setswitchinterval(0.001)
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGHUP, self._hang_up)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self.stop)
        async with contextlib.AsyncExitStack() as cleanup:
            await self._start(cleanup)
            async with self._scheduler.running():
                await self._stopping.wait()
                notify("STOPPING=1")

    async def _start(self, cleanup: contextlib.AsyncExitStack) -> None:
        config, monitor = self._config, self._monitor
        cleanup.push_async_callback(monitor.close)
        await monitor.configure(config)
        await monitor.require_privileges()
        self._store = Store(config.state_dir)
        cleanup.callback(self._store.close)
        self.view = View(
            Vitals(), self._store, names_for(config), history=self._store.history, change_log=self._store
        )
        cleanup.callback(lambda: self.view.names.close())
        if (moment := restore(self._store.load(), monitor, self.view.vitals)) is not None:
            self.view.report = monitor.recall(moment)
            self.view.names.follow(self.view.report.topology)
            monitor.look_up_owners()
        self._news_log = NewsLog(self.view.report)
        self._http = HttpThread(self.view, self._listener)
        cleanup.push_async_callback(self._http.stop)
        await self._http.serve(config.web)
        self._scheduler = scheduler = Scheduler()
        self._rounds = scheduler.every(config.interval, self._run_round)
        self._config_poll = scheduler.every(_POLL_SECONDS, self._poll_config)
        scheduler.every(min(_SUPERVISE_SECONDS, watchdog_interval() or _SUPERVISE_SECONDS), self._supervise)
        self._notifiers = Notifiers(self._store, self.view, scheduler)
        self._follow(config)
        log.info("serving on %s", url_of(self._listener, tls=bool(config.web.tls)))
        self._show_status()
        notify("READY=1")

    def _show_status(self) -> None:
        status = status_line(self._last_round, self.view.report, self.view.vitals)
        if status != self._status:
            self._status = status
            notify(f"STATUS={status}")

    def _follow(self, config: Config) -> None:
        self._config = config
        self._watch.follow(config.files)
        self.view.vitals.interval, self.view.hop_metrics = config.interval, config.hop_metrics
        self.view.vitals.probers = {
            name: each.prober.stats for name, each in self._monitor.vantage_points.items()
        }
        self._notifiers.follow(config.notify)

    async def _run_round(self) -> None:
        if self._stopping.is_set():
            return
        async with self._between_rounds:
            if known := self.view.report:
                self._monitor.hostnames = self.view.names.hostnames(known.topology.graph.addresses)
            try:
                pairs = len(self._config.sources) * len(self._config.receivers)
                on_progress = None if known or pairs > _MOST_PAIRS_SKETCHED else self._show_provisional
                result = await self._monitor.run_round(wait_for_all=False, on_progress=on_progress)
            except Exception:
                # No progress is noted, so the watchdog restarts a daemon whose every round fails.
                log.exception("the round failed")
                self.view.vitals.rounds = self.view.vitals.rounds + Counter(["error"])
                self._last_round = "The last round failed; see the log"
                return
            await self._publish(result)
            await asyncio.to_thread(self._keep_map, result.report)
        self._last_round_end = time.monotonic()
        self.after_round(result)

    def _show_provisional(self, report: Report) -> None:
        self.view.names.follow(report.topology)
        self.view.provisional = report

    async def _publish(self, result: RoundResult) -> None:
        """Store first, so that no counter that was ever served can go back after a crash."""
        report, vitals, store = result.report, self.view.vitals, self._store
        outcome = "timeout" if result.timed_out else "partial" if report.down else "success"
        measured = outcome != "timeout" and report.topology.primary not in report.down
        counted = Vitals(
            rounds=vitals.rounds + Counter([outcome]),
            quartets=vitals.quartets + result.quartets,
            last_success=report.time if measured else vitals.last_success,
        )
        endpoints = [each.url for each in self._config.notify]

        def save() -> None:
            memory = capture(self._monitor, counted, report.time)
            store.recorder.record(report, result.events, self._config.history)
            self._notifiers.queue_news(report, result.events)
            store.save(memory, result.events, endpoints, self._config.events, report.time, report.changes)
            vitals.undelivered = store.undelivered(endpoints)
            vitals.set_aside = self._notifiers.outbox.count_set_aside(endpoints)

        self.view.names.follow(report.topology)
        await asyncio.to_thread(save)
        self._news_log.note(report, self.view.names, result.events)
        self._log_state_error()
        self.view.report, self.view.published_at = report, time.monotonic()
        self.view.provisional = None
        vitals.rounds, vitals.quartets, vitals.last_success = (
            counted.rounds,
            counted.quartets,
            counted.last_success,
        )
        vitals.round_seconds, vitals.state_error = report.cost.seconds, store.error
        self._notifiers.wake()
        self._last_round = f"Round {self._monitor.round_number}: {outcome}, {report.cost.probes} probes"
        self._show_status()

    def _keep_map(self, report: Report) -> None:
        """After publishing, so that no alert waits for it."""
        if self._store.recorder.record_map(report, pack_map):
            self._store.save_history()
            self.view.last_moment = self._store.recorder.last_moment

    def _log_state_error(self) -> None:
        if self._store.error and self._store.error != self.view.vitals.state_error:
            log.error("cannot write the state, and will keep monitoring: %s", self._store.error)
        elif self.view.vitals.state_error and not self._store.error:
            log.info("the state is being written again")

    def _hang_up(self) -> None:
        self._hung_up = True

    async def _poll_config(self) -> None:
        if self._config_file and (self._watch.has_changed() or self._hung_up):
            self._hung_up = False
            self._watch.mark_loaded()
            notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                await self._reload(await asyncio.to_thread(load_config, self._config_file))
                self.view.vitals.reload_error = None
                log.info("reloaded %s", self._config_file)
            except (MonitordError, ProbeError) as error:
                self.view.vitals.reload_error = str(error)
                log.error("keeping the old config: %s", error)
            self._show_status()
            notify("READY=1")
        # Even after a late poll, since two that agree must be far enough apart to show that a write is over.
        self._config_poll.run_in(_POLL_SECONDS)

    async def _reload(self, config: Config) -> None:
        old = self._config
        for key in ("listen", "state_dir"):
            if getattr(config, key) != getattr(old, key):
                raise MonitordError(f"{self._config_file}: {key}: changing it needs a restart")
        # Kept where possible, for its cache of reverse DNS. A database file may have been replaced.
        same_names = (config.routers, config.reverse_dns) == (old.routers, old.reverse_dns)
        names = (
            self.view.names
            if same_names and not (config.asn_database or old.asn_database)
            else await asyncio.to_thread(names_for, config)  # a table takes a second to read
        )
        async with self._between_rounds:
            await _require_privileges_for(config)
            if not config.web == old.web == Web():
                await self._http.serve(config.web)
            await self._monitor.configure(config)
            if names is not self.view.names:
                self.view.names.close()
                if known := self.view.report:
                    names.follow(known.topology)
                self.view.names = names
            self._follow(config)
            self._rounds.restart(config.interval)

    async def _supervise(self) -> None:
        """Feed systemd's watchdog for as long as rounds keep ending."""
        vitals = self.view.vitals
        allowed = self._config.interval + deadline_of(self._config) + _ANALYSIS_SECONDS
        vitals.healthy = time.monotonic() - self._last_round_end < allowed
        self._show_status()
        if vitals.healthy and watchdog_interval():
            notify("WATCHDOG=1")
