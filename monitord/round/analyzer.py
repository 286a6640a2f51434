"""One round's analysis, and all that it remembers between rounds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from monitord.changes.breaches import Breaches
from monitord.changes.drift import Drift
from monitord.changes.incidents import Incidents
from monitord.changes.joins import JoinChanges
from monitord.config import Expectation
from monitord.inference import ALGORITHMS
from monitord.model.events import Event, Kind
from monitord.model.report import Changes, Outcome, Pair, Topology
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.comparisons import Comparisons
from monitord.sharing.expectations import Expectations
from monitord.sharing.observation import Observation
from monitord.sharing.overlaps import all_pairs
from monitord.sharing.placer import Placements
from monitord.sharing.receiver_matches import ReceiverMatches
from monitord.sharing.routers import Routers
from monitord.sharing.source_tree import SourceTree
from monitord.sharing.topology import TopologyBuilder
from probes.forks import has_been_left
from probes.model import Protocol, Trace
from probes.routers.evidence.alias_cache import AliasCache


class Options(NamedTuple):
    algorithm: str = "rea"
    confirm_rounds: int = 2
    active: bool = False  # whether active tests can be asked for
    aliases: Sequence[Sequence[str]] = ()
    routers: Mapping[str, Sequence[str]] = {}
    expectations: Sequence[Expectation] = ()
    pinned: SourceTree | None = None
    protocol: Protocol = Protocol.ICMP
    # Whether every two sources can be found apart. A daemon would have to probe more of their paths.
    judges_all_pairs: bool = False


class Conclusion(NamedTuple):
    topology: Topology
    events: list[Event]
    outcomes: tuple[Outcome, ...]
    quartets: Counter[str]


class Analyzer:
    def __init__(self, options: Options) -> None:
        self.alias_cache = AliasCache()
        self.detector = JoinChanges(options.confirm_rounds)
        self.drift = Drift(options.confirm_rounds)
        self.incidents = Incidents()
        self.standings = Breaches()
        self.changes: dict[Kind, dict[Pair, Changes]] = {"join": {}, "merge": {}, "sharing": {}}
        self._traces: Mapping[Pair, Trace] = {}
        self._owners: GraphOwners | None = None
        self.configure(options)

    def configure(self, options: Options) -> None:
        self.options = options
        aliases = [*options.aliases, *options.routers.values()]
        self.routers = Routers(self.alias_cache, aliases, options.protocol, active=options.active)
        self.detector.confirm_rounds = self.drift.confirm_rounds = options.confirm_rounds
        self.comparisons = Comparisons(self.alias_cache, options.protocol, active=options.active)
        self.builder = TopologyBuilder(
            ALGORITHMS[options.algorithm], options.pinned, options.judges_all_pairs
        )
        self.expectations = Expectations(options.expectations, options.routers)
        self._roster: object = None

    def compare(self, seen: Observation, *, thorough: bool) -> list[str]:
        """Bring the graph and the matches up to date, and name the receivers that were matched anew."""
        return self._match(seen, thorough)[1]

    def describe(self, seen: Observation) -> Topology:
        """With no judgement of changes."""
        seen, _ = self._match(seen, thorough=True)
        return self._build(seen, self._matches(seen), Counter())

    def sketch(self, seen: Observation) -> Conclusion:
        """From the matches as they are, some of which wait for tests. It settles no expectation."""
        seen, _ = self._match(replace(seen, is_provisional=True), thorough=False)
        graph, matches = self.routers.graph, self._matches(seen)
        outcomes = tuple(
            each._replace(broken=None)
            for each, _ in self.expectations.check(seen, graph, matches, self._owners_in(seen))
        )
        return Conclusion(self._build(seen, matches, Counter()), [], outcomes, Counter())

    def place(self, seen: Observation) -> Placements:
        """Run the algorithm, and no more."""
        seen, _ = self._match(seen, thorough=True)
        return self.builder.placer.run(seen, self.routers.graph, self._matches(seen))

    def conclude(self, seen: Observation, now: float) -> Conclusion:
        seen, _ = self._match(seen, thorough=True)
        graph, matches = self.routers.graph, self._matches(seen)
        quartets: Counter[str] = Counter()
        topology = self._build(seen, matches, quartets)

        roster = (seen.sources, list(seen.receivers))
        if seen.renewed or roster != self._roster:
            self._roster = roster
            self.detector.forget(seen)
            for kind, counts in self.changes.items():
                self.changes[kind] = {pair: each for pair, each in counts.items() if pair in topology.joins}
        changed = {
            pair
            for pair, new in seen.traces.items()
            if (old := self._traces.get(pair, new)) is not new
            and _is_disturbed(old, new, seen.other_flows.get(pair, ()))
        }
        suspected = self.detector.pending_receivers
        former = {pair: old for pair, old in self.incidents.former_traces.items() if pair[1] in suspected}
        self.incidents.former_traces = {
            pair: self._traces[pair] for pair in (*changed, *seen.shifted) if pair in self._traces
        } | former
        self._traces = seen.traces
        moves = self.detector.judge(seen, graph, matches, changed)
        for kind, source, receiver in (move.key for move in moves):
            total = self.changes[kind].get((source, receiver), Changes()).total
            self.changes[kind][source, receiver] = Changes(total + 1, now)
        self.drift.judge(seen)
        events = self.incidents.events(moves, seen, graph, now, self.options.confirm_rounds + 2)
        checked = self.expectations.check(seen, graph, matches, self._owners_in(seen))
        outcomes = self.standings.update(checked, self.options.expectations, self.options.confirm_rounds)
        return Conclusion(topology, events, outcomes, quartets)

    def _build(
        self, seen: Observation, matches: Mapping[str, ReceiverMatches], quartets: Counter[str]
    ) -> Topology:
        topology = self.builder.build(seen, self.routers.graph, matches, quartets)
        owners = self._owners_in(seen)
        return topology._replace(owners=owners) if owners else topology

    def _owners_in(self, seen: Observation) -> GraphOwners | None:
        graph, known = self.routers.graph, self._owners
        if seen.origins is None:
            self._owners = None
        elif not (known and known.graph is graph and known.origins is seen.origins):
            self._owners = GraphOwners(graph, seen.origins, seen.traces, seen.other_flows)
        return self._owners

    def _matches(self, seen: Observation) -> dict[str, ReceiverMatches]:
        return {receiver: self.comparisons.by_receiver[receiver] for receiver in seen.receivers}

    def _match(self, seen: Observation, thorough: bool) -> tuple[Observation, list[str]]:
        also = self.expectations.pairs(seen.sources, seen.receivers)
        seen = self.routers.update(seen, also)
        if self.options.judges_all_pairs and self.options.active and len(seen.sources) > 2:
            also = {name: [*also.get(name, ()), *all_pairs(seen.sources)] for name in seen.receivers}
        self.builder.compared = also
        return seen, self.comparisons.update(seen, self.routers.graph, also, thorough=thorough)


def _is_disturbed(old: Trace, new: Trace, ecmp_paths: Sequence[Trace]) -> bool:
    """A second address at a hop is no conflict, but it may be the first sign of a new route."""
    return has_been_left(old, new, ecmp_paths) or any(hop.others for hop in old.hops + new.hops)
