"""The stretches of a path that show no owner, and whether one could hide a network that another path crosses.

A stretch with one network on both sides lies in that network, and is no gap. One between two networks may
hide a third. But a network hands all its packets for one receiver to the same next network, so two paths
that cross it enter that next one too.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from ipaddress import ip_network
from itertools import pairwise
from typing import NamedTuple

from monitord.model.doubts import Doubt, DoubtKind
from monitord.model.networks import Network
from monitord.owners.origins import Networks
from monitord.owners.routes import Basis, Stop
from probes.addresses import is_site_local, parse
from probes.requests import HiddenTunnel

_ONE_HOLDERS_PREFIX = {4: 16, 6: 32}  # by IP version


class Gap(NamedTuple):
    doubt: Doubt  # it lies `within` the networks on its two sides, unless it hides another
    before: Networks
    onward: Networks = ()  # up to the next that the path is proven to enter; none if it is not seen to
    looks: frozenset[str] = frozenset()  # how its routers show: see `_look`


def gaps_in(
    stops: Sequence[Stop], source: str, hidden: Collection[HiddenTunnel], proven: Collection[Network]
) -> Iterator[Gap]:
    """`proven` has the networks that the path is proven to cross."""
    if any(each.basis is Basis.PENDING for each in stops):
        yield Gap(DoubtKind.LOOKUP_PENDING.of(source=source), ())
        return
    tunnel_ends = _tunnel_ends(stops, source, hidden)
    before: Networks = ()
    unowned: list[Stop] = []
    ingress = None
    for place, stop in enumerate(stops):
        ingress = ingress or tunnel_ends.get(stop.ttl)
        unowned += [stop] * (stop.basis is Basis.UNKNOWN)
        if stop.networks or place == len(stops) - 1:
            if unowned or (ingress and before != stop.networks):
                doubt = _why_unowned(unowned[0], source) if unowned else _tunnel(ingress, source)
                looks = frozenset([*map(_look, unowned), *(["tunnel"] if ingress else [])])
                within = doubt._replace(within=tuple(dict.fromkeys(before + stop.networks)))
                yield Gap(within, before, _onward(stops[place:], proven), looks)
            before, unowned, ingress = stop.networks, [], None


def could_hide_a_shared_network(
    gap: Gap, entered: Collection[Network], other_gaps: Sequence[Gap], home: Networks
) -> bool:
    """The other path has `entered` some networks, and has `other_gaps`. `home` is the receiver's network."""
    if not gap.onward:
        return not _is_in(gap, home)
    if any(each in entered for each in gap.before + gap.onward):
        return True
    # A large network may use two next ones after all. If it shows on neither path, it looks alike on both.
    return any(gap.looks & other.looks for other in other_gaps if not _is_in(other, home))


def _is_in(gap: Gap, home: Networks) -> bool:
    """A path does not leave the receiver's network again."""
    return bool(gap.before) and not gap.onward and set(gap.before) <= set(home)


def _tunnel_ends(stops: Sequence[Stop], source: str, hidden: Collection[HiddenTunnel]) -> dict[int, Stop]:
    """By the TTL of each hop that routers seem to be hidden before, the hop that they follow."""
    hops = [(stop, stop.hop.address) for stop in stops if stop.hop] if hidden else []
    shown = [each for each in hops if each[1] or each in (hops[0], hops[-1])]
    return {far[0].ttl: near[0] for near, far in pairwise(shown) if (source, near[1], far[1]) in hidden}


def _onward(stops: Sequence[Stop], proven: Collection[Network]) -> Networks:
    """An exchange routes nothing, and a single address may be that of a link which the path does not take."""
    found: Networks = ()
    for stop in stops:
        found += stop.networks
        if stop.basis is not Basis.EXCHANGE and len(stop.networks) == 1 and stop.networks[0] in proven:
            return found
    return ()


def _look(stop: Stop) -> str:
    """Whether a hop is silent or private, or else the block of its unannounced address."""
    address = parse(stop.hop.address) if stop.hop and stop.hop.address else None
    if address is None or is_site_local(str(address)):
        return "private" if address else "silent"
    return str(ip_network((address, _ONE_HOLDERS_PREFIX[address.version]), strict=False))


def _tunnel(ingress: Stop | None, source: str) -> Doubt:
    return DoubtKind.TUNNEL_AT_BORDER.of(source=source, ttl=ingress and ingress.ttl)


def _why_unowned(stop: Stop, source: str) -> Doubt:
    address = stop.hop.address if stop.hop else None
    if address is None:
        return DoubtKind.SILENT_OWNER.of(source=source, ttl=stop.ttl)
    if is_site_local(address) and parse(address):
        return DoubtKind.PRIVATE_OWNER.of(source=source, ttl=stop.ttl)
    return DoubtKind.UNANNOUNCED.of(address=address, source=source, ttl=stop.ttl)
