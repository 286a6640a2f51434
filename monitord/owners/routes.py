"""A path as a row of address spaces. Whose address a hop shows is not yet whose router it is."""

from __future__ import annotations

from collections.abc import Hashable
from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple

from monitord.owners.exchanges import Exchanges, is_named_like_an_exchange
from monitord.owners.origins import Networks, Origins, numbers
from probes.addresses import is_site_local
from probes.interfaces import Position, Side
from probes.routers.graph import RouterGraph

_MOST_REMEMBERED = 1 << 15


class Basis(Enum):
    """Why a stop has its networks, or has none."""

    END = auto()  # the source's own address, or the receiver's
    ADDRESS = auto()
    EXCHANGE = auto()
    ENCLOSED = auto()  # it lies between two stops of one network, or is the receiver's last router
    SITE = auto()  # one of the source's private first hops
    UNKNOWN = auto()  # silent, private or unannounced
    PENDING = auto()  # its look-up has yet to answer


class Stop(NamedTuple):
    ttl: int  # 0 for the source
    networks: Networks  # several where several announce its address, or several addresses answer
    basis: Basis
    hop: Position | None = None  # None at the ends


class Route:
    """Paths that are alike have the same object."""

    __slots__ = ("stops",)

    def __init__(self, stops: tuple[Stop, ...]) -> None:
        self.stops = stops

    @property
    def has_arrived(self) -> bool:
        """Whether it is seen to end at the receiver, in a known network."""
        return bool(self.stops) and self.stops[-1].hop is None and self.stops[-1].ttl > 0


class Routes:
    def __init__(self, graph: RouterGraph, origins: Origins) -> None:
        self._graph, self._origins = graph, origins
        self._exchanges = Exchanges(graph, origins)
        self._routes: dict[Hashable, Route] = {}
        self._by_identity: dict[Hashable, tuple[object, Route]] = {}
        self._stops: dict[Stop, Stop] = {}

    def of(self, side: Side) -> Route:
        trace = side.trace
        start = self._origins.of(trace.origin) if trace.origin else ()
        end = self._origins.of(trace.destination) if trace.arrived else ()
        # Silent last hops are known by the receiver that they lead to.
        ends_in_silence = bool(trace.hops) and trace.hops[-1].address is None
        ends = (side.source, numbers(start), numbers(end), ends_in_silence and trace.destination)
        # Most traces share their tuple of hops with others, and hashing it is most of the work.
        quick_key = (id(trace.hops), *ends)
        if known := self._by_identity.get(quick_key):
            return known[1]
        route = self._routes.get((trace.hops, *ends))
        if route is None:
            hops = map(self._stop_at, self._graph.interfaces.path(side))
            stops = [*_end(0, start), *hops, *_end(len(trace.hops) + 1, end)]
            for refine in (_mark_exchanges, _mark_enclosed, _mark_site, _mark_last_router):
                refine(stops)
            route = Route(tuple(self._stops.setdefault(each, each) if each.hop else each for each in stops))
            self._routes[trace.hops, *ends] = route
        if len(self._by_identity) < _MOST_REMEMBERED:
            self._by_identity[quick_key] = trace.hops, route  # holding the tuple keeps its id its own
        return route

    def is_on_an_exchange(self, address: str) -> bool:
        return self._exchanges.at(address) is not None

    def _stop_at(self, hop: Position) -> Stop:
        if hop.address and (exchange := self._exchanges.at(hop.address)):
            return Stop(hop.ttl, (exchange,), Basis.EXCHANGE, hop)
        spaces = [self._origins.of(address) for address in hop.hop.addresses]
        if None in spaces:
            return Stop(hop.ttl, (), Basis.PENDING, hop)
        networks = tuple(dict.fromkeys(network for space in spaces for network in space or ()))
        return Stop(hop.ttl, networks, Basis.ADDRESS if networks else Basis.UNKNOWN, hop)


def _end(ttl: int, networks: Networks | None) -> list[Stop]:
    if networks is None:
        return [Stop(ttl, (), Basis.PENDING)]
    return [Stop(ttl, networks, Basis.END)] if networks else []


def _mark_exchanges(stops: list[Stop]) -> None:
    for place, stop in enumerate(stops):
        if (
            stop.basis is Basis.ADDRESS
            and is_named_like_an_exchange(stop.networks[0])
            and sum(each.networks == stop.networks for each in stops) == 1
        ):
            exchange = stop.networks[0]._replace(is_exchange=True)
            stops[place] = stop._replace(networks=(exchange,), basis=Basis.EXCHANGE)


def _mark_enclosed(stops: list[Stop]) -> None:
    for is_gap, run in groupby(
        range(len(stops)), [each.basis is Basis.UNKNOWN for each in stops].__getitem__
    ):
        places = list(run)
        if is_gap and places[0] > 0 and places[-1] + 1 < len(stops):
            before, after = stops[places[0] - 1], stops[places[-1] + 1]
            if before.networks and before.networks == after.networks and before.basis is not Basis.EXCHANGE:
                for place in places:
                    stops[place] = stops[place]._replace(networks=before.networks, basis=Basis.ENCLOSED)


def _mark_site(stops: list[Stop]) -> None:
    """Up to the last private hop before any public one. The first hop is the source's even if silent."""
    leading: list[int] = []
    for place, stop in enumerate(stops):
        if stop.hop is None:
            continue
        address = stop.hop.address
        if stop.basis is not Basis.UNKNOWN or (address and not is_site_local(address)):
            return
        leading.append(place)
        if address or stop.ttl == 1:
            for each in leading:
                stops[each] = stops[each]._replace(basis=Basis.SITE)


def _mark_last_router(stops: list[Stop]) -> None:
    if len(stops) > 1 and stops[-1].basis is Basis.END and stops[-2].basis is Basis.UNKNOWN:
        stops[-2] = stops[-2]._replace(networks=stops[-1].networks, basis=Basis.ENCLOSED)
