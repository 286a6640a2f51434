"""A layered drawing of a small graph, from top to bottom, after Sugiyama.

A link has a lane of its own through each row that it passes, and bends only between rows. So no link crosses
a box.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from itertools import accumulate, pairwise
from statistics import fmean
from typing import NamedTuple

import networkx as nx

Edge = tuple[str, str]

_GAP = 14.0
_SWEEPS = 6


class Layout(NamedTuple):
    width: float
    places: Mapping[str, tuple[float, int]]  # each box's middle, and its row
    lanes: Mapping[Edge, list[tuple[float, int]]]  # a place in every row of each link, from the top


def lay_out(boxes: Mapping[str, float], links: Mapping[Edge, float], room: float) -> Layout:
    """Both map to widths. The result is as wide as `room`, or as its widest row if that needs more."""
    downward = _without_cycles(boxes, links)
    graph: nx.DiGraph[Hashable] = nx.DiGraph()
    graph.add_nodes_from(boxes)
    graph.add_edges_from(downward.values())
    row_of = {key: row for row, keys in enumerate(nx.topological_generations(graph)) for key in keys}
    graph.clear_edges()
    widths: dict[Hashable, float] = dict(boxes.items())
    chains: dict[Edge, list[Hashable]] = {}
    for link, (top, bottom) in downward.items():
        passed: dict[Hashable, int] = {(link, row): row for row in range(row_of[top] + 1, row_of[bottom])}
        row_of |= passed
        widths |= dict.fromkeys(passed, links[link])
        chains[link] = [top, *passed, bottom]
        graph.add_edges_from(pairwise(chains[link]))
    rows: list[list[Hashable]] = [[] for _ in range(max(row_of.values()) + 1)]
    for key in widths:
        rows[row_of[key]].append(key)
    width = max(room, *(sum(widths[key] + _GAP for key in row) for row in rows))
    middles = _settled(rows, graph, widths, width)
    return Layout(
        width,
        {key: (middles[key], row_of[key]) for key in boxes},
        {link: [(middles[key], row_of[key]) for key in chain] for link, chain in chains.items()},
    )


def _without_cycles(boxes: Iterable[str], links: Iterable[Edge]) -> dict[Edge, Edge]:
    """Each link from its upper end to its lower one. One that closes a cycle runs upward."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(boxes)
    downward = {}
    for start, end in links:
        downward[start, end] = (end, start) if nx.has_path(graph, end, start) else (start, end)
        graph.add_edge(*downward[start, end])
    return downward


def _settled(
    rows: list[list[Hashable]], graph: nx.DiGraph[Hashable], widths: Mapping[Hashable, float], width: float
) -> dict[Hashable, float]:
    """In turns, everything moves toward its neighbours above, and toward those below."""
    middles = {key: width * (place + 0.5) / len(row) for row in rows for place, key in enumerate(row)}
    down, up = (rows, graph.pred), (rows[::-1], graph.succ)
    for order, neighbours in [down, up] * _SWEEPS + [down]:
        for row in order:
            wishes = {key: fmean([middles[each] for each in neighbours[key] or [key]]) for key in row}
            row.sort(key=wishes.__getitem__)
            spaced = _spaced([wishes[key] for key in row], [widths[key] + _GAP for key in row], width)
            middles.update(zip(row, spaced, strict=True))
    return middles


def _spaced(wishes: list[float], sizes: list[float], width: float) -> list[float]:
    """The nearest places that keep the order and do not overlap: neighbours that would, move as a block."""
    packed = [end - size / 2 for end, size in zip(accumulate(sizes), sizes, strict=True)]
    blocks: list[list[float]] = []
    for wish, place in zip(wishes, packed, strict=True):
        blocks.append([wish - place])
        while len(blocks) > 1 and fmean(blocks[-2]) > fmean(blocks[-1]):
            blocks[-2:] = [blocks[-2] + blocks[-1]]
    shifts = [min(max(fmean(block), 0.0), width - sum(sizes)) for block in blocks for _ in block]
    return [place + shift for place, shift in zip(packed, shifts, strict=True)]
