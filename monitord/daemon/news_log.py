"""Logging each piece of a round's news once: sources, troubles, incidents and changes of state."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence

from monitord.model.events import Event
from monitord.model.report import Report, SourceFacts
from monitord.views import changes, incidents, troubles
from monitord.views.names import Names

log = logging.getLogger(__name__)


class NewsLog:
    """It knows nothing of sources and troubles at first, so that a restart says what is still wrong."""

    def __init__(self, recalled: Report | None = None) -> None:
        self._down: Mapping[str, str] = {}
        self._source_states: dict[str, str] = {}  # "up" or "down", as last logged
        self._facts: Mapping[str, SourceFacts] = {}
        self._failovers: dict[int, troubles.Failover] = {}  # by trouble
        self._logged_as_broken = _broken(recalled) if recalled else set()
        self._departures = recalled.topology.departures if recalled else ()

    def note(self, report: Report, names: Names, events: Sequence[Event] = ()) -> None:
        self._note_sources(report, names)
        self._note_troubles(report, names)
        for group in incidents.group(events):
            log.warning("incident %d: %s", group[0]["incident"], incidents.summary(group, names))
        self._note_changes(report, names)
        before, self._departures = self._departures, report.topology.departures
        if self._departures and self._departures != before:
            words = "the paths to %d receivers depart from the pinned tree, among them %s"
            log.warning(words, len(self._departures), self._departures[0])

    def _note_sources(self, report: Report, names: Names) -> None:
        for source in report.topology.sources:
            reason = report.down.get(source)
            if reason and reason != self._down.get(source):
                log.warning("source %s is down: %s", source, reason)
                self._source_states[source] = "down"
            elif not reason and source in self._down:
                log.info("source %s is up again", source)
                self._source_states[source] = "up"
        # Mostly the lines above have told of it already, but not of a source that came up during a restart.
        for change in report.changes:
            if (
                change["kind"] == "source"
                and self._source_states.get(change["sources"][0]) != change["after"]
            ):
                self._source_states[change["sources"][0]] = change["after"]
                log.info("change %d: %s", change["id"], changes.summary(change, names))
        for source, facts in report.sources.items():
            before = self._facts.get(source, SourceFacts())
            if facts.exits and facts.exits != before.exits:
                log.info("source %s leaves by %s", source, facts.way_out)
            for caution in facts.cautions:
                if caution not in before.cautions:
                    log.warning("source %s: %s", source, caution.text)
        self._down, self._facts = report.down, report.sources

    def _note_troubles(self, report: Report, names: Names) -> None:
        for trouble, ending in report.ended_troubles:
            log.info("trouble %d ended: %s", trouble.id, troubles.end_summary(trouble, ending, names))
        before, self._failovers = (
            self._failovers,
            {each.id: troubles.failover(each) for each in report.troubles},
        )
        for trouble in report.troubles:
            if before.get(trouble.id) is not self._failovers[trouble.id]:
                verb = " changed" if trouble.id in before else ""
                log.warning("trouble %d%s: %s", trouble.id, verb, troubles.summary(trouble, names))

    def _note_changes(self, report: Report, names: Names) -> None:
        """An expectation that is broken from the start is no change of state, and is logged all the same."""
        for change in report.changes:
            if change["kind"] == "source":
                continue
            if change["after"] == "broken":
                broken = {(change["expectation"] or "", each) for each in change["receivers"]}
                if broken <= self._logged_as_broken:
                    continue
                self._logged_as_broken |= broken
            level = logging.INFO if change["after"] in ("apart", "kept") else logging.WARNING
            log.log(level, "change %d: %s", change["id"], changes.summary(change, names))
        untold = {
            each.expectation: each
            for each in report.outcomes
            if each.broken and (each.expectation, each.receiver) not in self._logged_as_broken
        }
        for name, outcome in untold.items():
            log.warning("expectation %s is broken: toward %s, %s", name, outcome.receiver, outcome.detail)
        self._logged_as_broken = _broken(report)


def _broken(report: Report) -> set[tuple[str, str]]:
    return {(each.expectation, each.receiver) for each in report.outcomes if each.broken}
