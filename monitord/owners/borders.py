"""Whose router a hop is.

A link between two networks is numbered by one of them, as a rule the provider. So a router belongs to the
network of its own address, or to that of the next hop's. Each path through it narrows that down.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from monitord.model.networks import Owner
from monitord.owners.origins import Networks
from monitord.owners.routes import Basis, Route, Stop
from probes.addresses import mates, parse, sort_key
from probes.interfaces import Position, interface_key
from probes.routers.graph import RouterGraph

_PLACE_WEIGHT = 1.5  # against 1 for each address's end of its link


class Reading(NamedTuple):
    """What one path says of a router's owner."""

    candidates: Networks  # the likeliest first
    is_open: bool  # it may be a network that shows no address here


def readings(route: Route, graph: RouterGraph) -> Iterator[tuple[Position, Reading]]:
    for place, stop in enumerate(route.stops):
        if stop.hop and (reading := _read(route.stops, place, graph)):
            yield stop.hop, reading


def weigh(all_readings: Collection[Reading]) -> Owner | None:
    """The readings are of one router."""
    if not all_readings:
        return None
    closed = [each for each in all_readings if not each.is_open]
    votes = Counter(each.candidates[0] for each in closed or all_readings)
    named = dict.fromkeys(network for each in all_readings for network in each.candidates)
    agreed = [network for network in named if closed and all(network in each.candidates for each in closed)]
    likeliest, *others = sorted(agreed or named, key=lambda network: -votes[network])
    return Owner(likeliest, tuple(others), is_open=not agreed)


def mate_on(previous: Position | None, hop: Position, graph: RouterGraph) -> str | None:
    """The other end of the link that a hop answers from, where the router before is proven to have it."""
    if previous is None or hop.address is None:
        return None
    router = graph.proven_key(previous.key)
    ends = (each for each in mates(hop.address) if each != previous.address)
    return next((each for each in ends if graph.proven_key(interface_key(hop.source, each)) == router), None)


def _read(stops: tuple[Stop, ...], place: int, graph: RouterGraph) -> Reading | None:
    stop, following = stops[place], stops[place + 1] if place + 1 < len(stops) else None
    if stop.basis in (Basis.SITE, Basis.PENDING):
        return None
    if stop.basis is Basis.ENCLOSED:
        return Reading(stop.networks, False)
    own, onward = _carrier(stop), _carrier(following) if following else ()
    if own and following and following.basis is Basis.EXCHANGE:
        return Reading(own, False)
    if not onward:
        beyond = next(filter(None, map(_carrier, stops[place + 1 :])), ())
        return Reading(_merged(own, beyond), True) if own else None
    if stop.basis is Basis.EXCHANGE or own == onward:
        return Reading(own or onward, False)
    behind = next(filter(None, map(_carrier, reversed(stops[:place]))), ())
    if not own:
        return Reading(_merged(onward, behind), True)
    candidates = _merged(onward, own) if _leans_onward(stops, place, graph) else _merged(own, onward)
    # A hop that is alone in its network may answer from its link to a third one, which the path never enters.
    is_incoming = place > 0 and stop.hop and mate_on(stops[place - 1].hop, stop.hop, graph)
    # If the next hop is alone in its own, that may be such a third one, or an exchange.
    is_open = any(each.networks and each.networks != onward for each in stops[place + 2 : place + 3])
    return Reading(candidates if is_incoming else _merged(candidates, behind), is_open)


def _leans_onward(stops: tuple[Stop, ...], place: int, graph: RouterGraph) -> bool:
    """Whether the border is before this hop, which then shows an address of the network that it follows."""
    stop, following = stops[place], stops[place + 1]
    if following.basis is Basis.END:
        return True
    # The networks at the two ends are customers, so their links to the others are not theirs.
    first = next(each.networks for each in stops if each.networks)
    is_into_the_last = stops[-1].basis is Basis.END and following.networks == stops[-1].networks
    lean = _PLACE_WEIGHT * (is_into_the_last - (stop.networks == first))
    # The network that numbers a link tends to keep the lower address.
    lean += _is_upper_end(stop.hop, following.hop, graph) is True
    lean -= _is_upper_end(stops[place - 1].hop if place else None, stop.hop, graph) is False
    return lean > 0


def _is_upper_end(previous: Position | None, hop: Position | None, graph: RouterGraph) -> bool | None:
    if hop is None or hop.address is None or parse(hop.address) is None:
        return None
    mate, possible = mate_on(previous, hop, graph), mates(hop.address)
    if mate is None and len(possible) > 1 and graph.interfaces.has_links_of_31(hop.address):
        return None
    return sort_key(hop.address) > sort_key(mate or possible[0])


def _carrier(stop: Stop) -> Networks:
    """An exchange owns no router."""
    return () if stop.basis is Basis.EXCHANGE else stop.networks


def _merged(first: Networks, second: Networks) -> Networks:
    return tuple(dict.fromkeys(first + second))
