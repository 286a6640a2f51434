"""A made-up past on top of real rounds: round trips, loss, a move and troubles."""

import random
import time
from dataclasses import replace
from itertools import pairwise

from monitord.model.health import EndedTrouble, Ending, HopHealth, PathHealth, Trouble, TroubleKind
from monitord.model.history import TroubleFilter
from monitord.store.history import HistoryInMemory
from monitord.views.html_report import Material
from monitord.views.page.stored_map import pack_map
from probes.interfaces import Side
from tests.support import published
from tests.support.stories import reroute


def trouble_on(report, pair, ttl, number=1, kind=TroubleKind.LOSS, amount=0.2, links=1, **fields):
    """On the links of the pair's path that follow this TTL. It hurts every pair that crosses the first."""
    topology = report.topology

    def stops(each):
        trace = topology.traces[each]
        routers = topology.graph.routers_on(Side(each[0], trace))
        return [(each[0],), *(router.addresses for router in routers), (trace.destination,)]

    start, *between, end = stretch = stops(pair)[ttl : ttl + links + 1]
    hurt = [each for each in topology.traces if tuple(stretch[:2]) in pairwise(stops(each))]
    spared = {
        receiver: tuple(source for source in topology.sources if (source, receiver) not in hurt)
        for _, receiver in hurt
    }
    pairs = tuple(dict.fromkeys([pair, *hurt]))
    found = Trouble(number, kind, start if ttl else (), end, tuple(between), amount, 0.0, pairs, spared)
    return found._replace(**fields)


class Past:
    """Rounds a minute apart, of which the last is now."""

    def __init__(self, rounds, routers=None):
        self.view = published.view(routers=routers)
        self.view.history = HistoryInMemory(pack_map)
        self._time, self._chance = time.time() - 60 * rounds, random.Random(1)
        self._paths, self._open = {}, {}

    def add(self, report, rounds=1, events=(), troubles=()):
        for _ in range(rounds):
            self._time += 60
            before = self._open
            self._open = {each.id: before.get(each.id, each._replace(since=self._time)) for each in troubles}
            self._paths = {
                pair: self._measured(pair, trace) for pair, trace in report.topology.traces.items()
            }
            self.view.report = replace(
                report,
                time=self._time,
                paths=self._paths,
                hops={
                    (source, hop.address): HopHealth(0.004 * ttl, 10, 3 * (ttl == 2))
                    for (source, _), trace in report.topology.traces.items()
                    for ttl, hop in enumerate(trace.hops, 1)
                },
                troubles=tuple(self._open.values()),
                ended_troubles=tuple(
                    EndedTrouble(each, Ending.CLEARED)
                    for each in before.values()
                    if each.id not in self._open
                ),
                looks_for_troubles=True,
            )
            dated, events = [{**event, "time": self._time} for event in events], ()
            self.view.log.extend(dated)
            self.view.history.record(self.view.report, dated)
        return self

    def _measured(self, pair, trace):
        def total(*kinds):
            return sum(
                each.amount for each in self._open.values() if each.kind in kinds and pair in each.pairs
            )

        is_lost = self._chance.random() < total(TroubleKind.LOSS, TroubleKind.OUTAGE)
        rtt = 0.004 * (len(trace.hops) + 1) + total(TroubleKind.DELAY) + self._chance.expovariate(1000)
        _, probes, lost, _ = self._paths.get(pair, PathHealth(None, 0, 0, 0.0))
        return PathHealth(None if is_lost else rtt, probes + 1, lost + is_lost, 0.0)


def troubled_reroute(prefix=""):
    """Delay on lte's transit, which clears. Then lte moves, and a link that it now shares has loss."""
    story, pair = reroute(prefix), (f"{prefix}lte", f"{prefix}shop")
    delay = trouble_on(story.before, pair, 2, 1, TroubleKind.DELAY, 0.04)
    loss = trouble_on(story.after, pair, 2, 2, amount=0.5)
    past = Past(30, story.routers).add(story.before, 5).add(story.before, 5, troubles=[delay])
    return past.add(story.before, 5).add(story.after, 5, story.events).add(story.after, 10, troubles=[loss])


def material_of(view):
    troubles = view.history.troubles(TroubleFilter())
    return Material(view.report, view.names, view.log, troubles, is_recorded=False)
