"""The open troubles: their ids, their pairs, and how they end."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from monitord.model.health import Addresses, EndedTrouble, Ending, Pair, Trouble
from monitord.troubles.grouping import Group, groups
from monitord.troubles.investigation import Investigation, Verdict


class Register:
    def __init__(self) -> None:
        self.open: dict[int, Trouble] = {}
        self.next_id = 1
        self._ended: list[EndedTrouble] = []
        self._seen_elsewhere: set[int] = set()  # the troubles that the last round placed somewhere else

    @property
    def troubles(self) -> tuple[Trouble, ...]:
        return tuple(self.open[number] for number in sorted(self.open))

    def end(self, number: int, ending: Ending) -> None:
        self._seen_elsewhere.discard(number)
        self._ended.append(EndedTrouble(self.open.pop(number), ending))

    def keep_only(self, sources: Collection[str], receivers: Collection[str]) -> None:
        for number, trouble in list(self.open.items()):
            pairs = tuple(pair for pair in trouble.pairs if pair[0] in sources and pair[1] in receivers)
            if pairs:
                self.open[number] = trouble._replace(pairs=pairs)
            else:
                self.end(number, Ending.UNWATCHED)

    def take_ended(self) -> tuple[EndedTrouble, ...]:
        ended, self._ended = self._ended, []
        return tuple(ended)

    def update(self, investigations: Collection[Investigation]) -> None:
        """A trouble that no investigation has checked stays as it was, and is stale."""
        owned = {each.trouble_id for each in investigations if each.hurt_rounds}
        checked = {each.trouble_id for each in investigations if each.was_checked}
        taken: set[int] = set()
        found = groups(each for each in investigations if each.hurt_rounds)
        # Where a trouble splits, its id stays with the part that lies where it did.
        for group in sorted(found, key=lambda group: not self._is_where_it_was(group.head)):
            if self._has_only_just_parted(group, taken):
                continue
            if (number := self._id_for(group.members, taken)) is not None:
                taken.add(number)
                self._describe(number, group)
            for each in group.members:
                each.trouble_id = number
        for number in self.open.keys() - taken:
            if number in owned:
                self.end(number, Ending.MERGED)
            else:
                self.open[number] = self.open[number]._replace(stale=number not in checked)

    def _is_where_it_was(self, head: Investigation) -> bool:
        before = self.open.get(head.trouble_id or 0)
        return (
            before is not None
            and before.first_hurt == head.route.between_known_ends(head.stretch)[-1].addresses
        )

    def _has_only_just_parted(self, group: Group, taken: set[int]) -> bool:
        """A stretch may waver for a round, and that must not page anyone for a second trouble."""
        ids = {each.trouble_id for each in group.members if each.trouble_id in self.open}
        has_parted = bool(ids) and ids <= taken
        for each in group.members:
            each.rounds_apart = (each.rounds_apart + 1) * has_parted
        return has_parted and group.head.rounds_apart <= group.head.context.confirm_rounds

    def _has_only_just_moved(self, before: Trouble, *ends: Addresses) -> bool:
        """A fault that ends mid-round is badly placed, so only a narrower stretch is accepted at once."""
        routers = (before.last_fine, *before.between, before.first_hurt)
        is_inside = all(any(end == each or {*end} & {*each} for each in routers) for end in ends)
        if is_inside or before.id in self._seen_elsewhere:
            self._seen_elsewhere.discard(before.id)
            return False
        self._seen_elsewhere.add(before.id)
        return True

    def _id_for(self, group: list[Investigation], taken: set[int]) -> int | None:
        known = {each.trouble_id for each in group if each.trouble_id in self.open} - taken
        if known:
            return min(each for each in known if each)
        if not any(each.is_confirmed and each.is_hurting for each in group):
            return None
        self.next_id += 1
        return self.next_id - 1

    def _describe(self, number: int, group: Group) -> None:
        head, before = group.head, self.open.get(number)
        is_stale = not any(each.was_checked for each in group.members)
        if before and (is_stale or not head.is_placed or head.verdict is not Verdict.HURT):
            self.open[number] = before._replace(stale=is_stale)
            return
        near, *between, far = head.route.between_known_ends(head.stretch)
        if before and self._has_only_just_moved(before, near.addresses, far.addresses):
            self.open[number] = before._replace(stale=False)
            return
        pairs = set().union(*(each.pairs for each in group.members if each.is_hurting))
        self.open[number] = Trouble(
            number,
            head.kind,
            near.addresses,
            far.addresses,
            tuple(step.addresses for step in between),
            head.amount,
            before.since if before else min(each.since for each in group.members),
            (head.pair, *_in_order(pairs - {head.pair}, head.routes.topology.sources)),
            may_be_the_receiver=head.ends_at_the_receiver,
            may_be_the_way_back=group.may_be_the_way_back,
        )


def _in_order(pairs: Iterable[Pair], sources: Sequence[str]) -> list[Pair]:
    places = {name: place for place, name in enumerate(sources)}
    return sorted(pairs, key=lambda pair: (places[pair[0]], pair[1]))
