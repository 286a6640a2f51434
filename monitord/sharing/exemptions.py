"""What two paths may share in a verdict or under `share_no`: what is listed, or is the receiver's own."""

from __future__ import annotations

import ipaddress
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from monitord.config.expectations import listed_asn
from monitord.model.doubts import Doubt
from monitord.model.networks import Network, SharedNetwork
from monitord.model.pairs import PairResult
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.routes import Basis
from probes.addresses import is_site_local, parse
from probes.evidence import OF_GATEWAYS, Evidence
from probes.interfaces import Position, Router, Side, node_id
from probes.match import Match, SharedRouter, Violation
from probes.router_map import shared_node
from probes.routers.graph import RouterGraph

_ONLY_PLACED_ALIKE = (Evidence.ALIGNMENT, Evidence.OTHER_INTERFACE, Evidence.OTHER_WAY)


class Listed:
    """The config's `own`, and with it an expectation's `except`."""

    def __init__(self, entries: Sequence[str], routers: Mapping[str, Sequence[str]]) -> None:
        asns = {entry: None if entry in routers else listed_asn(entry) for entry in entries}
        self.networks = frozenset(Network(asn) for asn in asns.values() if asn)
        places = (text for entry, asn in asns.items() if not asn for text in routers.get(entry, [entry]))
        self.prefixes = [ipaddress.ip_network(text) for text in places]

    def has_any(self, addresses: Iterable[str]) -> bool:
        return any(a in prefix for a in map(parse, addresses) if a for prefix in self.prefixes)


class Unexempt(NamedTuple):
    """The routers that are not proven to be exempt, each with the match that shows it."""

    forbidden: list[tuple[Match, SharedRouter]]  # proven to be shared, and not to be exempt
    unplaced: list[tuple[Match, SharedRouter]]  # proven to be shared, and perhaps exempt
    possible: list[tuple[Match, SharedRouter]]  # perhaps shared


