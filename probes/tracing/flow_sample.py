"""Counts the flows that take a fork's new branch, until the old one is shown to be in use or abandoned."""

from __future__ import annotations

import math
from collections import Counter

from probes.forks import Fork
from probes.model import MAX_FLOW, Reply
from probes.tracing.path import Path, responder

FLOWS_A_PATH = 3  # the flows of each path that must take the new branch, if nothing else shows it moved
_FIRST_WAVE, _LATER_WAVE = 3, 6
_DESTINATION = "destination"  # replaces each path's own destination, so that paths can share a fork


class FlowSample:
    """The flows sent to one fork, on behalf of all the paths that share it.

    A path leaves the sample when one of its flows takes the old branch, `fork.doubted`. The count then starts
    afresh, since routes to the other destinations may differ.
    """

    def __init__(self, fork: Fork, flows_a_path: int) -> None:
        self.fork = fork
        self.paths: list[Path] = []
        self.in_use: list[Path] = []
        self.is_abandoned = False  # by all of `paths`
        self.seen: Counter[str | None] = Counter()
        self.dilution: float | None = None  # how many flows it takes for one to reach the fork, once measured
        self._flows_a_path = flows_a_path
        self._sent = 0

    @property
    def is_open(self) -> bool:
        return bool(self.paths) and not self.is_abandoned

    @property
    def shows_balancing(self) -> bool:
        """Whether the flows have reached several addresses at the fork's TTL."""
        return sum(address is not None and count > 0 for address, count in self.seen.items()) > 1

    @property
    def is_filtered(self) -> bool:
        """Whether the protocol of paths that are explored on demand no longer gets as far as the fork."""
        is_silent = self.seen.total() == self.seen[None] >= _FIRST_WAVE + _LATER_WAVE
        return is_silent and bool(self.fork.taken) and all(path.flow_protocol for path in self.paths)

    def resume(self, earlier: FlowSample) -> None:
        if {*earlier.paths} <= {*self.paths} <= {*earlier.paths, *earlier.in_use}:
            self.in_use = [path for path in self.paths if path in earlier.in_use]
            self.paths, self.seen, self._flows_a_path = earlier.paths, earlier.seen, earlier._flows_a_path
            self.dilution = earlier.dilution

    def next_flows(self, needed: int, first_turn: int) -> list[tuple[Path, int]]:
        # All samples advance together, so a large wave for one would hold up the others.
        count = min(self._short_of(needed), max(_LATER_WAVE if self.seen else _FIRST_WAVE, len(self.paths)))
        turns = range(first_turn + self._sent, first_turn + self._sent + count)
        self._sent += count
        return [(self.paths[turn % len(self.paths)], 1 + turn % MAX_FLOW) for turn in turns]

    def takes_the_old_branch(self, path: Path, reply: Reply | None) -> bool:
        return _answer(path, reply) == self.fork.doubted

    def note(self, path: Path, reply: Reply | None) -> None:
        if not self.takes_the_old_branch(path, reply):
            self.seen[_answer(path, reply)] += 1
            return
        self.paths.remove(path)
        self.in_use.append(path)
        self.seen.clear()
        self._flows_a_path = FLOWS_A_PATH

    def judge(self, needed: int) -> None:
        self.is_abandoned = self._short_of(needed) <= 0 or self.seen.total() >= max(
            MAX_FLOW, 2 * self._flows_a_path * len(self.paths)
        )

    def _short_of(self, needed: int) -> int:
        diluted = math.ceil(needed * (self.dilution or 1))
        return max(diluted, self._flows_a_path * len(self.paths)) - self._against()

    def _against(self) -> int:
        silent = self.seen[None]
        if self.fork.taken is None:
            return silent
        answers = [count for address, count in self.seen.items() if address and count]
        # The route may have changed once more, and then every flow takes a third hop, or one of several.
        against = answers[0] if len(answers) == 1 else self.seen[self.fork.taken] or sum(answers) // 8
        # Much silence may come from the old branch's router, if that rate-limits its replies.
        return against // 2 if 3 * silent > against else against


def shared_fork(fork: Fork, path: Path) -> Fork:
    """The fork without this path's destination address, so that it is equal for all paths that cross it."""
    return Fork(fork.ttl, _shared_name(fork.doubted, path), fork.taken and _shared_name(fork.taken, path))


def _answer(path: Path, reply: Reply | None) -> str | None:
    return _shared_name(responder(path, reply), path) if reply else None


def _shared_name(address: str, path: Path) -> str:
    return _DESTINATION if address == path.destination else address
