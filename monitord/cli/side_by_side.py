"""Two paths side by side, with the reason for each match."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain

from rich import box
from rich.table import Table
from rich.text import Text

from monitord.cli.display import Display, join_state, on_which_flows, where_it_joins
from monitord.cli.text import printable
from monitord.model.report import Join, Overruled, Topology
from monitord.views.balancing import has_unseen_flows, shared_on_flows
from monitord.views.names import Names
from monitord.views.side_by_side import Cell, Path, Row, aligned, ending, path_document, stretches
from monitord.views.wording import counted
from probes.interfaces import Side
from probes.match import OPEN, Match, SharedRouter
from probes.model import Trace
from probes.quartet import Quartet
from probes.router_map import shared_node

_DECISIONS = {
    None: "The algorithm chose this link, and the receiver's own traces agree.",
    Overruled.UNSETTLED: "The quartets left this link unsettled, so the receiver's own traces chose it.",
    Overruled.CONTRADICTED: "The receiver's own traces contradict the algorithm's link, and overrule it.",
}
_TYPES = {
    1: "both join at or above their branching point",
    2: "only the first joins at or above it",
    3: "only the second joins at or above it",
    4: "both join below their branching point",
}


def show_explanation(
    join: Join, topology: Topology, quartets: list[tuple[str, str, Quartet]], names: Names
) -> None:
    display = Display(names)
    sources = (topology.primary, join.source)
    paths = [path_document(topology, (source, join.receiver), names) for source in sources]
    shared = join.match.shared_routers if join.match else ()
    rows = aligned(paths, [each._asdict() for each in shared])
    display.console.print(_table(join, rows, paths, topology), soft_wrap=False)

    _show_other_ecmp_paths(display, sources, join.receiver, topology)
    if join.match and join.shared_range:
        place = where_it_joins(join.match, names).replace("joins", f"joins {topology.primary}", 1)
        display.say(f"{join.source} {place}{on_which_flows(join)}, sharing {_how_many(*join.shared_range)}.")
        if join.flows:
            _show_shared_on_flows(display, join, topology)
        for stretch in () if join.flows else stretches(rows):
            routers = (
                shared_node(join.match.sides, SharedRouter(**each), topology.graph) for each in stretch
            )
            labels = " → ".join(names.label(each.addresses) for each in routers)
            display.say(f"  {'Shared' if stretch[0]['certain'] else 'Possibly shared'}: {labels}")
        display.say(f"Link: {join.link}. Candidates: {', '.join(join.candidates)}.")
        _show_who_decided(display, join, topology)
        display.say(f"Evidence: {', '.join(join.match.evidence)}.")
    state = ", ".join(dict.fromkeys((join.status, join_state(join))))
    display.say(f"Status: {state}, as {join.reason}." if join.reason else f"Status: {join.status}.")
    if join.violations:
        display.say(f"Violations: {', '.join(join.violations)}.", "yellow")
    own = [each for each in quartets if join.receiver in each[:2]]
    display.say(f"Quartets with {join.receiver}: {len(own)} of the {len(quartets)} asked.")
    for one, other, answer in own:
        meaning = f"type {answer.type}, {_TYPES[answer.type]}" if answer.type else "unanswerable"
        display.say(f"  ({one}, {other}): {meaning}")


def _show_who_decided(display: Display, join: Join, topology: Topology) -> None:
    joins = [each for each in topology.joins.values() if each.source == join.source and each.link]
    overruled = sum(each.overruled is not None for each in joins)
    display.say(_DECISIONS[join.overruled])
    display.say(f"Own traces overruled the algorithm for {overruled} of {join.source}'s {len(joins)} joins.")


def _show_other_ecmp_paths(
    display: Display, sources: Sequence[str], receiver: str, topology: Topology
) -> None:
    for source in sources:
        pair = (source, receiver)
        if pair not in topology.traces:
            continue
        traces = (topology.traces[pair], *topology.other_flows.get(pair, ()))
        _, *others = dict.fromkeys(tuple(topology.graph.routers_on(Side(source, each))) for each in traces)
        if others:
            display.say(f"Other flows of {source} take:")
        for ecmp_path in others:
            labels = (
                display.names.name(each.addresses) or next(iter(each.addresses), "*") for each in ecmp_path
            )
            display.say(f"  {' → '.join(labels)}")


def _show_shared_on_flows(display: Display, join: Join, topology: Topology) -> None:
    every = "every flow seen" if has_unseen_flows(join) else "every flow"
    headings = {
        (True, "every"): f"Shared by {every}",
        (True, "unproven"): "Shared by some flows, perhaps all",
        (True, "some"): "Shared by only some flows",
        (False, "unproven"): "Possibly shared",
        (False, "some"): "Possibly shared by some flows",
    }
    shared = shared_on_flows(join, topology)
    for kind, heading in headings.items():
        if routers := [each.router for each in shared if (each.certain, each.flows) == kind]:
            display.say(f"  {heading}: {', '.join(display.names.label(each.addresses) for each in routers)}")
    if elsewhere := [display.names.label(each) for each in join.other_routers if each]:
        display.say(f"  Other flows join at: {', '.join(elsewhere)}")


def _table(join: Join, rows: Sequence[Row], paths: Sequence[Path | None], topology: Topology) -> Table:
    table, match = Table(box=box.SIMPLE_HEAD, pad_edge=False), join.match
    traces = [topology.traces.get((source, join.receiver)) for source in (topology.primary, join.source)]
    for heading in ("Hop", topology.primary, "Hop", join.source, "Same router?"):
        table.add_column(Text(printable(heading)), overflow="fold")

    def add(sides: Iterable[tuple[str, str]], answer: str, is_join: bool) -> None:
        texts = (*chain.from_iterable(sides), "◆ " * is_join + answer)
        table.add_row(*(Text(printable(each)) for each in texts), style="bold" if is_join else None)

    join_ttl = match.ttls[0][match.likeliest] if match and match.likeliest else None
    for row in rows:
        answer = _same_router(match, row, topology.primary) if match else ""
        add(map(_hop, row, traces), answer, bool(row.right and row.right.ttl == join_ttl))
        left, right = ("(hidden routers)" if cell and cell.hop["hides_hops"] else "" for cell in row)
        if left or right:
            table.add_row("", left, "", right, "unknown", style="yellow")
    is_complete = bool(match and match.is_complete)
    add(map(_end, paths, traces), "the receiver" * is_complete, bool(match and not match.likeliest))
    return table


def _hop(cell: Cell | None, trace: Trace | None) -> tuple[str, str]:
    if not (cell and trace):
        return "", ""
    words = [" or ".join(trace.hops[cell.ttl - 1].addresses) or "*", cell.hop["name"]]
    words += [f"({key})" for key in ("inferred", "revealed") if cell.hop[key]]
    words += [f"MPLS {label}" for label in cell.hop["labels"]]
    return str(cell.ttl), " ".join(filter(None, words))


def _end(path: Path | None, trace: Trace | None) -> tuple[str, str]:
    ttl = str(len(trace.hops) + 1) if trace else ""
    return ttl, trace.destination if trace and trace.arrived else f"({ending(path)})"


def _how_many(least: int, most: int) -> str:
    if least == most:
        return counted(least, "hop")
    return f"{least} or more hops" if most == OPEN else f"{least} to {most} hops"


def _same_router(match: Match, row: Row, primary: str) -> str:
    """Whether the source's hop is the primary's hop beside it, or else the one that is named."""
    if row.right is None:
        return ""
    ttl, steps = row.right.ttl, match.ttls[0][1 : len(match.steps) + 1]
    if above := next((each for each in match.above if each.ttl == ttl), None):
        answer, other_ttl, evidence = "yes" if above.certain else "possibly", above.other_ttl, above.evidence
    elif ttl in steps:
        step = steps.index(ttl)
        (same, proven, evidence), other_ttl = match.steps[step], match.ttls[1][step + 1]
        answer = ("yes" if same else "no") if proven else ("likely" if same else "unlikely")
    else:
        return ""
    which = "" if row.left and row.left.ttl == other_ttl else f", as {primary}'s hop {other_ttl}"
    return f"{answer}{which}: {evidence.wording} ({evidence})"
