"""Which investigations have found the same fault.

A round trip does not tell in which direction it was hurt. Replies that cross a fault on their way back make
it show on other links too, as large and as old as it is. Those are its echoes.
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
    findings: list[Investigation]  # on one stretch, the best placed first
    echoes: list[Investigation] = field(default_factory=list)
    may_be_an_echo: bool = False

    @property
    def head(self) -> Investigation:
        return self.findings[0]

    @property
    def members(self) -> list[Investigation]:
        return [*self.findings, *self.echoes]

    @property
    def doubt(self) -> int:
        """That the fault lies on the stretch itself."""
        return min(map(_doubt, self.findings))

    @property
    def may_be_the_way_back(self) -> bool:
        return self.may_be_an_echo or self.doubt > 0


def _rank(found: Investigation) -> tuple[object, ...]:
    return (
        not found.is_hurting,
        not found.is_placed,
        not found.is_confirmed,
        len(found.stretch),
        _doubt(found),
    )


def groups(investigations: Iterable[Investigation]) -> list[Group]:
    found = sorted(_by_stretch(investigations), key=lambda each: (each.doubt, -len(each.findings)))
    suspects = [each for each in found if each.head.is_hurting and each.head.routes.is_asymmetric]
    for group in reversed(suspects[:_MOST_COMPARED]):
        causes = [each for each in suspects[:_MOST_COMPARED] if each in found and _may_echo(group, each)]
        group.may_be_an_echo = bool(causes)
        surer = (
            each
            for each in causes
            if each.doubt < group.doubt or (each.doubt == group.doubt and not _may_echo(each, group))
        )
        if cause := next(surer, None):
            cause.echoes += group.members
            found.remove(group)
    return found


def _by_stretch(investigations: Iterable[Investigation]) -> list[Group]:
    """Only the best placed one attracts others, so that a wide stretch does not join two narrow ones."""
    found: list[Group] = []
    homes: dict[object, Group] = {}
    for each in sorted(investigations, key=_rank):
        marks = [(each.kind, mark) for mark in each.route.marks(each.stretch)]
        if home := next((homes[mark] for mark in marks if mark in homes), None):
            home.findings.append(each)
        else:
            found.append(Group([each]))
            homes.update(dict.fromkeys(marks, found[-1]))
    return found


def _doubt(found: Investigation) -> int:
    """2 where another source crosses the stretch unhurt; 1 where the way back is seen to part from it."""
    near, far = (found.route.steps[place].way_back for place in (found.stretch.start, found.stretch.stop))
    parts = near is not None and far is not None and far - near != len(found.stretch)
    return 2 if found.second_opinion is False else int(parts)


def _may_echo(group: Group, cause: Group) -> bool:
    echo, head = group.head, cause.head
    if group is cause or echo.kind is not head.kind or not (echo.amount and head.amount):
        return False
    is_as_old = abs(echo.opened_in - head.opened_in) <= _ROUNDS_APART or group.doubt == 2
    is_as_large = 1 / _TIMES_APART < echo.amount / head.amount < _TIMES_APART
    if not (is_as_old and is_as_large):
        return False
    # A receiver may well refuse one source alone.
    is_refuted = group.doubt == 2 and not echo.ends_at_the_receiver
    return is_refuted or all(each.could_return_over(head.links) for each in group.findings)


def without_redundant(investigations: Iterable[Investigation]) -> list[Investigation]:
    """One is enough for the paths that cross one stretch. It takes over what the others had shown."""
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
