"""The paths that look hurt, and which of them no investigation accounts for yet."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from monitord.model.health import Pair, TroubleKind
from monitord.troubles.investigation import Investigation
from monitord.troubles.probe_target import tally_of
from monitord.troubles.records import Records

LOSS, DELAY, OUTAGE = TroubleKind.LOSS, TroubleKind.DELAY, TroubleKind.OUTAGE

_RAISED_ROUNDS = 2
_ROUNDS_AS_A_SUSPECT = 10
VERY_LOSSY = 0.25
_CHANCE_OF_SUCH_SILENCE = 1e-3
_TIMES_THE_DELAY = 2.5  # more than that is another fault's


class _Start(NamedTuple):
    time: float
    round_number: int


def very_lossy_pairs(investigations: Iterable[Investigation]) -> dict[Pair, float]:
    """The pairs with heavy loss, and its share. On these, a few lost probes in a row mean nothing new."""
    return {
        pair: each.amount
        for each in investigations
        if each.kind is LOSS and each.is_hurting and each.amount > VERY_LOSSY
        if tally_of(each.receiver.since(each.context.records.round_number - 1)).share < 1
        for pair in each.pairs
    }


class Suspects:
    def __init__(self, records: Records) -> None:
        self._records = records
        self._starts: dict[TroubleKind, dict[Pair, _Start]] = {kind: {} for kind in TroubleKind}
        self._now = _Start(0.0, 0)

    @property
    def pairs(self) -> set[Pair]:
        return {pair for each in self._starts.values() for pair in each}

    def begin_round(self, now: float) -> None:
        records, starts = self._records, self._starts
        self._now = _Start(now, records.round_number)
        losing = {
            pair: each
            for pair, each in records.arrivals.items()
            if each.lost and records.paths[pair].has_answered
        }
        starts[OUTAGE] = {
            pair: starts[OUTAGE].get(pair, self._now) for pair, each in losing.items() if not each.has_arrived
        }
        starts[DELAY] = {
            pair: self._now._replace(time=since)
            for pair, since in records.raised_since.items()
            if records.paths[pair].rtt and records.paths[pair].level.raised_rounds >= _RAISED_ROUNDS
        }
        oldest = records.round_number - _ROUNDS_AS_A_SUSPECT
        starts[LOSS] = {pair: each for pair, each in starts[LOSS].items() if each.round_number >= oldest}
        self.suspect_loss(losing)

    def suspect_loss(self, pairs: Iterable[Pair]) -> None:
        for pair in pairs:
            self._starts[LOSS].setdefault(pair, self._now)

    def acquit(self, kind: TroubleKind, pairs: Iterable[Pair]) -> None:
        for pair in pairs:
            self._starts[kind].pop(pair, None)

    def unexplained(
        self, investigations: Collection[Investigation]
    ) -> Iterator[tuple[TroubleKind, Pair, float]]:
        """The suspects, each with its start.

        Outages come first, and in each kind the paths that lose most.
        """
        explained: dict[TroubleKind, set[Pair]] = {kind: set() for kind in TroubleKind}
        for each in investigations:
            pairs = self._explained_by(each) if each.is_hurting else {each.pair}
            explained[each.kind] |= pairs
            if each.kind is LOSS or (each.kind is OUTAGE and each.is_hurting):
                self.acquit(LOSS, pairs)
        explained[OUTAGE].update(self._dark_by_chance(investigations))
        explained[LOSS] |= self._starts[OUTAGE].keys()  # until that is dismissed
        for kind in (OUTAGE, DELAY, LOSS):
            waiting = (self._starts[kind].keys() - explained[kind]) & self._records.arrivals.keys()
            for pair in sorted(
                waiting, key=lambda pair: (-self._records.paths[pair].losses.bit_count(), pair)
            ):
                yield kind, pair, self._starts[kind][pair].time

    def _dark_by_chance(self, investigations: Collection[Investigation]) -> Iterator[Pair]:
        for pair, share in very_lossy_pairs(investigations).items():
            if start := self._starts[OUTAGE].get(pair):
                probes = 1 + self._now.round_number - start.round_number
                if share**probes > _CHANCE_OF_SUCH_SILENCE:
                    yield pair

    def _explained_by(self, found: Investigation) -> set[Pair]:
        pairs = found.pairs
        if found.kind is not DELAY:
            return pairs
        return {pair for pair in pairs if self._rise(pair) < _TIMES_THE_DELAY * found.amount} | {found.pair}

    def _rise(self, pair: Pair) -> float:
        level = self._records.paths[pair].level
        return min(level.deviants[-3:]) - level.normal.median if level.deviants and level.normal else 0.0
