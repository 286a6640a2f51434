"""Groups the investigations that have found the same fault.

A round trip does not tell in which direction it was hurt. If another path's replies cross a fault, that path
seems to have a fault of its own, of the same size and age. Here that is called a side effect.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from monitord.model.health import Pair
from monitord.troubles.investigation import Investigation

_MOST_COMPARED = 50
_ROUNDS_APART = 10
_TIMES_APART = 2.6  # a link that hurts both ways costs a path twice as much as one that crosses it only once


@dataclass(eq=False)
class Group:
    on_stretch: list[Investigation]  # on one stretch, the best placed first
    side_effects: list[Investigation] = field(default_factory=list)
    may_be_a_side_effect: bool = False

    @property
    def head(self) -> Investigation:
        return self.on_stretch[0]

    @property
    def members(self) -> list[Investigation]:
        return [*self.on_stretch, *self.side_effects]

    @property
    def doubt(self) -> int:
        """How doubtful it is that the fault lies on the stretch itself, from 0 to 2."""
        return min(map(_doubt, self.on_stretch))

    @property
    def may_be_the_way_back(self) -> bool:
        return self.may_be_a_side_effect or self.doubt > 0


def _rank(found: Investigation) -> tuple[object, ...]:
    return (
        not found.is_hurting,
        not found.is_placed,
        not found.is_confirmed,
        len(found.stretch),
        _doubt(found),
    )


def groups(investigations: Iterable[Investigation]) -> list[Group]:
    found = sorted(_by_stretch(investigations), key=lambda each: (each.doubt, -len(each.on_stretch)))
    suspects = [each for each in found if each.head.is_hurting and each.head.routes.is_asymmetric]
    for group in reversed(suspects[:_MOST_COMPARED]):
        causes = [
            each for each in suspects[:_MOST_COMPARED] if each in found and _may_be_caused_by(group, each)
        ]
        group.may_be_a_side_effect = bool(causes)
        surer = (
            each
            for each in causes
            if each.doubt < group.doubt or (each.doubt == group.doubt and not _may_be_caused_by(each, group))
        )
        if cause := next(surer, None):
            cause.side_effects += group.members
            found.remove(group)
    return found


def _by_stretch(investigations: Iterable[Investigation]) -> list[Group]:
    """Group by stretch.

    Only a group's best placed member attracts others, so a wide stretch joins no two narrow ones.
    """
    found: list[Group] = []
    homes: dict[object, Group] = {}
    for each in sorted(investigations, key=_rank):
        marks = [(each.kind, mark) for mark in each.route.marks(each.stretch)]
        if home := next((homes[mark] for mark in marks if mark in homes), None):
            home.on_stretch.append(each)
        else:
            found.append(Group([each]))
            homes.update(dict.fromkeys(marks, found[-1]))
    return found


def _doubt(found: Investigation) -> int:
    """2 if another source crosses the stretch unhurt, 1 if the return path differs from it, or else 0."""
    near, far = (found.route.steps[place].return_hops for place in (found.stretch.start, found.stretch.stop))
    parts = near is not None and far is not None and far - near != len(found.stretch)
    return 2 if found.second_opinion is False else int(parts)


def _may_be_caused_by(group: Group, cause: Group) -> bool:
    effect, head = group.head, cause.head
    if group is cause or effect.kind is not head.kind or not (effect.amount and head.amount):
        return False
    is_as_old = abs(effect.opened_in - head.opened_in) <= _ROUNDS_APART or group.doubt == 2
    is_as_large = 1 / _TIMES_APART < effect.amount / head.amount < _TIMES_APART
    if not (is_as_old and is_as_large):
        return False
    # A receiver may well refuse one source alone.
    is_refuted = group.doubt == 2 and not effect.ends_at_the_receiver
    return is_refuted or all(each.could_return_over(head.links) for each in group.on_stretch)


def without_redundant(investigations: Iterable[Investigation]) -> list[Investigation]:
    """Keep one investigation for all the paths that cross a stretch.

    It inherits the others' start and proof.
    """
    kept: list[Investigation] = []
    covering: dict[Pair, list[Investigation]] = {}
    for each in sorted(investigations, key=_rank):
        if better := next((other for other in covering.get(each.pair, ()) if _covers(other, each)), None):
            better.since = min(better.since, each.since)
            better.is_confirmed |= each.is_confirmed
            continue
        kept.append(each)
        for pair in each.pairs if each.is_hurting else ():
            covering.setdefault(pair, []).append(each)
    return kept


def _covers(better: Investigation, other: Investigation) -> bool:
    is_on_the_same_links = not other.hurt_rounds or not {*other.links}.isdisjoint(better.links)
    return (better.kind, better.trouble_id) == (other.kind, other.trouble_id) and is_on_the_same_links
