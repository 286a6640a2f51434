"""How routers are seen to behave, which decides how much a hop's address proves about its neighbours."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import combinations, islice
from typing import TYPE_CHECKING

from probes.addresses import mates
from probes.interfaces import Position
from probes.model import return_distance
from probes.routers.evidence.interfaces import is_measured

if TYPE_CHECKING:
    from probes.routers.evidence.case import Case

Interface = tuple[str | None, str]  # an address, and its router

_PATHS_THAT_WOULD_SHOW_BALANCING = 16
_MOST_PAIRS_COMPARED = 64


class RouterBehaviour:
    """These facts hold until another alias is accepted, so take them from `Case.behaviour` each time."""

    def __init__(self, case: Case) -> None:
        self._case: Case = weakref.proxy(case)  # a cycle would keep each old graph until a collection
        self._router = case.routers.router

    def interface(self, position: Position) -> Interface:
        return position.address, self._router(position.key)

    @cached_property
    def predecessors(self) -> Mapping[Interface, list[Position]]:
        """For each interface, the hops before it."""
        found: dict[Interface, list[Position]] = {}
        for near, far in self._case.interfaces.links:
            if far.address:
                found.setdefault(self.interface(far), []).append(near)
        return found

    def twins(self, source: str) -> Iterator[tuple[Position, Position]]:
        """Hops of one source between the same two: parallel links to one router, or two routers."""
        for hops in self.predecessors.values():
            first: dict[str | None, Position] = {}
            for each in hops:
                if each.source == source and each.address and each.previous:
                    twin = first.setdefault(each.previous, each)
                    if twin.address != each.address:
                        yield twin, each

    @cached_property
    def onward(self) -> Mapping[str, set[Interface]]:
        """For each router, the interfaces after it that may be the far ends of its own links."""
        found: dict[str, set[Interface]] = {}
        for interface, hops in self.predecessors.items():
            for each in () if interface in self.multi_access else hops:
                found.setdefault(self._router(each.key), set()).add(interface)
        return found

    @cached_property
    def multi_access(self) -> set[Interface]:
        """The interfaces that are no end of a point-to-point link: on a LAN, or shown to every neighbour."""

        def follows_two_routers(hops: list[Position]) -> bool:
            routers = dict.fromkeys(self._router(each.key) for each in hops if each.address)
            pairs = islice(combinations(routers, 2), _MOST_PAIRS_COMPARED)
            answering_and_silent = bool(routers) and not all(each.address for each in hops)
            return answering_and_silent or any(self._case.are_apart(*pair) for pair in pairs)

        links = self._case.interfaces.links
        outgoing = {self.interface(near) for near, far in links if far.address in mates(near.address or "")}
        return outgoing | {each for each, hops in self.predecessors.items() if follows_two_routers(hops)}

    @cached_property
    def answering_askew(self) -> set[tuple[str, str | None]]:
        """The source and address of each hop at which a symmetric path stops being so."""
        return {
            (far.source, far.address)
            for near, far in self._case.interfaces.links
            if return_distance(near.hop.reply_ttl) == near.ttl and not replies_retrace(near, far)
        }

    @cached_property
    def _answering_by_link(self) -> set[str]:
        """The routers that show one source several addresses, but never two after the same hop.

        A router that answers from the interface that faces the source varies too, if its return path is
        balanced.
        """
        by_source: dict[tuple[str, str], set[str]] = {}
        by_previous: dict[tuple[str, str], set[str]] = {}
        for near, far in self._case.interfaces.links:
            if far.address:
                router = self._router(far.key)
                by_source.setdefault((router, far.source), set()).add(far.address)
                by_previous.setdefault((router, self._router(near.key)), set()).add(far.address)
        varying, erratic = (
            {router for (router, _), addresses in each.items() if len(addresses) > 1}
            for each in (by_source, by_previous)
        )
        return varying - erratic

    @cached_property
    def sources(self) -> Mapping[str, set[str]]:
        """For each router that answers, the sources that see it."""
        found: dict[str, set[str]] = {}
        for each in self._case.interfaces.positions:
            if each.address:
                found.setdefault(self._router(each.key), set()).add(each.source)
        return found

    @cached_property
    def _measured_hops(self) -> Mapping[tuple[str, str], Position]:
        """A measured hop for each source and router."""
        measured = (each for each in self._case.interfaces.positions if each.address and is_measured(each))
        return {(each.source, self._router(each.key)): each for each in measured}

    def is_reached_otherwise(self, silent: Position, answering: Position) -> bool:
        """Whether the silent hop's source reaches the answering router by another route.

        Without load balancing a source has one route to a router, so the silent hop is then another router.
        """
        if silent.address or not answering.address or not self.routes_by_destination:
            return False
        known = self._measured_hops.get((silent.source, self._router(answering.key)))
        if known is None:
            return False
        previous = {known.previous, silent.previous}
        return known.ttl != silent.ttl or (len(previous) == 2 and None not in previous)

    def may_be_two_branches(self, one: str, other: str) -> bool:
        """The branches of a diamond lead to the same routers, and some routers here show all one address."""
        seen_by = [self.sources.get(self._router(key), set()) for key in (one, other)]
        return self.is_balanced and bool(self.multi_access) and not seen_by[0].isdisjoint(seen_by[1])

    def answers_by_link(self, key: str) -> bool:
        return self._router(key) in self._answering_by_link

    def shows_its_incoming_link(self, position: Position) -> bool:
        return self.answers_by_link(position.key) and self.interface(position) not in self.multi_access

    @cached_property
    def meetings(self) -> Mapping[tuple[str, str], set[str]]:
        """The routers that one source reaches at two TTLs, or from two previous hops, with those hops.

        They are keyed by the source and the router, after alias resolution. The tracer's `HopTree.meetings`
        has only addresses.
        """
        ttls: dict[tuple[str, str], set[int]] = {}
        previous_hops: dict[tuple[str, str], set[str]] = {}
        for near, far in self._case.interfaces.links:
            if far.address:
                reached = (far.source, self._router(far.key))
                ttls.setdefault(reached, set()).add(far.ttl)
                previous_hops.setdefault(reached, set()).update([near.address] if near.address else ())
        for reached, addresses in self._branches_before_ambiguous_hops():
            previous_hops.setdefault(reached, set()).update(addresses)
        return {key: hops for key, hops in previous_hops.items() if len(hops) > 1 or len(ttls[key]) > 1}

    def _branches_before_ambiguous_hops(self) -> Iterator[tuple[tuple[str, str], set[str]]]:
        """Two routes that meet at an ambiguous hop are seen to do so only at the next known router."""
        interfaces = self._case.interfaces
        addresses: dict[tuple[tuple[str, str], int], set[str]] = {}
        is_any = any(each.address in interfaces.ambiguous for each in interfaces.positions)
        for path in interfaces.loop_free if is_any else ():
            reached = None
            for each in reversed(path):
                if not (each.address and is_measured(each)):
                    reached = None
                    continue
                if reached:
                    addresses.setdefault((reached, each.ttl), set()).add(each.address)
                if each.address not in interfaces.ambiguous:
                    reached = (
                        (each.source, self._router(each.key))
                        if each.previous in interfaces.ambiguous
                        else None
                    )
        return ((reached, each) for (reached, _), each in addresses.items() if len(each) > 1)

    @cached_property
    def is_balanced(self) -> bool:
        return bool(self.meetings) or any(each.hop.others for each in self._case.interfaces.positions)

    @property
    def routes_by_destination(self) -> bool:
        """Whether enough paths were seen to show balancing, and none did."""
        return (
            len(self._case.interfaces.loop_free) >= _PATHS_THAT_WOULD_SHOW_BALANCING and not self.is_balanced
        )


def replies_retrace(near: Position, far: Position) -> bool:
    """A router may answer from the interface that faces the source, which is the incoming one only then."""
    nearer, farther = (return_distance(each.hop.reply_ttl) for each in (near, far))
    return nearer is None or farther is None or farther == nearer + 1
