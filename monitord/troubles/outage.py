"""A receiver that used to answer, and to which nothing gets through."""

from __future__ import annotations

from monitord.model.health import Pair, TroubleKind
from monitord.troubles.investigation import Investigation, Verdict
from monitord.troubles.orders import Batch, Order
from monitord.troubles.probe_target import ProbeTarget, tally_of
from monitord.troubles.route import Routes

_FIRST_BURST, _BURST = 32, 3
_SLOW_PROBES = 3
_ROUNDS_BETWEEN_CHECKS = 5
# How often a router that used to answer has stopped for good, and how often it loses half of its replies.
_FALLS_SILENT, _LOSES_HALF = 0.004, 0.05


class OutageInvestigation(Investigation):
    kind = TroubleKind.OUTAGE
    needs_the_receiver_beside = True

    def begin_round(self, routes: Routes) -> None:
        super().begin_round(routes)
        # The round's own probes have tried already.
        if (self.hurt_rounds or self.is_confirmed) and (is_hurt := self.is_hurt(self.pair)) is not None:
            if not is_hurt:
                self._note(Verdict.FINE)
            elif self.is_confirmed and self.hurt_rounds:
                self._note(Verdict.HURT)

    def is_hurt(self, pair: Pair) -> bool | None:
        records = self.context.records
        arrival = records.arrivals.get(pair)
        return not arrival.has_arrived if arrival and records.paths[pair].has_answered else None

    @property
    def second_opinion(self) -> bool | None:
        return True if self._refusing_step() else super().second_opinion

    def _refusing_step(self) -> int | None:
        """The place of the router that refuses the probes.

        It shows where the outage is, for this destination.
        """
        refusals = [batch.refused_by for batch in _silence(self.receiver) if batch.refused_by][-1:]
        steps = enumerate(self.route.steps[:-1])
        return next((place for place, step in steps if refusals and refusals[0] in step.addresses), None)

    def _place(self) -> None:
        if place := self._refusing_step():
            self.stretch = self._open_links = range(place, place + 1)
        else:
            super()._place()

    def _judge(self) -> Verdict | None:
        batches = self.receiver.of_this_round
        if tally_of(batches).share < 1:
            return Verdict.FINE
        self.amount = 1.0
        return Verdict.HURT if any(each.is_slow for each in batches) else None

    def _orders_to_place(self) -> list[Order]:
        """A receiver may stay dead for months, so a placed outage costs next to nothing."""
        rounds = self.context.records.round_number - self.probed_in
        is_resting = self.hurt_rounds > _ROUNDS_BETWEEN_CHECKS and 0 < rounds < _ROUNDS_BETWEEN_CHECKS
        return [] if is_resting else super()._orders_to_place()

    def _order_for(self, probe_target: ProbeTarget) -> Order | None:
        target, batches = probe_target.target, probe_target.of_this_round
        if probe_target is self.receiver:
            return (
                Order(target, 1, self.verdict is None)
                if batches or self.verdict
                else Order(target, _FIRST_BURST)
            )
        if not target.can_answer:
            return None
        if not batches:
            return Order(target, _BURST)
        is_settled = tally_of(batches).share < 1 or len(_silence(probe_target)) > _SLOW_PROBES
        return None if is_settled else Order(target, 1, True)

    def _odds(self, probe_target: ProbeTarget) -> float:
        if not probe_target.latest or not probe_target.target.can_answer:
            return 1.0
        if tally_of(probe_target.latest).share < 1:
            return 1e-4
        # A burst counts as one probe, since an empty token bucket loses all of it.
        return 1 / (_FALLS_SILENT + _LOSES_HALF * 0.5 ** (len(_silence(probe_target)) - 1))

    def _shows_a_pause(self, batch: Batch) -> bool:
        return tally_of([batch]).share < 1


def _silence(probe_target: ProbeTarget) -> list[Batch]:
    """The batches since the probe target last answered."""
    batches = probe_target.since(0)
    answered = [place for place, each in enumerate(batches, 1) if tally_of([each]).share < 1]
    return batches[max(answered, default=0) :]
