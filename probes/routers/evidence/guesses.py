"""Which hops are likely one router. These shape the tree and the map, and never count as proof."""

from __future__ import annotations

from collections.abc import Iterator

from probes.evidence import Evidence
from probes.interfaces import Position
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Claim, Mark, Same

_WAY_IN = "way in"


def ways_in(case: Case) -> Iterator[Claim]:
    """No guess may have one source reach a router in two ways, beyond what load balancing explains."""
    is_balanced = case.behaviour.is_balanced
    for each in case.interfaces.positions:
        way = case.routers.router(each.key) if each.address else (each.ttl, is_balanced or each.previous)
        yield Mark(each.key, (_WAY_IN, each.source), way, Evidence.ALIGNMENT)


def hop_before(case: Case) -> Iterator[Claim]:
    """Hops before one interface. A router that is proven to be shared takes in no guess."""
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


def silent_last_hops(case: Case) -> Iterator[Claim]:
    """Single silent hops before one receiver. A longer silence may hide a whole network."""
    for hops in case.interfaces.last_hops.values():
        silent = [each for each in hops if each.address is None and (each.previous or each.ttl == 1)]
        for each in silent[1:]:
            yield Same(silent[0].key, each.key, Evidence.ALIGNMENT)


def silent_siblings(case: Case) -> Iterator[Claim]:
    """Silent hops after one router are one, unless another source reaches them in different ways."""
    router, traits = case.routers.router, case.routers.traits
    silent = [each for each in case.interfaces.positions if each.address is None]
    after: dict[str | None, list[Position]] = {}
    for each in sorted(silent, key=lambda each: (each.ttl, -len(traits(each.key)), each.key)):
        siblings = after.setdefault((each.previous_key and router(each.previous_key)) or each.source, [])
        fitting = [other for other in siblings if not case.are_apart(each.key, other.key)]
        if not fitting:
            siblings.append(each)
            continue
        ways = traits(each.key).keys()
        nearest = max(fitting, key=lambda other: len(ways & traits(other.key).keys()))
        yield Same(nearest.key, each.key, Evidence.ALIGNMENT)
