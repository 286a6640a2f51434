"""Topologies, incidents and troubles for a terminal. Nothing that is printed is read as markup."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from monitord.cli.text import printable
from monitord.model.events import Event
from monitord.model.health import EndedTrouble, Trouble
from monitord.model.pairs import Coverage
from monitord.model.report import Join, Link, Report, Status, Topology
from monitord.views import incidents, troubles
from monitord.views.balancing import depends_on_flow, shared_on_flows
from monitord.views.names import Names
from monitord.views.verdicts import own_advice, perhaps_own, unjudged_pairs, verdict_documents
from monitord.views.wording import OWNERS_UNKNOWN, counted, in_utc, listed
from probes.match import Match
from probes.router_map import shared_node

_LISTED = 6
_STYLES = {Status.EXACT: "green", Status.BOUNDED: "yellow", Status.UNKNOWN: "red"}
_VERDICT_STYLES = {"shared": "red", "unknown": "yellow", "apart": "green"}
_MOST_VERDICTS, _MOST_FINDINGS = 15, 4


def _some(names: Sequence[str]) -> str:
    return listed(names, _LISTED)


def where_it_joins(match: Match, names: Names) -> str:
    """It follows the source's name, and says no more than is proven."""
    label = names.label(match.router)
    if match.shared_range[0]:
        if not match.likeliest:
            return "joins at the receiver" if match.is_certain else "is not seen to join for good"
        return f"joins at {label}" if match.is_certain else f"likely joins at {label}"
    if match.is_certain:
        return "joins at the receiver"
    return "has no router that is seen to be shared" + (
        f" (the likeliest is {label})" if match.likeliest else ""
    )


def on_which_flows(join: Join) -> str:
    """It follows `where_it_joins`, which speaks of one flow of each source."""
    if depends_on_flow(join):
        return " on some flows"
    return " on the flows seen" if join.coverage is Coverage.UNFINISHED else ""


def join_state(join: Join) -> str:
    """What its `reason` is the reason for."""
    return "stale" if join.stale else "may share more" if join.status is Status.EXACT else join.status


