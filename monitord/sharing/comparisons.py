"""The matches between sources, for each receiver, kept for as long as nothing they rest on changes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from monitord.inference.merge import Tail, first_merges
from monitord.model.pairs import Sources
from monitord.sharing.observation import Observation
from monitord.sharing.receiver_matches import FlowMatches, Inputs, ReceiverMatches, route_of
from probes.interfaces import Side
from probes.match import Match
from probes.model import Protocol, Trace
from probes.routers.evidence.alias_cache import AliasCache
from probes.routers.graph import RouterGraph
from probes.routers.matching import match, readings
from probes.routers.matching.alias_test_plan import AliasTestPlan


class Comparisons:
    def __init__(self, alias_cache: AliasCache, protocol: Protocol, *, active: bool) -> None:
        self.by_receiver: dict[str, ReceiverMatches] = {}
        self._alias_cache = alias_cache
        self._protocol = protocol
        self._active = active
        self._given: object = None
        self._by_name: dict[str, tuple[dict[str, Trace], dict[str, Sequence[Trace]]]] = {}

    def update(
        self,
        seen: Observation,
        graph: RouterGraph,
        pairs: Sequence[Sources],
        *,
        thorough: bool,
    ) -> list[str]:
        """Match again where traces changed or tests were awaited, and name those receivers.

        `thorough` also redoes what a newer graph may have outdated. `pairs` are compared in full.
        """
        for gone in self.by_receiver.keys() - seen.receivers.keys():
            del self.by_receiver[gone]
        updated, changed_since = [], cache(graph.keys_changed_since)
        models: dict[Hashable, ReceiverMatches | None] = {}  # by route; None where each must be matched alone
        routes: dict[Hashable, Hashable] = {}
        for receiver, inputs in self._inputs(seen).items():
            known = self.by_receiver.get(receiver)
            is_unchanged = known is not None and known.inputs == inputs
            route = known.route if known and is_unchanged else route_of(inputs)
            route = routes.setdefault(route, route)
            if model := models.get(route):
                found = known if known and is_unchanged and known.model is model else model.copy_for(inputs)
                found.graph = model.graph
            else:
                found = ReceiverMatches(inputs, route, graph, {})
                found = self._revised(known, found, seen, changed_since, pairs, thorough)
                if route and route not in models:
                    # Until the first of them has its tests' results, the others have nothing to add.
                    is_a_model = (found.is_waiting and not thorough) or found.holds_for_its_neighbours
                    models[route] = found if is_a_model else None
            if found is not known:
                self.by_receiver[receiver] = found
                updated.append(receiver)
        return updated

    def _inputs(self, seen: Observation) -> Mapping[str, Inputs]:
        given = (list(seen.receivers), seen.traces, seen.other_flows)
        if given != self._given:
            self._given, self._by_name = given, {name: ({}, {}) for name in seen.receivers}
            for (source, receiver), trace in seen.traces.items():
                if receiver in self._by_name:
                    self._by_name[receiver][0][source] = trace
            for (source, receiver), flows in seen.other_flows.items():
                if receiver in self._by_name:
                    self._by_name[receiver][1][source] = flows
        return self._by_name

    def _revised(
        self,
        known: ReceiverMatches | None,
        new: ReceiverMatches,
        seen: Observation,
        changed_since: Callable[[RouterGraph], set[str]],
        pairs: Sequence[Sources],
        thorough: bool,
    ) -> ReceiverMatches:
        """`known` if it still holds. If not, `new` is filled in, with what can be kept of it."""
        graph, reusable = new.graph, {}
        if known and not known.model:
            is_current = known.graph is graph
            if known.inputs == new.inputs and (is_current or not (thorough or known.is_waiting)):
                return known
            outdated = {
                source
                for source in seen.sources
                if any(
                    now.get(source) != then.get(source)
                    for now, then in zip(new.inputs, known.inputs, strict=True)
                )
            }
            is_review = thorough and not is_current
            if is_review:
                outdated |= _crossing(changed_since(known.graph), new.inputs, graph)
            reusable = {
                pair: flow_matches
                for pair, flow_matches in known.flow_matches.items()
                if outdated.isdisjoint(pair)
                and not any(each.wanted or (is_review and each.has_doubts) for each in flow_matches)
                and (flow_matches or not is_review)
            }
            if is_review and not outdated and len(reusable) == len(known.flow_matches):
                known.graph = graph
                return known
            new.graph = known.graph if reusable and not is_review else graph
        self._match_all(new, reusable, seen, graph, pairs)
        return new

    def _match_all(
        self,
        found: ReceiverMatches,
        reusable: Mapping[Sources, FlowMatches],
        seen: Observation,
        graph: RouterGraph,
        pairs: Sequence[Sources],
    ) -> None:
        made: dict[Sources, FlowMatches] = {}

        def test_plan(destination: str) -> AliasTestPlan:
            return AliasTestPlan(graph, self._alias_cache, destination, self._protocol, seen.testers)

        plan_tests = test_plan if self._active else None

        def compare(source: str, other: str) -> Tail | None:
            pair = (source, other)
            if pair not in made:
                flow_matches = reusable.get(pair)
                if flow_matches is None:
                    tail_only = pair not in pairs  # all that a first merge needs
                    flow_matches = _match_flows(pair, found.inputs, graph, plan_tests, tail_only=tail_only)
                made[pair] = flow_matches
                found.is_waiting |= any(each.wanted for each in flow_matches)
            return _tail_of(made[pair][0]) if made[pair] else None

        found.flow_matches, found.merges_with = made, first_merges(seen.sources, compare)
        found.merge_pairs = tuple(made)
        for source, other in pairs:
            compare(source, other)


def _match_flows(
    pair: Sources,
    inputs: Inputs,
    graph: RouterGraph,
    plan_tests: Callable[[str], AliasTestPlan] | None,
    *,
    tail_only: bool,
) -> FlowMatches:
    """`plan_tests` starts a plan of alias tests toward an address. Without it, no test is asked for."""
    source, other = pair
    traces, other_flows = inputs
    ours, theirs = traces.get(source), traces.get(other)
    if ours is None or theirs is None:
        return ()

    def paired(one: Trace, another: Trace, active: bool = True) -> Match | None:
        test_plan = plan_tests(one.destination) if plan_tests and active else None
        return match(Side(source, one), Side(other, another), graph, test_plan, tail_only=tail_only)

    main = paired(ours, theirs)
    if main is None:
        return ()
    if not (other_flows or any(hop.others for hop in ours.hops + theirs.hops)):
        return (main,)
    # Tests sent through a per-packet balancer prove nothing, so other readings go without.
    others = [
        paired(one, another, active=False)
        for one in readings(ours)
        for another in readings(theirs)
        if one is not ours or another is not theirs
    ]
    our_ecmp_paths, their_ecmp_paths = (other_flows.get(each, ()) for each in pair)
    others += [paired(ecmp_path, theirs) for ecmp_path in our_ecmp_paths] + [
        paired(ours, ecmp_path) for ecmp_path in their_ecmp_paths
    ]
    others += [
        paired(one, another) for one in our_ecmp_paths for another in their_ecmp_paths if not tail_only
    ]
    return (main, *filter(None, others))


class _Tail(NamedTuple):
    least: int
    likeliest: int
    most: int


def _tail_of(match: Match) -> Tail:
    """A trace that ends early shortens the common tail, but the merge is no later for that."""
    if match.is_complete or not match.likeliest:
        return match
    ours, theirs = (len(side.trace.hops) + 1 - end for side, end in zip(match.sides, match.ends, strict=True))
    # Merges are ranked along our path, and told apart along theirs.
    return _Tail(match.least + theirs, match.likeliest + ours, match.most + theirs)


def _crossing(keys: set[str], inputs: Inputs, graph: RouterGraph) -> set[str]:
    """The sources whose paths to the receiver cross one of these interfaces."""
    traces, other_flows = inputs
    return {
        source
        for source, main in (traces.items() if keys else ())
        for trace in (main, *other_flows.get(source, ()))
        if any(each.key in keys for each in graph.interfaces.path(Side(source, trace)))
    }
