"""Where two traces of one path part. That is where to learn if a route changed, or only the flow."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from probes.model import Trace
from probes.routes import conflicting_ttls, hop_at
from probes.splicing import as_probed, probed_ttl

Vertex = tuple[int, str]  # a TTL, and the address that answers at it

MAX_ECMP_PATHS = 16  # for each path, beside its main trace


class Fork(NamedTuple):
    """A balancer sends as many flows to one next hop as to another, however few flows reach it."""

    ttl: int
    doubted: str  # the destination's address, where that trace has arrived by then
    taken: str | None  # None for silence

    @property
    def vertex(self) -> Vertex:
        return self.ttl, self.doubted


def forks(doubted: Trace, taken: Trace) -> list[Fork]:
    """The first hop of each stretch in which the two differ."""
    conflicts, found, is_apart = conflicting_ttls(doubted, taken), [], False
    for ttl in range(1, max(conflicts, default=0) + 1):
        one, other = hop_at(doubted, ttl), hop_at(taken, ttl)
        if one.address is None or one.inferred:
            continue
        if ttl not in conflicts:
            is_apart &= one.address != other.address
        elif not is_apart:
            found.append(Fork(ttl, one.address, other.address))
            is_apart = True
    return found


def forks_of_ecmp_paths(main: Trace, ecmp_paths: Sequence[Trace]) -> list[list[Fork]]:
    """For each way, where it leaves the one before it that it follows farthest."""
    return [
        max((forks(ecmp_path, other) for other in (main, *ecmp_paths[:place])), key=_first_ttl)
        for place, ecmp_path in enumerate(ecmp_paths)
    ]


def _first_ttl(found: list[Fork]) -> int:
    return found[0].ttl if found else 0


def vertices(traces: Iterable[Trace]) -> set[Vertex]:
    found = set()
    for trace in traces:
        found |= {
            (ttl, address)
            for ttl, hop in enumerate(trace.hops, 1)
            for address in hop.addresses
            if not hop.inferred
        }
        if trace.arrived:
            found.add((len(trace.hops) + 1, trace.destination))
    return found


def has_been_left(old: Trace, new: Trace, ecmp_paths: Sequence[Trace]) -> bool:
    """Whether a path positively differs from what it was, and no other flow takes the old way."""
    old_on_wire, new_on_wire = as_probed(old), as_probed(new)
    if not conflicting_ttls(old_on_wire, new_on_wire):
        # Routers that come to be revealed, or no longer are, were there all along.
        if old_on_wire is old or new_on_wire is new or _tunnel_ends(old) != _tunnel_ends(new):
            return False
        return bool(conflicting_ttls(old, new))
    return not ecmp_paths or not vertices([old_on_wire]) <= vertices(
        [new_on_wire, *map(as_probed, ecmp_paths)]
    )


def _tunnel_ends(trace: Trace) -> set[int]:
    return {probed_ttl(trace, place) for place, hop in enumerate(trace.hops, 1) if hop.revealed_at}


def with_ecmp_path(main: Trace, ecmp_paths: Sequence[Trace], new: Trace) -> tuple[Trace, ...]:
    """The other ways of a path, with one more if it shows a hop that none of them has."""
    hops = (each for trace in (main, *ecmp_paths) for each in enumerate(trace.hops, 1))
    inferred = {(ttl, hop.address) for ttl, hop in hops if hop.inferred}
    if vertices([new]) <= vertices([main, *ecmp_paths]) | inferred:
        return tuple(ecmp_paths)
    return (*ecmp_paths, new)[-MAX_ECMP_PATHS:]
