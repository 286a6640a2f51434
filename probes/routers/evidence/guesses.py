"""Which hops are likely one router. These shape the tree and the map, and never count as proof."""

from __future__ import annotations

from collections.abc import Iterator

from probes.evidence import Evidence
from probes.interfaces import Position
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Claim, Mark, Same

_ROUTE_IN = "route in"


def one_route_per_source(case: Case) -> Iterator[Claim]:
    """Forbid guesses by which one source would reach a router by two routes that balancing cannot explain."""
    is_balanced = case.behaviour.is_balanced
    for each in case.interfaces.positions:
        is_known = each.address and each.address not in case.interfaces.ambiguous
        route = case.routers.router(each.key) if is_known else (each.ttl, is_balanced or each.previous)
        yield Mark(each.key, (_ROUTE_IN, each.source), route, Evidence.ALIGNMENT)


def hop_before(case: Case) -> Iterator[Claim]:
    """Hops before one interface are likely one router. No guess is added to a router proven to be shared."""
    router, sources = case.routers.router, case.behaviour.sources
    shared = {key for key, seen_by in sources.items() if len(seen_by) > 1}
    last_hops = [[each for each in hops if each.address] for hops in case.interfaces.last_hops.values()]
    claims = []
    for hops in (*case.behaviour.predecessors.values(), *last_hops):
        first: dict[bool, str] = {}
        for each in hops:
            if router(each.key) not in shared:
                answers = router(each.key) in sources
                claims.append(Same(first.setdefault(answers, each.key), each.key, Evidence.HOP_BEFORE))
    yield from claims


def ambiguous_siblings(case: Case) -> Iterator[Claim]:
    """Hops with one ambiguous address after one router are likely one."""
    first: dict[tuple[str, str | None], str] = {}
    for each in sorted(case.interfaces.positions, key=lambda each: each.ttl):
        if each.previous_key and each.address in case.interfaces.ambiguous:
            sibling = first.setdefault((case.routers.router(each.previous_key), each.address), each.key)
            yield Same(sibling, each.key, Evidence.SAME_ADDRESS)


def silent_last_hops(case: Case) -> Iterator[Claim]:
    """Single silent hops before one receiver are likely one router. A longer silence may hide a network."""
    for hops in case.interfaces.last_hops.values():
        silent = [each for each in hops if each.address is None and (each.previous or each.ttl == 1)]
        for each in silent[1:]:
            yield Same(silent[0].key, each.key, Evidence.ALIGNMENT)


def silent_siblings(case: Case) -> Iterator[Claim]:
    """Silent hops after one router are likely one, unless another source reaches them by different routes."""
    router, traits = case.routers.router, case.routers.traits
    silent = [each for each in case.interfaces.positions if each.address is None]
    after: dict[str | None, list[Position]] = {}
    for each in sorted(silent, key=lambda each: (each.ttl, -len(traits(each.key)), each.key)):
        siblings = after.setdefault((each.previous_key and router(each.previous_key)) or each.source, [])
        fitting = [other for other in siblings if not case.are_apart(each.key, other.key)]
        if not fitting:
            siblings.append(each)
            continue
        own_traits = traits(each.key).keys()
        nearest = max(fitting, key=lambda other: len(own_traits & traits(other.key).keys()))
        yield Same(nearest.key, each.key, Evidence.ALIGNMENT)
