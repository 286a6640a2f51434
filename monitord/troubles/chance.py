"""The statistics that are needed to judge packet loss."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Tally(NamedTuple):
    lost: int = 0
    sent: int = 0

    @property
    def share(self) -> float:
        return self.lost / self.sent if self.sent else 0.0

    def chance_of_so_few(self, rate: float) -> float:
        return self._chance_of(range(self.lost + 1), rate)

    def chance_of_so_many(self, rate: float) -> float:
        return self._chance_of(range(self.lost, self.sent + 1), rate)

    def likelihood(self, lost: float, answered: float) -> float:
        """The probability of these results, if the loss rate follows this beta distribution."""
        after = _log_beta(lost + self.lost, answered + self.sent - self.lost)
        return math.exp(max(-700.0, after - _log_beta(lost, answered)))

    def _chance_of(self, counts: range, rate: float) -> float:
        rate = min(max(rate, 1e-9), 1 - 1e-9)
        logs = (
            lost * math.log(rate)
            + (self.sent - lost) * math.log1p(-rate)
            - _log_beta(lost + 1, self.sent - lost + 1)
            for lost in counts
        )
        return sum(map(math.exp, logs)) / (self.sent + 1)


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def lateness_of_losses(bursts: Iterable[Sequence[float | None]]) -> float:
    """How far lost probes lean toward the end of their bursts, in standard deviations of the rank sum.

    A high value points to a rate limit, since a token bucket answers the first probes and loses the last.
    """
    excess = variance = 0.0
    for burst in bursts:
        lost = [place for place, rtt in enumerate(burst) if rtt is None]
        excess += sum(lost) - len(lost) * (len(burst) - 1) / 2
        variance += len(lost) * (len(burst) - len(lost)) * (len(burst) + 1) / 12
    return excess / math.sqrt(variance) if variance else 0.0
