"""What can be said of two hops, one on each of two paths to a receiver, where no claim settles it."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from probes.addresses import mates
from probes.evidence.case import Case
from probes.evidence.claims import Evidence, Relation, interface_key
from probes.evidence.habits import Habits
from probes.evidence.interfaces import Position
from probes.evidence.knowledge import Verdict


class _Distances(NamedTuple):
    to_one_source: object
    to_the_other: object


def presume(ours: Position, theirs: Position, case: Case, habits: Habits) -> Relation:
    """For hops that are equally far from the end, by how they enter the next router."""
    if ours.address and ours.address == theirs.address:
        return Relation(ours.next == theirs.next or ours.ttl > 1 < theirs.ttl, False, Evidence.SAME_ADDRESS)
    look_alike = not (ours.address or theirs.address) or not _signs(ours, theirs, case, habits).isdisjoint(
        _signs(theirs, ours, case, habits)
    )
    if ours.next is None or theirs.next is None:
        return Relation(look_alike, False, Evidence.ALIGNMENT)
    if ours.next == theirs.next:
        return Relation(True, False, Evidence.HOP_BEFORE)
    if all(_owns_its_next_link(each, case) for each in (ours, theirs)):
        return Relation(False, True, Evidence.SUBNET_MATE)
    # A router that answers from the interface that faces the source shows two addresses for one link.
    askew = any((each.source, each.next) in habits.answering_askew for each in (ours, theirs))
    return Relation(False, not (look_alike or askew), Evidence.OTHER_INTERFACE)


def _owns_its_next_link(position: Position, case: Case) -> bool:
    router = case.routers.router
    ends = (interface_key(position.source, mate) for mate in mates(position.next or ""))
    return router(position.key) in map(router, ends)


def look_alikes(
    ours: Sequence[Position], theirs: Sequence[Position], case: Case, habits: Habits
) -> list[tuple[Position, Position]]:
    """For two stretches above a join. Hops with no sign in common are taken for different routers."""
    if not (ours and theirs):
        return []

    def is_coincidence(one: Position, other: Position) -> bool:
        """Equal distances, though each source reaches the other's address by another way than its own hop."""
        could_be_balanced = (
            ours[-1].ttl - one.ttl == theirs[-1].ttl - other.ttl and not habits.routes_by_destination
        )
        questions = (one.question(other.address or ""), other.question(one.address or ""))
        results = [case.knowledge.results.get(each) for each in questions]
        return not could_be_balanced and all(each and each.verdict is not Verdict.OWNS for each in results)

    showing: dict[Hashable, list[Position]] = {}
    for each in theirs:
        for sign in _signs(each, ours[0], case, habits):
            showing.setdefault(sign, []).append(each)
    pairs = [
        (each, other)
        for each in ours
        for sign in _signs(each, theirs[0], case, habits)
        for other in showing.get(sign, ())
        if not (isinstance(sign, _Distances) and is_coincidence(each, other))
    ]
    if habits.is_balanced:  # balanced branches are mostly of one length
        aligned = zip(reversed(ours), reversed(theirs), strict=False)
        pairs += [(each, other) for each, other in aligned if not (each.address or other.address)]
    return [pair for pair in dict.fromkeys(pairs) if not case.are_apart(pair[0].key, pair[1].key)]


def _signs(position: Position, other: Position, case: Case, habits: Habits) -> set[Hashable]:
    """What any interface of this hop's router would have in common with it, to these two sources."""
    router = case.routers.router(position.key)
    signs: set[Hashable] = {router, *habits.onward.get(router, ())}
    # Sites reuse addresses at their edges, most of all for the first hop.
    if position.address and position.ttl > 1:
        signs.add(position.address)
    signs.update(_distances(position.key, sorted((position.source, other.source)), case))
    return signs


def _distances(key: str, sources: Sequence[str], case: Case) -> Iterator[Hashable]:
    """Each pair of return distances to the two sources."""
    traits = case.routers.traits(key)
    first, second = (
        [(trait, value) for trait, value in traits.items() if value and _is_distance_to(trait, source)]
        for source in sources
    )
    return (_Distances(one, other) for one in first for other in second)


def _is_distance_to(trait: object, source: str) -> bool:
    return isinstance(trait, tuple) and trait[:2] == (Evidence.RETURN_DISTANCE, source)
