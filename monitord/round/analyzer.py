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
from monitord.changes.recorder import ChangeRecorder
from monitord.config import Expectation
from monitord.inference import ALGORITHMS
from monitord.model.changes import Change
from monitord.model.doubts import Effect
from monitord.model.events import Event, Kind
from monitord.model.networks import Owners
from monitord.model.pairs import PairResult, Sources, Standing
from monitord.model.report import Changes, Outcome, Pair, Topology
from monitord.owners.graph_owners import GraphOwners
from monitord.sharing.comparisons import Comparisons
from monitord.sharing.exemptions import Listed
from monitord.sharing.expectations import Expectations, pair_of
from monitord.sharing.observation import Observation
from monitord.sharing.placer import Placer
from monitord.sharing.receiver_matches import ReceiverMatches
from monitord.sharing.results import PairResults, judged_pairs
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
    own: Sequence[str] = ()


class Conclusion(NamedTuple):
    topology: Topology
    events: list[Event]
    outcomes: tuple[Outcome, ...]
    quartets: Counter[str]
    changes: tuple[Change, ...] = ()


class Analyzer:
    def __init__(self, options: Options) -> None:
        self.alias_cache = AliasCache()
        self.joins = JoinChanges(options.confirm_rounds)
        self.drift = Drift(options.confirm_rounds)
        self.incidents = Incidents()
        self.breaches = Breaches()
        self.recorder = ChangeRecorder(options.confirm_rounds)
        self.moves: dict[Kind, dict[Pair, Changes]] = {"join": {}, "merge": {}, "sharing": {}}
        self.traces: Mapping[Pair, Trace] = {}  # of the last conclusion
        self._owners: GraphOwners | None = None
        self.configure(options)

    def configure(self, options: Options) -> None:
        self.options = options
        aliases = [*options.aliases, *options.routers.values()]
        self.routers = Routers(self.alias_cache, aliases, options.protocol, active=options.active)
        self.joins.confirm_rounds = self.drift.confirm_rounds = options.confirm_rounds
        self.recorder.states.confirm_rounds = options.confirm_rounds
        self.comparisons = Comparisons(self.alias_cache, options.protocol, active=options.active)
        self.placer = Placer(ALGORITHMS[options.algorithm], options.pinned)
        self._results, self._builder = PairResults(Listed(options.own, options.routers)), TopologyBuilder()
        self.expectations = Expectations(options.expectations, options.routers, options.own)
        self._roster: object = None
        self._compared: Observation | None = None

    def compare(self, seen: Observation, *, thorough: bool) -> list[str]:
        """Bring the graph and the matches up to date, and name the receivers that were matched anew."""
        self._compared, updated = self._match(seen, thorough)
        return updated

    def paths_to_explore(self) -> dict[str, set[str]]:
        """By source, the receivers toward which a verdict or an expectation turns only on other flows.

        It goes by the last `compare`.
        """
        seen, self._compared = self._compared, None
        assert seen is not None
        self._published_owners(seen)
        graph, pairs = self.routers.graph, self.pairs(seen.sources)
        results = self._results.update(pairs, seen, graph, self._owners, self._matches(seen))
        distinct = {id(each): each for each in results.values()}
        doubted = {
            key: [pair for pair, result in each.pairs.items() if result.doubt(Effect.OTHER_FLOWS)]
            for key, each in distinct.items()
        }
        if not any(doubted.values()):
            return {}
        wanted: dict[str, set[str]] = {}
        named = {each.name: pair_of(each, seen.sources) for each in self.options.expectations}
        checked = self.expectations.check(seen.sources, results, graph, self._owners)
        unbroken = {
            (named[each.expectation], each.receiver)
            for each, is_fresh in checked
            if is_fresh and not each.broken
        }
        for receiver, each in results.items():
            for pair in doubted[id(each)]:
                if _turns_on_other_flows(each.pairs[pair]) or (pair, receiver) in unbroken:
                    for source in pair:
                        wanted.setdefault(source, set()).add(receiver)
        return wanted

    def describe(self, seen: Observation) -> Topology:
        """With no judgement of changes."""
        return self._build(self._match(seen, thorough=True)[0])[0]

    def sketch(self, seen: Observation) -> Conclusion:
        """From the matches as they are, some of which wait for tests. It settles no expectation."""
        seen, _ = self._match(replace(seen, is_provisional=True), thorough=False)
        topology, _ = self._build(seen)
        outcomes = tuple(each._replace(broken=None) for each, _ in self._check_expectations(seen, topology))
        return Conclusion(topology, [], outcomes, Counter())

    def conclude(self, seen: Observation, now: float, *, is_a_round: bool = True) -> Conclusion:
        """What is not a round of its own, as the stored one is at a start, changes no state."""
        seen, _ = self._match(seen, thorough=True)
        topology, quartets = self._build(seen)
        events = self._confirm_moves(seen, topology, now)
        checked = self._check_expectations(seen, topology)
        outcomes = self.breaches.update(checked, self.options.expectations, self.options.confirm_rounds)
        if not is_a_round:
            self.recorder.states.resume_from(seen.traces)
            return Conclusion(topology, events, outcomes, quartets)
        changes = self.recorder.record(seen, topology, self.options.expectations, checked, now)
        return Conclusion(topology, events, outcomes, quartets, changes)

    def ttls_in_doubt(self) -> dict[Pair, set[int]]:
        """Where to probe, to confirm the changes that are pending."""
        found = self.joins.ttls_in_doubt()
        for pair, ttls in self.recorder.states.ttls_in_doubt(self.traces).items():
            found.setdefault(pair, set()).update(ttls)
        return found

    def pairs(self, sources: Sequence[str]) -> tuple[Sources, ...]:
        return judged_pairs(sources, (pair_of(each, sources) for each in self.options.expectations))

    def _confirm_moves(self, seen: Observation, topology: Topology, now: float) -> list[Event]:
        graph, matches = self.routers.graph, self._matches(seen)
        roster = (seen.sources, list(seen.receivers))
        if seen.renewed or roster != self._roster:
            self._roster = roster
            self.joins.forget(seen)
            for kind, counts in self.moves.items():
                self.moves[kind] = {pair: each for pair, each in counts.items() if pair in topology.joins}
        changed = {
            pair
            for pair, new in seen.traces.items()
            if (old := self.traces.get(pair, new)) is not new
            and _is_disturbed(old, new, seen.other_flows.get(pair, ()))
        }
        suspected = self.joins.pending_receivers
        former = {pair: old for pair, old in self.incidents.former_traces.items() if pair[1] in suspected}
        self.incidents.former_traces = {
            pair: self.traces[pair] for pair in (*changed, *seen.shifted) if pair in self.traces
        } | former
        self.traces = seen.traces
        moves = self.joins.judge(seen, graph, matches, changed)
        for kind, source, receiver in (move.key for move in moves):
            total = self.moves[kind].get((source, receiver), Changes()).total
            self.moves[kind][source, receiver] = Changes(total + 1, now)
        self.drift.judge(seen)
        return self.incidents.events(moves, seen, graph, now, self.options.confirm_rounds + 2)

    def _check_expectations(self, seen: Observation, topology: Topology) -> list[tuple[Outcome, bool]]:
        return self.expectations.check(seen.sources, topology.results, self.routers.graph, self._owners)

    def _build(self, seen: Observation) -> tuple[Topology, Counter[str]]:
        """With the quartets that the algorithm asked."""
        graph, matches, pairs = self.routers.graph, self._matches(seen), self.pairs(seen.sources)
        owners = self._published_owners(seen)
        results = self._results.update(pairs, seen, graph, self._owners, matches)
        placements = self.placer.run(seen, graph, matches)
        topology = self._builder.build(seen, pairs, results, placements, graph.router_map, owners)
        return topology, placements.quartets.copy()

    def _published_owners(self, seen: Observation) -> Owners:
        graph, known = self.routers.graph, self._owners
        if seen.origins is None:
            self._owners = None
            return Owners()
        if not (known and known.graph is graph and known.origins is seen.origins):
            known = self._owners = GraphOwners(graph, seen.origins, seen.traces, seen.other_flows)
        return known.published(frozenset(filter(None, seen.receivers.values())))

    def _matches(self, seen: Observation) -> dict[str, ReceiverMatches]:
        return {receiver: self.comparisons.by_receiver[receiver] for receiver in seen.receivers}

    def _match(self, seen: Observation, thorough: bool) -> tuple[Observation, list[str]]:
        seen = self.routers.update(seen, self.expectations.pairs(seen.sources, seen.receivers))
        return seen, self.comparisons.update(
            seen, self.routers.graph, self.pairs(seen.sources), thorough=thorough
        )


def _turns_on_other_flows(result: PairResult) -> bool:
    """They hold the verdict up, or could overturn an "apart" that rests on the flows seen."""
    if result.verdict.standing is Standing.APART:
        return any(each.kind.effect is Effect.OTHER_FLOWS and not each.within for each in result.doubts)
    return result.verdict.doubt is not None and result.verdict.doubt.kind.effect is Effect.OTHER_FLOWS


def _is_disturbed(old: Trace, new: Trace, ecmp_paths: Sequence[Trace]) -> bool:
    """A second address at a hop is no conflict, but it may be the first sign of a new route."""
    return has_been_left(old, new, ecmp_paths) or any(hop.others for hop in old.hops + new.hops)
