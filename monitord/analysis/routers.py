"""Keeping the router graph up to date with the traces, the tests and the config."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from monitord.analysis.observation import Observation
from monitord.snapshot import Pair
from probes.evidence.interfaces import Interfaces, Side
from probes.evidence.knowledge import Knowledge, Test
from probes.graph import RouterGraph
from probes.matching.arrival import second_opinion, why_cut_short
from probes.matching.inquiry import Inquiry
from probes.model import Protocol, TraceEnd

log = logging.getLogger(__name__)


class Routers:
    def __init__(
        self, knowledge: Knowledge, aliases: Iterable[Sequence[str]], protocol: Protocol, *, active: bool
    ) -> None:
        self.graph = RouterGraph(Interfaces(), knowledge, {}, {})
        self.wanted: list[Test] = []  # to learn whether it is the receiver that answers, and for the tree
        self._knowledge = knowledge
        self._listed = _merged(aliases)
        self._protocol = protocol
        self._active = active
        self._inputs: object = None
        self._traced: object = None
        self._cut_short: dict[Pair, str] = {}
        self._warned: set[tuple[str, str]] = set()

    def update(self, seen: Observation, expected: Collection[str]) -> Observation:
        """Gives the observation as the graph has it: a trace that only seems to arrive is cut short.

        `expected` has the receivers that an expectation covers.
        """
        inputs = (seen.traces, seen.other_flows, seen.hostnames, self._knowledge.revision)
        if inputs != self._inputs:
            self._vet_arrivals(seen, expected)
        if self._cut_short:
            cut = {pair: seen.traces[pair]._replace(end=TraceEnd.CUT_SHORT) for pair in self._cut_short}
            seen = replace(seen, traces={**seen.traces, **cut}, cut_short=self._cut_short)
        if inputs != self._inputs:
            self._inputs = inputs
            self._rebuild(seen)
        return seen

    def _vet_arrivals(self, seen: Observation, expected: Collection[str]) -> None:
        self._cut_short, self.wanted = {}, []
        for pair, trace in seen.traces.items():
            side = Side(pair[0], trace)
            if reason := why_cut_short(side, self._protocol, self._knowledge):
                self._cut_short[pair] = reason
            # Middleboxes seldom take ICMP, so it gets a second opinion only where an all-clear is at stake.
            elif (
                self._active
                and trace.arrived
                and (self._protocol is not Protocol.ICMP or pair[1] in expected)
            ):
                question = second_opinion(side, self._protocol)
                self.wanted += [question] * (question not in self._knowledge.results)

    def _rebuild(self, seen: Observation) -> None:
        interfaces, traced = self.graph.interfaces, (seen.sources, seen.traces, seen.other_flows)
        if traced != self._traced:
            self._traced = traced
            sides = [Side(source, trace) for (source, _), trace in seen.traces.items()]
            sides += [
                Side(source, trace) for (source, _), flows in seen.other_flows.items() for trace in flows
            ]
            interfaces = Interfaces(sides, seen.sources)
        self.graph = RouterGraph(interfaces, self._knowledge, self._listed, seen.hostnames)
        for twins in self.graph.habits.twins(seen.sources[0]) if self._active else ():
            inquiry = Inquiry(self.graph, self._knowledge, str(twins[0].next), self._protocol, seen.testers)
            inquiry.settle(*twins)
            self.wanted += inquiry.wanted
        for pair in set(self.graph.overruled_aliases) - self._warned:
            self._warned.add(pair)
            log.warning("%s and %s are listed as one router, but one path crosses both; ignoring that", *pair)


def _merged(aliases: Iterable[Sequence[str]]) -> Mapping[str, frozenset[str]]:
    listed: dict[str, frozenset[str]] = {}
    for group in aliases:
        merged = frozenset(group).union(*(listed.get(address, ()) for address in group))
        listed.update(dict.fromkeys(merged, merged))
    return listed
