"""Logging what changes in the sources, and how they stand after the first round."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from monitord.model.report import Report, SourceFacts

log = logging.getLogger(__name__)


class SourceLog:
    """It starts from nothing, and not from the stored state, so that a restart says what is still wrong."""

    def __init__(self) -> None:
        self._down: Mapping[str, str] = {}
        self._facts: Mapping[str, SourceFacts] = {}

    def note(self, report: Report) -> None:
        for source in report.topology.sources:
            reason = report.down.get(source)
            if reason and reason != self._down.get(source):
                log.warning("source %s is down: %s", source, reason)
            elif not reason and source in self._down:
                log.info("source %s is up again", source)
        for source, facts in report.sources.items():
            before = self._facts.get(source, SourceFacts())
            if facts.exits and facts.exits != before.exits:
                log.info("source %s leaves by %s", source, facts.way_out)
            for caution in facts.cautions:
                if caution not in before.cautions:
                    log.warning("source %s: %s", source, caution.text)
        self._down, self._facts = report.down, report.sources
