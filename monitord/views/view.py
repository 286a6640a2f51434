"""All that the HTTP server may see of a daemon or a replay."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from monitord.model.changes import ChangeLog, ChangesInMemory
from monitord.model.events import EventLog
from monitord.model.history import History, NoHistory
from monitord.model.report import Report, Vitals
from monitord.views.names import Names


@dataclass
class View:
    vitals: Vitals
    log: EventLog
    names: Names
    report: Report | None = None  # replaced whole after each round
    provisional: Report | None = None  # until then, for people to look at; nothing alerts on it
    published_at: float | None = None  # on the monotonic clock, if this process measured the report
    history: History = field(default_factory=NoHistory)
    change_log: ChangeLog = field(default_factory=ChangesInMemory)
    last_moment: int = 0  # a moment is kept a little after its round is published
    hop_metrics: bool = False

    @property
    def newest(self) -> Report | None:
        return self.report or self.provisional

    def now(self) -> float:
        """On the report's clock, so that a step of the wall clock does not make it look old, or new."""
        if self.report is None or self.published_at is None:
            return time.time()
        return self.report.time + time.monotonic() - self.published_at
