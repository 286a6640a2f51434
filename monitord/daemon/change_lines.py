"""Logging each change of a verdict or an expectation once."""

from __future__ import annotations

import logging

from monitord.model.report import Report
from monitord.views.changes import summary
from monitord.views.names import Names

log = logging.getLogger(__name__)


class ChangeLines:
    """An expectation that is broken from the start is no change of state, and is logged all the same."""

    def __init__(self, recalled: Report | None) -> None:
        self._logged_as_broken = _broken(recalled) if recalled else set()

    def note(self, report: Report, names: Names) -> None:
        for change in report.changes:
            if change["kind"] == "source":  # SourceLog has those
                continue
            if change["after"] == "broken":
                broken = {(change["expectation"] or "", each) for each in change["receivers"]}
                if broken <= self._logged_as_broken:
                    continue
                self._logged_as_broken |= broken
            level = logging.INFO if change["after"] in ("apart", "kept") else logging.WARNING
            log.log(level, "change %d: %s", change["id"], summary(change, names))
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
