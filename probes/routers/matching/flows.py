"""What two sources' paths to one receiver share, over all their ECMP paths."""

from __future__ import annotations

from collections.abc import Sequence

from probes.flow_graph import downstream, nodes_on_every_flow
from probes.interfaces import Router, Side, hop_keys
from probes.match import OPEN, AcrossFlows, Crossing, Match, SharedRouter, Violation
from probes.routers.graph import RouterGraph
from probes.routes import hop_at

_Place = tuple[int, str]  # a TTL, and the key of the hop there


def across_flows(matches: Sequence[Match], graph: RouterGraph) -> AcrossFlows:
    """`matches` begins with the match of the two main traces. Those of the other ECMP paths follow."""
    ranges = [each.shared_range for each in matches]
    least, most = min(each[0] for each in ranges), max(each[1] for each in ranges)
    proven, possible = _longest_chains(matches)
    # Under per-packet balancing, a path with one address at each TTL is only a guess, and proves nothing.
    is_per_packet_balanced = any(Violation.PER_PACKET in each.violations for each in matches)
    worst = (
        least if is_per_packet_balanced else max(proven, *(each[0] for each in ranges)),
        max(most, possible),
    )
    tails = [each.tail_range for each in matches]
    # Two ECMP paths that were not compared may run together for longer than any that were.
    longest_tail = max(each[1] for each in tails) if worst[1] == most < OPEN else worst[1]
    unavoidable = _on_every_flow(matches, proven_only=True)
    return AcrossFlows(
        worst,
        least,
        (min(each[0] for each in tails), longest_tail),
        _crossings(matches, unavoidable, graph),
        unavoidable,
        _on_every_flow(matches, proven_only=False),
    )


def _crossings(
    matches: Sequence[Match], unavoidable: frozenset[int], graph: RouterGraph
) -> tuple[Crossing, ...]:
    """One for each shared router, and for each two routers that may be one, whichever source is `ours`."""
    found: dict[frozenset[Router], Crossing] = {}
    for match in matches:
        for shared in match.shared_routers:
            hops = (match.ours, shared.ttl), (match.theirs, shared.other_ttl)
            answering = [(side, ttl) for side, ttl in hops if hop_at(side.trace, ttl).address]
            routers = frozenset(graph.router_at(*each) for each in answering or hops)
            if routers not in found or (shared.certain and not found[routers].shared.certain):
                found[routers] = Crossing(
                    match, shared, match is matches[0] and shared.other_ttl in unavoidable
                )
    proven = {router for routers, each in found.items() if each.shared.certain for router in routers}
    # A hop that may be a router which is proven to be shared adds no router.
    kept = (each for routers, each in found.items() if each.shared.certain or proven.isdisjoint(routers))
    return tuple(sorted(kept, key=lambda each: each.shared.ttl))


def _on_every_flow(matches: Sequence[Match], *, proven_only: bool) -> frozenset[int]:
    """The main traces' shared routers that all ECMP paths of both sources cross, as TTLs on their trace."""

    def shared(match: Match) -> list[SharedRouter]:
        return [each for each in match.shared_routers if each.certain or not proven_only]

    main = matches[0]
    # Each ECMP path of one source is read as the TTLs at which it meets the other source's main trace.
    ours, theirs = (
        nodes_on_every_flow(
            sorted({each.other_ttl if side else each.ttl for each in shared(match)})
            for match in matches
            if match.sides[side].trace is main.sides[side].trace
        )
        for side in (0, 1)
    )
    return frozenset(each.other_ttl for each in shared(main) if each.ttl in ours and each.other_ttl in theirs)


def _longest_chains(matches: Sequence[Match]) -> tuple[int, int]:
    """The most routers that one flow of each source shares, over all branches: proven, and possible."""
    rows = {id(side.trace): _row(side) for match in matches for side in match.sides}
    below = [downstream(rows[id(match.sides[place].trace)] for match in matches) for place in (0, 1)]
    pairs: dict[tuple[_Place, _Place], bool] = {}
    for match in matches:
        ours, theirs = (rows[id(side.trace)] for side in match.sides)
        for each in match.shared_routers:
            pair = (ours[each.ttl - 1], theirs[each.other_ttl - 1])
            pairs[pair] = pairs.get(pair, False) or each.certain
    chains: dict[tuple[_Place, _Place], tuple[int, int]] = {}
    for (ours_at, theirs_at), is_certain in sorted(pairs.items(), reverse=True):
        onward = [
            chain
            for (one, other), chain in chains.items()
            if one in below[0][ours_at] and other in below[1][theirs_at]
        ]
        proven, possible = _maxima(onward)
        chains[ours_at, theirs_at] = proven + is_certain, possible + 1
    return _maxima(list(chains.values()))


def _maxima(chains: list[tuple[int, int]]) -> tuple[int, int]:
    return max((each[0] for each in chains), default=0), max((each[1] for each in chains), default=0)


def _row(side: Side) -> tuple[_Place, ...]:
    return tuple(enumerate(hop_keys(*side), 1))
