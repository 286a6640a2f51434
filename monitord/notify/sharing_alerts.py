"""Which pairs of sources have turned to shared and are not yet proven apart, as alerts for Alertmanager."""

from __future__ import annotations

from collections.abc import Container, Sequence

from monitord.model.changes import Change, ChangeFilter
from monitord.model.events import Event, EventFilter, SharingNotice
from monitord.model.report import Report
from monitord.store.notices import read_sharing_alerts, write_sharing_alerts
from monitord.store.store import Store

_ONE_FAULT_SECONDS = 900.0  # as long as an incident's alert fires
_MOST_EVENTS_READ = 10_000
_MOST_CHANGES_READ = 200


class SharingAlerts:
    """The store's next save writes them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.open = store.read(read_sharing_alerts)  # replaced whole, as other threads read it
        store.saved_along.append(lambda connection: write_sharing_alerts(connection, self.open))

    def note(self, report: Report, events: Sequence[Event]) -> list[SharingNotice]:
        """Call it before the round is saved. Gives the alerts that it starts or ends."""
        verdicts = [each for each in report.changes if each["kind"] == "verdict"]
        alerts, known = list(self.open), {each.id for each in self.open}
        has_news = any(each["after"] == "shared" for each in verdicts)
        losses = self._recent_losses(report.time, events) if has_news else []
        for change in verdicts:
            change = change.copy()
            change["paths"] = []  # no alert shows them
            alerts = [_updated(each, change) for each in alerts]
            if change["after"] == "shared" and (receivers := self._news(change, alerts)):
                change = _only_toward(change, receivers)
                _add(alerts, change, has_paged=any(_tells_of(each, change) for each in losses))
        alerts = [_still_watched(each, report) for each in alerts]
        self.open = [each for each in alerts if not each.ending]
        return [each for each in alerts if each.ending or each.id not in known]

    def _news(self, change: Change, alerts: Sequence[SharingNotice]) -> set[str]:
        """The receivers that no alert covers, less those where a doubt only interrupted known sharing."""
        news = set(change["receivers"])
        for alert in alerts:
            if not alert.ending and _is_same_pair(alert.sources, change):
                news -= set(alert.receivers)
        if change["before"] == "unknown":
            wanted = ChangeFilter(change["sources"][0], kind="verdict", limit=_MOST_CHANGES_READ)
            latest = {
                receiver: (earlier["before"], earlier["after"])
                for earlier in reversed(self._store.changes(wanted))
                if _is_same_pair(earlier["sources"], change)
                for receiver in earlier["receivers"]
            }
            news -= {receiver for receiver, turn in latest.items() if turn == ("shared", "unknown")}
        return news

    def _recent_losses(self, now: float, events: Sequence[Event]) -> list[Event]:
        """The events for which an incident's alert says "Redundancy lost", unless a later one undid them."""
        stored = self._store.events(EventFilter(since=now - _ONE_FAULT_SECONDS, limit=_MOST_EVENTS_READ))
        latest = {
            (each["source"], each["after"]["other"], each["receiver"]): each
            for each in (*reversed(stored), *events)
            if each["time"] <= now
        }
        return [each for each in latest.values() if each["shared"] == "grew"]


def _tells_of(loss: Event, change: Change) -> bool:
    """One failed link may reroute several sources, so within a round any source in common will do."""
    pair = {loss["source"], loss["after"]["other"]}
    suspects = change["sources"] if loss["time"] == change["time"] else change["rerouted"]
    is_same_fault = pair == set(change["sources"]) or not pair.isdisjoint(suspects)
    return is_same_fault and loss["receiver"] in change["receivers"]


def _add(alerts: list[SharingNotice], change: Change, has_paged: bool) -> None:
    """One reroute may be confirmed toward more receivers in the next rounds, which must not page again."""
    for place, alert in enumerate(alerts):
        is_recent = not alert.ending and 0 <= change["time"] - alert.first_time < _ONE_FAULT_SECONDS
        if is_recent and _is_same_pair(alert.sources, change) and (has_paged or alert.severity == "warning"):
            alerts[place] = alert._replace(changes=[*alert.changes, change], latest=change)
            return
    time = change["time"]
    alerts.append(
        SharingNotice(change["id"], time, time, "info" if has_paged else "warning", [change], change)
    )


def _updated(alert: SharingNotice, change: Change) -> SharingNotice:
    """Only proof that the pair is apart ends an alert: a doubt is no all-clear."""
    told = set(change["receivers"])
    if alert.ending or not _is_same_pair(alert.sources, change) or told.isdisjoint(alert.receivers):
        return alert
    alert = alert._replace(latest=change, time=change["time"])
    if change["after"] != "apart":
        return alert
    left = _narrowed(alert.changes, set(alert.receivers) - told)
    return alert._replace(changes=left) if left else alert._replace(ending="apart")


def _still_watched(alert: SharingNotice, report: Report) -> SharingNotice:
    if alert.ending:
        return alert
    is_judged = any(sorted(pair) == alert.sources for pair in report.topology.pairs)
    left = _narrowed(alert.changes, report.topology.receivers) if is_judged else []
    return alert._replace(changes=left) if left else alert._replace(ending="unwatched", time=report.time)


def _narrowed(changes: Sequence[Change], receivers: Container[str]) -> list[Change]:
    return [left for each in changes if (left := _only_toward(each, receivers))["receivers"]]


def _only_toward(change: Change, receivers: Container[str]) -> Change:
    narrowed = change.copy()
    narrowed["receivers"] = [each for each in change["receivers"] if each in receivers]
    return narrowed


def _is_same_pair(sources: Sequence[str], change: Change) -> bool:
    """A reload may have reordered the sources."""
    return set(sources) == set(change["sources"])
