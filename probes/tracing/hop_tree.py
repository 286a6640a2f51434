"""A source's paths as one tree. The paper assumes that they form one (A2)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from probes.forks import Vertex
from probes.model import SILENT, Hop

_SOURCE = (0, SILENT)


class HopTree:
    """For each measured hop, the nearest one before it that answered."""

    def __init__(self, paths: Iterable[Sequence[Hop]]) -> None:
        self.meetings: set[str] = set()  # the addresses that are reached by more than one route
        self._before: dict[Vertex, tuple[int, Hop]] = {}
        self._ttls: dict[str, int] = {}
        distinct = dict.fromkeys(map(tuple, paths))
        for hops in distinct:
            self._add(hops)
        self._completed = {hops: self._complete(hops) for hops in distinct}

    def completed(self, hops: Sequence[Hop]) -> tuple[Hop, ...]:
        """One of the tree's paths, with its gaps filled from the others."""
        return self._completed[tuple(hops)]

    def _add(self, hops: Sequence[Hop]) -> None:
        earlier = _SOURCE
        for ttl, hop in enumerate(hops, 1):
            if hop.address is None or hop.inferred:
                continue
            is_a_repeat = hop.address == earlier[1].address
            if hop.others or (not is_a_repeat and self._ttls.setdefault(hop.address, ttl) != ttl):
                self.meetings.update(hop.addresses)
            if earlier[0] > self._before.setdefault((ttl, hop.address), earlier)[0]:
                self._before[ttl, hop.address] = earlier
            earlier = (ttl, hop)

    def _complete(self, hops: Sequence[Hop]) -> tuple[Hop, ...]:
        filled = list(hops)
        for ttl in range(len(filled), 1, -1):
            later = filled[ttl - 1].address
            earlier_ttl, earlier = self._before.get((ttl, later), _SOURCE) if later else _SOURCE
            if later and earlier_ttl:
                own = filled[earlier_ttl - 1]
                if own.address is None or own.inferred:
                    filled[earlier_ttl - 1] = earlier
                elif own.address != earlier.address:
                    self.meetings.add(later)
        return tuple(filled)
