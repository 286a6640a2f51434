"""Confirms that one path is hurt, and works out which of its links is to blame.

Probes go to the path's receiver, to its hops, and to the receivers of paths that share some of its links.
Each probe target's replies make the links that its probes cross more or less likely than the rest. The likely
links are the trouble's stretch.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from typing import ClassVar

from monitord.model.health import Pair, TroubleKind
from monitord.troubles.context import Context
from monitord.troubles.orders import Batch, Order, Target
from monitord.troubles.probe_target import ProbeTarget, target_at
from monitord.troubles.route import Link, Route, Routes, opposite

_ODDS_TO_REPORT = math.log(40)  # a link this much less likely than the best is outside the stretch
_ODDS_TO_REST = math.log(200)
_MOST_FROM_ONE_HOP = math.log(10_000)
# Other paths may be hurt by other faults, or spared by another member of a link bundle.
_MOST_FROM_NEIGHBOURS = math.log(250)
_CLEAR_WORD = math.log(10)
_MOST_NEIGHBOURS, _NEIGHBOURS_A_WAVE = 8, 3
_CANDIDATES_A_LINK = 40


class Verdict(Enum):
    HURT = auto()
    FINE = auto()


class Investigation(ABC):
    kind: ClassVar[TroubleKind]
    hops_a_wave: ClassVar[int] = 30
    survives_a_pause: ClassVar[bool] = False  # whether its hurt rounds need not be in a row
    # Whether other replies count only if the receiver was probed too.
    needs_the_receiver_beside: ClassVar[bool] = False

    def __init__(self, context: Context, routes: Routes, pair: Pair, since: float) -> None:
        self.context, self.pair, self.since = context, pair, since
        self.route: Route = routes[pair]
        self.trouble_id: int | None = None
        self.is_confirmed = False
        self.rounds_apart = 0  # in a row, in which it has differed from the rest of its trouble
        self.opened_in = self.probed_in = context.records.round_number
        self.hurt_rounds = self.fine_rounds = 0
        self.amount = 0.0
        last = len(self.route.links)
        self.receiver = ProbeTarget(target_at(self.route, last), frozenset(range(last)))
        self.hops = {
            place: ProbeTarget(target_at(self.route, place), frozenset(range(place)))
            for place, step in enumerate(self.route.steps[:-1])
            if step.ttl
        }
        self.neighbours: dict[Pair, ProbeTarget] = {}
        self.stretch = self._open_links = range(last)
        self._recruited_for: object = None
        self.begin_round(routes)

    @abstractmethod
    def is_hurt(self, pair: Pair) -> bool | None:
        """Whether a pair is hurt, judged by this round's routine probes alone."""

    @abstractmethod
    def _judge(self) -> Verdict | None:
        """Judge the path by the receiver's replies, and set `amount`."""

    @abstractmethod
    def _order_for(self, probe_target: ProbeTarget) -> Order | None:
        """The next burst for this probe target, or None once more probes would tell nothing."""

    @abstractmethod
    def _odds(self, probe_target: ProbeTarget) -> float:
        """How much likelier the target's replies are if its probes cross the fault than if they do not."""

    @abstractmethod
    def _shows_a_pause(self, batch: Batch) -> bool:
        """Whether this batch of probes to the receiver found the path healthy."""

    def _is_proven(self) -> bool:
        return self.hurt_rounds >= self.context.confirm_rounds

    def begin_round(self, routes: Routes) -> None:
        records = self.context.records
        self.routes, self.route = routes, routes[self.pair]
        self.verdict: Verdict | None = None
        self.has_strayed = False
        for pair in list(self.neighbours):
            is_gone = (
                pair in records.rerouted or pair in records.renewed or pair not in routes.topology.traces
            )
            if is_gone or self._has_another_trouble(pair):
                del self.neighbours[pair]
                self._recruited_for = None
        for probe_target in self.probe_targets:
            probe_target.begin_round(records.round_number)

    @property
    def probe_targets(self) -> list[ProbeTarget]:
        return [self.receiver, *self.hops.values(), *self.neighbours.values()]

    @property
    def is_hurting(self) -> bool:
        return self.hurt_rounds > 0 and not self.fine_rounds

    @property
    def is_over(self) -> bool:
        needs_patience = self.is_confirmed or (self.survives_a_pause and self.hurt_rounds)
        return self.fine_rounds >= (self.context.confirm_rounds if needs_patience else 1)

    @property
    def is_placed(self) -> bool:
        return self.is_hurting and (not self.hops or any(each.latest for each in self.hops.values()))

    @property
    def was_checked(self) -> bool:
        return not self.has_strayed and bool(self.verdict or self.receiver.of_this_round)

    @property
    def ends_at_the_receiver(self) -> bool:
        return self.stretch.stop == len(self.route.links) and bool(self.route.steps[-1].addresses)

    @property
    def links(self) -> tuple[Link, ...]:
        return self.route.links[self.stretch.start : self.stretch.stop]

    @property
    def crossing(self) -> set[Pair]:
        return self.routes.crossing_all(self.links)

    @property
    def pairs(self) -> set[Pair]:
        """The pairs that cross the whole stretch, unless they are seen to be healthy."""
        is_this_source_only = self.second_opinion is False
        return {self.pair} | {
            pair
            for pair in self.crossing
            if (is_hurt := self.is_hurt(pair))
            or (is_hurt is None and (pair[0] == self.pair[0] or not is_this_source_only))
        }

    @property
    def second_opinion(self) -> bool | None:
        """Whether another source's path over the same stretch is hurt too."""
        odds = [math.log(self._odds(each)) for each in self._other_sources()]
        return None if not odds or abs(max(odds)) < _CLEAR_WORD else max(odds) > 0

    def could_return_over(self, links: Iterable[Link]) -> bool:
        """Whether the first hurt replies travelled far enough to have crossed one of these."""
        beyond = (step for step in self.route.steps[self.stretch.stop :] if step.return_hops is not None)
        first_hurt = next(beyond, None)
        if first_hurt is None or first_hurt.return_hops is None:
            return False
        from_there, from_home = map(self.routes.distances_from, (first_hurt.id, self.route.steps[0].id))
        return any(
            from_there[one] + (one != other) + from_home[other] <= first_hurt.return_hops
            for link in links
            for one, other in (link, opposite(link))
            if one in from_there and other in from_home
        )

    def orders(self) -> list[Order]:
        if self.has_strayed or self.verdict is Verdict.FINE or self.pair not in self.context.records.arrivals:
            return []
        wanted = self._orders_to_place() if self.is_hurting else []
        receiver = self._order_for(self.receiver) if wanted or self._wants_the_receiver() else None
        return [receiver, *wanted] if receiver else wanted

    def take(self, batch_for: Callable[[Target], Batch | None]) -> None:
        heard = [(each, batch) for each in self.probe_targets if (batch := batch_for(each.target))]
        if not heard:
            return
        self.probed_in = self.context.records.round_number
        self.has_strayed |= any(batch.has_strayed for each, batch in heard if each.target.pair == self.pair)
        if self.has_strayed:
            return
        receiver = batch_for(self.receiver.target)
        is_paused = self._shows_a_pause(receiver) if receiver else self.needs_the_receiver_beside
        for probe_target, batch in heard:
            if probe_target is self.receiver or not (is_paused or batch.has_strayed):
                probe_target.add(batch)
        if receiver and self.verdict is None:
            self._note(self._judge())
        if self.is_hurting and not is_paused:
            self._place()

    def conclude(self) -> None:
        self.is_confirmed = self.is_confirmed or (self.is_hurting and self.was_checked and self._is_proven())

    def recruit(self) -> None:
        """Find paths that cross only part of the stretch, and one from another source that crosses it all."""
        doubted = frozenset(self._open_links)
        if not self.is_hurting or self._recruited_for == (doubted, self.stretch):
            return
        self._recruited_for = (doubted, self.stretch)
        if len(self.neighbours) >= _MOST_NEIGHBOURS:
            self.neighbours = {pair: each for pair, each in self.neighbours.items() if each.crosses & doubted}
        covered = {doubted, *(each.crosses & doubted for each in self.neighbours.values())}
        for pair in self._candidates(doubted):
            route = self.routes[pair]
            crosses = frozenset(place for place, link in enumerate(self.route.links) if link in route.links)
            seconds = pair[0] != self.pair[0] and crosses >= {*self.stretch} and not self._other_sources()
            if seconds or (crosses & doubted not in covered and len(self.neighbours) < _MOST_NEIGHBOURS):
                covered.add(crosses & doubted)
                probe_target = self.neighbours[pair] = ProbeTarget(
                    target_at(route, len(route.links)), crosses
                )
                probe_target.begin_round(self.context.records.round_number)

    def _wants_the_receiver(self) -> bool:
        return self.verdict is None

    def _note(self, verdict: Verdict | None) -> None:
        self.verdict = verdict
        if verdict is Verdict.HURT:
            self.hurt_rounds, self.fine_rounds = self.hurt_rounds + 1, 0
        elif verdict is Verdict.FINE:
            self.fine_rounds += 1

    def _candidates(self, links: Iterable[int]) -> list[Pair]:
        records, balanced = self.context.records, self.routes.topology.other_flows
        found: dict[Pair, None] = {}
        for place in sorted(links):
            crossing = self.routes.crossing(self.route.links[place])
            found.update(dict.fromkeys(crossing[:: 1 + len(crossing) // _CANDIDATES_A_LINK]))
        usable = (
            pair
            for pair in found
            if pair != self.pair and pair not in self.neighbours and not self._has_another_trouble(pair)
            if pair in records.arrivals and records.paths[pair].has_answered
            if records.arrivals[pair].has_arrived or self.kind is TroubleKind.OUTAGE
        )
        return sorted(usable, key=lambda pair: (pair in self.context.rate_limiting, pair in balanced))

    def _has_another_trouble(self, pair: Pair) -> bool:
        """A path with a trouble of its own would seem to confirm a fault on any link that it shares."""
        own = {each.id for each in self.context.troubled.get(self.pair, ())}
        others = (each for each in self.context.troubled.get(pair, ()) if each.id not in own)
        return any(each.kind in (self.kind, TroubleKind.OUTAGE) for each in others)

    def _other_sources(self) -> list[ProbeTarget]:
        whole = {*self.stretch}
        return [
            each
            for pair, each in self.neighbours.items()
            if pair[0] != self.pair[0] and each.crosses >= whole
        ]

    def _orders_to_place(self) -> list[Order]:
        self.recruit()
        doubted = self._open_links
        # The two ends of the stretch are probed in every round, as the fault may move.
        ends = [self.hops[each] for each in (self.stretch.start, self.stretch.stop) if each in self.hops]
        seconds = self._other_sources()
        hops = [each for each in ends if not each.of_this_round]
        hops += _spread_out([each for place, each in self.hops.items() if place in doubted[1:]])
        neighbours = [each for each in seconds if self.second_opinion is None or not each.of_this_round]
        neighbours += [
            each for each in self.neighbours.values() if set() < each.crosses & {*doubted} < {*doubted}
        ]
        return [
            *self._orders_for(hops)[: self.hops_a_wave],
            *self._orders_for(neighbours)[:_NEIGHBOURS_A_WAVE],
        ]

    def _orders_for(self, probe_targets: list[ProbeTarget]) -> list[Order]:
        turns = sorted(dict.fromkeys(probe_targets), key=lambda each: len(each.of_this_round))
        return [order for each in turns if (order := self._order_for(each))]

    def _place(self) -> None:
        by_hops = self._scores(self.hops.values(), _MOST_FROM_ONE_HOP)
        by_neighbours = self._scores(self.neighbours.values(), _MOST_FROM_NEIGHBOURS)
        least = max(by_neighbours) - _MOST_FROM_NEIGHBOURS
        scores = [own + max(least, other) for own, other in zip(by_hops, by_neighbours, strict=True)]
        self.stretch, self._open_links = _within(scores, _ODDS_TO_REPORT), _within(scores, _ODDS_TO_REST)

    def _scores(self, probe_targets: Iterable[ProbeTarget], most: float) -> list[float]:
        scores = [0.0] * len(self.route.links)
        for probe_target in probe_targets:
            weight = max(-most, min(most, math.log(self._odds(probe_target))))
            for place in probe_target.crosses:
                scores[place] += weight
        return scores


def _within(scores: Sequence[float], odds: float) -> range:
    likely = [place for place, score in enumerate(scores) if score > max(scores) - odds]
    return range(likely[0], likely[-1] + 1)


def _spread_out(hops: list[ProbeTarget]) -> list[ProbeTarget]:
    """The hops in the order of a binary search."""
    places = {each: place for place, each in enumerate(hops, 1)}
    return sorted(hops, key=lambda each: -(places[each] & -places[each]))
