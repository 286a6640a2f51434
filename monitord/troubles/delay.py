"""Added delay. Each hop is compared with its own past, so one that is always slow to answer is not blamed."""

from __future__ import annotations

import math
from statistics import NormalDist

from monitord.model.health import Pair, TroubleKind
from monitord.troubles.investigation import Investigation, Verdict
from monitord.troubles.level import Rise, Sampled
from monitord.troubles.orders import Batch, Order
from monitord.troubles.probe_target import ProbeTarget

_BURST = 5  # within a Linux router's ICMP rate limit
_BURSTS_A_ROUND = 5
_RECORDED_ROUNDS = 3
_ROUNDS_OF_RESTLESSNESS, _FURTHER_ROUNDS = 100, 3
_ROUNDS_FOR_A_SILENT_HOP = 6
_OWN_DELAY = 0.05  # how often a router's time to answer changes
# The rise at a hop beyond the fault, as a multiple of the path's. Their return paths may differ.
_MULTIPLES = {1.0: 0.8, 0.5: 0.12, 2.0: 0.08}


class DelayInvestigation(Investigation):
    kind = TroubleKind.DELAY

    def is_hurt(self, pair: Pair) -> bool | None:
        record = self.context.records.paths[pair]
        if not (record.rtt and record.level.normal and record.level.is_known):
            return None
        if record.level.raised_rounds:
            return True
        return False if 6 * record.level.normal.spread < self.amount else None

    def conclude(self) -> None:
        if self.is_placed and not self.is_confirmed and self._came_with_a_reroute():
            for pair in self.pairs & self.context.records.raised_since.keys():
                self.context.records.accept_late(pair)
            return
        super().conclude()
        if self.is_over and not self.is_confirmed:
            records = self.context.records
            if self.hurt_rounds:
                self.context.restless[self.pair] = records.round_number + _ROUNDS_OF_RESTLESSNESS
            level = records.paths[self.pair].level
            level.learn(level.deviants)

    def _came_with_a_reroute(self) -> bool:
        """Whether links changed just then, at a router that the replies may well cross."""
        graph, changes = self.routes.topology.graph, self.context.records.link_changes
        routers = {graph.router_with(*hop).id for hop in changes.hops_around(self.opened_in - 1)}
        return (
            bool(routers)
            and self.routes.is_asymmetric
            and self.could_return_over((each, each) for each in routers)
        )

    def _judge(self) -> Verdict | None:
        rise, least = self._rise(self.receiver), self.context.settings.delay
        if rise is None:
            return None
        # A trouble ends at a smaller rise than it starts at, so that it does not flap.
        least *= 0.7 if self.is_confirmed else 1
        if rise.reaches(least) or (self.is_confirmed and rise.seconds >= max(least, self.amount / 2)):
            self.amount = rise.seconds
            return Verdict.HURT
        is_last_word = len(self.receiver.of_this_round) >= _BURSTS_A_ROUND or not self.context.can_probe
        return Verdict.FINE if rise.seconds + 2 * rise.error < least or is_last_word else None

    def _is_proven(self) -> bool:
        """Wait longer where a flow may have changed its ECMP path, or a reroute may not be noticed yet."""
        is_restless = self.pair in self.context.restless or self.pair in self.routes.topology.other_flows
        is_new = not self.context.records.paths[self.pair].level.is_known
        is_unheard = any(each.target.answers_as and not _rtts(each.since(0)) for each in self.hops.values())
        needed = self.context.confirm_rounds + _FURTHER_ROUNDS * (is_restless or is_new)
        return self.hurt_rounds >= max(needed, _ROUNDS_FOR_A_SILENT_HOP * is_unheard)

    def _orders_to_place(self) -> list[Order]:
        wanted = super()._orders_to_place()
        asked = {each.target for each in wanted}
        # Until it is confirmed, every hop must show that the path is still the same.
        unasked = (each for each in self.hops.values() if not (each.of_this_round or each.target in asked))
        return wanted if self.is_confirmed else [*wanted, *(Order(each.target, 2) for each in unasked)]

    def _order_for(self, probe_target: ProbeTarget) -> Order | None:
        is_silent = not probe_target.target.can_answer
        bursts = probe_target.of_this_round
        if len(bursts) >= (1 if is_silent else _BURSTS_A_ROUND):
            return None
        is_rate_limited = bool(bursts) and len(_rtts(bursts[-1:])) < 2
        return Order(probe_target.target, 1, True) if is_rate_limited else Order(probe_target.target, _BURST)

    def _odds(self, probe_target: ProbeTarget) -> float:
        rise = self._rise(probe_target)
        if rise is None:
            rtts = _rtts(probe_target.latest)
            return 1e-4 if rtts and min(rtts) < 0.4 * self.amount else 1.0
        path = self._rise(self.receiver) or Rise(self.amount, 0.0)
        noise = math.hypot(rise.error, self.amount / 12)
        any_rise = _OWN_DELAY / (10 * self.amount)
        spared = NormalDist(0, noise).pdf(rise.seconds)
        hurt = sum(
            weight * NormalDist(times * self.amount, math.hypot(noise, times * path.error)).pdf(rise.seconds)
            for times, weight in _MULTIPLES.items()
        )
        return (hurt + any_rise) / (spared + any_rise)

    def _shows_a_pause(self, batch: Batch) -> bool:
        rtts, normal = _rtts([batch]), self._normal(self.receiver)
        return bool(rtts and normal and max(rtts) < normal.median + self.amount / 3)

    def _rise(self, probe_target: ProbeTarget) -> Rise | None:
        rtts, normal = _rtts(probe_target.latest), self._normal(probe_target)
        if probe_target is self.receiver and not self.context.can_probe:
            rtts = [*self.context.records.paths[self.pair].level.deviants[-_RECORDED_ROUNDS:]] or rtts
        elif probe_target is self.receiver and len(rtts) < 3:
            return None
        return Rise.between(normal, Sampled.of(rtts)) if normal and rtts else None

    def _normal(self, probe_target: ProbeTarget) -> Sampled | None:
        records, target = self.context.records, probe_target.target
        if target.is_receiver:
            return records.paths[target.pair].level.normal
        hop = records.hops.get(target.hop_key)
        return hop.level.normal if hop else None


def _rtts(batches: list[Batch]) -> list[float]:
    return [rtt for batch in batches for rtt in batch.rtts if rtt]
