"""Loss is judged end to end. A hop that answers well clears the links before it; a lossy one proves less."""

from __future__ import annotations

from functools import lru_cache

from monitord.model.health import Pair, TroubleKind
from monitord.troubles.chance import Tally
from monitord.troubles.context import Context
from monitord.troubles.investigation import Investigation, Verdict
from monitord.troubles.orders import Batch, Order
from monitord.troubles.probe_target import ProbeTarget, tally_of
from monitord.troubles.route import Routes

_BURST = 24
_BURSTS_A_ROUND = 6
_FEWEST_PROBES, _ENOUGH_PROBES, _ENOUGH_SLOW_PROBES = 12, 280, 90
_HEALTHY, _PLAINLY_HURT = 1 / 3, 2.7  # times the threshold
_CHANCE_OF_A_FALSE_START, _CHANCE_OF_A_FALSE_SEQUEL = 2e-4, 1e-2
_CHANCE_OF_A_FALSE_DISMISSAL, _CHANCE_OF_A_FALSE_END = 0.02, 0.001
_LOW_ESTIMATE = 0.75
# How often a router loses replies of its own, and how often one that has been seen to.
_OWN_LOSS, _KNOWN_OWN_LOSS = 0.04, 0.6
_OWN_LOSSES_THAT_SHOW = 4
_CLEAN = (0.3, 80.0)  # the beta distribution of a clean path's loss
_ROUNDS_OF_RATE_LIMITING = 200
_RECORDED_PROBES = 50  # one mtr run of so many lasts about a minute, and stands for several rounds


