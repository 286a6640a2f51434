"""What goes into a report, and what is left out to keep it short."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, combinations, islice, zip_longest
from typing import Any, NamedTuple

from monitord.model.events import Event
from monitord.model.history import PastTrouble
from monitord.model.pairs import PairResult
from monitord.model.report import Report, Topology
from monitord.views.html_report import chronicle
from monitord.views.html_report.diagram import Diagram, draw_diagram
from monitord.views.html_report.evidence import Comparison, Entry, compare, rows_of
from monitord.views.html_report.scope import Scope
from monitord.views.names import Names
from monitord.views.verdicts import not_judged, verdict_documents

MOST_VERDICTS = 15
MOST_FINDINGS = 45  # in all
MOST_CASES = 12
MOST_ON_THE_MAP = 30  # comparisons
MOST_TROUBLES = MOST_INCIDENTS = 15

Document = dict[str, Any]


class Material(NamedTuple):
    report: Report
    names: Names
    events: Sequence[Event]
    troubles: Sequence[PastTrouble]
    is_recorded: bool  # and not measured by a daemon
    is_whole_history: bool = True


class Case(NamedTuple):
    """The evidence for one finding."""

    finding: Document
    comparison: Comparison
    rows: list[list[Entry]]


class Contents(NamedTuple):
    sources: list[str]
    receivers: list[str]
    standings: Counter[str]  # of all verdicts
    verdicts: list[Document]  # a finding that has a case has its number, as `case`
    unjudged: str | None
    diagram: Diagram | None
    cases: list[Case]
    troubles: list[chronicle.TroubleEntry]
    incidents: list[chronicle.IncidentEntry]
    left_out: list[str]


def gather(material: Material, scope: Scope) -> Contents:
    report, names = scope.narrowed(material.report), material.names
    topology = report.topology
    all_verdicts = verdict_documents(report, names)
    most_findings = MOST_FINDINGS // max(1, min(len(all_verdicts), MOST_VERDICTS))
    verdicts = [_shortened(each, most_findings) for each in all_verdicts[:MOST_VERDICTS]]
    findings = _worst_first(verdicts)
    comparisons = list(islice(_comparisons(topology, findings), MOST_ON_THE_MAP))
    cases = [
        Case(finding, comparison, rows_of(comparison, report, names))
        for (_, finding), comparison in zip(findings[:MOST_CASES], comparisons, strict=False)
    ]
    for number, case in enumerate(cases, 1):
        case.finding["case"] = number
    diagram = draw_diagram(topology, names, comparisons)
    troubles = chronicle.troubles_in(scope, material.troubles)
    incidents = chronicle.incidents_in(scope, material.events)
    compared = {*scope.sources, *chain.from_iterable(topology.pairs)}
    sources = [each for each in topology.sources if each in compared or not scope.sources]
    paths = sum(source in sources and receiver in topology.receivers for source, receiver in topology.traces)
    all_findings = sum(len(each["findings"]) for each in all_verdicts)
    unjudged = sum(scope.compares(*each) for each in combinations(topology.sources, 2)) - len(topology.pairs)
    shares = [
        ("the verdicts on {} of {} pairs of sources, the worst first", len(verdicts), len(all_verdicts)),
        ("{} of {} findings", len(findings), all_findings),
        ("the evidence for {} of {} findings", len(cases), all_findings),
        ("{} of {} paths on its map", len(diagram.pairs) if diagram else 0, paths),
        ("{} of {} troubles, the open and the latest first", MOST_TROUBLES, len(troubles)),
        ("the latest {} of {} incidents", MOST_INCIDENTS, len(incidents)),
    ]
    return Contents(
        sources,
        list(topology.receivers),
        Counter(each["standing"] for each in all_verdicts),
        verdicts,
        not_judged(unjudged) if unjudged else None,
        diagram,
        cases,
        [chronicle.trouble_entry(each, names) for each in troubles[:MOST_TROUBLES]],
        [chronicle.incident_entry(each, names) for each in incidents[:MOST_INCIDENTS]],
        [words.format(f"{shown:,}", f"{total:,}") for words, shown, total in shares if shown < total],
    )


def _shortened(verdict: Document, most: int) -> Document:
    """`more` counts the receivers of the findings that it loses."""
    kept, lost = verdict["findings"][:most], verdict["findings"][most:]
    return {**verdict, "findings": kept, "more": sum(len(each["receivers"]) for each in lost)}


def _worst_first(verdicts: list[Document]) -> list[tuple[Document, Document]]:
    """The findings with their verdicts. Among equals, each verdict has a turn before any has another."""
    turns = zip_longest(*([(verdict, each) for each in verdict["findings"]] for verdict in verdicts))
    order = ["shared", "unknown", "apart"]
    return sorted(filter(None, chain.from_iterable(turns)), key=lambda each: order.index(each[1]["standing"]))


def _comparisons(topology: Topology, findings: list[tuple[Document, Document]]) -> Iterator[Comparison]:
    """One for each finding, and then another for each, and so on."""

    @cache
    def results(earlier: str, later: str) -> list[tuple[list[str], PairResult]]:
        return list(topology.results_of((later, earlier)))

    examples = (
        _examples(topology, verdict["sources"], finding, results(*verdict["sources"]))
        for verdict, finding in findings
    )
    turns = zip_longest(*examples)
    return filter(None, chain.from_iterable(turns))


def _examples(
    topology: Topology, sources: Sequence[str], finding: Document, results: list[tuple[list[str], PairResult]]
) -> Iterator[Comparison]:
    """One that shows the finding's router comes first, and then one for each other pair of paths."""
    wanted, router = set(finding["receivers"]), set(finding["router"])
    groups = [
        (found, result)
        for receivers, result in results
        if (found := [each for each in receivers if each in wanted])
    ]

    def shows_the_router(comparison: Comparison) -> bool:
        shared = comparison.shared_routers(topology)
        return any(is_proven and router.intersection(each.addresses) for each, is_proven in shared)

    turns = zip_longest(*([(name, result) for name in found] for found, result in groups))
    every = [each for turn in turns for each in turn if each]
    made = (compare(topology, sources, *each) for each in every[: len(groups)])
    best = next(filter(shows_the_router, made), None) if router else None
    if best:
        yield best
    for receiver, result in every:
        if not best or receiver != best.receiver:
            yield compare(topology, sources, receiver, result)
