"""Keeping the router graph up to date with the traces, the tests and the config."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

from monitord.model.doubts import Doubt, DoubtKind
from monitord.model.report import Pair
from monitord.sharing.observation import Observation
from probes.ambiguity import PLACEHOLDERS, find_ambiguous, without_the_receivers_address
from probes.interfaces import OtherUplink, Side
from probes.model import Protocol, Trace, TraceEnd
from probes.requests import HopTest, Test
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.evidence.interfaces import Interfaces
from probes.routers.graph import RouterGraph
from probes.routers.matching.alias_test_plan import AliasTestPlan
from probes.routers.matching.arrival import second_opinions, unseen_hops, why_cut_short
from probes.routers.matching.return_path import ReturnPaths
from probes.routers.tunnels.tunnels import Tunnels
from probes.splicing import probed_ttl

log = logging.getLogger(__name__)


class _Revisions(NamedTuple):
    """The traces that the analysis reads otherwise than they were measured."""

    traces: Mapping[Pair, Trace]
    other_flows: Mapping[Pair, Sequence[Trace]]

    @classmethod
    def of(cls, seen: Observation, revised: Callable[[Pair, Trace], Trace]) -> _Revisions:
        flows = {pair: [revised(pair, trace) for trace in each] for pair, each in seen.other_flows.items()}
        return cls(
            {pair: new for pair, old in seen.traces.items() if (new := revised(pair, old)) is not old},
            {pair: each for pair, each in flows.items() if each != [*seen.other_flows[pair]]},
        )

    def applied_to(self, seen: Observation) -> Observation:
        if not any(self):
            return seen
        return replace(
            seen, traces={**seen.traces, **self.traces}, other_flows={**seen.other_flows, **self.other_flows}
        )


class Routers:
    def __init__(
        self, alias_cache: AliasCache, aliases: Iterable[Sequence[str]], protocol: Protocol, *, active: bool
    ) -> None:
        self.graph = RouterGraph(Interfaces(), alias_cache, {}, {})
        self.wanted: list[Test] = []  # for tunnels, for the tree, and to learn who answers for a receiver
        self._alias_cache = alias_cache
        self._listed = _merged(aliases)
        self.tunnels = Tunnels(alias_cache, self._listed)
        self._protocol = protocol
        self._active = active
        self._ambiguous = PLACEHOLDERS
        self._given: object = None
        self._untranslated = self._vetted = _Revisions({}, {})
        self._other_uplinks: Collection[OtherUplink] = ()
        self._inputs: object = None
        self._traced: object = None
        self._probed: object = None
        self._spliced: dict[Pair, Trace] = {}
        self._spliced_flows: dict[Pair, list[Trace]] = {}
        self._cut_short: dict[Pair, Doubt] = {}
        self._warned: set[tuple[str, str]] = set()

    def update(self, seen: Observation, expected: Collection[str]) -> Observation:
        """Gives the observation as the graph has it.

        Revealed routers are spliced in, and a trace that only seems to arrive is cut short.
        `expected` has the receivers that an expectation covers.
        """
        seen = self._without_receivers_addresses(seen)
        inputs = (seen.traces, seen.other_flows, seen.hostnames, seen.gateways, self._alias_cache.revision)
        is_new = inputs != self._inputs
        if is_new:
            self._look_for_tunnels(seen)
        seen = self._with_revealed_hops(seen)
        if is_new:
            self._vet_return_paths(seen)
        seen = self._vetted.applied_to(seen)
        if is_new:
            self._vet_arrivals(seen, expected)
        if self._cut_short:
            cut = {pair: seen.traces[pair]._replace(end=TraceEnd.CUT_SHORT) for pair in self._cut_short}
            doubts = {pair: (*seen.doubts.get(pair, ()), each) for pair, each in self._cut_short.items()}
            seen = replace(seen, traces={**seen.traces, **cut}, doubts={**seen.doubts, **doubts})
        if is_new:
            self._inputs = inputs
            self._rebuild(seen)
        return seen

    def _without_receivers_addresses(self, seen: Observation) -> Observation:
        if (given := (seen.traces, seen.other_flows)) != self._given:
            self._given = given
            self._untranslated = _Revisions.of(seen, lambda _, trace: without_the_receivers_address(trace))
        return self._untranslated.applied_to(seen)

    def _vet_return_paths(self, seen: Observation) -> None:
        return_paths = ReturnPaths(self._alias_cache)

        def vetted(pair: Pair, trace: Trace) -> Trace:
            pairs = ((source, pair[1]) for source in seen.sources)
            others = (Side(each[0], seen.traces[each]) for each in pairs if each in seen.traces)
            return return_paths.vetted(Side(pair[0], trace), others)

        self._vetted = _Revisions.of(seen, vetted)
        self._other_uplinks = return_paths.other_uplinks
        self.wanted += return_paths.wanted if self._active else ()

    def _look_for_tunnels(self, seen: Observation) -> None:
        probed = (seen.traces, seen.other_flows)
        is_rerouted = probed != self._probed
        if is_rerouted:
            self._probed = probed
            traces = _traces(seen)
            self._ambiguous = find_ambiguous(traces, self._listed)
            self.tunnels.read(traces, self._ambiguous)
        is_revised = self.tunnels.weigh()
        self.wanted = [*self.tunnels.wanted] if self._active else []
        if is_rerouted or is_revised:
            splice = self.tunnels.splicer()
            self._spliced = {
                pair: spliced
                for pair, trace in (seen.traces.items() if self.tunnels.revealed else ())
                if (spliced := splice(pair[0], trace)) is not trace
            }
            self._spliced_flows = {
                pair: [splice(pair[0], trace) for trace in flows]
                for pair, flows in (seen.other_flows.items() if self.tunnels.revealed else ())
            }

    def _with_revealed_hops(self, seen: Observation) -> Observation:
        spliced = self._spliced
        if not (spliced or self._spliced_flows):
            return seen

        def was_heard(pair: Pair, place: int) -> bool:
            return seen.was_heard(pair, probed_ttl(spliced[pair], place) if pair in spliced else place)

        def places(trace: Trace, ttls: Sequence[int]) -> tuple[int, ...]:
            return tuple(place for place in range(1, len(trace.hops) + 1) if probed_ttl(trace, place) in ttls)

        return replace(
            seen,
            traces={**seen.traces, **spliced},
            other_flows={**seen.other_flows, **self._spliced_flows},
            was_heard=was_heard,
            fallen_silent={
                pair: places(spliced[pair], ttls) if pair in spliced else ttls
                for pair, ttls in seen.fallen_silent.items()
            },
        )

    def _vet_arrivals(self, seen: Observation, expected: Collection[str]) -> None:
        self._cut_short = {}
        tested = {
            test[:2] for test in self._alias_cache.results if isinstance(test, HopTest) and test.protocol
        }
        is_leaping: dict[object, bool] = {}  # paths to neighbouring receivers are alike in this
        for pair, trace in seen.traces.items():
            side, route = Side(pair[0], trace), (id(trace.hops), trace.reply_ttl)
            if route not in is_leaping:
                is_leaping[route] = unseen_hops(trace) > 0
            if (is_leaping[route] or (pair[0], trace.destination) in tested) and (
                reason := why_cut_short(
                    side, seen.other_flows.get(pair, ()), self._protocol, self._alias_cache
                )
            ):
                self._cut_short[pair] = DoubtKind.FALSE_ARRIVAL.of(sign=reason, source=pair[0])
            # Middleboxes seldom take ICMP, so it gets a second opinion only where an all-clear is at stake.
            elif (
                self._active
                and trace.arrived
                and (
                    self._protocol is not Protocol.ICMP or pair[1] in expected or pair[1] in seen.own_protocol
                )
            ):
                hop_tests = second_opinions(side, self._protocol, self._alias_cache)
                self.wanted += [each for each in hop_tests if each not in self._alias_cache.results]

    def _rebuild(self, seen: Observation) -> None:
        interfaces, hidden = self.graph.interfaces, self.tunnels.hidden
        traced = (seen.sources, seen.traces, seen.other_flows, hidden)
        if traced != self._traced:
            self._traced = traced
            interfaces = Interfaces(map(Side._make, _traces(seen)), seen.sources, hidden, self._ambiguous)
        self.graph = RouterGraph(
            interfaces, self._alias_cache, self._listed, seen.hostnames, self._other_uplinks, seen.gateways
        )
        for twins in (
            chain.from_iterable(map(self.graph.behaviour.twins, sorted(seen.sources))) if self._active else ()
        ):
            test_plan = AliasTestPlan(
                self.graph, self._alias_cache, str(twins[0].next), self._protocol, seen.testers
            )
            test_plan.settle(*twins)
            self.wanted += test_plan.wanted
        for pair in set(self.graph.overruled_aliases) - self._warned:
            self._warned.add(pair)
            log.warning("%s and %s are listed as one router, but one path crosses both; ignoring that", *pair)


def _traces(seen: Observation) -> list[tuple[str, Trace]]:
    """By the sources' names, and not in the config's order: of two claims that clash, the first wins."""
    main = ((source, trace) for (source, _), trace in seen.traces.items())
    others = ((source, trace) for (source, _), flows in seen.other_flows.items() for trace in flows)
    return [*sorted(main, key=itemgetter(0)), *sorted(others, key=itemgetter(0))]


def _merged(aliases: Iterable[Sequence[str]]) -> Mapping[str, frozenset[str]]:
    listed: dict[str, frozenset[str]] = {}
    for group in aliases:
        merged = frozenset(group).union(*(listed.get(address, ()) for address in group))
        listed.update(dict.fromkeys(merged, merged))
    return listed
