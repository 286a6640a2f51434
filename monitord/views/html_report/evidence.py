"""Two sources' paths to one receiver, side by side, with the routers that they share and why."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from monitord.model.networks import Owner
from monitord.model.pairs import PairResult
from monitord.model.report import Report, Topology
from monitord.views.names import Names
from monitord.views.wording import TRACE_ENDS
from probes.interfaces import Router, Side
from probes.match import Match, SharedRouter


class Comparison(NamedTuple):
    sources: Sequence[str]  # the earlier first, as in all that follows
    receiver: str
    sides: Sequence[Side]  # of the sources that have a trace
    shared: Sequence[SharedRouter]  # `ttl` is the later source's
    has_other_flows: bool

    def shared_routers(self, topology: Topology) -> Iterator[tuple[Router, bool]]:
        """The nodes that both paths cross, each with whether it is proven to be one router."""
        for each in self.shared:
            one, other = map(topology.graph.router_at, self.sides, (each.other_ttl, each.ttl))
            if one == other:
                yield one, each.certain


class Cell(NamedTuple):
    ttl: int | None = None
    address: str | None = None
    remark: str | None = None  # in place of an address
    details: Sequence[str] = ()
    rtt: float | None = None
    shared: SharedRouter | None = None


class Row(NamedTuple):
    cells: Sequence[Cell]
    claims: Sequence[SharedRouter] = ()  # that are explained under it


def compare(topology: Topology, sources: Sequence[str], receiver: str, result: PairResult) -> Comparison:
    """Of balanced paths, the two flows that are proven to share most."""
    pairs = [(source, receiver) for source in sources]
    if not result.matches:
        sides = [Side(pair[0], topology.traces[pair]) for pair in pairs if pair in topology.traces]
        return Comparison(sources, receiver, sides, (), False)
    match: Match = max(result.matches, key=lambda each: each.shared_range[0])
    # The match may be that of another receiver, which is reached by the same hops.
    sides = [
        side._replace(trace=side.trace._replace(destination=topology.traces[pair].destination))
        for side, pair in zip((match.theirs, match.ours), pairs, strict=True)
    ]
    return Comparison(sources, receiver, sides, match.shared_routers, len(result.matches) > 1)


def rows_of(comparison: Comparison, report: Report, names: Names) -> list[Row]:
    """Shared routers stand side by side, unless the paths cross them in different orders."""
    columns = [list(_cells(comparison, place, report, names)) for place in (0, 1)]
    rows: list[Row] = []
    done = (0, 0)

    def add_apart(earlier: Sequence[Cell], later: Sequence[Cell]) -> None:
        for cells in zip_longest(earlier, later, fillvalue=Cell()):
            rows.append(Row(cells, [cells[1].shared] if cells[1].shared else []))

    for shared in comparison.shared:
        if shared.other_ttl > done[0] and shared.ttl > done[1]:
            add_apart(columns[0][done[0] : shared.other_ttl - 1], columns[1][done[1] : shared.ttl - 1])
            done = (shared.other_ttl, shared.ttl)
            rows.append(Row([columns[0][done[0] - 1], columns[1][done[1] - 1]], [shared]))
    add_apart(columns[0][done[0] : -1], columns[1][done[1] : -1])
    return [*rows, Row([columns[0][-1], columns[1][-1]])]


def _cells(comparison: Comparison, place: int, report: Report, names: Names) -> Iterator[Cell]:
    """One for each TTL, and one for the path's end."""
    topology, source = report.topology, comparison.sources[place]
    pair, graph = (source, comparison.receiver), topology.graph
    side = next((each for each in comparison.sides if each.source == source), None)
    if side is None:
        yield Cell(remark="no trace")
        return
    trace = side.trace
    shared = {each.ttl if place else each.other_ttl: each for each in comparison.shared}
    ingresses = graph.tunnel_ingresses(side)
    from_stop_set = topology.inferred_ttls(pair) if trace.hops == topology.traces[pair].hops else []
    for ttl, (hop, router) in enumerate(zip(trace.hops, graph.routers_on(side), strict=True), 1):
        details = [
            names.name(hop.addresses) or _as_on_the_map(router, hop.address, names),
            ttl > 1
            and hop.address
            and hop.address == trace.hops[ttl - 2].address
            and "the same router again",
            hop.others and f"also answers as {', '.join(hop.others)}",
            _in_words(topology.owners.of_router(router)),
            hop.labels and f"MPLS label {'/'.join(map(str, hop.labels))}",
            hop.revealed_at and "inside a tunnel, so a plain traceroute skips it",
            (hop.inferred or ttl in from_stop_set) and "measured toward another receiver",
            ttl in ingresses and "a tunnel seems to hide routers after it",
        ]
        health = report.hops.get((source, hop.address or ""))
        texts = [each for each in details if isinstance(each, str)]
        yield Cell(ttl, hop.address, "no answer", texts, health and health.rtt, shared.get(ttl))
    if trace.arrived:
        network, path = topology.owners.of_receiver(trace.destination), report.paths.get(pair)
        texts = ["the receiver", *([network.label] if network else [])]
        yield Cell(len(trace.hops) + 1, trace.destination, None, texts, path and path.rtt)
    else:
        yield Cell(remark=TRACE_ENDS[trace.end])


def _as_on_the_map(router: Router, address: str | None, names: Names) -> str | None:
    """The verdict and the map may call it by the address of another interface."""
    name = names.name(router.addresses)
    if not name and router.addresses and router.addresses[0] != address:
        name = f"router {router.addresses[0]}"
    return f"likely {name}" if name and not router.certain else name


def _in_words(owner: Owner | None) -> str | None:
    if owner is None:
        return None
    labels = " or ".join(each.label for each in (owner.network, *owner.or_else))
    return f"likely {labels}" if owner.is_open else labels