def _findings_on_some_flows(join: Join, topology: Topology) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each is a router, after the words that lead up to it."""
    for router, certain, flows in shared_on_flows(join, topology) if join.flows else ():
        if flows == "some" and certain:
            yield "only some flows share", router.addresses
        elif flows == "some" and router.addresses:
            yield "some flows may share", router.addresses
        elif flows == "unproven" and certain:
            yield "some flows, perhaps all, share", router.addresses
    yield from (("other flows join at", addresses) for addresses in join.other_routers if addresses)


class Display:
    def __init__(self, names: Names, verbose: bool = False) -> None:
        self.names, self.verbose = names, verbose
        self.console = Console(soft_wrap=True, highlight=False)

    def say(self, text: str, style: str = "", margin: str = "") -> None:
        lines = "\n".join(map(printable, text.split("\n")))
        self.console.print(Text.assemble((margin, "dim"), (lines, style)))

    def topology(self, report: Report) -> None:
        topology = report.topology
        verdicts = verdict_documents(report, self.names)
        self._verdicts(verdicts, topology)
        self.say(f"{topology.primary} (primary)", "bold")
        self._tree(topology.tree, list(topology.joins.values()))
        self.say("")
        self._remarks(topology)
        self._sources(report, verdicts)
        if topology.departures:
            self.say(f"The paths to {_some(topology.departures)} depart from the pinned tree", "red")
        broken: dict[tuple[str, str], list[str]] = {}
        for outcome in report.outcomes:
            if outcome.broken:
                broken.setdefault((outcome.expectation, outcome.detail), []).append(outcome.receiver)
        for (name, detail), receivers in broken.items():
            self.say(f'Expectation "{name}" is broken toward {_some(receivers)}: {detail}', "bold red")
        self.troubles(report.troubles)
        cost = report.cost
        if not self.verbose:
            spent = f"{counted(cost.probes, 'probe')}, " * bool(cost.probes)
            self.say(f"{spent}{cost.seconds:.1f} s. --verbose adds the details.", "dim")
            return
        tally = Counter(join.status for join in topology.joins.values())
        self.say(
            f"{counted(tally.total(), 'join')}: {', '.join(f'{tally[each]:,} {each}' for each in Status)}. "
            f"{counted(cost.quartets, 'quartet')}, {counted(cost.probes, 'probe')}, {cost.seconds:.1f} s."
        )

    def incidents(self, events: Sequence[Event]) -> None:
        for group in incidents.group(events):
            moment = in_utc(group[0]["time"])
            self.say(
                f"{moment}  incident {group[0]['incident']}: {incidents.summary(group, self.names)}", "bold"
            )
            for line in incidents.describe(group, self.names):
                self.say(line, margin="  ")
            self.say("")

    def troubles(self, going_on: Sequence[Trouble], ended: Sequence[EndedTrouble] = ()) -> None:
        for trouble in going_on:
            text = troubles.summary(trouble, self.names)
            style = "bold red" if troubles.is_critical(trouble) else "yellow"
            self.say(f"Trouble {trouble.id}, since {in_utc(trouble.since)}: {text}", style)
        for trouble, ending in ended:
            text = troubles.end_summary(trouble, ending, self.names)
            self.say(f"Trouble {trouble.id}, from {in_utc(trouble.since)}, ended: {text}")

    def _verdicts(self, verdicts: Sequence[dict[str, Any]], topology: Topology) -> None:
        shown = verdicts if self.verbose else verdicts[:_MOST_VERDICTS]
        for verdict in shown:
            self.say(verdict["summary"], f"bold {_VERDICT_STYLES[verdict['standing']]}")
            # With many sources, these would push the next verdict off the screen.
            most = None if self.verbose else _MOST_FINDINGS if len(verdicts) <= 3 else 1
            for finding in verdict["findings"][1:most]:
                self.say(finding["text"], _VERDICT_STYLES[finding["standing"]], "  ")
        if rest := Counter(each["standing"] for each in verdicts[len(shown) :]):
            tally = ", ".join(f"{count} {standing}" for standing, count in rest.items())
            self.say(f"Of the other pairs of sources: {tally}.")
        if unjudged := unjudged_pairs(len(topology.sources), len(topology.pairs)):
            self.say(unjudged["text"], "yellow")
        if addresses := perhaps_own(topology):
            self.say(own_advice(addresses))
        if verdicts and not topology.owners.is_known:
            self.say(OWNERS_UNKNOWN, "dim")
        if verdicts:
            self.say("")

    def _remarks(self, topology: Topology) -> None:
        notes: dict[tuple[str, str, str], list[str]] = {}
        for join in topology.joins.values():
            for note, style in self._notes(join, topology):
                notes.setdefault((join.source, note, style), []).append(join.receiver)
        alike: dict[tuple[tuple[str, ...], str, str], list[str]] = {}
        for (source, note, style), receivers in notes.items():
            alike.setdefault((tuple(receivers), note, style), []).append(source)
        for (toward, note, style), sources in alike.items():
            self.say(f"{', '.join(sources)} toward {_some(toward)}: {note}", style)
        self._some_flows(topology)

    def _sources(self, report: Report, verdicts: Sequence[dict[str, Any]]) -> None:
        for source, facts in report.sources.items():
            if facts.exits:
                self.say(f"{source} leaves by {facts.way_out}", "dim")
            for caution in facts.cautions:
                self.say(f"{source}: {caution.text}", "yellow")
        for source, reason in report.down.items():
            self.say(f"{source} is down: {reason}", "red")
        said: set[str | None] = {*report.down.values()}
        said |= {join.reason for join in report.topology.joins.values() if self.verbose}
        said |= {each.text for facts in report.sources.values() for each in facts.cautions}
        said |= {each["summary"] for each in verdicts[:_MOST_VERDICTS]}
        text = "\n".join(filter(None, said))
        for (source, receiver), cause in report.silences.items():
            if cause not in text:
                self.say(f"{receiver} does not answer {source}; {cause}", "yellow")
        self._choices(report)

    def _choices(self, report: Report) -> None:
        for protocol, port in sorted(set(report.switched.values())):
            names = sorted(name for name, method in report.switched.items() if method == (protocol, port))
            method = protocol.upper() + (f" port {port}" if port else "")
            self.say(f"Traced by {method}, as ICMP got no answer: {_some(names)}", "dim")
        for protocol in sorted(set(report.explored_by.values())):
            names = sorted({name for (_, name), used in report.explored_by.items() if used == protocol})
            self.say(f"Other flows were explored by {protocol.upper()} toward {_some(names)}", "dim")

    def _tree(self, links: Sequence[Link], joins: list[Join]) -> None:
        marks: dict[str | None, dict[tuple[str, Status, str], list[str]]] = {}
        for join in joins:
            if join.match:
                place = where_it_joins(join.match, self.names) + on_which_flows(join)
                mark = (join.source, join.status, place)
                marks.setdefault(join.link, {}).setdefault(mark, []).append(join.receiver)
        last_children = {link.parent: link.link for link in links}
        margins: dict[str | None, str] = {None: ""}
        for link in links:
            is_last = last_children[link.parent] == link.link
            margins[link.link] = margins[link.parent] + ("    " if is_last else "│   ")
            branch = margins[link.parent] + ("└── " if is_last else "├── ")
            if link.receiver is None:
                self.say(self.names.label(link.to), margin=branch)
            else:
                address = f" ({link.to[0]})" if link.to and link.to[0] != link.receiver else ""
                self.say(link.receiver + address, "bold", branch)
            stem = "│ " if link.receiver is None else ""
            for (source, status, place), receivers in marks.get(link.link, {}).items():
                toward = "" if link.receiver else f", toward {_some(receivers)}"
                self.say(f"◆ {source} {place}{toward}", _STYLES[status], margins[link.link] + stem)

    def _some_flows(self, topology: Topology) -> None:
        """Summed up for each source, as a diamond is on the way to many receivers."""
        found: dict[tuple[str, str], tuple[Counter[str], dict[str, None]]] = {}
        for join in topology.joins.values():
            for words, addresses in _findings_on_some_flows(join, topology):
                routers, receivers = found.setdefault((join.source, words), (Counter(), {}))
                routers[self.names.label(addresses)] += 1
                receivers[join.receiver] = None
        for (source, words), (routers, receivers) in found.items():
            named = _some([label for label, _ in routers.most_common()])
            self.say(f"{source} toward {_some([*receivers])}: {words} {named}", "yellow")

    def _notes(self, join: Join, topology: Topology) -> list[tuple[str, str]]:
        notes = []
        if match := join.match:
            # Of the hops that the join may yet be at, only those that lean that way are worth a line.
            unlikely = {match.ttls[0][step] for step, each in enumerate(match.steps, 1) if not each.same}
            above = [
                each
                for each in match.shared_routers[: -match.likeliest or None]
                if each in match.above or each.ttl not in unlikely
            ]
            if join.flows:  # The others are left to `_some_flows`.
                whole = {True: join.flows.unavoidable, False: join.flows.maybe_unavoidable}
                above = [each for each in above if each.other_ttl in whole[each.certain]]
            for certain, verb, style in ((True, "also shares", "red"), (False, "may also share", "yellow")):
                routers = [
                    shared_node(match.sides, each, topology.graph)
                    for each in above
                    if each.certain is certain
                ]
                if named := [
                    self.names.label(each.addresses) for each in routers if certain or each.addresses
                ]:
                    notes.append(
                        (f"{verb} {_some(named)} with {topology.primary}, earlier on the way", style)
                    )
        if not self.verbose:
            return notes
        if join.reason:
            notes.append((f"{join_state(join)}, as {join.reason}", "yellow" if join.link else "red"))
        if join.first_merge and join.first_merge.other != topology.primary:
            other, match = join.first_merge
            verb = "merges" if match.is_certain else "likely merges"
            notes.append((f"{verb} first with {other}, at {self.names.label(match.router)}", ""))
        return notes + [(f"the paths show {violation}", "yellow") for violation in join.violations]