class Exemptions:
    """Toward one receiver."""

    def __init__(
        self, listed: Listed, result: PairResult, graph: RouterGraph, owners: GraphOwners | None
    ) -> None:
        self._result, main = result, result.compared[0]
        self._listed, self._graph, self._owners = listed, graph, owners
        own = frozenset((owners and owners.origins.of(main.ours.trace.destination)) or ())
        self.is_its_network_known = bool(own)
        # A carrier that sells both uplinks is a shared risk, even if it also holds the receiver.
        self.holds_the_sources = bool(owners and own) and all(
            self._first_networks(side) == own for side in main.sides
        )
        carriers = frozenset(map(owners.origins.companies.with_company, listed.networks) if owners else ())
        self.networks = carriers if self.holds_the_sources else carriers | own
        # Of several networks that announce the receiver, one may be only its provider.
        self._rival_origins = own - carriers if len(own) > 1 and not self.holds_the_sources else frozenset()
        self.sharing = result.networks
        if owners and listed.prefixes:
            ours, theirs = ([each.sides[place] for each in result.compared] for place in (0, 1))
            self.sharing = owners.shared_between(ours, theirs, ignoring=self.lists)

    def lists(self, hop: Position) -> bool:
        return bool(self._listed.prefixes) and self._listed.has_any(self._graph.proven_addresses(hop.key))

    @property
    def lists_the_first_hops(self) -> bool:
        paths = (self._graph.interfaces.path(side) for side in self._result.compared[0].sides)
        return all(path and (self.lists(path[0]) or self._listed_gateways(path[:1])) for path in paths)

    def first_listed_router(self) -> Router | None:
        """Of those that both paths are seen to cross."""
        main = self._result.compared[0]
        for shared in main.shared_routers if self._listed.prefixes else ():
            hops = self._hops(main, shared)
            if shared.evidence is Evidence.HIDDEN_GATEWAY and (unseen := self._listed_gateways(hops)):
                return Router(node_id("router", unseen[0]), unseen, certain=False)
            if all(map(self.lists, hops)):
                return shared_node(main.sides, shared, self._graph)
        return None

    def common_address(self) -> str | None:
        """The nearest public address on both paths, unless it is listed or known to be the receiver's."""
        ours, theirs = (self._measured_addresses(place) for place in (0, 1))
        main = self._result.compared[0]
        last_hops = {
            side.trace.hops[-1].address for side in main.sides if side.trace.hops and main.is_complete
        }

        def is_exempt(address: str) -> bool:
            networks = (
                self._owners.origins.of(address) if self._owners and self.is_its_network_known else None
            )
            is_the_receivers = (
                address in last_hops if networks is None else set(networks or [None]) <= self.networks
            )
            return (
                is_the_receivers or address == main.ours.trace.destination or self._listed.has_any([address])
            )

        common = (
            each for each in ours.keys() & theirs.keys() if not is_site_local(each) and not is_exempt(each)
        )
        return min(common, key=lambda each: (ours[each] + theirs[each], each), default=None)

    def weigh_doubts(self) -> tuple[list[Doubt], list[Doubt]]:
        """The result's doubts that could change the answer, and those that lie where they could not.

        The second list holds only if `sharing` has no doubt of its own.
        """
        doubts = [each for each in self._result.doubts if not each.is_minor]
        harmless = [each for each in doubts if self._is_elsewhere(each.within)]
        return [each for each in doubts if each not in harmless], harmless

    def routers_left(self) -> Unexempt:
        flow_matches = self._result.compared
        found, proofs = Unexempt([], [], []), set()
        for place, match in enumerate(flow_matches):
            for shared in match.shared_routers:
                if not shared.certain and self._lie_apart(match, shared):
                    continue
                allows = self._allows(match, shared)
                if allows is False and shared.certain:
                    proofs.add(place)
                if not allows:
                    proven = found.unplaced if allows is None else found.forbidden
                    (proven if shared.certain else found.possible).append((match, shared))
        # A reading of a balanced hop is a guess at a path, and proves only what all of them show.
        is_per_packet_balanced = any(Violation.PER_PACKET in each.violations for each in flow_matches)
        if is_per_packet_balanced and len(proofs) < len(flow_matches):
            return Unexempt([], found.unplaced, found.forbidden + found.possible)
        return found

    def networks_left(self) -> tuple[list[SharedNetwork], list[SharedNetwork]]:
        """Those that are not exempt, and which of them are proven to be shared and not to be."""
        shared = self.sharing.shared
        rivals = [each for each in shared if each.certain and each.network in self._rival_origins]
        others = [each for each in shared if each.network not in self.networks]
        # With an address of no known network, the receiver may be in the last one on the way.
        perhaps_its_own = () if self.is_its_network_known else shared[-1:]
        return others + rivals, [each for each in others if each.certain and each not in perhaps_its_own]

    def _is_elsewhere(self, networks: Collection[Network]) -> bool:
        """Whether each is exempt, or is entered by only one of the two paths."""
        common = {each.network for each in self.sharing.shared} - self.networks
        return bool(networks) and common.isdisjoint(networks)

    def _lie_apart(self, match: Match, shared: SharedRouter) -> bool:
        """Whether one of two hops that look alike is in a network that the other's path does not enter."""
        if not self._owners or self.sharing.doubt or shared.evidence in OF_GATEWAYS:
            return False
        for side, hop in zip(match.sides, self._hops(match, shared), strict=False):
            networks = self._owners.networks_around(side, hop.ttl - 1, hop.ttl + 1)
            # At a border, a hop that answers may be the only router that shows of a third network.
            has_no_sign = len(networks) == 1 or not hop.address or shared.evidence in _ONLY_PLACED_ALIKE
            if has_no_sign and self._is_elsewhere(networks):
                return True
        return False

    def _listed_gateways(self, first_hops: Iterable[Position]) -> tuple[str, ...]:
        addresses = {each for hop in first_hops for each in self._graph.gateways.addresses_before(hop)}
        return tuple(sorted(each for each in addresses if self._listed.has_any([each])))

    def _hops(self, match: Match, shared: SharedRouter) -> list[Position]:
        paths = (self._graph.interfaces.path(side) for side in match.sides)
        return [hop for path, ttl in zip(paths, shared[:2], strict=True) for hop in path if hop.ttl == ttl]

    def _measured_addresses(self, place: int) -> dict[str, int]:
        """On any flow of one of the two sources, with their TTLs."""
        flows = {id(each.sides[place].trace): each.sides[place].trace for each in self._result.compared}
        hops = (each for trace in flows.values() for each in enumerate(trace.hops, 1))
        return {address: ttl for ttl, hop in hops if not hop.inferred for address in hop.addresses}

    def _allows(self, match: Match, shared: SharedRouter) -> bool | None:
        """Whether the two hops may be one router. None where that is not proven either way."""
        hops = self._hops(match, shared)
        if shared.evidence is Evidence.HIDDEN_GATEWAY:  # it is not these hops, but a router before them
            return bool(self._listed_gateways(hops))
        is_the_gateway = shared[:2] == (1, 1)  # of both sources, and so never the receiver's own
        last_ttls = match.ttls_at(1) if match.is_complete and not is_the_gateway else ()
        if any(map(self.lists, hops)) or any(a == b for a, b in zip(shared[:2], last_ttls, strict=False)):
            return True
        by_owner = self._allows_its_owner(match, hops)
        if by_owner is not False:
            return by_owner
        likely = [address for hop in hops for address in self._graph.router(hop.key).addresses]
        may_be_listed = self._listed.prefixes and (not likely or self._listed.has_any(likely))
        # Where the receiver is not reached, the last router that is seen may be its last.
        may_be_the_last = not (match.is_complete or is_the_gateway) and any(
            self._graph.interfaces.path(side)[-1] in hops for side in match.sides
        )
        return None if may_be_listed or may_be_the_last else False

    def _first_networks(self, side: Side) -> frozenset[Network]:
        stops = self._owners.routes.of(side).stops if self._owners else ()
        # Private hops all the way do not put the source in the receiver's network.
        shown = (each.networks for each in stops if each.basis is Basis.ADDRESS or each.ttl == 0)
        return frozenset(next(shown, ()))

    def _allows_its_owner(self, match: Match, hops: Sequence[Position]) -> bool | None:
        if not (self._owners and self.networks):
            return False
        owner = self._owners.of_hops(*hops)
        candidates = {owner.network, *owner.or_else} if owner else set()
        if owner and not owner.is_open and candidates <= self.networks:
            return True
        if candidates & self.networks:
            return None
        if owner and not owner.is_open:
            return False
        for side in match.sides:
            stops = self._owners.routes.of(side).stops
            for place in (place for place, stop in enumerate(stops) if stop.hop in hops):
                later = [set(each.networks) for each in stops[place + 1 :] if each.networks]
                if stops[place].basis is Basis.SITE:  # its own, or its provider's
                    is_outside = not (later and later[0] & self.networks)
                else:  # a path does not leave the receiver's network again, but it may hide a listed one
                    is_outside = not self._listed.networks and any(
                        each.isdisjoint(self.networks) for each in later
                    )
                if is_outside:
                    return False
        return None
