"""Logging when troubles start and end."""

from __future__ import annotations

import logging

from monitord.model.report import Report
from monitord.views.names import Names
from monitord.views.troubles import Failover, end_summary, failover, summary

log = logging.getLogger(__name__)


class TroubleLog:
    """It starts from nothing, so that a restart says what is still wrong."""

    def __init__(self) -> None:
        self._logged: dict[int, Failover] = {}

    def note(self, report: Report, names: Names) -> None:
        for trouble, ending in report.ended_troubles:
            log.info("trouble %d ended: %s", trouble.id, end_summary(trouble, ending, names))
        before, self._logged = self._logged, {each.id: failover(each) for each in report.troubles}
        for trouble in report.troubles:
            if before.get(trouble.id) is not self._logged[trouble.id]:
                verb = " changed" if trouble.id in before else ""
                log.warning("trouble %d%s: %s", trouble.id, verb, summary(trouble, names))
