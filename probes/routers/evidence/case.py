"""All that an evidence rule may read: traces, test results, and what earlier rules have settled."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from probes.addresses import is_site_local, mates
from probes.evidence import Relation
from probes.interfaces import interface_key
from probes.requests import HopTest
from probes.results import HopTestOutcome, Result
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.evidence.behaviour import RouterBehaviour
from probes.routers.evidence.claims import Claim
from probes.routers.evidence.gateways import Gateways
from probes.routers.evidence.interfaces import Interfaces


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
    alias_cache: AliasCache
    listed: Mapping[str, frozenset[str]]  # the operator's aliases, by address
    hostnames: Mapping[str, str]  # by address
    routers: Routers
    gateways: Gateways | None = None
    _behaviour: tuple[int, RouterBehaviour] | None = None

    @property
    def behaviour(self) -> RouterBehaviour:
        if self._behaviour is None or self._behaviour[0] != self.routers.mergers:
            self._behaviour = (self.routers.mergers, RouterBehaviour(self))
        return self._behaviour[1]

    @cached_property
    def is_balanced(self) -> bool:
        """`behaviour.is_balanced`, worked out once, for rules that would redo it after each claim."""
        return self.behaviour.is_balanced

    @cached_property
    def answers(self) -> list[tuple[HopTest, Result]]:
        """A probe to an ambiguous address may have gone to any of the routers that use it."""
        return [
            (test, each)
            for test, each in self.alias_cache.results.items()
            if isinstance(test, HopTest) and test.target not in self.interfaces.ambiguous
        ]

    @cached_property
    def site_local_keys(self) -> dict[str, dict[str, str]]:
        """For each site-local address that is not ambiguous, the key of each source that saw or probed it."""
        known = [
            (each.source, address) for each in self.interfaces.positions for address in each.hop.addresses
        ]
        known += [(test.source, test.target) for test, _ in self.answers]
        known += self.alias_cache.echoes
        keys: dict[str, dict[str, str]] = {}
        for source, address in known:
            if is_site_local(address) and address not in self.interfaces.ambiguous:
                keys.setdefault(address, {})[source] = interface_key(source, address)
        return keys

    @cached_property
    def links_of_30(self) -> set[str]:
        """Both ends of each link that is shown to be a /30 or /126, as probes to both take one route."""
        found: set[str] = set()
        for far, result in self.answers:
            if result.verdict is HopTestOutcome.FORWARDS and len(ends := mates(far.target)) == 2:
                near = self.alias_cache.results.get(far._replace(target=ends[0]))
                found.update((far.target, ends[0]) if near and near.verdict is HopTestOutcome.OWNS else ())
        return found

    def keys_of(self, address: str) -> Iterable[str]:
        return self.site_local_keys[address].values() if address in self.site_local_keys else (address,)

    def are_apart(self, one: str, other: str) -> bool:
        known = self.routers.relation(one, other)
        return known is not None and not known.same


Rule = Callable[[Case], Iterator[Claim]]
