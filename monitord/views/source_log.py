"""Logging what changes in the sources, and how they stand after the first round."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from monitord.model.report import Report, SourceFacts
from monitord.views.changes import summary
from monitord.views.names import Names

log = logging.getLogger(__name__)


class SourceLog:
    """It starts from nothing, and not from the stored state, so that a restart says what is still wrong."""

    def __init__(self) -> None:
        self._down: Mapping[str, str] = {}
        self._logged: dict[str, str] = {}  # by source, "up" or "down"
        self._facts: Mapping[str, SourceFacts] = {}

    def note(self, report: Report, names: Names) -> None:
        for source in report.topology.sources:
            reason = report.down.get(source)
            if reason and reason != self._down.get(source):
                log.warning("source %s is down: %s", source, reason)
                self._logged[source] = "down"
            elif not reason and source in self._down:
                log.info("source %s is up again", source)
                self._logged[source] = "up"
        # Mostly the lines above have told of it already, but not of a source that came up during a restart.
        for change in report.changes:
            if change["kind"] == "source" and self._logged.get(change["sources"][0]) != change["after"]:
                self._logged[change["sources"][0]] = change["after"]
                log.info("change %d: %s", change["id"], summary(change, names))
        for source, facts in report.sources.items():
            before = self._facts.get(source, SourceFacts())
            if facts.exits and facts.exits != before.exits:
                log.info("source %s leaves by %s", source, facts.way_out)
            for caution in facts.cautions:
                if caution not in before.cautions:
                    log.warning("source %s: %s", source, caution.text)
        self._down, self._facts = report.down, report.sources
