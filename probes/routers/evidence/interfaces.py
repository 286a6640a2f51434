"""The interfaces that traces show, and which follows which."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from probes.addresses import close_neighbours, common_prefix_length, is_site_local, mates
from probes.ambiguity import PLACEHOLDERS, Ambiguous
from probes.exits import family_name
from probes.interfaces import HiddenStretch, Position, Side, hop_keys, interface_key
from probes.model import Hop, Trace
from probes.requests import HiddenTunnel, HopTest
from probes.routes import has_loop, router_ttls
from probes.splicing import probed_ttl

_LARGEST_LAN = {False: 20, True: 64}  # by whether it is IPv6; the busiest exchanges have a /21


Path = tuple[Position, ...]


class Link(NamedTuple):
    """Two routers in a row, both measured on one steady path."""

    near: Position
    far: Position


class Interfaces:
    """Most paths of a source differ only in their receiver, so each list of hops is read once."""

    def __init__(
        self,
        sides: Iterable[Side] = (),
        sources: Sequence[str] = (),
        hidden: Collection[HiddenTunnel] = (),
        ambiguous: Ambiguous = PLACEHOLDERS,
    ) -> None:
        self.hidden = hidden
        self.ambiguous = ambiguous
        self._paths: dict[tuple[str, tuple[Hop, ...], str | bool], Path] = {}
        self._positions: dict[Position, Position] = {}
        self._on_a_lan: dict[str, bool] = {}
        self._closest: dict[str, int] = {}
        self.sources = sources
        self.last_hops: dict[str, list[Position]] = {}  # by the receiver that they reach
        self.to_private_receivers: dict[int, Path] = {}
        self.first_hops: dict[tuple[str, str], dict[str, Position]] = {}  # by source and family, and key
        traces: dict[int, tuple[Path, Trace]] = {}
        for side in sides:
            path = self._routers_of(side)
            traces[id(path)] = path, side.trace
            if path and side.trace.arrived:
                self.last_hops.setdefault(side.trace.destination, []).append(path[-1])
                if is_site_local(side.trace.destination):
                    self.to_private_receivers[id(path)] = path
        for first, trace in ((path[0], trace) for path, trace in traces.values() if path):
            self.first_hops.setdefault((first.source, family_name(trace.destination)), {})[first.key] = first
        self.loop_free = [path for path, trace in traces.values() if not has_loop(trace)]
        self.positions = list(self._positions)
        # A link recurs once for each hop that follows it, so repeats are dropped.
        links = {
            (near.source, near.ttl, near.previous_key, near.key, far.key, near.hop, far.hop): (near, far)
            for path in self.loop_free
            for near, far in pairwise(path)
            if is_measured(near) and is_measured(far) and near.next == far.address
        }
        self.links = [Link(*each) for each in links.values()]
        self.addresses = {
            each.key if address == each.address else interface_key(each.source, address): address
            for each in self.positions
            for address in each.hop.addresses
        }

    def path(self, side: Side) -> Path:
        """The last router's next hop is the receiver, if it answered."""
        path, destination = self._routers_of(side), side.trace.destination
        if not (path and side.trace.arrived):
            return path
        return (*path[:-1], Position(*path[-1][:-2], destination, destination))

    def hidden_on(self, side: Side) -> tuple[HiddenStretch, ...]:
        path = self._routers_of(side) if self.hidden else ()
        answering = [each for each in path if each.address or each is path[0] or each is path[-1]]
        return tuple(
            HiddenStretch(near, far)
            for near, far in pairwise(answering)
            if (side.source, near.address, far.address) in self.hidden
        )

    def may_share_a_lan(self, one: str, other: str) -> bool:
        length = common_prefix_length(one, other)
        if length < _LARGEST_LAN[":" in one]:
            return False
        # A path enters a LAN once, so two of its hops in this range make it more than one subnet.
        return max(self._closest_on_a_path(one), self._closest_on_a_path(other)) < length

    def may_be_on_a_lan(self, address: str) -> bool:
        """Whether a third router is seen so close by that the address need not be on a link of two."""
        if address not in self._on_a_lan:
            nearby = (each for each in close_neighbours(address) if each in self._by_address)
            thirds = [each for each in nearby if each not in mates(address)]
            self._on_a_lan[address] = any(self.may_share_a_lan(address, each) for each in thirds)
        return self._on_a_lan[address]

    def is_on_uneven_branches(self, source: str, hop: str, address: str) -> bool:
        """Whether branches of unequal length lead to the address, and this hop is the last of none.

        Probes to the two ends of a link may then take different ones, so that their TTLs say nothing.
        """
        last_hops = (each for each in self.last_hops.get(address, ()) if each.source == source)
        before = [*self._hops_before.get((source, address), ()), *last_hops]
        return len({each.ttl for each in before}) > 1 and all(each.address != hop for each in before)

    @cached_property
    def silent_ttls(self) -> set[tuple[str, int]]:
        """Each source, with the TTLs at which some path of it has a silent hop."""
        return {(each.source, each.probe_ttl) for each in self.positions if each.address is None}

    def leads_to(self, hop: str, address: str) -> bool:
        """Whether some trace shows the address right after the hop."""
        before = (each for source in self.sources for each in self._hops_before.get((source, address), ()))
        return any(each.address == hop for each in (*before, *self.last_hops.get(address, ())))

    @cached_property
    def _hops_before(self) -> dict[tuple[str, str | None], list[Position]]:
        """The hops before each source and address.

        `RouterBehaviour.predecessors` has only the measured ones.
        """
        found: dict[tuple[str, str | None], list[Position]] = {}
        for each in self.positions:
            found.setdefault((each.source, each.next), []).append(each)
        return found

    def keys_at(self, test: HopTest, responder: str, *, before_the_target: bool = False) -> list[str]:
        """The keys of the hop at which a test expired. An ambiguous address counts only in its place."""
        if responder not in self.ambiguous:
            # Off the traced paths, any router may use a private address that a trace shows elsewhere.
            is_in_one_plan = self.to_private_receivers and is_site_local(test.target)
            is_known = responder == test.hop or not is_site_local(responder) or is_in_one_plan
            return [interface_key(test.source, responder)] if is_known else []
        hops = self._ambiguous_hops.get((test.source, test.ttl, responder, test.previous_hop), ())
        return [
            each.key
            for each in hops
            if not before_the_target
            or each.next == test.target
            or each in self.last_hops.get(test.target, ())
        ]

    @cached_property
    def _ambiguous_hops(self) -> dict[tuple[str, int, str | None, str | None], list[Position]]:
        found: dict[tuple[str, int, str | None, str | None], list[Position]] = {}
        for each in self.positions:
            if each.address in self.ambiguous:
                found.setdefault((each.source, each.probe_ttl, each.address, each.previous), []).append(each)
        return found

    def has_links_of_31(self, address: str) -> bool:
        """Whether its /24 has an interface that no /30 could have."""
        return _block(address) in self._blocks_with_31

    @cached_property
    def _blocks_with_31(self) -> set[str]:
        return {_block(address) for address in self._by_address if len(mates(address)) == 1}

    def _closest_on_a_path(self, address: str) -> int:
        """The longest prefix that it has in common with another hop of a path through it."""
        if address not in self._closest:
            others = set().union(*self._by_address.get(address, ())) - {address}
            self._closest[address] = max((common_prefix_length(address, each) for each in others), default=0)
        return self._closest[address]

    @cached_property
    def _by_address(self) -> dict[str, list[frozenset[str]]]:
        found: dict[str, list[frozenset[str]]] = {}
        for addresses in {
            frozenset(each.address for each in path if each.address) for path in self.loop_free
        }:
            for address in addresses:
                found.setdefault(address, []).append(addresses)
        return found

    def _routers_of(self, side: Side) -> Path:
        source, trace = side
        last = trace.hops[-1].address if trace.hops else ""
        ends_unknown = last is None or last in self.ambiguous
        identity = (
            source,
            trace.hops,
            trace.destination if ends_unknown else is_site_local(trace.destination),
        )
        path = self._paths.get(identity)
        if path is None:
            keys = hop_keys(source, trace, self.ambiguous)
            ttls = router_ttls(trace, len(trace.hops) + 1)[:0:-1]
            row = [
                (None, None),
                *((trace.hops[ttl - 1].address, keys[ttl - 1]) for ttl in ttls),
                (None, None),
            ]
            has_revealed_hops = any(hop.revealed_at for hop in trace.hops)
            positions = []
            for place, ttl in enumerate(ttls):
                hop = trace.hops[ttl - 1]
                probe_ttl = hop.revealed_at or probed_ttl(trace, ttl) if has_revealed_hops else ttl
                each = Position(source, ttl, probe_ttl, keys[ttl - 1], hop, *row[place], *row[place + 2])
                is_ingress = self.hidden and (source, hop.address, each.next) in self.hidden
                positions.append(each._replace(next=None) if is_ingress else each)
            path = self._paths[identity] = tuple(self._positions.setdefault(each, each) for each in positions)
        return path


def _block(address: str) -> str:
    return address.rpartition(":" if ":" in address else ".")[0]


def is_measured(position: Position) -> bool:
    """Whether the hop was neither filled in from another trace, nor balanced per packet."""
    return not (position.hop.inferred or position.hop.others)
