"""The series of each trouble. Only `monitord_trouble_info` has labels that change while it lasts."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitord.model.health import TroubleKind
from monitord.model.report import Report
from monitord.views.names import Names
from monitord.views.troubles import consequences, failover, is_critical, place


def troubles_text(state: tuple[Report | None, Names, int]) -> bytes:
    report, names, _ = state
    return generate_latest(_Troubles(report, names)) if report else b""


class _Troubles(Collector):
    def __init__(self, report: Report, names: Names) -> None:
        self._report, self._names = report, names

    def collect(self) -> Iterator[Metric]:
        return _families(self._report, self._names)


def _families(report: Report, names: Names) -> Iterator[Metric]:
    def family(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"monitord_trouble_{name}", meaning, labels=["trouble", "kind", *labels])

    info = family("info", "Where it is, and whom it hurts. Always 1.", "place", "failover", "consequences")
    critical = family("critical", "Whether it is loss or an outage that cannot be the receiver's own.")
    loss = family("loss_ratio", "The share of round trips that it loses.")
    delay = family("delay_seconds", "What it adds to each round trip.")
    start = family("start_timestamp_seconds", "When it began.")
    pairs = family("pairs", "The pairs of a source and a receiver that it hurts.")
    stale = family("stale", "Whether it is as last known, since the last round could not check it.")
    for trouble in report.troubles:
        key = [str(trouble.id), str(trouble.kind)]
        info.add_metric([*key, place(trouble, names), str(failover(trouble)), consequences(trouble)], 1)
        critical.add_metric(key, is_critical(trouble))
        (delay if trouble.kind is TroubleKind.DELAY else loss).add_metric(key, trouble.amount)
        start.add_metric(key, trouble.since)
        pairs.add_metric(key, len(trouble.pairs))
        stale.add_metric(key, trouble.stale)
    count = GaugeMetricFamily(
        "monitord_troubles", "Open troubles. Absent while none are looked for.", labels=["kind"]
    )
    for kind in TroubleKind if report.looks_for_troubles else ():
        count.add_metric([str(kind)], sum(each.kind is kind for each in report.troubles))
    yield from (count, info, critical, loss, delay, start, pairs, stale)
