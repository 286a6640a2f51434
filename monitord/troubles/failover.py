"""Whether another source still reaches a troubled receiver well. That is an all-clear, and needs proof."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from monitord.model.health import Pair, Trouble, TroubleKind
from monitord.troubles.investigation import Investigation
from monitord.troubles.records import Records
from monitord.troubles.route import Routes, opposite


def with_alternatives(
    troubles: Collection[Trouble],
    doubted: Collection[Pair],
    down: Collection[str],
    routes: Routes,
    records: Records,
) -> list[Trouble]:
    """`doubted` has the pairs that look hurt, or lie on a troubled stretch."""
    troubled = by_pair(troubles)

    def is_no_better(pair: Pair, trouble: Trouble) -> bool:
        return pair[0] in down or any(not _is_far_milder(each, trouble) for each in troubled.get(pair, ()))

    def is_well(pair: Pair, kind: TroubleKind) -> bool:
        arrival, record = records.arrivals.get(pair), records.paths.get(pair)
        if not (arrival and arrival.has_arrived and record) or pair in doubted or pair in troubled:
            return False
        is_timed = record.level.is_known or kind is not TroubleKind.DELAY
        return is_timed and record.level.raised_rounds < 2

    def completed(trouble: Trouble) -> Trouble:
        spared, unproven = {}, {}
        for receiver in dict.fromkeys(receiver for _, receiver in trouble.pairs):
            others = [pair for pair in pairs_toward(receiver, routes) if not is_no_better(pair, trouble)]
            spared[receiver] = tuple(pair[0] for pair in others if is_well(pair, trouble.kind))
            unproven[receiver] = tuple(pair[0] for pair in others if pair[0] not in spared[receiver])
        return trouble._replace(spared=spared, unproven=unproven)

    return [completed(each) for each in troubles]


def by_pair(troubles: Iterable[Trouble]) -> dict[Pair, list[Trouble]]:
    found: dict[Pair, list[Trouble]] = {}
    for each in troubles:
        for pair in each.pairs:
            found.setdefault(pair, []).append(each)
    return found


def doubted_pairs(investigations: Iterable[Investigation]) -> set[Pair]:
    """The pairs that cannot be called healthy.

    Loss is too rare an event to be ruled out on a path that crosses a lossy link in either direction.
    """
    doubted: set[Pair] = set()
    for each in investigations:
        doubted |= each.pairs if each.is_hurting else {each.pair}
        if each.kind is TroubleKind.LOSS and each.is_hurting and each.second_opinion is not False:
            doubted.update(*map(each.routes.crossing, (*each.links, *map(opposite, each.links))))
    return doubted


def pairs_toward(receiver: str, routes: Routes) -> Iterable[Pair]:
    return ((source, receiver) for source in routes.topology.sources)


def _is_far_milder(other: Trouble, trouble: Trouble) -> bool:
    """Delay is milder than loss, and an outage counts as 100% loss."""
    is_delay = (other.kind is TroubleKind.DELAY, trouble.kind is TroubleKind.DELAY)
    return is_delay[0] if is_delay[0] != is_delay[1] else other.amount < trouble.amount / 2
