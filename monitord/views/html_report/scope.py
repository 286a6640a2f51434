"""Which sources and receivers a report is about."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

from monitord.model.errors import InputError
from monitord.model.events import Event
from monitord.model.report import Pair, Report, Topology
from monitord.views.wording import listed


class Scope(NamedTuple):
    """No names mean all. One source alone means it and each source that it is compared with."""

    sources: Collection[str] = ()
    receivers: Collection[str] = ()

    def require_known(self, topology: Topology) -> None:
        for kind, wanted, known in (
            ("source", self.sources, topology.sources),
            ("receiver", self.receivers, topology.receivers),
        ):
            for name in wanted:
                if name not in known:
                    raise InputError(
                        f"--{kind}: no {kind} is named {name!r}; choose from {listed(known, 20)}"
                    )

    def narrowed(self, report: Report) -> Report:
        """Its verdicts speak only of these. What other paths proved about the routers still counts."""
        topology = report.topology
        receivers = {name: address for name, address in topology.receivers.items() if self.has_receiver(name)}
        pairs = tuple(pair for pair in topology.pairs if self.compares(*pair))
        return replace(report, topology=topology._replace(receivers=receivers, pairs=pairs))

    def has_receiver(self, name: str) -> bool:
        return not self.receivers or name in self.receivers

    def has_path(self, pair: Pair) -> bool:
        return (not self.sources or pair[0] in self.sources) and self.has_receiver(pair[1])

    def compares(self, *sources: str) -> bool:
        if len(self.sources) == 1:
            return any(each in self.sources for each in sources)
        return not self.sources or all(each in self.sources for each in sources)

    def has_event(self, event: Event) -> bool:
        involved = event["source"], event["before"]["other"], event["after"]["other"]
        return self.has_receiver(event["receiver"]) and self.compares(*involved)
