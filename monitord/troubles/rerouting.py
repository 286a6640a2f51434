"""Links that have gone out of use or come into it. Return paths change with them, unseen by any trace."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise

from monitord.model.health import Pair
from probes.model import Trace

_Link = tuple[str, str, str]  # a source, and two hops in a row that answer it

_ROUNDS_AROUND = 3
_ROUNDS_KEPT = 16


class LinkChanges:
    """Most reroutes only move a prefix to links that others use already, and those do not count here."""

    def __init__(self) -> None:
        self._in_use: set[_Link] | None = None
        self._changed_in: dict[_Link, int] = {}

    def follow(self, traces: Mapping[Pair, Trace], round_number: int, *, is_rerouted: bool) -> None:
        if self._in_use is not None and not is_rerouted:
            return
        paths = {(pair[0], trace.hops) for pair, trace in traces.items()}
        in_use = {
            (source, near.address, far.address)
            for source, hops in paths
            for near, far in pairwise(hops)
            if near.address and far.address
        }
        recent = {link: at for link, at in self._changed_in.items() if round_number - at < _ROUNDS_KEPT}
        self._changed_in = recent | dict.fromkeys(in_use ^ (self._in_use or in_use), round_number)
        self._in_use = in_use

    def hops_around(self, round_number: int) -> Iterator[tuple[str, str]]:
        """The source and the near end of each link that changed at about that time."""
        return (link[:2] for link, at in self._changed_in.items() if abs(at - round_number) <= _ROUNDS_AROUND)
