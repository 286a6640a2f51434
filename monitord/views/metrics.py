"""The `/metrics` page: the report's series, rendered once, then the daemon's, collected at each scrape."""

from __future__ import annotations

import platform
import time
from collections.abc import AsyncIterator, Iterator, Mapping

from aiohttp import web
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from monitord import __version__
from monitord.model.report import CautionKind, Overruled, Report, SourceFacts, Vitals
from monitord.views.latest import Latest
from monitord.views.packed import Packed
from monitord.views.series import series_text
from monitord.views.trouble_metrics import troubles_text
from monitord.views.view import View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
PATIENCE_SECONDS = 0.15
LARGE_JOINS = 5000  # fewer render quickly enough to be always current
# Listed so that each counter starts at 0, and its first rise shows.
_ROUND_RESULTS = ("success", "partial", "timeout", "error")
_QUARTET_TYPES = ("1", "2", "3", "4", "unanswerable")


class Metrics:
    def __init__(self, view: View) -> None:
        self._view = view
        self._registry = CollectorRegistry()
        self._registry.register(ViewCollector(view))
        ProcessCollector(registry=self._registry)
        self._series = Latest(lambda: (view.report, view.hop_metrics), _render)
        self._troubles = Latest(lambda: (view.report, view.names, view.names.version), troubles_text)

    async def warming_up(self, _: web.Application) -> AsyncIterator[None]:
        """Render once at the start, so that even the first scrape has a rendering to fall back on."""
        await self._series.get()
        yield

    async def scrape(self, request: web.Request) -> web.Response:
        # Reading /proc is slow while a round holds the interpreter lock, so it counts toward the wait.
        deadline = time.monotonic() + PATIENCE_SECONDS
        collected = generate_latest(self._registry)
        collected += await self._troubles.get()  # never an older rendering, as a missing trouble is an end
        report = self._view.report
        is_large = report is not None and len(report.topology.joins) > LARGE_JOINS
        series = await self._series.get(deadline - time.monotonic() if is_large else None)
        return await series.response(request, CONTENT_TYPE, collected)


def _render(state: tuple[Report | None, bool]) -> Packed:
    report, with_hops = state
    return Packed(series_text(report, with_hops) if report else ())


class ViewCollector(Collector):
    """The series whose number does not grow with the receivers."""

    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        version = {"version": __version__, "python": platform.python_version()}
        yield InfoMetricFamily("monitord_build", "The running version. Always 1.", value=version)
        yield from _counters(self._view.vitals)
        yield from _gauges(self._view.vitals)
        if report := self._view.report:
            yield from _of_report(report)


def _counter(name: str, meaning: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"monitord_{name}", meaning, labels=[label])
    for key, count in counts.items():
        family.add_metric([key], count)
    return family


def _gauge(name: str, meaning: str, value: float) -> Metric:
    return GaugeMetricFamily(f"monitord_{name}", meaning, value=value)


def _counters(vitals: Vitals) -> Iterator[Metric]:
    rounds = {**dict.fromkeys(_ROUND_RESULTS, 0), **vitals.rounds}
    yield _counter("rounds_total", "Rounds, by how they ended.", "result", rounds)
    quartets = {**dict.fromkeys(_QUARTET_TYPES, 0), **vitals.quartets}
    yield _counter("quartet_queries_total", "Quartet queries, by their answer.", "type", quartets)
    for name, meaning, field in (
        ("probes_sent_total", "Packets sent.", "sent"),
        ("stray_replies_total", "Replies that matched no waiting probe.", "strays"),
        ("dropped_replies_total", "Replies lost in a full receive buffer.", "drops"),
    ):
        counts = {source: getattr(stats, field) for source, stats in dict(vitals.probers).items()}
        yield _counter(name, meaning, "source", counts)


def _gauges(vitals: Vitals) -> Iterator[Metric]:
    yield _gauge("interval_seconds", "The configured time between rounds.", vitals.interval)
    yield _gauge("round_duration_seconds", "How long the last round took.", vitals.round_seconds)
    yield _gauge(
        "last_success_timestamp_seconds", "When a round last gave a result, or 0.", vitals.last_success
    )
    yield _gauge(
        "config_last_reload_successful", "Whether the last reload worked.", vitals.reload_error is None
    )
    yield _gauge(
        "state_last_write_successful", "Whether the state was last written.", vitals.state_error is None
    )
    yield _gauge("outbox_notifications", "Notifications that wait for delivery.", vitals.undelivered)
    yield _gauge("outbox_set_aside_notifications", "Those that their endpoint refuses.", vitals.set_aside)


def _of_sources(report: Report) -> Iterator[Metric]:
    def family(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"monitord_source_{name}", meaning, labels=["source", *labels])

    up = family("up", "Whether the source could probe.")
    info = family("info", "The uplink that the source stands for. Always 1.", "role", "interface")
    exits = family("exit_info", "How the source's probes leave. Always 1.", "interface", "address", "gateway")
    warning = family("warning", "Whether there is such a warning about how the source leaves.", "kind")
    for source in report.topology.sources:
        facts = report.sources.get(source, SourceFacts())
        up.add_metric([source], source not in report.down)
        role = "primary" if source == report.topology.primary else "other"
        info.add_metric([source, role, ", ".join(facts.interfaces)], 1)
        for way_out in dict.fromkeys((each.interface, each.address, each.gateway) for each in facts.exits):
            exits.add_metric([source, *(label or "" for label in way_out)], 1)
        for kind in CautionKind:
            warning.add_metric([source, kind.value], any(each.kind is kind for each in facts.cautions))
    yield from (up, info, exits, warning)


def _of_report(report: Report) -> Iterator[Metric]:
    yield from _of_sources(report)
    yield _gauge(
        "last_round_timestamp_seconds", "When a round last ended, even with a source down.", report.time
    )
    yield CounterMetricFamily(
        "monitord_tree_changes_total", "Confirmed changes of the primary's tree.", value=report.tree_changes
    )
    overruled = GaugeMetricFamily(
        "monitord_overruled_joins",
        "Joins whose own traces overrule the algorithm.",
        labels=["cause"],
    )
    for cause in Overruled:
        overruled.add_metric([cause], report.topology.overruled.get(cause, 0))
    yield overruled
    departures = len(report.topology.departures)
    yield _gauge("tree_departures", "Receivers whose paths depart from the pinned tree.", departures)
    yield _gauge("round_probes", "Packets that the last round sent.", report.cost.probes)
