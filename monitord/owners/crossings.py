"""The networks that a path crosses, and those that two paths share.

A link has at least one end in the network that numbers it. So a path crosses each network whose address it
shows, whichever of the two routers is that network's.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from monitord.model.doubts import Doubt, DoubtKind
from monitord.model.networks import CrossedBy, Network, NetworkSharing, Owner, SharedNetwork
from monitord.owners.borders import mate_on
from monitord.owners.companies import alike_names
from monitord.owners.gaps import Gap, could_hide_a_shared_network, gaps_in
from monitord.owners.origins import Networks
from monitord.owners.routes import Basis, Route, Stop
from probes.interfaces import Position
from probes.routers.graph import RouterGraph


class Entry(NamedTuple):
    network: Network
    ttl: int
    certain: bool


class Crossed(NamedTuple):
    entries: tuple[Entry, ...]  # in the path's order
    gaps: tuple[Gap, ...]  # where there may be more
    has_arrived: bool


def crossed_by(
    route: Route,
    source: str,
    graph: RouterGraph,
    owner_of: Callable[[Position], Owner | None],
    ignored: Collection[Stop] = (),
) -> Crossed:
    stops = [each for each in route.stops if each not in ignored]
    by_network: dict[Network, list[Stop]] = {}
    for stop in stops:
        for network in stop.networks if stop.basis is not Basis.ENCLOSED else ():
            by_network.setdefault(network, []).append(stop)
    owners = {stop.ttl: owner for stop in stops if stop.hop and (owner := owner_of(stop.hop))}
    last = max((stop.ttl for stop in route.stops if stop.hop), default=0)

    def is_proof(stop: Stop) -> bool:
        """A single address may be that of a link to a third network, by which only the reply leaves."""
        place, owner = route.stops.index(stop), owners.get(stop.ttl)
        previous = route.stops[place - 1] if place else None
        return bool(
            stop.hop is None
            or stop.basis is Basis.EXCHANGE
            or (owner and owner.is_certain and owner.network in stop.networks)
            or all(each.basis is Basis.SITE for each in route.stops[:place])
            or (previous and previous not in ignored and mate_on(previous.hop, stop.hop, graph))
        )

    entries = []
    for network, shown in by_network.items():
        plain = [
            each for each in shown if len(each.networks) == 1 and not (each.hop and each.hop.hop.inferred)
        ]
        owned = (ttl for ttl, owner in owners.items() if owner.network == network)
        ttl = max(1, min(next(owned, shown[0].ttl), last + 1))
        carrier = network.together_with(each for stop in shown for each in stop.networks if each == network)
        entries.append(Entry(carrier, ttl, len(plain) > 1 or any(map(is_proof, plain))))
    proven = {each.network for each in entries if each.certain}
    return Crossed(
        tuple(entries), tuple(gaps_in(stops, source, graph.interfaces.hidden, proven)), route.has_arrived
    )


def shared_by(ours: Sequence[Crossed], theirs: Sequence[Crossed], home: Networks) -> NetworkSharing:
    """Each has one source's flows. `home` is the receiver's network."""
    here, there = of_any_flow(ours), of_any_flow(theirs)
    shared = [
        SharedNetwork(
            entry.network.together_with([other.network]),
            entry.ttl,
            other.ttl,
            entry.certain and other.certain,
            CrossedBy.SOME_FLOWS
            if any(_avoids(each, network) for each in (*ours, *theirs))
            else CrossedBy.EVERY_FLOW,
        )
        for network, entry in here.items()
        if (other := there.get(network))
    ]
    # By both paths' TTLs, so that the order of the sources does not choose the first or the last.
    shared.sort(key=lambda each: (each.ttl + each.other_ttl, each.network.label))
    our_gaps, their_gaps = (
        [*dict.fromkeys(gap for flow in each for gap in flow.gaps)] for each in (ours, theirs)
    )
    doubts: list[Doubt] = []
    assumed: list[Doubt] = []
    for gaps, entered, other_gaps in ((our_gaps, there, their_gaps), (their_gaps, here, our_gaps)):
        for gap in gaps:
            (doubts if could_hide_a_shared_network(gap, entered, other_gaps, home) else assumed).append(
                gap.doubt
            )
    doubt = min(doubts, key=lambda each: each.kind is not DoubtKind.LOOKUP_PENDING, default=None)
    doubt = doubt or _why_two_may_be_one(
        [each for each in here if each not in there], [each for each in there if each not in here]
    )
    return NetworkSharing(tuple(shared), doubt, tuple(assumed))


def _avoids(flow: Crossed, network: Network) -> bool:
    """A flow whose trace ends early, or has a gap that leads nowhere known, may yet cross it."""
    is_whole = flow.has_arrived and all(gap.onward for gap in flow.gaps)
    return is_whole and all(each.network != network for each in flow.entries)


def of_any_flow(flows: Iterable[Crossed]) -> dict[Network, Entry]:
    found: dict[Network, Entry] = {}
    for entry in (each for flow in flows for each in flow.entries):
        known = found.setdefault(entry.network, entry)
        if entry.certain > known.certain:
            found[entry.network] = entry
        elif entry.certain == known.certain and entry.network.asns != known.network.asns:
            found[entry.network] = known._replace(network=known.network.together_with([entry.network]))
    return found


def _why_two_may_be_one(ours: Sequence[Network], theirs: Sequence[Network]) -> Doubt | None:
    for one in ours:
        for other in theirs:
            if names := alike_names(one, other):
                if names[0] == names[1]:
                    return DoubtKind.SAME_NAME.of(one=one.asn, other=other.asn, name=names[0])
                labels = [
                    each._replace(name=name).label for each, name in zip((one, other), names, strict=True)
                ]
                return DoubtKind.ALIKE_NAMES.of(one=labels[0], other=labels[1])
            # Their LANs are guessed to be a /24 each, and may be halves of a larger one.
            if one.is_exchange and other.is_exchange and one.asn is None and other.asn is None:
                return DoubtKind.MAYBE_ONE_EXCHANGE.of(one=one.label, other=other.label)
    return None
