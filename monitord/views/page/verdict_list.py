"""The verdicts, as the map document holds them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from monitord.model.report import Report
from monitord.views.names import Names
from monitord.views.verdicts import verdict_documents

MOST_LISTED = 60
_BLANK = re.compile("\x02([^\x02\x03]*)\x03")


class Blanks(Names):
    """For sentences that are stored: it names nothing, and leaves a blank for each router's label."""

    def label(self, addresses: Sequence[str]) -> str:
        return f"\x02{' '.join(addresses)}\x03"


def verdict_list(report: Report) -> dict[str, Any]:
    """The worst, with sources and receivers by number, and how many there are of each standing."""
    topology, verdicts = report.topology, verdict_documents(report, Blanks())
    columns = {name: number for number, name in enumerate(topology.receivers)}
    listed = [
        {
            **verdict,
            "sources": [topology.sources.index(name) for name in verdict["sources"]],
            "findings": [
                {**each, "receivers": [columns[name] for name in each["receivers"]]}
                for each in verdict["findings"]
            ],
        }
        for verdict in verdicts[:MOST_LISTED]
    ]
    return {"counts": Counter(each["standing"] for each in verdicts), "listed": listed}


def filled_in(verdicts: dict[str, Any], names: Names) -> dict[str, Any]:
    def fill(text: str) -> str:
        return _BLANK.sub(lambda blank: names.label(blank[1].split()), text)

    listed = [
        {
            **verdict,
            "summary": fill(verdict["summary"]),
            "findings": [{**each, "text": fill(each["text"])} for each in verdict["findings"]],
        }
        for verdict in verdicts["listed"]
    ]
    return {**verdicts, "listed": listed}
