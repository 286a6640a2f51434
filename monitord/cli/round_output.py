"""One round, as `once` and `compare` print it."""

from __future__ import annotations

import json

from monitord.cli.display import Display
from monitord.model.report import Report
from monitord.views.document import topology_document
from monitord.views.names import Names


def show_round(report: Report, names: Names, *, as_json: bool, verbose: bool) -> None:
    if as_json:
        print(json.dumps(topology_document(report, names), indent=2))
    else:
        Display(names, verbose=verbose).topology(report)
