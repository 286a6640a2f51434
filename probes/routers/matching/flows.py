"""What two sources' paths to one receiver share, over all the ways that their flows take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise

from probes.interfaces import Side, hop_keys
from probes.match import OPEN, AcrossFlows, Crossing, Match, SharedRouter, Violation
from probes.router_map import shared_node
from probes.routers.graph import RouterGraph

_Place = tuple[int, str]  # a TTL, and the key of the hop there


def across_flows(matches: Sequence[Match], graph: RouterGraph) -> AcrossFlows:
    """`matches` has the main traces' first, then those of other flows and readings."""
    main = matches[0]
    ranges = [each.shared_range for each in matches]
    least, most = min(each[0] for each in ranges), max(each[1] for each in ranges)
    proven, possible = _longest_chains(matches)
    # A reading of a balanced hop is a guess at a way, and proves nothing.
    is_per_packet_balanced = any(Violation.PER_PACKET in each.violations for each in matches)
    worst = (
        least if is_per_packet_balanced else max(proven, *(each[0] for each in ranges)),
        max(most, possible),
    )
    tails = [each.tail_range for each in matches]
    # Two ways that were not compared may run together for longer than any that were.
    longest_tail = max(each[1] for each in tails) if worst[1] == most < OPEN else worst[1]
    unavoidable = _on_every_flow(matches, proven_only=True)
    crossings: dict[str, Crossing] = {}
    for each in matches:
        for shared in each.shared_routers:
            node = shared_node(each.sides, shared, graph).id
            if node not in crossings or (shared.certain and not crossings[node].shared.certain):
                crossings[node] = Crossing(each, shared, each is main and shared.other_ttl in unavoidable)
    return AcrossFlows(
        worst,
        least,
        (min(each[0] for each in tails), longest_tail),
        tuple(sorted(crossings.values(), key=lambda each: each.shared.ttl)),
        unavoidable,
        _on_every_flow(matches, proven_only=False),
    )


def _on_every_flow(matches: Sequence[Match], *, proven_only: bool) -> frozenset[int]:
    def shared(match: Match) -> list[SharedRouter]:
        return [each for each in match.shared_routers if each.certain or not proven_only]

    main = matches[0]
    found = shared(main)
    for match in matches[1:]:
        for place in (0, 1):
            if match.sides[place].trace is main.sides[place].trace:
                ttls = {each[place] for each in shared(match)}
                found = [each for each in found if each[place] in ttls]
    return frozenset(each.other_ttl for each in found)


def _longest_chains(matches: Sequence[Match]) -> tuple[int, int]:
    """Balancers choose independently, so a flow may take one branch of each diamond, in any combination."""
    rows = {id(side.trace): _row(side) for match in matches for side in match.sides}
    below = [_descendants(rows[id(match.sides[place].trace)] for match in matches) for place in (0, 1)]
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


def _descendants(rows: Iterable[tuple[_Place, ...]]) -> dict[_Place, set[_Place]]:
    distinct = set(rows)
    found: dict[_Place, set[_Place]] = {place: set() for row in distinct for place in row}
    for near, far in sorted({link for row in distinct for link in pairwise(row)}, reverse=True):
        found[near] |= {far, *found[far]}
    return found
