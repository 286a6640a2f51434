"""What two paths may share in a verdict or under `share_no`: what is listed, or is the receiver's own."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from monitord.config.expectations import listed_asn
from monitord.model.networks import Network, SharedNetwork
from monitord.owners.graph_owners import GraphOwners
from monitord.owners.routes import Basis
from probes.addresses import parse
from probes.interfaces import Position, Side
from probes.match import Match, SharedRouter, Violation
from probes.routers.graph import RouterGraph


class Listed:
    """An expectation's `except`."""

    def __init__(self, entries: Sequence[str], routers: Mapping[str, Sequence[str]]) -> None:
        asns = {entry: None if entry in routers else listed_asn(entry) for entry in entries}
        self.networks = frozenset(Network(asn) for asn in asns.values() if asn)
        places = (text for entry, asn in asns.items() if not asn for text in routers.get(entry, [entry]))
        self.prefixes = [ipaddress.ip_network(text) for text in places]

    def has_any(self, addresses: Iterable[str]) -> bool:
        return any(a in prefix for a in map(parse, addresses) if a for prefix in self.prefixes)


NOTHING_LISTED = Listed((), {})


class Unexempt(NamedTuple):
    """The routers that are not proven to be exempt, each with the match that shows it."""

    forbidden: list[tuple[Match, SharedRouter]]  # proven to be shared, and not to be exempt
    unplaced: list[tuple[Match, SharedRouter]]  # proven to be shared, and perhaps exempt
    possible: list[tuple[Match, SharedRouter]]  # perhaps shared


class Exemptions:
    """Toward one receiver."""

    def __init__(self, listed: Listed, main: Match, graph: RouterGraph, owners: GraphOwners | None) -> None:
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

    def lists(self, hop: Position) -> bool:
        return bool(self._listed.prefixes) and self._listed.has_any(self._graph.proven_addresses(hop.key))

    def routers_left(self, flow_matches: Sequence[Match]) -> Unexempt:
        found, proofs = Unexempt([], [], []), set()
        for place, match in enumerate(flow_matches):
            for shared in match.shared_routers:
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

    def networks_left(
        self, shared: Sequence[SharedNetwork]
    ) -> tuple[list[SharedNetwork], list[SharedNetwork]]:
        """Those that are not exempt, and which of them are proven to be shared and not to be."""
        rivals = [each for each in shared if each.certain and each.network in self._rival_origins]
        others = [each for each in shared if each.network not in self.networks]
        # With an address of no known network, the receiver may be in the last one on the way.
        perhaps_its_own = () if self.is_its_network_known else shared[-1:]
        return others + rivals, [each for each in others if each.certain and each not in perhaps_its_own]

    def _allows(self, match: Match, shared: SharedRouter) -> bool | None:
        """Whether the two hops may be one router. None where that is not proven either way."""
        paths = [self._graph.interfaces.path(side) for side in match.sides]
        hops = [hop for path, ttl in zip(paths, shared[:2], strict=True) for hop in path if hop.ttl == ttl]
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
            path[-1] in hops for path in paths
        )
        return None if may_be_listed or may_be_the_last else False

    def _first_networks(self, side: Side) -> frozenset[Network]:
        stops = self._owners.routes.of(side).stops if self._owners else ()
        # Private hops all the way do not put the source in the receiver's network.
        shown = (each.networks for each in stops[:-1] if each.basis in (Basis.END, Basis.ADDRESS))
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
