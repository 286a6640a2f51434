"""Two paths side by side, with the reason for each match."""

from __future__ import annotations

from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from monitord.cli.display import Display, on_which_flows, standing, where_it_joins
from monitord.cli.text import counted, printable
from monitord.model.report import Join, Overruled, Topology
from monitord.views.balancing import has_unseen_flows, shared_on_flows
from monitord.views.names import Names
from probes.interfaces import Side
from probes.match import OPEN, Match, SharedRouter
from probes.model import Trace
from probes.quartet import Quartet
from probes.router_map import shared_node
from probes.routes import hop_at, router_ttls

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
    traces = [topology.traces.get((source, join.receiver)) for source in sources]
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("Hop", topology.primary, "Hop", join.source, "Same router?"):
        table.add_column(Text(printable(heading)), overflow="fold")
    ttls: Sequence[Sequence[int]]
    if join.match:
        ttls = join.match.ttls[::-1]
    else:
        ttls = tuple(router_ttls(trace, len(trace.hops) + 1) if trace else () for trace in traces)
    ingresses = [
        topology.graph.tunnel_ingresses(Side(source, trace)) if trace else set()
        for source, trace in zip(sources, traces, strict=True)
    ]
    inferred = [topology.inferred_ttls((source, join.receiver)) for source in sources]
    for step in range(max(map(len, ttls)) - 1, -1, -1):
        places = [each[step] if step < len(each) else 0 for each in ttls]
        cells = [
            cell
            for trace, ttl, unmeasured in zip(traces, places, inferred, strict=True)
            for cell in _hop_cells(trace, ttl, ttl in unmeasured, names)
        ]
        is_join = step == join.shared_hops
        verdict = ("◆ " * is_join + _verdict(join.match, step, topology.primary)) if join.match else ""
        table.add_row(
            *(Text(printable(cell)) for cell in (*cells, verdict)), style="bold" if is_join else None
        )
        left, right = (
            "(hidden routers)" * (ttl in each) for ttl, each in zip(places, ingresses, strict=True)
        )
        if left or right:
            table.add_row("", left, "", right, "unknown", style="yellow")
    display.console.print(table, soft_wrap=False)

    _show_other_ecmp_paths(display, sources, join.receiver, topology)
    if join.match and join.shared_range:
        place = where_it_joins(join.match, names).replace("joins", f"joins {topology.primary}", 1)
        display.say(f"{join.source} {place}{on_which_flows(join)}, sharing {_how_many(*join.shared_range)}.")
        if join.flows:
            _show_shared_on_flows(display, join, topology)
        for stretch in () if join.flows else _stretches(join.match):
            routers = (
                names.label(shared_node(join.match.sides, each, topology.graph).addresses) for each in stretch
            )
            display.say(f"  {'Shared' if stretch[0].certain else 'Possibly shared'}: {' → '.join(routers)}")
        display.say(f"Link: {join.link}. Candidates: {', '.join(join.candidates)}.")
        _show_who_decided(display, join, topology)
        display.say(f"Evidence: {', '.join(join.match.evidence)}.")
    state = ", ".join(dict.fromkeys((join.status, standing(join))))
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


def _hop_cells(trace: Trace | None, ttl: int, is_inferred: bool, names: Names) -> tuple[str, str]:
    if trace is None or ttl < 1:
        return "", ""
    if ttl > len(trace.hops) and not trace.arrived:
        return str(ttl), f"({trace.end})"
    hop = hop_at(trace, ttl)
    words = [" or ".join(hop.addresses) or "*", names.name(hop.addresses), "(inferred)" * is_inferred]
    words.append("(revealed)" * bool(hop.revealed_at))
    return str(ttl), " ".join(filter(None, [*words, *(f"MPLS {label}" for label in hop.labels)]))


def _how_many(least: int, most: int) -> str:
    if least == most:
        return counted(least, "hop")
    return f"{least} or more hops" if most == OPEN else f"{least} to {most} hops"


def _stretches(match: Match) -> list[list[SharedRouter]]:
    """Runs of routers that follow each other on the source's path, and are equally certain."""
    stretches: list[list[SharedRouter]] = []
    last = None
    for each in match.shared_routers:
        step = match.ttls[0].index(each.ttl)
        if last != (step + 1, each.certain):
            stretches.append([])
        stretches[-1].append(each)
        last = (step, each.certain)
    return stretches


def _verdict(match: Match, step: int, primary: str) -> str:
    if step == 0:
        return "the receiver" if match.is_complete else ""
    our_ttl, their_ttl = match.ttls_at(step)
    for each in match.above:
        if each.ttl == our_ttl:
            which = "" if each.other_ttl == their_ttl else f", as {primary}'s hop {each.other_ttl}"
            return (
                f"{'yes' if each.certain else 'possibly'}{which}: {each.evidence.wording} ({each.evidence})"
            )
    if step > len(match.steps):
        return ""
    same, proven, evidence = match.steps[step - 1]
    answer = ("yes" if same else "no") if proven else ("likely" if same else "unlikely")
    return f"{answer}: {evidence.wording} ({evidence})"