class LossInvestigation(Investigation):
    kind = TroubleKind.LOSS
    hops_a_wave = 4
    survives_a_pause = True

    def __init__(self, context: Context, routes: Routes, pair: Pair, since: float) -> None:
        super().__init__(context, routes, pair, since)
        self.receiver.is_rate_limited = pair in context.rate_limiting
        self._unjudged_from = self._hurt_from = self.opened_in

    def is_hurt(self, pair: Pair) -> bool | None:
        return None

    def conclude(self) -> None:
        super().conclude()
        if (
            self.receiver.is_rate_limited
            and not self.hurt_rounds
            and self.pair not in self.context.rate_limiting
        ):
            self.context.rate_limiting[self.pair] = (
                self.context.records.round_number + _ROUNDS_OF_RATE_LIMITING
            )

    def _judge(self) -> Verdict | None:
        """Judge the loss by a sequential test, on the probes since the last verdict."""
        if not self.context.records.arrivals[self.pair].has_arrived and self._is_dark():
            return None  # an outage says nothing about loss
        threshold, tally = self.context.settings.loss, self.receiver.tally(self._unjudged_from)
        is_suspect = bool(self.hurt_rounds or self.is_confirmed)
        chance = _CHANCE_OF_A_FALSE_SEQUEL if is_suspect else _CHANCE_OF_A_FALSE_START
        # A trouble ends at a lower share than it starts at, so that it does not flap.
        least = threshold * (2 / 3 if self.is_confirmed else 1)
        expected = min(0.95, threshold * _PLAINLY_HURT, self.amount or 1)
        if self._chance_of_the_slow_run() < _CHANCE_OF_A_FALSE_END:
            self.fine_rounds = self.context.confirm_rounds  # such a run takes several rounds
            verdict = Verdict.FINE
        elif tally.sent < _FEWEST_PROBES:
            return None
        elif tally.share >= least and tally.chance_of_so_many(threshold * _HEALTHY) < chance:
            verdict = Verdict.HURT
            self._hurt_from = self._hurt_from if self.is_hurting else self._unjudged_from
            self.amount = self.receiver.tally(self._hurt_from).share
        elif tally.share < least and (
            tally.sent >= _ENOUGH_PROBES or tally.chance_of_so_few(expected) < _CHANCE_OF_A_FALSE_DISMISSAL
        ):
            verdict = Verdict.FINE
        else:
            return None
        self._unjudged_from = self.context.records.round_number + 1
        return verdict

    def _chance_of_the_slow_run(self) -> float:
        """The chance of the latest run of answered slow probes, if the loss went on.

        Slow probes are too few to outweigh those that were lost before the loss ended.
        """
        return (1 - _LOW_ESTIMATE * self.amount) ** self.receiver.slow_answers_in_a_row

    def _is_dark(self) -> bool:
        return tally_of(self.receiver.of_this_round).share == 1

    def _is_proven(self) -> bool:
        is_long_recording = not self.context.can_probe and self.receiver.tally().sent >= _RECORDED_PROBES
        return (super()._is_proven() or is_long_recording) and not self._may_be_our_own_doing()

    def _may_be_our_own_doing(self) -> bool:
        """Whether no router confirms the loss, so that it may be the receiver's rate limit on our bursts."""
        if not self.ends_at_the_receiver:
            return False
        if not self.context.can_probe:
            return True
        routine = sum(self.context.records.paths[pair].losses.bit_count() for pair in self.crossing)
        return routine + self.receiver.slow.lost < 2

    def _wants_the_receiver(self) -> bool:
        return self.verdict is None or self._needs_slow_proof()

    def _needs_slow_proof(self) -> bool:
        return self.is_placed and not self.is_confirmed and self._may_be_our_own_doing()

    def _order_for(self, probe_target: ProbeTarget) -> Order | None:
        is_receiver, this_round = probe_target is self.receiver, probe_target.of_this_round
        if not probe_target.target.can_answer:
            return None
        if (
            is_receiver
            and probe_target.may_only_seem_rate_limited
            and (self.hurt_rounds or self.is_confirmed)
            and not this_round
        ):
            return Order(probe_target.target, 2 * _BURST)  # answered in full, it shows the end at once
        if probe_target.needs_slow_probes or (is_receiver and self.verdict and self._needs_slow_proof()):
            is_enough = this_round and probe_target.slow.sent >= _ENOUGH_SLOW_PROBES
            is_in_vain = is_receiver and len(this_round) > 2 * _BURSTS_A_ROUND and self._is_dark()
            return (
                None if (is_enough and not is_receiver) or is_in_vain else Order(probe_target.target, 1, True)
            )
        if is_receiver and self.verdict is None:
            return Order(probe_target.target, 2 * _BURST) if len(this_round) < _BURSTS_A_ROUND else None
        is_enough = this_round and probe_target.tally().sent >= _ENOUGH_PROBES
        return None if is_enough or len(this_round) >= _BURSTS_A_ROUND else Order(probe_target.target, _BURST)

    def _odds(self, probe_target: ProbeTarget) -> float:
        own = _KNOWN_OWN_LOSS if self._loses_its_own(probe_target) else _OWN_LOSS
        return _odds_of(probe_target.tally(), self.receiver.tally(self._hurt_from), own)

    def _shows_a_pause(self, batch: Batch) -> bool:
        if batch.is_slow:
            return self._chance_of_the_slow_run() < 2 * _CHANCE_OF_A_FALSE_DISMISSAL
        return tally_of([batch]).chance_of_so_few(self.amount) < _CHANCE_OF_A_FALSE_DISMISSAL / 2

    def _loses_its_own(self, probe_target: ProbeTarget) -> bool:
        record = self.context.records.hops.get(probe_target.target.hop_key)
        return record is not None and record.own_losses >= _OWN_LOSSES_THAT_SHOW


@lru_cache(maxsize=4096)
def _odds_of(tally: Tally, path: Tally, own: float) -> float:
    """`own` is the chance that the probe target drops replies of its own, at whatever rate."""
    any_rate = tally.likelihood(1, 1)
    spared = (1 - own) * tally.likelihood(*_CLEAN) + own * any_rate
    # Its own loss can only add to the path's. But its replies may avoid a link that drops both ways.
    could_hide_it = max(0.01, min(1.0, 10 * tally.chance_of_so_few(path.share / 2)))
    alike = tally.likelihood(path.lost + 0.5, path.sent - path.lost + 0.5)
    return ((1 - own) * alike + own * any_rate * could_hide_it) / spared
