"""Two sources' paths to one receiver, side by side, with the routers that they share and why."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from monitord.model.networks import Owner
from monitord.model.pairs import PairResult
from monitord.model.report import Pair, Report, Topology
from monitord.views.names import Names
from monitord.views.side_by_side import Cell, Path, Shared, aligned, ending, path_document
from monitord.views.wording import HOP_NOTES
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


class Entry(NamedTuple):
    """One side of a row of the table."""

    ttl: int | None = None
    address: str | None = None
    remark: str | None = None  # in place of an address
    details: Sequence[str] = ()
    rtt: float | None = None
    shared: Shared | None = None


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


def rows_of(comparison: Comparison, report: Report, names: Names) -> list[list[Entry]]:
    """The last row has the paths' ends."""
    topology, traces = report.topology, dict(comparison.sides)
    pairs = [(source, comparison.receiver) for source in comparison.sources]
    paths = [path_document(topology, pair, names, traces.get(pair[0])) for pair in pairs]
    rows = [
        [
            _hop(cell, Side(source, traces[source]), report, names) if cell else Entry()
            for source, cell in zip(comparison.sources, row, strict=True)
        ]
        for row in aligned(paths, [each._asdict() for each in comparison.shared])
    ]
    return [*rows, [_end(pair, path, report) for pair, path in zip(pairs, paths, strict=True)]]


def _hop(cell: Cell, side: Side, report: Report, names: Names) -> Entry:
    hop, router = side.trace.hops[cell.ttl - 1], report.topology.graph.router_at(side, cell.ttl)
    details = [
        names.name(hop.addresses) or _as_on_the_map(router, hop.address, names),
        cell.repeats and f"answers up to hop {cell.ttl + cell.repeats}",
        hop.others and f"also answers as {', '.join(hop.others)}",
        _in_words(report.topology.owners.of_router(router)),
        hop.labels and f"MPLS label {'/'.join(map(str, hop.labels))}",
        *(note for key, note in HOP_NOTES.items() if cell.hop[key]),
    ]
    health = report.hops.get((side.source, hop.address or ""))
    texts = [each for each in details if isinstance(each, str)]
    return Entry(cell.ttl, hop.address, "no answer", texts, health and health.rtt, cell.shared)


def _end(pair: Pair, path: Path | None, report: Report) -> Entry:
    if not path or ending(path):
        return Entry(remark=ending(path))
    address, health = report.topology.traces[pair].destination, report.paths.get(pair)
    network = report.topology.owners.of_receiver(address)
    texts = ["the receiver", *([network.label] if network else [])]
    return Entry(len(path["hops"]) + 1, address, None, texts, health and health.rtt)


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
