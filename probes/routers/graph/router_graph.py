"""All sources' hops as routers."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

from probes.addresses import sort_key
from probes.evidence import OF_GATEWAYS, Evidence, Relation
from probes.gateways import Gateway
from probes.interfaces import OtherUplink, Position, Router, address_in, interface_key, node_id
from probes.router_map import RouterLookup, RouterMap
from probes.routers.evidence import rules
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.evidence.case import Case, Rule
from probes.routers.evidence.gateways import Gateways
from probes.routers.evidence.interfaces import Interfaces, Path
from probes.routers.evidence.presumptions import Presumptions
from probes.routers.graph.groups import Groups

# These name addresses that no trace need have shown. A tested mate is left out, so that a router goes by an
# address that its operator can find in a traceroute.
_NAMING = (Evidence.OPERATOR, Evidence.RFC5837, Evidence.MERCATOR, Evidence.IP_ID, *OF_GATEWAYS)


class RouterGraph(RouterLookup):
    """Built whole from what is known at one moment. It answers the same from then on, in any thread."""

    def __init__(
        self,
        interfaces: Interfaces,
        alias_cache: AliasCache,
        listed: Mapping[str, frozenset[str]],
        hostnames: Mapping[str, str],
        other_uplinks: Collection[OtherUplink] = (),
        gateways: Sequence[Gateway] = (),
    ) -> None:
        self.other_uplinks = other_uplinks
        self.interfaces = interfaces
        self.ambiguous = interfaces.ambiguous
        self.gateways = Gateways(gateways, interfaces, alias_cache)
        self._proven = Groups()
        self._case = Case(interfaces, alias_cache, listed, hostnames, self._proven, self.gateways)
        for rule in rules.PROOFS:
            self._proven.weigh(rule(self._case))
        self._weigh_until_settled(rules.CONSEQUENCES)
        self._firm = self._proven.copy()
        self._weigh_until_settled(rules.INFERENCES)
        self.links_of_30 = self._case.links_of_30
        self.behaviour = self._case.behaviour
        self._presumptions = Presumptions(self._case, self.behaviour)
        self._look_alikes: dict[tuple[Path, Path], list[tuple[Position, Position]]] = {}
        self._relations: dict[tuple[Position, Position], Relation] = {}
        self._routers: dict[str, Router] = {}

    @property
    def addresses(self) -> set[str]:
        """All that the traces show."""
        return set(self.interfaces.addresses.values())

    @property
    def overruled_aliases(self) -> list[tuple[str, str]]:
        """The operator's aliases that one path shows to be two routers."""
        dropped = (claim for claim in self._proven.dropped if claim.evidence is Evidence.OPERATOR)
        return [(address_in(claim.one), address_in(claim.other)) for claim in dropped]

    def proven_key(self, key: str) -> str:
        """One key for all interfaces that are proven to be one router's."""
        return self._proven.router(key)

    def proven(self, one: str, other: str) -> Relation | None:
        return self._proven.relation(one, other)

    def has_answered(self, key: str) -> bool:
        """Whether a ping to this router was ever answered."""
        return bool(self._presumptions.distances_of(self._proven.router(key)))

    def needs_no_test(self, one: str, other: str) -> bool:
        return self._firm.relation(one, other) is not None

    def proven_addresses(self, key: str) -> tuple[str, ...]:
        return self._addresses(self._proven.members(key))

    def relate(self, ours: Position, theirs: Position) -> Relation:
        """Two hops that are equally far from the end of their paths."""
        relation = self._relations.get((ours, theirs))
        if relation is None:
            relation = self.proven(ours.key, theirs.key)
            if relation is None:
                relation = self._presumptions.relate(ours, theirs)
            if ours.hop.inferred or theirs.hop.inferred:
                relation = relation._replace(proven=relation.proven and not relation.same)
            self._relations[ours, theirs] = relation
        return relation

    def look_alikes(self, ours: Path, theirs: Path) -> list[tuple[Position, Position]]:
        """The hops of two stretches that are one router, or show a sign of it that nothing refutes."""
        pairs = self._look_alikes.get((ours, theirs))
        if pairs is None:
            pairs = self._look_alikes[ours, theirs] = self._presumptions.look_alikes(ours, theirs)
        return pairs

    def keys_changed_since(self, older: RouterGraph) -> set[str]:
        """The interfaces of which it may say other things than the older graph, proven ones too."""
        now, then = (
            (each.behaviour.is_balanced, each.behaviour.routes_by_destination, each.ambiguous)
            for each in (self, older)
        )
        if now != then:
            return {*self._fingerprints, *older._fingerprints}
        tunnels = {*self.interfaces.hidden} ^ {*older.interfaces.hidden}
        changed = {
            key
            for key, fingerprint in self._fingerprints.items()
            if older._fingerprints.get(key) != fingerprint
        }
        changed |= self.gateways.keys_changed_since(older.gateways)
        return changed | {interface_key(source, each) for source, *ends in tunnels for each in ends if each}

    def router(self, key: str) -> Router:
        router = self._routers.get(key)
        if router is None:
            keys = self._likely.members(key)
            proven = {self._proven.router(each) for each in keys}
            identity = min(keys, key=lambda each: (*self._first_seen.get(each, (2, 0)), each))
            router = Router(node_id("router", identity), self._addresses(keys), len(proven) == 1)
            self._routers.update(dict.fromkeys(keys, router))
        return router

    @cached_property
    def router_map(self) -> RouterMap:
        keys = (*self._first_seen, *self._likely.keys)
        return RouterMap(
            {key: self.router(key) for key in keys},
            frozenset(self.addresses),
            self.behaviour.is_balanced,
            frozenset(self.interfaces.hidden),
            self.ambiguous,
        )

    def _weigh_until_settled(self, some_rules: Iterable[Rule]) -> None:
        mergers = -1
        while mergers < self._proven.mergers:
            mergers = self._proven.mergers
            for rule in some_rules:
                self._proven.weigh(list(rule(self._case)))

    @cached_property
    def _fingerprints(self) -> dict[str, object]:
        by_router: dict[str, object] = {}
        for router in {self._proven.router(key) for key in self._first_seen}:
            onward = {address for address, _ in self.behaviour.onward.get(router, ())}
            by_router[router] = (
                set(self._proven.members(router)),
                self._proven.traits(router),
                onward,
                self.router(router),
            )
        return {key: by_router[self._proven.router(key)] for key in self._first_seen}

    @cached_property
    def _likely(self) -> Groups:
        groups = self._proven.copy()
        case = Case(self.interfaces, AliasCache(), {}, {}, groups)
        for rule in rules.GUESSES:
            groups.weigh(rule(case))
        return groups

    @cached_property
    def _named(self) -> set[str]:
        stated = (claim for claim in self._proven.accepted if claim.evidence in _NAMING)
        return {*self.interfaces.addresses, *(key for claim in stated for key in claim[:2])}

    @cached_property
    def _first_seen(self) -> dict[str, tuple[int, int]]:
        """An id comes from an address that the earliest source sees, which a new alias does not change."""
        order = {name: place for place, name in enumerate(self.interfaces.sources)}
        ranks = sorted(
            ((not each.address, order[each.source]), each.key) for each in self.interfaces.positions
        )
        return {key: rank for rank, key in reversed(ranks)}

    def _addresses(self, keys: list[str]) -> tuple[str, ...]:
        # An address that the graph has never met is a router of its own.
        named = [key for key in keys if key in self._named] or [key for key in keys[:1] if len(keys) == 1]
        return tuple(sorted({address_in(key) for key in named} - {"*"}, key=sort_key))
