"""All that a rule may read."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from probes.addresses import is_site_local, mates
from probes.evidence.claims import Claim, Relation, interface_key
from probes.evidence.habits import Habits
from probes.evidence.interfaces import Interfaces
from probes.evidence.knowledge import Knowledge, Question, Result, Verdict


class Routers(Protocol):
    """What the more trusted claims have settled."""

    @property
    def mergers(self) -> int:
        """How many times two routers were found to be one."""

    def router(self, key: str) -> str:
        """One key for all of a router's interfaces."""

    def relation(self, one: str, other: str) -> Relation | None: ...

    def traits(self, key: str) -> Mapping[object, object]: ...


@dataclass
class Case:
    interfaces: Interfaces
    knowledge: Knowledge
    listed: Mapping[str, frozenset[str]]  # the operator's aliases, by address
    hostnames: Mapping[str, str]  # by address
    routers: Routers
    _habits: tuple[int, Habits] | None = None

    @property
    def habits(self) -> Habits:
        if self._habits is None or self._habits[0] != self.routers.mergers:
            self._habits = (self.routers.mergers, Habits(self))
        return self._habits[1]

    @cached_property
    def is_balanced(self) -> bool:
        """As the first rule to ask finds it, for rules that would otherwise work it out after each claim."""
        return self.habits.is_balanced

    @cached_property
    def answers(self) -> list[tuple[Question, Result]]:
        return [(test, each) for test, each in self.knowledge.results.items() if isinstance(test, Question)]

    @cached_property
    def site_local_keys(self) -> dict[str, dict[str, str]]:
        """For each site-local address, the key of each source that saw or probed it."""
        known = [
            (each.source, address) for each in self.interfaces.positions for address in each.hop.addresses
        ]
        known += [(test.source, test.witness) for test, _ in self.answers]
        known += self.knowledge.echoes
        keys: dict[str, dict[str, str]] = {}
        for source, address in known:
            if is_site_local(address):
                keys.setdefault(address, {})[source] = interface_key(source, address)
        return keys

    @cached_property
    def links_of_30(self) -> set[str]:
        """Both ends of each link that a test has found to be a /30 or /126, by one way to both."""
        found: set[str] = set()
        for far, result in self.answers:
            if result.verdict is Verdict.FORWARDS and len(ends := mates(far.witness)) == 2:
                near = self.knowledge.results.get(far._replace(witness=ends[0]))
                found.update((far.witness, ends[0]) if near and near.verdict is Verdict.OWNS else ())
        return found

    def keys_of(self, address: str) -> Iterable[str]:
        return self.site_local_keys[address].values() if address in self.site_local_keys else (address,)

    def are_apart(self, one: str, other: str) -> bool:
        known = self.routers.relation(one, other)
        return known is not None and not known.same


Rule = Callable[[Case], Iterator[Claim]]
