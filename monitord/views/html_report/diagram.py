"""The report's map: as many of the compared paths as fit on a sheet."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from monitord.model.networks import Network, Owner
from monitord.model.report import Pair, Topology
from monitord.views.html_report.evidence import Comparison
from monitord.views.html_report.layout import Edge, Layout, lay_out
from monitord.views.names import Names
from probes.interfaces import Router, node_id

_LEAST_WIDTH, _MOST_WIDTH = 340.0, 1000.0
_MOST_BOXES = 45
_MOST_MISFITS = 6
_MOST_LETTERS = 24
_LETTER, _LINE, _PADDING = 6.7, 13.0, 5.0  # of the map's type, which has a fixed pitch
_STRAND = 3.5
_TINTS = 8


class Box(NamedTuple):
    title: str
    lines: list[str]
    looks: str  # CSS classes
    x: float = 0.0  # of its middle
    y: float = 0.0

    @property
    def width(self) -> float:
        return max(map(_letters, self.lines)) * _LETTER + 3 * _PADDING

    @property
    def height(self) -> float:
        return len(self.lines) * _LINE + 2 * _PADDING

    @property
    def placed_lines(self) -> list[tuple[float, str]]:
        return [((row - (len(self.lines) - 1) / 2) * _LINE, line) for row, line in enumerate(self.lines)]


class Strand(NamedTuple):
    source: str
    course: str  # SVG path data
    is_unseen: bool


class Diagram(NamedTuple):
    width: float
    height: float
    boxes: list[Box]
    strands: list[Strand]
    pairs: set[Pair]  # whose paths it shows
    networks: dict[Network, str]  # with their CSS classes


class _Sketch:
    def __init__(self, topology: Topology, names: Names, comparisons: Sequence[Comparison]) -> None:
        self._topology, self._names = topology, names
        self.boxes: dict[str, Box] = {}
        self.links: dict[Edge, dict[str, bool]] = {}  # by source, whether it is seen to take the link
        self.pairs: set[Pair] = set()
        self.networks: dict[Network, str] = {}
        self._shared: dict[str, bool] = {}
        for comparison in comparisons:
            for router, is_proven in comparison.shared_routers(topology):
                self._shared[router.id] = self._shared.get(router.id) or is_proven
        for comparison in comparisons:
            self._add(comparison)
        self.layout = lay_out(
            {key: box.width for key, box in self.boxes.items()},
            {link: len(sources) * _STRAND for link, sources in self.links.items()},
            _LEAST_WIDTH,
        )

    def _add(self, comparison: Comparison) -> None:
        topology, receiver = self._topology, comparison.receiver
        end = node_id("receiver", receiver)
        for side in comparison.sides:
            start, number = node_id("source", side.source), topology.sources.index(side.source)
            routers = [router for router, _ in groupby(topology.graph.routers_on(side))]
            network = topology.owners.of_receiver(side.trace.destination)
            self.boxes[start] = Box(side.source, [_shortened(side.source)], f"source c{number % 10}")
            self.boxes |= {router.id: self._router(router) for router in routers}
            self.boxes[end] = self._owned(receiver, "receiver", network and Owner(network))
            self.pairs.add((side.source, receiver))
            for link in pairwise([start, *(router.id for router in routers), end]):
                users = self.links.setdefault(link, {})
                users[side.source] = users.get(side.source) or link[1] != end or side.trace.arrived

    def _router(self, router: Router) -> Box:
        looks = {True: "shared", False: "maybe", None: ""}[self._shared.get(router.id)]
        name = self._names.name(router.addresses) or next(iter(router.addresses), "no answer")
        owner = self._topology.owners.of_router(router)
        return self._owned(name, f"router {looks}{' silent' * (not router.addresses)}", owner)

    def _owned(self, name: str, looks: str, owner: Owner | None) -> Box:
        if owner is None:
            return Box(name, [_shortened(name)], looks)
        networks = (owner.network, *owner.or_else)
        for network in networks:
            self.networks.setdefault(network, f"n{len(self.networks) % _TINTS}")
        owners = " or ".join(f"AS {each.asn}" if each.asn else "exchange" for each in networks)
        owners += "?" * owner.is_open
        return Box(name, [_shortened(name), _shortened(owners)], f"{looks} {self.networks[owner.network]}")


def draw_diagram(topology: Topology, names: Names, comparisons: Iterable[Comparison]) -> Diagram | None:
    """The first comparisons matter most. None if there is no path to draw."""
    drawn: list[Comparison] = []
    sketch, misfits = None, 0
    for comparison in (each for each in comparisons if each.sides):
        wider = _Sketch(topology, names, [*drawn, comparison])
        if sketch is None or (wider.layout.width <= _MOST_WIDTH and len(wider.boxes) <= _MOST_BOXES):
            drawn.append(comparison)
            sketch = wider
        elif (misfits := misfits + 1) == _MOST_MISFITS:
            break
    return _finished(sketch) if sketch else None


def _finished(sketch: _Sketch) -> Diagram:
    layout = sketch.layout
    spans = _row_spans(sketch.boxes, layout)
    boxes = [
        box._replace(x=x, y=sum(spans[row]) / 2)
        for key, box in sketch.boxes.items()
        for x, row in [layout.places[key]]
    ]
    strands = [
        Strand(
            source, _course(layout.lanes[link], spans, (place - (len(users) - 1) / 2) * _STRAND), not is_seen
        )
        for link, users in sketch.links.items()
        for place, (source, is_seen) in enumerate(sorted(users.items()))
    ]
    return Diagram(layout.width, spans[-1][1] + _PADDING, boxes, strands, sketch.pairs, sketch.networks)


def _row_spans(boxes: dict[str, Box], layout: Layout) -> list[tuple[float, float]]:
    """The top and the bottom of each row. The farther links go sideways, the more room they get."""
    heights: dict[int, float] = {}
    for key, (_, row) in layout.places.items():
        heights[row] = max(heights.get(row, 0.0), boxes[key].height)
    sideways = dict.fromkeys(heights, 0.0)
    for lane in layout.lanes.values():
        for (x, row), (next_x, _) in pairwise(lane):
            sideways[row] = max(sideways[row], abs(next_x - x))
    spans, top = [], _PADDING
    for row in sorted(heights):
        spans.append((top, top + heights[row]))
        top += heights[row] + min(14 + sideways[row] / 7, 60)
    return spans


def _course(lane: list[tuple[float, int]], spans: list[tuple[float, float]], offset: float) -> str:
    """From the middle of one box to that of another. The boxes cover its ends."""
    steps = [f"M{lane[0][0] + offset:.1f} {sum(spans[lane[0][1]]) / 2:.1f}"]
    for (x, row), (next_x, next_row) in pairwise(lane):
        top, bottom = spans[row][1], spans[next_row][0]
        turn = (top + bottom) / 2 + offset * (1.3 if next_x < x else -1.3)  # or level strands would coincide
        start, end = x + offset, next_x + offset
        steps.append(f"V{top:.1f}C{start:.1f} {turn:.1f} {end:.1f} {turn:.1f} {end:.1f} {bottom:.1f}")
    return "".join([*steps, f"V{sum(spans[lane[-1][1]]) / 2:.1f}"])


def _letters(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in text)


def _shortened(text: str) -> str:
    """A host name is told apart by its start, and an IPv6 address by its end."""
    if len(text) <= _MOST_LETTERS:
        return text
    return f"…{text[1 - _MOST_LETTERS :]}" if text.count(":") > 1 else f"{text[: _MOST_LETTERS - 1]}…"
