"""The Multipath Detection Algorithm (MDA), for one path: which flow to send with which TTL next."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from probes.flow_graph import stopping_point
from probes.forks import MAX_ECMP_PATHS, Vertex
from probes.model import Hop, Reply, ReplyKind, Trace
from probes.routes import hop_at
from probes.tracing.diamonds import (
    ARRIVAL,
    ENDS,
    REFUSAL,
    SILENCE,
    SOURCE,
    Diamonds,
    Link,
    hops_of,
    links_of,
)
from probes.tracing.path import Path, hop_from, responder
from probes.tracing.waves import Settings

Cell = tuple[int, int]  # a flow and a TTL

_LONGEST_NEW_SILENCE = 3
_FIRST_WAVE = 5
_FLOWS_APART = 37
_MOST_FLOWS_FOR_A_KNOWN_START = 200


class KnownStart(NamedTuple):
    """The first hops of an explored path, up to `ttl`. This path may have the same diamonds there."""

    ttl: int
    diamonds: Diamonds
    hops: Mapping[Vertex, Hop]


class Exploration:
    def __init__(self, path: Path, settings: Settings, known_starts: Sequence[KnownStart]) -> None:
        """`known_starts` has the longest first."""
        assert path.trace is not None
        self.path = path
        self.main = path.trace
        self.sent = 0
        self.is_over_budget = False
        self._settings = settings
        self._known_starts = list(known_starts)
        self._answers: dict[int, dict[int, str | None]] = {}  # by flow and TTL
        self._refusals: set[Vertex] = set()
        self.hops = hops_of([self.main])
        self._given = links_of(self.main)
        self._on_main = {near for near, far in self._given if far[0] == near[0] + 1}
        first = known_starts[0].ttl if known_starts else 0
        self.unexplored = {
            near for near, _ in self._given[:-1] if near[0] >= first
        }  # the hops that no flow has been sent through yet
        self._explored_up_to = 0  # up to this TTL, the links are copied from another path
        self._is_short_of_flows = self._has_begun = False
        self._longest_silence = max(far[0] - near[0] for near, far in self._given) - 1 + _LONGEST_NEW_SILENCE

    def note(self, cell: Cell, reply: Reply | None) -> None:
        flow, ttl = cell
        address = responder(self.path, reply) if reply else None
        if reply and (address == self.path.destination and reply.kind is not ReplyKind.TIME_EXCEEDED):
            address = ARRIVAL
        elif reply and address:
            self.hops.setdefault((ttl, address), hop_from(reply))
            if reply.kind is not ReplyKind.TIME_EXCEEDED:
                self._refusals.add((ttl, address))
        self._answers.setdefault(flow, {})[ttl] = address

    def likely_router(self, ttl: int) -> tuple[str | int, bool]:
        """The key for rate limits at this TTL, and whether the hop there is expected to be silent."""
        address = hop_at(self.main, ttl).address
        return address or ttl, address is None and not any(row.get(ttl) for row in self._answers.values())

    def next_cells(self) -> list[Cell]:
        """The flows and TTLs to probe next.

        There are none once every router has reached its stopping point.
        """
        if self._explored_up_to and self._has_bypassed_the_known_start():
            self._given, self._explored_up_to = links_of(self.main), 0
        while self._known_starts and not self._explored_up_to:
            if cells := self._try_known_start(self._known_starts[0]):
                return cells
        self._is_short_of_flows = False
        self.unexplored = set() if self._has_begun else self.unexplored
        self._has_begun = True
        links, cells = self._links()
        diamonds = Diamonds(links)
        routers = [
            each for each in diamonds.shares if each[1] not in ENDS and each[0] >= self._explored_up_to
        ]
        # Until a new branch is followed to its end, it is not known which later hops all flows cross.
        loose_ends = [each for each in routers if each not in diamonds.following]
        followed = [cell for each in loose_ends for cell in self._following_cells(each)]
        reach = min((ttl for _, ttl in followed), default=self._settings.max_ttl + 1)
        cells += followed
        for vertex in routers:
            if vertex[0] < reach - 1:
                cells += self._onward_cells(vertex, diamonds)
        return list(dict.fromkeys(cells))

    def result(self) -> tuple[tuple[Trace, ...], bool]:
        """The ECMP paths besides the main trace, and whether they are all that exist."""
        ecmp_paths, is_covered = Diamonds(self._links()[0]).ecmp_paths(self.main, self.hops, MAX_ECMP_PATHS)
        return ecmp_paths, is_covered and not (self._is_short_of_flows or self.is_over_budget)

    def _try_known_start(self, known_start: KnownStart) -> list[Cell]:
        """Copy the other path's links if all flows come out at its hops, as routes to a hop are equal."""
        ttl, diamonds = known_start.ttl, known_start.diamonds
        answers = [row[ttl] for row in self._answers.values() if ttl in row]
        ends = {(ttl, address) for address in answers if address} | {
            (ttl, str(self.main.hops[ttl - 1].address))
        }
        links = diamonds.leading_to(ends)
        prefix = Diamonds(links)
        one_more = stopping_point(len(ends), self._settings.confidence)
        # A branch that bypasses them all would start at one of these hops, with a share of its flows.
        least = min(
            (prefix.shares[near] / (len(fars) + 1) for near, fars in prefix.following.items()), default=0.5
        )
        needed = max(one_more, math.ceil(math.log(1 - self._settings.confidence, 1 - least)))
        if ttl == len(self.main.hops):
            needed = one_more - 1  # no branch bypasses the last router, and the main flow counts
        if any(diamonds.has_another_incoming_link(end, ends) for end in ends):
            needed *= 2  # no flow has taken that link yet
        fits = (
            ends <= diamonds.shares.keys()
            and ARRIVAL not in answers
            and 3 * answers.count(None) <= len(answers)
        )
        if not fits or needed > min(_MOST_FLOWS_FOR_A_KNOWN_START, self._settings.max_flow):
            del self._known_starts[0]
            return []
        if len(answers) < needed:
            count = min(needed - len(answers), max(len(answers), _FIRST_WAVE))
            if cells := [(flow, ttl) for flow in self._unsent(ttl)][:count]:
                return cells
        self._given = links + [link for link in self._given if link[0][0] >= ttl]
        self.hops = {**known_start.hops, **self.hops}
        self._explored_up_to = ttl
        del self._known_starts[0]
        return []

    def _has_bypassed_the_known_start(self) -> bool:
        """Whether some flow has come out at a hop that the copied links lack."""
        ttl, from_stop_set = self._explored_up_to, {far for _, far in self._given}
        return any(row.get(ttl) and (ttl, row[ttl]) not in from_stop_set for row in self._answers.values())

    def _links(self) -> tuple[list[Link], list[Cell]]:
        """The links that are known, and the cells that would show how a new hop is reached."""
        links = [*self._given, *((each, (each[0] + 1, REFUSAL)) for each in self._refusals)]
        heads: list[tuple[int, Vertex, int]] = []
        for flow, row in self._answers.items():
            for ttl, address in row.items():
                goes_on = address and address != ARRIVAL and (ttl, address) not in self._refusals
                far = self._next_answer(row, ttl) if goes_on else 0
                # One address twice in a row means that the flow changed its path between two probes.
                if address and isinstance(far, tuple) and far[1] != address:
                    links.append(((ttl, address), far))
                if address and ttl > self._explored_up_to:
                    before = next(each for each in range(ttl - 1, -1, -1) if row.get(each, "") is not None)
                    if not before:
                        links.append((SOURCE, (ttl, address)))
                    elif before not in row:
                        heads.append((flow, (ttl, address), before))
        entered = {far for _, far in links}
        cells: dict[Vertex, Cell] = {}
        for flow, vertex, before in heads:
            if vertex not in entered:
                cells.setdefault(vertex, (flow, before))
        return links, list(cells.values())

    def _next_answer(self, row: Mapping[int, str | None], ttl: int) -> Vertex | int:
        """The vertex that follows on one flow, or else the TTL to try next."""
        ends_here = not self.main.arrived and ttl >= len(self.main.hops)
        last = min(ttl + 1 + (0 if ends_here else self._longest_silence), self._settings.max_ttl)
        for later in range(ttl + 1, last + 1):
            if later not in row:
                return later
            if address := row[later]:
                return later, address
        return self._end_after_silence(ttl, row.get(ttl))

    def _end_after_silence(self, ttl: int, address: str | None) -> Vertex:
        """A destination need not answer the protocol of the other flows, as the main trace shows where it is.

        A flow has arrived if it has passed the main trace's last router that answers, or else as many routers
        as the main trace has, since that router would have answered had it come later.
        """
        if self.path.flow_protocol not in (None, self._settings.protocol) and self.main.arrived:
            last, length = self.path.last_answering_ttl, len(self.main.hops)
            if address == hop_at(self.main, last).address or (not address and ttl == last):
                return ttl + 1 + length - last, ARRIVAL
            if address and ttl >= length == last:
                return ttl + 1, ARRIVAL
        return ttl + 1, SILENCE

    def _following_cells(self, vertex: Vertex) -> list[Cell]:
        ttl, address = vertex
        flow, row = next(((f, row) for f, row in self._answers.items() if row.get(ttl) == address), (0, {}))
        onward = self._next_answer(row, ttl) if row else None
        return [(flow, onward)] if isinstance(onward, int) else []

    def _onward_cells(self, vertex: Vertex, diamonds: Diamonds) -> list[Cell]:
        ttl, address = vertex
        following = diamonds.following.get(vertex, [])
        # A router with the destination on a link of its own has no choice.
        if vertex in self._refusals or following == [(ttl + 1, ARRIVAL)] or ttl >= self._settings.max_ttl:
            return []
        # Interfaces of one router share its flows.
        interfaces = [
            each for each in diamonds.shares if each == vertex or diamonds.are_one_router(vertex, each)
        ]
        addresses = {each for _, each in interfaces}
        is_forced = sum(map(diamonds.shares.__getitem__, interfaces)) > 1 - 1e-9
        begun, waiting, cells = int(not self._on_main.isdisjoint(interfaces)), [], []
        for flow, row in self._answers.items():
            is_through = row.get(ttl) in addresses or vertex == SOURCE
            if is_through or (is_forced and ttl not in row):
                onward = self._next_answer(row, ttl)
                if onward == ttl + 1:
                    waiting += [flow] * (not is_forced)
                    continue
                begun += 1
                if isinstance(onward, int):
                    cells.append((flow, onward))
                elif not is_through and onward not in following:
                    cells.append((flow, ttl))
        short = stopping_point(max(1, len(following)), self._settings.confidence) - begun
        if is_forced:
            waiting = [
                flow
                for flow in self._unsent(ttl + 1)
                if self._answers.get(flow, {}).get(ttl, address) in addresses
            ]
        cells += [(flow, ttl + 1) for flow in waiting[: max(0, short)]]
        if (short := short - len(waiting)) > 0:
            more = self._flows_toward(interfaces, diamonds, short) if vertex != SOURCE else []
            self._is_short_of_flows |= not more
            cells += [(flow, ttl) for flow in more]
        return cells

    def _flows_toward(self, interfaces: list[Vertex], diamonds: Diamonds, count: int) -> list[int]:
        """New flows of which about `count` should cross this router, the likeliest first."""
        ttl, chances = interfaces[0][0], dict.fromkeys(interfaces, 1.0)
        for near in reversed(list(diamonds.shares)):
            if near[0] < ttl and (fars := diamonds.following.get(near)):
                chances[near] = sum(chances.get(far, 0) for far in fars) / len(fars)

        def chance(flow: int) -> float:
            row = self._answers.get(flow, {})
            known = ((each, address) for each, address in row.items() if each < ttl and address)
            return chances.get(max(known, default=SOURCE), 0)

        flows, expected = [], 0.0
        for odds, flow in sorted(
            ((chance(flow), flow) for flow in self._unsent(ttl)), key=lambda each: -each[0]
        ):
            if expected >= count or not odds:
                break
            flows.append(flow)
            expected += odds
        return flows

    def _unsent(self, ttl: int) -> Iterator[int]:
        """Each TTL starts with other flows, so a branch that one misses has more chances at the next."""
        count = self._settings.max_flow
        flows = (1 + (ttl * _FLOWS_APART + turn) % count for turn in range(count))
        return (flow for flow in flows if ttl not in self._answers.get(flow, ()))
