"""Spends what a quiet round leaves of four probes a pair, where routine probes would miss a trouble."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping

from monitord.model.health import Pair
from monitord.troubles.context import Context
from monitord.troubles.orders import Batch, Order, Target
from monitord.troubles.probe_target import target_at
from monitord.troubles.route import Routes

_PROBES_A_PAIR = 3.85
_CROSSINGS = 6  # of each link in a round, which catch 10% loss within eight rounds in 99% of cases
_MOST_PAIRS = 2000  # beyond which a few more probes change little
_MOST_PROBES = 128
_ROUNDS_OF_DEBT = 10
_PROBES_FOR_AN_ALTERNATIVE, _MOST_ALTERNATIVES = 4, 64


class SpareProbes:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._debt = 0.0  # probes that were spent on suspects that turned out healthy
        self._spare = 0.0
        self._untimed: set[tuple[str, str]] = set()

    @property
    def is_deep_in_debt(self) -> bool:
        return self._debt > _ROUNDS_OF_DEBT * max(_MOST_PROBES, len(self._context.records.arrivals))

    def owe(self, probes: int) -> None:
        self._debt += probes

    def begin_round(self, sent: int) -> None:
        pairs = len(self._context.records.arrivals)
        spare = max(0.0, _PROBES_A_PAIR * pairs - sent)
        # Where even routine probes cost more, the debt must still be paid off some day.
        self._spare, self._debt = max(0.0, spare - self._debt), max(0.0, self._debt - max(spare, pairs / 2))

    def orders(self, routes: Routes, busy: Collection[Pair]) -> list[Order]:
        """`busy` has the pairs that are known or suspected to be hurt."""
        records, left = self._context.records, min(int(self._spare), _MOST_PROBES)
        if left <= 0 or records.round_number == 1:  # after a start, the round has enough to do
            return []
        timings = [
            Order(each, 1)
            for each, _ in zip(self._hops_to_time(routes, busy), range(left // 2), strict=False)
        ]
        if len(records.arrivals) > _MOST_PAIRS:
            return timings
        return [*timings, *self._for_thin_links(routes, busy, left - len(timings))]

    def orders_for_alternatives(self, routes: Routes, pairs: Collection[Pair]) -> list[Order]:
        """Probe these pairs more, since someone may fail over to them and loss there must not go unseen."""
        usable = sorted(filter(self._can_take_more, pairs))
        turns = 1 + len(usable) // _MOST_ALTERNATIVES
        due = usable[self._context.records.round_number % turns :: turns]
        return [Order(_receiver(routes, pair), _PROBES_FOR_AN_ALTERNATIVE) for pair in due]

    def take(self, batches: Mapping[Target, Batch]) -> list[Pair]:
        """Record the results, and return the pairs that lost a probe."""
        records, lossy = self._context.records, []
        for target, batch in batches.items():
            rtts = [rtt for rtt in batch.rtts if rtt and not batch.has_strayed]
            if target.is_receiver:
                lossy += [target.pair] * (None in batch.rtts and not batch.has_strayed)
            elif hop := records.hops.get(target.hop_key):
                hop.level.learn(rtts)
        return lossy

    def _hops_to_time(self, routes: Routes, busy: Collection[Pair]) -> Iterator[Target]:
        """The hops whose baseline was forgotten, once each."""
        records = self._context.records
        lacking = {key for key, hop in records.hops.items() if hop.level.normal is None}
        self._untimed &= lacking
        lacking -= self._untimed
        lacking -= {key for pair in busy for key in records.hops_of(pair)} if lacking else set()
        for pair in records.arrivals if lacking and len(records.arrivals) <= _MOST_PAIRS else ():
            for place, step in enumerate(routes[pair].steps):
                if step.ttl and step.answers_as and (key := (pair[0], step.answers_as[0])) in lacking:
                    lacking.remove(key)
                    self._untimed.add(key)
                    yield target_at(routes[pair], place)

    def _for_thin_links(self, routes: Routes, busy: Collection[Pair], left: int) -> list[Order]:
        """Probe the links that few paths cross. Each probe takes the path whose links need it most."""
        arrivals = self._context.records.arrivals
        crossings = {
            link: count
            for link, pairs in routes.by_link.items()
            if 0
            < (count := sum(pair in arrivals and arrivals[pair].has_arrived for pair in pairs))
            < _CROSSINGS
        }
        thin: dict[Pair, list[tuple[str, str]]] = {}
        for link in crossings:
            for pair in routes.crossing(link):
                if pair not in busy and self._can_take_more(pair):
                    thin.setdefault(pair, []).append(link)
        # Equal needs take turns.
        first = self._context.records.round_number * left % max(1, len(thin))
        queue = ([*thin][first:] + [*thin][:first])[: 4 * _MOST_PROBES]
        extra: Counter[Pair] = Counter()

        def need(pair: Pair) -> float:
            return sum(0.5 ** crossings[link] for link in thin[pair] if crossings[link] < _CROSSINGS)

        while extra.total() < left and queue and need(neediest := max(queue, key=need)):
            extra[neediest] += 1
            for link in thin[neediest]:
                crossings[link] += 1
        return [Order(_receiver(routes, pair), count) for pair, count in extra.items()]

    def _can_take_more(self, pair: Pair) -> bool:
        arrival = self._context.records.arrivals.get(pair)
        return arrival is not None and arrival.has_arrived and pair not in self._context.rate_limiting


def _receiver(routes: Routes, pair: Pair) -> Target:
    return target_at(routes[pair], len(routes[pair].links))
