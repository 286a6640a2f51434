"""The baseline of a path's or a hop's round trips, and whether new ones have left it."""

from __future__ import annotations

import math
from array import array
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

_WINDOW = 16
_LEAST_SAMPLES = 3
_STRIDE = 4  # a full window keeps only one sample in so many, so that a slow rise still shows
_MAD_TO_DEVIATION = 1.4826
_MEDIAN_TO_MEAN_ERROR = 1.2533
_ERRORS_OF_CONFIDENCE = 4.0
_SAMPLES_OF_A_FALL = 3


class Sampled(NamedTuple):
    """The median of some round trips, and a robust standard deviation."""

    median: float
    spread: float
    size: int

    @classmethod
    def of(cls, rtts: Sequence[float]) -> Sampled:
        middle = median(rtts)
        return cls(middle, _MAD_TO_DEVIATION * median([abs(each - middle) for each in rtts]), len(rtts))


class Rise(NamedTuple):
    seconds: float
    error: float  # its standard error

    @classmethod
    def between(cls, before: Sampled, after: Sampled) -> Rise:
        # A few samples understate their spread, so the wider one stands for both.
        spread = max(before.spread, after.spread)
        error = _MEDIAN_TO_MEAN_ERROR * spread * math.sqrt(1 / before.size + 1 / after.size)
        return cls(after.median - before.median, error)

    def reaches(self, least: float) -> bool:
        return self.seconds >= max(least, _ERRORS_OF_CONFIDENCE * self.error)


class Level:
    """A baseline.

    Samples that deviate are kept apart, so that a lasting change never becomes normal unseen.
    """

    __slots__ = ("_kept", "_skipped", "deviants")

    def __init__(self, rtts: Sequence[float] = ()) -> None:
        self.restart(rtts)

    @classmethod
    def around(cls, middle: float, spread: float) -> Level:
        deviation = spread / _MAD_TO_DEVIATION
        return cls([middle - deviation, middle, middle + deviation])

    def restart(self, rtts: Sequence[float]) -> None:
        window = rtts[-_WINDOW:]
        # The median, the spread, and then the samples. There is one for each pair, so it is kept small.
        self._kept = array("f", [*Sampled.of(window)[:2], *window] if window else ())
        self._skipped = 0
        self.deviants: tuple[float, ...] = ()  # the latest in a row, all to one side

    @property
    def normal(self) -> Sampled | None:
        kept = self._kept
        return Sampled(kept[0], kept[1], len(kept) - 2) if kept else None

    @property
    def is_known(self) -> bool:
        return len(self._kept) - 2 >= _LEAST_SAMPLES

    @property
    def raised_rounds(self) -> int:
        return len(self.deviants) if self.deviants and self.deviants[0] > self._kept[0] else 0

    def has_fallen(self, least: float) -> bool:
        if len(self.deviants) < _SAMPLES_OF_A_FALL or (normal := self.normal) is None:
            return False
        return Rise.between(Sampled.of(self.deviants), normal).reaches(least)

    def add(self, rtt: float, least: float, *, is_frozen: bool = False) -> None:
        """Add a sample. `least` is the smallest change of interest, and a frozen baseline learns nothing."""
        normal = self.normal
        change = rtt - normal.median if normal else 0.0
        # The first samples may have been slow, so a young baseline takes a quicker one at once.
        if normal and (abs(change) if self.is_known else change) >= max(0.8 * least, 2 * normal.spread):
            goes_on = (change > 0) == bool(self.raised_rounds)
            self.deviants = (*self.deviants[1 - _WINDOW :], rtt) if goes_on else (rtt,)
            return
        self.deviants = ()
        self._skipped = (self._skipped + 1) % _STRIDE
        if not is_frozen and (normal is None or normal.size < _WINDOW or not self._skipped):
            self.learn([rtt])

    def learn(self, rtts: Sequence[float]) -> None:
        self.restart([*self._kept[2:], *rtts])
