"""A router or a receiver whose replies bear on where a trouble lies."""

from __future__ import annotations

from collections import deque
from itertools import takewhile

from monitord.troubles.chance import Tally, lateness_of_losses
from monitord.troubles.orders import Batch, Target
from monitord.troubles.route import Route

_PROBES_KEPT = 300
_ROUNDS_KEPT = 40
_HEAVY_LOSS = 0.4
_TELLING_BURST = 48
_SLOW_PROBES_THAT_VOUCH, _CHANCE_THAT_VOUCHES = 6, 0.1
_SUSPICIOUS_LATENESS, _CHANCE_OF_SO_FEW = 2.8, 0.005


def target_at(route: Route, place: int) -> Target:
    step, is_receiver = route.steps[place], place == len(route.links)
    # Receivers behind one router may be addresses of one host.
    responder = f"behind {route.steps[-2].id}" if is_receiver else step.id
    return Target(route.pair, step.ttl or 0, is_receiver, step.answers_as, responder)


def tally_of(batches: list[Batch]) -> Tally:
    return Tally(sum(each.rtts.count(None) for each in batches), sum(len(each.rtts) for each in batches))


class ProbeTarget:
    def __init__(self, target: Target, crosses: frozenset[int]) -> None:
        self.target = target
        self.crosses = crosses  # the links of the investigated path that its probes cross
        self.is_rate_limited = False  # it rate-limits its replies, so only slow probes tell about the path
        self._batches: deque[tuple[int, Batch]] = deque()
        self.slow = self.fast = Tally()
        self._round_number = 0
        self._loses_slow_probes = False

    def begin_round(self, number: int) -> None:
        self._round_number = number
        while self._batches and number - self._batches[0][0] > _ROUNDS_KEPT:
            self._count(self._batches.popleft()[1], -1)

    def add(self, batch: Batch) -> None:
        self._batches.append((self._round_number, batch))
        self._count(batch, 1)
        while self.slow.sent + self.fast.sent - len(self._batches[0][1].rtts) >= _PROBES_KEPT:
            self._count(self._batches.popleft()[1], -1)
        # Random loss can look like a rate limit, so a long burst that is mostly answered may clear the mark.
        if len(batch.rtts) >= _TELLING_BURST and tally_of([batch]).share <= _HEAVY_LOSS:
            self.is_rate_limited = None in batch.rtts and self._shows_rate_limiting()
        else:
            self.is_rate_limited = self.is_rate_limited or self._shows_rate_limiting()
        if batch.is_slow and self.slow.sent >= _SLOW_PROBES_THAT_VOUCH and self.slow.lost >= 2:
            agrees = self.fast.sent > 0 and self.slow.chance_of_so_few(self.fast.share) > _CHANCE_THAT_VOUCHES
            self._loses_slow_probes |= agrees
            self.is_rate_limited &= not (agrees and self.slow.sent >= 2 * _SLOW_PROBES_THAT_VOUCH)

    def since(self, round_number: int) -> list[Batch]:
        return [batch for number, batch in self._batches if number >= round_number]

    @property
    def of_this_round(self) -> list[Batch]:
        return self.since(self._round_number)

    @property
    def latest(self) -> list[Batch]:
        """The batches of the last round that probed it."""
        return self.since(self._batches[-1][0]) if self._batches else []

    @property
    def needs_slow_probes(self) -> bool:
        """Heavy loss looks like an empty token bucket, until slow probes are lost too."""
        return self.is_rate_limited or (self.fast.share > _HEAVY_LOSS and not self._loses_slow_probes)

    @property
    def may_only_seem_rate_limited(self) -> bool:
        return self.is_rate_limited and self.fast.share <= _HEAVY_LOSS

    def tally(self, since: int = 0) -> Tally:
        """The losses among the probes that a rate limit cannot have affected."""
        only_slow, slow = self.needs_slow_probes, self.slow
        if not self._batches or since <= self._batches[0][0]:
            return slow if only_slow else Tally(slow.lost + self.fast.lost, slow.sent + self.fast.sent)
        return tally_of([batch for batch in self.since(since) if batch.is_slow or not only_slow])

    @property
    def slow_answers_in_a_row(self) -> int:
        slow = (batch for _, batch in reversed(self._batches) if batch.is_slow)
        return sum(len(batch.rtts) for batch in takewhile(lambda batch: None not in batch.rtts, slow))

    def _count(self, batch: Batch, sign: int) -> None:
        before = self.slow if batch.is_slow else self.fast
        after = Tally(before.lost + sign * batch.rtts.count(None), before.sent + sign * len(batch.rtts))
        self.slow, self.fast = (after, self.fast) if batch.is_slow else (self.slow, after)

    def _shows_rate_limiting(self) -> bool:
        bursts = [batch.rtts for batch in self.since(0) if not batch.is_slow]
        if lateness_of_losses(bursts) > _SUSPICIOUS_LATENESS:
            return True
        return self.slow.sent > 0 and self.slow.chance_of_so_few(self.fast.share) < _CHANCE_OF_SO_FEW
