"""Grouping interfaces into routers. A claim that contradicts earlier ones is dropped."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from probes.evidence import Evidence, Relation
from probes.routers.evidence.claims import Apart, Claim, Mark, Same


@dataclass(slots=True, eq=False)
class _Group:
    keys: list[str]
    apart: set[int] = field(default_factory=set)  # the numbers of the Apart claims that it is in
    traits: dict[object, object] = field(default_factory=dict)  # None where its interfaces disagree
    # The keys that each accepted claim brought in, which tells what any two are joined by.
    mergers: list[tuple[frozenset[str], Evidence]] = field(default_factory=list)


class Groups:
    def __init__(self) -> None:
        self.accepted: list[Same] = []
        self.dropped: dict[Same, Evidence] = {}  # with what they contradict
        self._groups: dict[str, _Group] = {}
        self._apart_evidence: list[Evidence] = []
        self._trait_evidence: dict[object, Evidence] = {}

    @property
    def mergers(self) -> int:
        return len(self.accepted)

    @property
    def keys(self) -> Iterable[str]:
        """Those that any claim has named."""
        return self._groups.keys()

    def weigh(self, claims: Iterable[Claim]) -> None:
        for claim in claims:
            if isinstance(claim, Same):
                self._unite(claim)
            elif isinstance(claim, Apart):
                self._separate(claim)
            else:
                self._mark(claim)

    def router(self, key: str) -> str:
        group = self._groups.get(key)
        return group.keys[0] if group else key

    def members(self, key: str) -> list[str]:
        group = self._groups.get(key)
        return group.keys if group else [key]

    def traits(self, key: str) -> Mapping[object, object]:
        group = self._groups.get(key)
        return group.traits if group else {}

    def relation(self, one: str, other: str) -> Relation | None:
        """What is proven of two interfaces. One router's are joined by the weakest claim between them."""
        if one == other:
            return Relation(True, True, Evidence.SAME_ADDRESS)
        first, second = self._groups.get(one), self._groups.get(other)
        if first is None or second is None:
            return None
        if first is second:
            last = next(why for keys, why in reversed(first.mergers) if (one in keys) != (other in keys))
            return Relation(True, True, last)
        against = self._against(first, second)
        return Relation(False, True, against) if against else None

    def copy(self) -> Groups:
        twin = Groups()
        twin._apart_evidence, twin._trait_evidence = [*self._apart_evidence], {**self._trait_evidence}
        for each in dict.fromkeys(self._groups.values()):
            group = _Group([*each.keys], {*each.apart}, {**each.traits}, [*each.mergers])
            twin._groups.update(dict.fromkeys(each.keys, group))
        return twin

    def _group(self, key: str) -> _Group:
        group = self._groups.get(key)
        if group is None:
            group = self._groups[key] = _Group([key])
        return group

    def _against(self, one: _Group, other: _Group) -> Evidence | None:
        if not one.apart.isdisjoint(other.apart):
            return self._apart_evidence[min(one.apart & other.apart)]
        for trait, value in one.traits.items():
            if value is not None and other.traits.get(trait) not in (None, value):
                return self._trait_evidence[trait]
        return None

    def _unite(self, claim: Same) -> None:
        larger, smaller = self._group(claim.one), self._group(claim.other)
        if larger is smaller:
            return
        if against := self._against(larger, smaller):
            self.dropped[claim] = against
            return
        if len(larger.keys) < len(smaller.keys):
            larger, smaller = smaller, larger
        larger.keys += smaller.keys
        larger.apart |= smaller.apart
        larger.traits = smaller.traits | larger.traits
        larger.mergers += [*smaller.mergers, (frozenset(smaller.keys), claim.evidence)]
        self._groups.update(dict.fromkeys(smaller.keys, larger))
        self.accepted.append(claim)

    def _separate(self, claim: Apart) -> None:
        for key in claim.keys:
            self._group(key).apart.add(len(self._apart_evidence))
        self._apart_evidence.append(claim.evidence)

    def _mark(self, claim: Mark) -> None:
        traits = self._group(claim.key).traits
        if traits.setdefault(claim.trait, claim.value) != claim.value:
            traits[claim.trait] = None
        self._trait_evidence[claim.trait] = claim.evidence
