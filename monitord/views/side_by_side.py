"""Two paths to one receiver in aligned rows, for the terminal, the page and the HTML report.

It works on the JSON form of a path, since a stored map and an event have nothing else.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from monitord.model.report import Pair, Topology
from monitord.views.names import Names
from monitord.views.wording import TRACE_ENDS
from probes.interfaces import Side
from probes.model import Trace

Path = dict[str, Any]  # `hops`, with one for each TTL, and `end`
# A router that both paths cross, or may: `other_ttl` on the left, `ttl` on the right, `certain`, `evidence`.
Shared = Mapping[str, Any]
_TTL_KEYS = ("other_ttl", "ttl")


class Cell(NamedTuple):
    ttl: int
    hop: dict[str, Any]
    shared: Shared | None
    repeats: int = 0  # further TTLs at which the same router answers


class Row(NamedTuple):
    left: Cell | None
    right: Cell | None


def path_document(topology: Topology, pair: Pair, names: Names, flow: Trace | None = None) -> Path | None:
    """Of the main flow, unless another's trace is given. None if the pair has no trace."""
    if (main := topology.traces.get(pair)) is None:
        return None
    trace = flow or main
    side = Side(pair[0], trace)
    ingresses = topology.graph.tunnel_ingresses(side)
    from_stop_set = topology.inferred_ttls(pair) if trace.hops == main.hops else []
    hops = [
        {
            "node": router.id,
            "address": hop.address,
            "name": names.name(router.addresses),
            "asn": names.asn(hop.addresses),
            "labels": hop.labels,
            "revealed": hop.revealed_at is not None,
            "inferred": hop.inferred or ttl in from_stop_set,
            "hides_hops": ttl in ingresses,
        }
        for ttl, (router, hop) in enumerate(zip(topology.graph.routers_on(side), trace.hops, strict=True), 1)
    ]
    return {"hops": hops, "end": str(trace.end)}


def ending(path: Path | None) -> str | None:
    """Why the path does not reach the receiver."""
    return TRACE_ENDS.get(path["end"]) if path else "no trace"


def aligned(paths: Sequence[Path | None], shared: Sequence[Shared]) -> list[Row]:
    """A shared router's two hops stand in one row, unless the paths cross such routers in different orders.

    The other hops line up from the receiver's end, as that is how they are compared.
    """
    left, right = (
        _cells(path, {each[key]: each for each in shared}) for path, key in zip(paths, _TTL_KEYS, strict=True)
    )
    rows: list[Row] = []
    for each in reversed(shared):
        places = [_place_of(each, left), _place_of(each, right)]
        if places[0] is not None and places[1] is not None:
            rows += map(Row._make, zip_longest(left[: places[0] : -1], right[: places[1] : -1]))
            rows.append(Row(left[places[0]], right[places[1]]))
            del left[places[0] :], right[places[1] :]
    rows += map(Row._make, zip_longest(left[::-1], right[::-1]))
    return rows[::-1]


def stretches(rows: Sequence[Row]) -> list[list[Shared]]:
    """Runs of shared routers that follow each other on both paths, and are equally certain."""
    runs: list[list[Shared]] = []
    previous = None
    for left, right in rows:
        shared = right and right.shared
        is_one_router = bool(shared and left and left.shared is shared)
        if shared and is_one_router and previous and previous["certain"] == shared["certain"]:
            runs[-1].append(shared)
        elif shared:
            runs.append([shared])
        previous = shared if is_one_router else None
    return runs


def _cells(path: Path | None, shared: Mapping[int, Shared]) -> list[Cell]:
    cells: list[Cell] = []
    for ttl, hop in enumerate(path["hops"] if path else (), 1):
        if cells and hop["address"] and hop["address"] == cells[-1].hop["address"] and ttl not in shared:
            hides_hops = {"hides_hops": True} if hop.get("hides_hops") else {}
            cells[-1] = cells[-1]._replace(hop=cells[-1].hop | hides_hops, repeats=cells[-1].repeats + 1)
        else:
            cells.append(Cell(ttl, hop, shared.get(ttl)))
    return cells


def _place_of(shared: Shared, cells: Sequence[Cell]) -> int | None:
    return next((place for place, cell in enumerate(cells) if cell.shared is shared), None)
