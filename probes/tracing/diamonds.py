"""The ECMP paths from one source to one destination, as a graph of the hops that answered."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from itertools import pairwise

from probes.forks import Vertex
from probes.model import SILENT, Hop, Trace, TraceEnd

Link = tuple[Vertex, Vertex]  # the TTLs that it skips are silent

SOURCE: Vertex = (0, "")
# These take the place of an address at the vertex where a path ends.
ARRIVAL, SILENCE, REFUSAL = str(TraceEnd.ARRIVED), str(TraceEnd.SILENCE), str(TraceEnd.UNREACHABLE)
ENDS = frozenset([ARRIVAL, SILENCE, REFUSAL])


def links_of(trace: Trace) -> list[Link]:
    row = [
        SOURCE,
        *((ttl, hop.address) for ttl, hop in enumerate(trace.hops, 1) if hop.address and not hop.inferred),
    ]
    end = str(trace.end) if trace.end in ENDS else SILENCE
    return list(pairwise([*row, (len(trace.hops) + 1, end)]))


def hops_of(traces: Iterable[Trace]) -> dict[Vertex, Hop]:
    hops = (each for trace in traces for each in enumerate(trace.hops, 1))
    return {(ttl, hop.address): hop for ttl, hop in hops if hop.address and not hop.inferred}


class Diamonds:
    def __init__(self, links: Iterable[Link]) -> None:
        """A silent stretch is left out where routers that answer lie between the same two hops."""
        self.following: dict[Vertex, list[Vertex]] = {}
        for near, far in sorted(set(links)):
            self.following.setdefault(near, []).append(far)
        for near, ends in self.following.items():
            for far in [each for each in ends if each[0] > near[0] + 1]:
                if any(self._leads(each, far) for each in ends if each != far):
                    ends.remove(far)

    @cached_property
    def shares(self) -> Mapping[Vertex, float]:
        """The share of the flows that cross each vertex, if balancers are even. In the order of TTLs."""
        shares = {SOURCE: 1.0}
        for near, ends in self.following.items():
            for far in ends if near in shares else ():
                shares[far] = shares.get(far, 0) + shares[near] / len(ends)
        return dict(sorted(shares.items()))

    @cached_property
    def links(self) -> list[Link]:
        return [(near, far) for near in self.shares for far in self.following.get(near, ())]

    def are_one_router(self, one: Vertex, other: Vertex) -> bool:
        """Whether two hops lead to one interface, which as a rule makes them one router.

        The rule fails if that interface is on a LAN, or if its router shows it to every neighbour.
        """
        ours, theirs = (self.following.get(each, ()) for each in (one, other))
        return one[0] == other[0] and any(
            far in theirs and far[0] == one[0] + 1 and far[1] not in ENDS for far in ours
        )

    def has_another_incoming_link(self, vertex: Vertex, known: Collection[Vertex]) -> bool:
        """Whether the vertex's router also answers at a vertex that is not `known`.

        All last hops may be one router.
        """

        def is_last(each: Vertex) -> bool:
            return (each[0] + 1, ARRIVAL) in self.following.get(each, ())

        return any(
            self.are_one_router(vertex, each) or each[1] == vertex[1] or (is_last(vertex) and is_last(each))
            for each in self.shares
            if each not in known
        )

    def has_silence_at(self, ttl: int) -> bool:
        return any(near[0] < ttl < far[0] for near, far in self.links)

    def leading_to(self, ends: Collection[Vertex]) -> list[Link]:
        found, reaching = [], set(ends)
        for near, far in reversed(self.links):
            if far in reaching:
                found.append((near, far))
                reaching.add(near)
        return found

    def ecmp_paths(
        self, main: Trace, hops: Mapping[Vertex, Hop], most: int
    ) -> tuple[tuple[Trace, ...], bool]:
        """A few traces that cover the links that the main trace lacks, and whether `most` were enough."""
        uncovered, ecmp_paths = set(self.links).difference(links_of(main)), list[Trace]()
        while uncovered and len(ecmp_paths) < most:
            row = self._covering_most(uncovered)
            uncovered.difference_update(pairwise(row))
            length, end = row[-1]
            by_ttl = {ttl: hops[ttl, address] for ttl, address in row[1:-1]}
            ecmp_path = tuple(by_ttl.get(ttl, SILENT) for ttl in range(1, length))
            ecmp_paths.append(Trace(main.destination, ecmp_path, TraceEnd(end), main.flow, main.initial_ttl))
        return tuple(ecmp_paths), not uncovered

    def _covering_most(self, uncovered: Collection[Link]) -> list[Vertex]:
        best: dict[Vertex, tuple[int, list[Vertex]]] = {}
        for near in reversed(list(self.shares)):
            onward = [
                (best[far][0] + ((near, far) in uncovered), best[far][1])
                for far in self.following.get(near, ())
            ]
            count, row = max(onward, default=(0, []))
            best[near] = count, [near, *row]
        row = best[SOURCE][1]
        return row if row[-1][1] in ENDS else [*row, (row[-1][0] + 1, SILENCE)]

    def _leads(self, start: Vertex, goal: Vertex) -> bool:
        reached = {start}
        while reached and goal not in reached:
            reached = {far for near in reached for far in self.following.get(near, ()) if far[0] <= goal[0]}
        return bool(reached)
