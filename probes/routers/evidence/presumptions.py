"""The default answer to whether two hops, on two paths to one receiver, are one router, if no claim says."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import groupby, product, takewhile
from typing import NamedTuple

from probes.addresses import ONE_ALLOCATION, mates, share_a_prefix
from probes.evidence import Evidence, Relation
from probes.interfaces import Position, interface_key
from probes.results import HopTestOutcome
from probes.routers.evidence.behaviour import RouterBehaviour
from probes.routers.evidence.case import Case

_LONG_SILENCE = 3


class _Distances(NamedTuple):
    to_one_source: Hashable
    to_the_other: Hashable


class Presumptions:
    def __init__(self, case: Case, behaviour: RouterBehaviour) -> None:
        self._case = case
        self._behaviour = behaviour
        self._ignored = {
            (key, test.target)
            for test, result in case.answers
            if test.hop and result.verdict is HopTestOutcome.IGNORED
            for key in case.interfaces.keys_at(test, test.hop)
        }
        self._distances: dict[str, dict[str, list[Hashable]]] = {}

    def relate(self, ours: Position, theirs: Position) -> Relation:
        """Relate two hops that are equally far from the receiver, by how they enter the next router."""
        if ours.address and ours.address == theirs.address:
            return Relation(min(ours.ttl, theirs.ttl) > 1, False, Evidence.SAME_ADDRESS)
        if self._behaviour.is_reached_otherwise(ours, theirs) or self._behaviour.is_reached_otherwise(
            theirs, ours
        ):
            return Relation(False, True, Evidence.OTHER_WAY)
        if ours.next and ours.next == theirs.next:
            return Relation(True, False, Evidence.HOP_BEFORE)
        sources = (ours.source, theirs.source)
        both_silent = not (ours.address or theirs.address)
        look_alike = both_silent or not self._signs(ours, sources).isdisjoint(self._signs(theirs, sources))
        if ours.next is None or theirs.next is None:
            return Relation(look_alike, False, Evidence.ALIGNMENT)
        if self._owns_its_next_link(ours) and self._owns_its_next_link(theirs):
            return Relation(False, True, Evidence.SUBNET_MATE)
        # A router that answers from the interface that faces the source shows two addresses for one link.
        askew = any((each.source, each.next) in self._behaviour.answering_askew for each in (ours, theirs))
        return Relation(False, not (look_alike or askew), Evidence.OTHER_INTERFACE)

    def look_alikes(
        self, ours: Sequence[Position], theirs: Sequence[Position]
    ) -> list[tuple[Position, Position]]:
        """The pairs of hops above a join that may be one router.

        Hops with no sign in common are taken to differ.
        """
        sources, end_offset = (ours[0].source, theirs[0].source), ours[-1].ttl - theirs[-1].ttl
        showing: dict[Hashable, list[Position]] = {}
        for each in theirs:
            for sign in self._signs(each, sources):
                showing.setdefault(sign, []).append(each)
        pairs = [
            (each, other)
            for each in ours
            for sign in self._signs(each, sources) & showing.keys()
            for other in showing[sign]
            if not (isinstance(sign, _Distances) and self._is_coincidence(each, other, end_offset))
        ]
        if self._ignored:
            pairs += [(each, other) for each in ours for other in theirs if self._swallow(each, other)]
        if self._behaviour.is_balanced:  # balanced branches are mostly of one length
            aligned = zip(reversed(ours), reversed(theirs), strict=False)
            pairs += [(each, other) for each, other in aligned if not (each.address or other.address)]
        pairs += self._silences_alike(ours, theirs)
        pairs += [each for pair in pairs for each in self._silence_before(pair, ours, theirs)]
        in_order = sorted(set(pairs), key=lambda pair: (pair[0].ttl, pair[1].ttl))
        return [(each, other) for each, other in in_order if not self._case.are_apart(each.key, other.key)]

    def _silences_alike(
        self, ours: Sequence[Position], theirs: Sequence[Position]
    ) -> Iterator[tuple[Position, Position]]:
        """Two silences may be one stretch if they border on one network, or are long enough to hide one."""
        for one, other in product(_silences(ours), _silences(theirs)):
            # Routers that go by the destination alone never part two paths again.
            may_cross = not self._behaviour.routes_by_destination and _border_on_one_network(one, other)
            if may_cross or min(len(one), len(other)) >= _LONG_SILENCE:
                yield from zip(reversed(one), reversed(other), strict=False)

    def _silence_before(
        self, pair: tuple[Position, Position], ours: Sequence[Position], theirs: Sequence[Position]
    ) -> Iterable[tuple[Position, Position]]:
        """A shared router that is silent to one source may end a stretch whose replies to it are all lost."""
        one, other = pair
        router = self._case.routers.router
        if (one.address and other.address) or router(one.key) != router(other.key):
            return ()
        earlier = zip(ours[: ours.index(one)][::-1], theirs[: theirs.index(other)][::-1], strict=False)
        return takewhile(lambda hops: not all(each.address for each in hops), earlier)

    def _swallow(self, one: Position, other: Position) -> bool:
        """Whether each source's probe to the other's address vanishes right after its own previous hop."""
        return (one.key, other.address) in self._ignored and (other.key, one.address) in self._ignored

    def _is_coincidence(self, one: Position, other: Position, end_offset: int) -> bool:
        """Whether equal distances are chance: a source reaches the other's address by another route."""
        if one.ttl - other.ttl == end_offset and not self._behaviour.routes_by_destination:
            return False  # load balancing would explain that
        hop_tests = (one.hop_test(other.address or ""), other.hop_test(one.address or ""))
        return any(
            each and each.verdict is not HopTestOutcome.OWNS
            for each in map(self._case.alias_cache.results.get, hop_tests)
        )

    def _owns_its_next_link(self, position: Position) -> bool:
        router = self._case.routers.router
        ends = (interface_key(position.source, mate) for mate in mates(position.next or ""))
        return router(position.key) in map(router, ends)

    def _signs(self, position: Position, sources: tuple[str, str]) -> set[Hashable]:
        """What any interface of this hop's router would have in common with it, to these two sources."""
        router = self._case.routers.router(position.key)
        signs: set[Hashable] = {router, *self._behaviour.onward.get(router, ())}
        # Sites reuse addresses at their edges, most of all for the first hop.
        if position.address and position.ttl > 1:
            # Routers that go by the destination alone never part two paths again, so there one hop with an
            # ambiguous address is chance.
            is_weak = (
                position.address in self._case.interfaces.ambiguous and self._behaviour.routes_by_destination
            )
            signs.add((position.address, position.next) if is_weak else position.address)
        distances = self.distances_of(router)
        for one in distances.get(sources[0], ()):
            signs.update(_Distances(one, other) for other in distances.get(sources[1], ()))
        return signs

    def distances_of(self, router: str) -> dict[str, list[Hashable]]:
        """A router's return distances by source, each with the round in which it was measured."""
        if router not in self._distances:
            found = self._distances[router] = {}
            for trait, value in self._case.routers.traits(router).items():
                if value and isinstance(trait, tuple) and trait[0] is Evidence.RETURN_DISTANCE:
                    found.setdefault(trait[1], []).append((trait, value))
        return self._distances[router]


def _silences(path: Sequence[Position]) -> list[list[Position]]:
    """The runs of silent hops. A first hop is the source's own gateway."""
    runs = groupby(path, lambda each: each.address is None and each.ttl > 1)
    return [list(run) for is_silent, run in runs if is_silent]


def _border_on_one_network(one: Sequence[Position], other: Sequence[Position]) -> bool:
    ours, theirs = (filter(None, (run[0].previous, run[-1].next)) for run in (one, other))
    return any(share_a_prefix(a, b, ONE_ALLOCATION) for a, b in product(ours, theirs))
