"""The owners of the routers in one router graph, and the networks that its paths share."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from monitord.model.networks import Network, NetworkSharing, Owner, Owners
from monitord.owners import borders, crossings
from monitord.owners.borders import Reading
from monitord.owners.crossings import Crossed
from monitord.owners.origins import Networks, Origins
from monitord.owners.routes import Route, Routes
from probes.addresses import is_site_local
from probes.interfaces import Position, Side
from probes.match import Match
from probes.model import Trace
from probes.routers.graph import RouterGraph
from probes.routes import has_loop

_Readings = dict[Reading, None]  # a set that keeps its order
_MOST_REMEMBERED = 1 << 16


class GraphOwners:
    def __init__(
        self,
        graph: RouterGraph,
        origins: Origins,
        traces: Mapping[tuple[str, str], Trace],
        other_flows: Mapping[tuple[str, str], Sequence[Trace]],
    ) -> None:
        self.graph, self.origins = graph, origins
        self._traces, self._other_flows = traces, other_flows
        self._published: tuple[frozenset[str], Owners] | None = None
        self._crossed: dict[Route, Crossed] = {}
        self._sharing: dict[Hashable, NetworkSharing] = {}

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.graph, self.origins)

    def published(self, receivers: frozenset[str]) -> Owners:
        """`receivers` has their addresses, since one that was never traced is on no path."""
        if self._published is None or self._published[0] != receivers:
            self._published = receivers, self._publish(receivers)
        return self._published[1]

    def _publish(self, receivers: frozenset[str]) -> Owners:
        aliases = (each for router in self.graph.router_map.routers.values() for each in router.addresses)
        on_paths = addresses_to_attribute(self.graph, self._traces.values())
        addresses = {*self.origins.stated, *aliases, *on_paths, *receivers}
        announcers = {each: networks for each in addresses if (networks := self.origins.of(each))}
        return Owners(True, self._by_id, self._by_address, announcers)

    def of_hops(self, *hops: Position) -> Owner | None:
        """Were they all one router. Unlike `of_router`, it rests on no other guess at an alias."""
        routers = {self.graph.proven_key(each.key): None for each in hops}
        return borders.weigh([each for router in routers for each in self._readings.get(router, ())])

    def crossed_by(self, flows: Sequence[Side]) -> tuple[Network, ...]:
        """The networks that some flow of one source is proven to cross, in the path's order."""
        crossed = (self._crossed_by(self.routes.of(side), side.source, None) for side in flows)
        return tuple(each.network for each in crossings.of_any_flow(crossed).values() if each.certain)

    def networks_shown(self, side: Side) -> set[Network]:
        return {network for stop in self.routes.of(side).stops for network in stop.networks}

    def networks_around(self, side: Side, first_ttl: int, last_ttl: int) -> Networks:
        """Those of a stretch, and of its neighbours where it shows none. None if it runs off either end."""
        known = [stop for stop in self.routes.of(side).stops if stop.networks]
        start = max((stop.ttl for stop in known if stop.ttl <= first_ttl), default=None)
        end = min((stop.ttl for stop in known if stop.ttl >= last_ttl), default=None)
        if end is None and known and known[-1].networks == self.origins.of(side.trace.destination):
            end = known[-1].ttl  # a path does not leave the receiver's network again
        if start is None or end is None:
            return ()
        return tuple(
            dict.fromkeys(each for stop in known if start <= stop.ttl <= end for each in stop.networks)
        )

    def home_if_reached(self, sides: Sequence[Side]) -> Networks:
        """The receiver's network, if the last public hop that was measured on each path lies in it."""
        home = self.origins.of(sides[0].trace.destination) or ()
        for _, trace in sides:
            hops = (hop for hop in reversed(trace.hops) if not hop.inferred)
            public = (
                a for hop in hops for a in hop.addresses if not is_site_local(a) and a != trace.destination
            )
            last = next(public, None)
            if last is None or self.origins.of(last) != home:
                return ()
        return home

    def shared_by(self, matches: Sequence[Match]) -> NetworkSharing:
        """`matches` are of two sources' flows to one receiver."""
        return self.shared_between([each.ours for each in matches], [each.theirs for each in matches])

    def shared_between(
        self,
        ours: Sequence[Side],
        theirs: Sequence[Side],
        ignoring: Callable[[Position], bool] | None = None,
    ) -> NetworkSharing:
        """Hops that are ignored neither put a path in a network, nor leave a doubt."""
        if not (ours and theirs):
            return NetworkSharing()
        routes = tuple(tuple(dict.fromkeys(map(self.routes.of, sides))) for sides in (ours, theirs))
        home = self.origins.of(ours[0].trace.destination) or ()
        if not ignoring and (known := self._sharing.get((routes, home))):
            return known
        here, there = (
            [self._crossed_by(route, sides[0].source, ignoring) for route in flows]
            for flows, sides in zip(routes, (ours, theirs), strict=True)
        )
        sharing = crossings.shared_by(here, there, home)
        if not ignoring and len(self._sharing) < _MOST_REMEMBERED:
            self._sharing[routes, home] = sharing
        return sharing

    def _crossed_by(self, route: Route, source: str, ignoring: Callable[[Position], bool] | None) -> Crossed:
        if ignored := [each for each in route.stops if each.hop and ignoring(each.hop)] if ignoring else []:
            return crossings.crossed_by(route, source, self.graph, self._of_hop, ignored)
        if route not in self._crossed:
            self._crossed[route] = crossings.crossed_by(route, source, self.graph, self._of_hop)
        return self._crossed[route]

    def _of_hop(self, hop: Position) -> Owner | None:
        return self._by_proven_key.get(self.graph.proven_key(hop.key))

    def _sides(self) -> Iterator[Side]:
        yield from (Side(source, trace) for (source, _), trace in self._traces.items())
        yield from (Side(source, each) for (source, _), flows in self._other_flows.items() for each in flows)

    @cached_property
    def _readings(self) -> dict[str, _Readings]:
        """By proven router."""
        found: dict[str, _Readings] = {}
        traces = {self.routes.of(side): side.trace for side in self._sides()}
        for route in (route for route, trace in traces.items() if not has_loop(trace)):
            for hop, reading in borders.readings(route, self.graph):
                found.setdefault(self.graph.proven_key(hop.key), {})[reading] = None
        return found

    @cached_property
    def _by_proven_key(self) -> dict[str, Owner | None]:
        return {key: borders.weigh(readings) for key, readings in self._readings.items()}

    @cached_property
    def _by_id(self) -> dict[str, Owner | None]:
        found: dict[str, _Readings] = {}
        for key, readings in self._readings.items():
            found.setdefault(self.graph.router(key).id, {}).update(readings)
        return {identity: borders.weigh(readings) for identity, readings in found.items()}

    @cached_property
    def _by_address(self) -> dict[str, Owner | None]:
        found: dict[str, Owner | None] = {}
        for router in {self.graph.router(key) for key in self.graph.interfaces.addresses}:
            public = [each for each in router.addresses if not is_site_local(each)]
            if router.id in self._by_id or any(map(self.routes.is_on_an_exchange, public)):
                found.update(dict.fromkeys(public, self._by_id.get(router.id)))
        return found


def addresses_to_attribute(graph: RouterGraph, traces: Iterable[Trace]) -> set[str]:
    ends = {(trace.origin, trace.destination) for trace in traces}
    return graph.addresses | {address for each in ends for address in each if address}
