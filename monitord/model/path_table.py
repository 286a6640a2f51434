"""Every pair's health in columns, which take a fifth of the memory of a dict."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping

from monitord.model.health import Pair, PathHealth


class PathTable(Mapping[Pair, PathHealth]):
    def __init__(self, places: Mapping[Pair, int], rows: Iterable[PathHealth]) -> None:
        self._places = places
        self._reals, self._counts = array("d"), array("q")
        for rtt, probes, lost, recent_loss in rows:
            self._reals.extend((rtt or 0.0, recent_loss))
            self._counts.extend((probes, lost))

    def __getitem__(self, pair: Pair) -> PathHealth:
        at, reals, counts = 2 * self._places[pair], self._reals, self._counts
        return PathHealth(reals[at] or None, counts[at], counts[at + 1], reals[at + 1])

    def __iter__(self) -> Iterator[Pair]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
