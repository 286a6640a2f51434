"""Every pair's round trips and loss over some rounds, as columns of whole numbers."""

from __future__ import annotations

import math
import sys
import zlib
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from operator import add, mul, sub
from typing import NamedTuple

from monitord.model.health import Pair, PathHealth

BLOCK_PAIRS = 1024  # reading one pair unpacks only its block
_WIDTH = 4
_LEAST_SECONDS, _STEPS_PER_E = 1e-6, 200  # times are kept to half a percent, which compresses well
_SECONDS = [0.0, *(_LEAST_SECONDS * math.exp(step / _STEPS_PER_E) for step in range(4096))]
_UNKNOWN = -1


class Roster(NamedTuple):
    """Whose figures the columns hold: each source with every receiver."""

    sources: Sequence[str]
    receivers: Sequence[str]

    def pairs(self) -> Iterator[Pair]:
        return product(self.sources, self.receivers)

    def place(self, pair: Pair) -> int | None:
        if pair[0] not in self.sources or pair[1] not in self.receivers:
            return None
        return self.sources.index(pair[0]) * len(self.receivers) + self.receivers.index(pair[1])

    def rearranged(self, column: array[int], old: Roster, missing: int = 0) -> array[int]:
        if old == self:
            return column
        rows = {name: place * len(old.receivers) for place, name in enumerate(old.sources)}
        places = {name: place for place, name in enumerate(old.receivers)}
        values = (
            column[rows[source] + places[receiver]] if source in rows and receiver in places else missing
            for source, receiver in self.pairs()
        )
        return array(column.typecode, values)


class Columns(NamedTuple):
    mean: array[int]  # of the round trips, in steps; 0 where there is none
    above: array[int]  # the steps from there to the longest
    timed: array[int]  # how many there are
    probes: array[int]
    lost: array[int]


def _steps(seconds: float) -> int:
    return min(len(_SECONDS) - 1, 1 + round(math.log(max(seconds / _LEAST_SECONDS, 1)) * _STEPS_PER_E))


def seconds(steps: int) -> float | None:
    return float(f"{_SECONDS[steps]:.4g}") if steps else None


class Counters:
    """Turns the counters that only grow into what each round added."""

    def __init__(self) -> None:
        self._roster, self._probes, self._lost = Roster((), ()), array("q"), array("q")

    def advance(self, roster: Roster, paths: Mapping[Pair, PathHealth]) -> Columns:
        probes, lost = (
            roster.rearranged(each, self._roster, _UNKNOWN) for each in (self._probes, self._lost)
        )
        self._roster, self._probes, self._lost = roster, probes, lost
        added = Columns(*(array("I", [0]) * len(probes) for _ in Columns._fields))
        for place, health in enumerate(map(paths.get, roster.pairs())):
            if health is None:
                continue
            if health.rtt is not None:
                added.mean[place], added.timed[place] = _steps(health.rtt), 1
            sent, missed = health.probes - probes[place], health.lost - lost[place]
            if probes[place] != _UNKNOWN and 0 <= missed <= sent:
                added.probes[place], added.lost[place] = sent, missed
            elif health.probes == 1:  # any other count may hold rounds from before a restart
                added.probes[place], added.lost[place] = 1, health.lost
            probes[place], lost[place] = health.probes, health.lost
        return added


def merged(parts: Sequence[Columns]) -> Columns:
    def total(columns: Iterable[Iterable[int]]) -> array[int]:
        return array("I", map(sum, zip(*columns, strict=True)))

    timed = total(each.timed for each in parts)
    spent = zip(*(map(mul, map(_SECONDS.__getitem__, each.mean), each.timed) for each in parts), strict=True)
    means = (_steps(sum(each) / count) if count else 0 for each, count in zip(spent, timed, strict=True))
    mean = array("I", means)
    longest = map(max, zip(*(map(add, each.mean, each.above) for each in parts), strict=True))
    return Columns(
        mean,
        array("I", map(sub, longest, mean)),
        timed,
        total(each.probes for each in parts),
        total(each.lost for each in parts),
    )


def _little_endian(values: array[int]) -> array[int]:
    if sys.byteorder == "big":
        values.byteswap()
    return values


def to_blocks(columns: Columns) -> Iterator[bytes]:
    """All the lowest bytes come first, and so on, as the higher ones are much alike."""
    for start in range(0, len(columns.mean), BLOCK_PAIRS):
        raw = b"".join(_little_endian(each[start : start + BLOCK_PAIRS]).tobytes() for each in columns)
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        yield packer.compress(b"".join(raw[plane::_WIDTH] for plane in range(_WIDTH))) + packer.flush()


def from_blocks(blocks: Iterable[bytes]) -> Columns:
    columns = Columns(*(array("I") for _ in Columns._fields))
    for planes in map(zlib.decompress, blocks):
        raw, count = bytearray(len(planes)), len(planes) // _WIDTH
        for plane in range(_WIDTH):
            raw[plane::_WIDTH] = planes[plane * count : (plane + 1) * count]
        values, pairs = _little_endian(array("I", raw)), count // len(columns)
        for number, column in enumerate(columns):
            column.extend(values[number * pairs : (number + 1) * pairs])
    return columns
