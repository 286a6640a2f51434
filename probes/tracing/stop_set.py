"""Decides whether a source may copy hops between its paths, as Doubletree does with its stop set.

That is right only while the paths form a tree, which is the paper's assumption A2.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from probes.forks import Vertex
from probes.tracing.hop_tree import HopTree
from probes.tracing.path import Path

_MOST_RECEIVERS_TRACED_IN_FULL = 64
_ROUNDS_TO_CALM_DOWN = 4  # until then old and new routes stand side by side, and look like balancing
_ROUNDS_BETWEEN_REVIEWS = 20


class StopSet:
    def __init__(self, paths: Sequence[Path]) -> None:
        self.is_wanted = True
        self.receivers = 0
        self.meetings: set[str] = set()  # the addresses that its paths reach by more than one route
        self._paths = paths
        self._has_erred = False  # a copied hop was wrong, since the last review
        self._is_vetoed = False  # some source had doubts when they were last pooled
        self._round_number = 0
        self._review_in = 0
        self._left_in: dict[Vertex, int] = {}  # the round in which a path was measured to have left each

    @property
    def applies(self) -> bool:
        return self.receivers > _MOST_RECEIVERS_TRACED_IN_FULL

    @property
    def _has_doubts(self) -> bool:
        return self._has_erred or bool(self.meetings)

    @property
    def may_infer(self) -> bool:
        return self.is_wanted and self.applies and not (self._has_doubts or self._is_vetoed)

    @property
    def is_calm(self) -> bool:
        return not self._left_in

    def begin_round(self, number: int) -> None:
        self._round_number, was_calm = number, self.is_calm
        self.receivers = len({path.destination for path in self._paths})
        recent = number - _ROUNDS_TO_CALM_DOWN
        self._left_in = {hop: left for hop, left in self._left_in.items() if left > recent}
        self._review_in -= 1
        traces = (trace.hops for path in self._paths for trace in path.traces)
        if self.applies and self.is_calm and (self._review_in <= 0 or not was_calm):
            self.meetings, self._has_erred = HopTree(traces).meetings, False
            self._review_in = _ROUNDS_BETWEEN_REVIEWS
        if not all(path.trace for path in self._paths):
            self._review_in = 1

    @staticmethod
    def pool_doubts(of_each_source: Iterable[StopSet], *, graph_is_balanced: bool) -> bool:
        """Stop all sources from copying hops if any of them has doubts. Returns True if so."""
        stop_sets = [each for each in of_each_source if each.applies]
        is_vetoed = any(each._has_doubts or not each.is_wanted for each in stop_sets) or (
            graph_is_balanced and all(each.is_calm for each in stop_sets)
        )
        for each in stop_sets:
            each._is_vetoed = is_vetoed
        return is_vetoed

    def note_wrong_hop(self) -> None:
        self._has_erred, self._review_in = True, 1

    def note_reroute(self, left: Iterable[Vertex]) -> None:
        self._left_in.update(dict.fromkeys(left, self._round_number))

    def was_lately_left(self, hops: Iterable[Vertex]) -> bool:
        return any(hop in self._left_in for hop in hops)
