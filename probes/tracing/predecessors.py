"""Filling a trace's gaps from the same source's other traces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from probes.forks import Vertex
from probes.model import Hop, plain_hop

_AMBIGUOUS = ""


class Predecessors:
    """For each hop that a source has seen: the hop measured just before it, and how often.

    `HopTree` assumes that paths form a tree, and fills a gap from any one path. This class must be right
    under load balancing too.
    """

    def __init__(self, paths: Iterable[Sequence[Hop]]) -> None:
        self._before: dict[Vertex, tuple[str, int]] = {}
        for hops in paths:
            for ttl in range(2, len(hops) + 1):
                earlier, later = hops[ttl - 2], hops[ttl - 1]
                if earlier.address and later.address and not earlier.inferred:
                    address, count = self._before.get((ttl, later.address), (earlier.address, 0))
                    agreed = address == earlier.address and not earlier.others
                    self._before[ttl, later.address] = (address if agreed else _AMBIGUOUS, count + 1)

    @property
    def show_balancing(self) -> bool:
        """Whether some hop directly follows two different addresses."""
        return any(address == _AMBIGUOUS for address, _ in self._before.values())

    def fill(self, hops: Sequence[Hop], agreeing: int) -> list[Hop]:
        """The hops, with each gap filled that at least this many traces agree on and none disputes."""
        filled = list(hops)
        for ttl in range(len(filled), 1, -1):
            later = filled[ttl - 1].address
            if later and filled[ttl - 2].address is None:
                address, count = self._before.get((ttl, later), (_AMBIGUOUS, 0))
                if address and count >= agreeing:
                    filled[ttl - 2] = plain_hop(address, inferred=True)
        return filled
