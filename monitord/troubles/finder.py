"""One round's search for troubles, and all that it remembers between rounds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from monitord.config import TroubleSettings
from monitord.model.health import EndedTrouble, Ending, Pair, TroubleKind
from monitord.model.report import Topology
from monitord.troubles.context import Context
from monitord.troubles.delay import DelayInvestigation
from monitord.troubles.failover import by_pair, doubted_pairs, pairs_toward, with_alternatives
from monitord.troubles.grouping import without_redundant
from monitord.troubles.investigation import Investigation
from monitord.troubles.loss import LossInvestigation
from monitord.troubles.orders import Batch, Target, Wave
from monitord.troubles.outage import OutageInvestigation
from monitord.troubles.probe_target import tally_of
from monitord.troubles.records import Readings
from monitord.troubles.register import Register
from monitord.troubles.route import Routes, opposite
from monitord.troubles.spare_probes import SpareProbes
from monitord.troubles.succession import successor
from monitord.troubles.suspects import VERY_LOSSY, Suspects, very_lossy_pairs

_KINDS: dict[TroubleKind, type[Investigation]] = {
    each.kind: each for each in (LossInvestigation, DelayInvestigation, OutageInvestigation)
}
_ROUNDS_TO_CONFIRM = 40
_MOST_INVESTIGATIONS = 2000
_NEW_FOR_A_SOURCE = 2  # investigations opened at a time, since one fault mostly explains all suspects


class TroubleFinder:
    def __init__(self, *, can_probe: bool = True) -> None:
        self.context = Context(can_probe=can_probe)
        self.records = self.context.records
        self.register = Register()
        self._investigations: list[Investigation] = []
        self._suspects = Suspects(self.records)
        self._spare_probes = SpareProbes(self.context)
        self._routes: Routes | None = None
        self._began: dict[int, float] = {}  # by trouble, on the steady clock
        self._opened: Counter[str] = Counter()  # this round, by source

    def configure(self, settings: TroubleSettings, confirm_rounds: int) -> None:
        self.context.settings, self.context.confirm_rounds = settings, confirm_rounds

    @property
    def routes(self) -> Routes:
        assert self._routes is not None
        return self._routes

    @property
    def maybe_rerouted(self) -> list[Pair]:
        """The paths on which an unexpected router answered, or that have just recovered."""
        return [each.pair for each in self._investigations if each.has_strayed or each.fine_rounds == 1]

    @property
    def very_lossy_pairs(self) -> Collection[Pair]:
        troubles = (each for each in self.register.troubles if each.kind is TroubleKind.LOSS)
        known = {pair for each in troubles if each.amount > VERY_LOSSY for pair in each.pairs}
        return known | very_lossy_pairs(self._investigations).keys()

    def begin_round(self, topology: Topology, readings: Readings, now: float, steady_now: float) -> None:
        context, records = self.context, self.records
        if self._routes is None or not _has_the_same_routes(self._routes.topology, topology):
            self._routes = Routes(topology)
        records.update(topology, readings, now, context.settings.delay, self._delayed_pairs())
        for marks in (context.rate_limiting, context.restless):
            for pair in [pair for pair, until in marks.items() if until < records.round_number]:
                del marks[pair]
        self._opened.clear()
        context.troubled = by_pair(self.register.troubles)
        self.register.keep_only(topology.sources if context.settings.enabled else (), topology.receivers)
        if not context.settings.enabled:
            self._investigations.clear()
            return
        self._accept_lasting_delays(now, steady_now)
        self._investigations = [each for each in self._investigations if self._can_go_on(each)]
        for each in self._investigations:
            each.begin_round(self.routes)
        self._suspects.begin_round(now)
        if not (
            self._suspects.pairs or any(each.kind is not TroubleKind.DELAY for each in self._investigations)
        ):
            self._suspects.suspect_loss(records.note_own_losses(readings.hops))
        self._hand_over()

    def patrol(self, sent: int, allowances: Mapping[str, int]) -> Wave:
        """The spare probes to send in this round. `sent` is how many probes the round has cost so far."""
        wave, troubles = Wave(allowances), self.register.open.values()
        self._spare_probes.begin_round(sent)
        hurt = {pair for each in troubles for pair in each.pairs}
        receivers = {
            receiver for each in troubles if each.kind is TroubleKind.LOSS for _, receiver in each.pairs
        }
        others = [
            pair for receiver in receivers for pair in pairs_toward(receiver, self.routes) if pair not in hurt
        ]
        busy = {*hurt, *self._suspects.pairs, *self.records.raised_since}
        for order in (
            *self._spare_probes.orders_for_alternatives(self.routes, others),
            *self._spare_probes.orders(self.routes, busy),
        ):
            wave.add([order])
        return wave

    def take_patrol(self, batches: Mapping[Target, Batch]) -> None:
        self._suspects.suspect_loss(self._spare_probes.take(batches))

    def next_wave(self, allowances: Mapping[str, int]) -> Wave:
        """The next bursts to send. The wave is empty when no more are wanted, or can be afforded."""
        self._drop_dismissed()
        self._open_more()
        wave = Wave(allowances)
        wanted = {
            each: each.orders() for each in sorted(self._investigations, key=lambda each: each.probed_in)
        }
        # Whether a path is hurt matters more than where another one is.
        wave.add(order for each, orders in wanted.items() for order in orders[:1] if each.verdict is None)
        for each in sorted(wanted, key=lambda each: -len(each.stretch)):
            wave.add(wanted[each])
        return wave

    def take(self, batch_for: Callable[[Target], Batch | None]) -> None:
        for each in self._investigations:
            each.take(batch_for)

    def overhear(self, batch_for: Callable[[Target], Batch | None]) -> None:
        """Give the investigations what a recording holds, since no probes can be sent."""
        heard: set[Investigation] = set()
        while True:
            for each in (each for each in self._investigations if each not in heard):
                each.recruit()
                each.take(batch_for)
            heard.update(self._investigations)
            self._drop_dismissed()
            if not self._open_more():
                return

    def conclude(self, down: Collection[str]) -> tuple[EndedTrouble, ...]:
        """Bring the register up to date, and give the troubles that have ended."""
        self._drop_dismissed()
        for each in self._investigations:
            each.conclude()
        over = [each for each in self._investigations if each.is_over]
        self._investigations = [each for each in self._investigations if not each.is_over]
        watched = {each.trouble_id for each in self._investigations}
        for number in {each.trouble_id for each in over} - watched:
            if number in self.register.open:
                self._suspects.acquit(TroubleKind.LOSS, self.register.open[number].pairs)
                self.register.end(number, Ending.CLEARED)
        self.register.update(self._investigations)
        self._investigations = without_redundant(self._investigations)
        self._suspect_opposite_paths()
        if self.register.open:
            troubles = with_alternatives(
                self.register.troubles,
                self._suspects.pairs | doubted_pairs(self._investigations),
                down,
                self.routes,
                self.records,
            )
            self.register.open = {each.id: each for each in troubles}
        return self.register.take_ended()

    def _delayed_pairs(self) -> set[Pair]:
        troubles = (each for each in self.register.open.values() if each.kind is TroubleKind.DELAY)
        investigated = (each.pair for each in self._investigations if each.kind is TroubleKind.DELAY)
        return {*investigated, *(pair for each in troubles for pair in each.pairs)}

    def _accept_lasting_delays(self, now: float, steady_now: float) -> None:
        self._began = {
            number: self._began.get(number, steady_now - max(0.0, now - each.since))
            for number, each in self.register.open.items()
            if each.kind is TroubleKind.DELAY
        }
        for number, began in self._began.items():
            if steady_now - began >= self.context.settings.accept_delay_after:
                for pair in filter(self.records.paths.__contains__, self.register.open[number].pairs):
                    self.records.accept(pair)
                self.register.end(number, Ending.ACCEPTED)

    def _can_go_on(self, found: Investigation) -> bool:
        records, pair = self.records, found.pair
        if pair not in self.routes.topology.traces or pair in records.rerouted:
            return False
        if found.kind is TroubleKind.DELAY and pair in records.renewed:
            return False
        if found.kind is TroubleKind.LOSS and self.context.is_in_an_outage(pair):
            return False  # the probes lost in the outage must not pass for loss afterwards
        if found.trouble_id is None:
            return records.round_number - found.opened_in < _ROUNDS_TO_CONFIRM
        arrival = records.arrivals.get(pair)
        return arrival is not None and (arrival.has_arrived or found.kind is not TroubleKind.DELAY)

    def _hand_over(self) -> None:
        watched = {each.trouble_id for each in self._investigations}
        for trouble in [each for each in self.register.open.values() if each.id not in watched]:
            heir = successor(trouble, self.routes, self.context)
            if isinstance(heir, Ending):
                self.register.end(trouble.id, heir)
            elif heir:
                found = _KINDS[trouble.kind](self.context, self.routes, heir, trouble.since)
                found.trouble_id, found.is_confirmed, found.amount = trouble.id, True, trouble.amount
                found.begin_round(self.routes)
                self._investigations.append(found)

    def _open_more(self) -> bool:
        """Open investigations.

        A source opens more only once its last ones are placed, and then twice as many.
        """
        if not self.context.settings.enabled:
            return False
        unsettled = Counter(
            each.pair[0]
            for each in self._investigations
            if each.opened_in == self.records.round_number and self.context.can_probe and each.orders()
        )
        room = {source: max(_NEW_FOR_A_SOURCE, count) for source, count in self._opened.items()}
        before = len(self._investigations)
        for kind, pair, since in self._suspects.unexplained(self._investigations):
            is_stray = kind is TroubleKind.LOSS and self.records.paths[pair].losses.bit_count() < 2
            is_full = unsettled[pair[0]] >= room.get(pair[0], _NEW_FOR_A_SOURCE)
            if (
                is_full
                or len(self._investigations) >= _MOST_INVESTIGATIONS
                or (is_stray and self._spare_probes.is_deep_in_debt)
            ):
                continue
            self._investigations.append(_KINDS[kind](self.context, self.routes, pair, since))
            unsettled[pair[0]] += 1
            self._opened[pair[0]] += 1
        return len(self._investigations) > before

    def _drop_dismissed(self) -> None:
        dismissed = [each for each in self._investigations if each.is_over and each.trouble_id is None]
        for each in dismissed:
            each.conclude()
            self._suspects.acquit(each.kind, [each.pair])
            self._spare_probes.owe(tally_of(each.receiver.since(0)).sent)
            self._investigations.remove(each)

    def _suspect_opposite_paths(self) -> None:
        """Suspect the paths that cross a lossy link backward, as routine probes might long miss that."""
        for each in self._investigations:
            if (
                each.kind is TroubleKind.LOSS
                and each.is_confirmed
                and each.hurt_rounds <= 2 * self.context.confirm_rounds
            ):
                against = self.routes.crossing_all(map(opposite, each.links))
                self._suspects.suspect_loss(sorted(filter(self.records.arrivals.__contains__, against))[:2])


def _has_the_same_routes(old: Topology, new: Topology) -> bool:
    return old.graph is new.graph and old.sources == new.sources and old.receivers == new.receivers
