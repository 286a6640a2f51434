"""Confirming, over the rounds, that a join has moved. Nothing is a change unless some route changed."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from monitord.changes.moving import can_be_compared, has_moved
from monitord.changes.places import (
    OldPlace,
    contradict_outright,
    differs,
    is_on_another_ecmp_path,
    most_shared_by_any_flows,
    observed_join,
    old_place,
)
from monitord.model.doubts import Effect
from monitord.model.events import Kind
from monitord.model.memory import ObservedJoin
from monitord.model.report import Pair
from monitord.sharing.observation import Observation
from monitord.sharing.receiver_matches import FlowMatches, ReceiverMatches
from probes.match import Match
from probes.routers.graph import RouterGraph
from probes.routes import changed_ttls
from probes.splicing import probed_ttl

Key = tuple[Kind, str, str]  # kind, source, receiver. A join's baseline serves for its sharing too

_UNSETTLED_ROUNDS = 6  # how long a baseline waits for an answer that is sharp enough to compare


class Move(NamedTuple):
    key: Key
    old: ObservedJoin
    new: ObservedJoin
    most_shared: int = 0  # by any two flows, where there are several


@dataclass(slots=True)
class PendingChange:
    """Kept for a join from the round in which one of its paths is rerouted, until it is settled."""

    candidate: ObservedJoin | None = None  # where it seems to have moved to
    rounds: int = 0  # in a row that showed the candidate
    signs: dict[Pair, list[int]] = field(default_factory=dict)  # TTLs that show a change away from the join
    unsettled_rounds: int = 0
    is_faint: bool = False  # the only sign is that a hop fell silent, or started to answer


class JoinChanges:
    def __init__(self, confirm_rounds: int) -> None:
        self.confirm_rounds = confirm_rounds
        # Until a change is pending, a baseline may be that of a receiver which is reached alike.
        self.baselines: dict[Key, ObservedJoin] = {}
        self.pending: dict[Key, PendingChange] = {}
        # Where a join was when its main flow went over to another branch, and other flows still join.
        self._former: dict[Key, ObservedJoin] = {}
        self._judged: dict[str, ReceiverMatches] = {}

    @property
    def pending_receivers(self) -> set[str]:
        return {receiver for _, _, receiver in self.pending}

    def forget(self, seen: Observation) -> None:
        """Drop the baselines of pairs that are gone, or whose paths start afresh."""
        renewed, sources = set(seen.renewed), set(seen.sources)
        # Any source's new path may be the one that another now merges with first.
        disturbed = {receiver for source, receiver in renewed if (source, receiver) in seen.traces}
        for key, baseline in list(self.baselines.items()):
            kind, source, receiver = key
            if (
                receiver not in seen.receivers
                or not {source, baseline.other} <= sources
                or source == seen.sources[0]
                or (kind == "join" and baseline.other != seen.sources[0])
                or (kind == "merge" and receiver in disturbed)
                or not renewed.isdisjoint([(source, receiver), (baseline.other, receiver)])
            ):
                del self.baselines[key]
                self.pending.pop(key, None)
                self._former.pop(key, None)
        self._judged.clear()

    def judge(
        self,
        seen: Observation,
        graph: RouterGraph,
        matches: dict[str, ReceiverMatches],
        rerouted: Collection[Pair],
    ) -> list[Move]:
        """`rerouted` holds the paths that positively differ from the round before."""
        self._recall_abandoned_places(seen)
        disturbed, pending = {receiver for _, receiver in rerouted}, self.pending_receivers
        moves = []
        observe = cache(lambda found, kind, pair: observed_join(kind, pair, found, graph))
        is_measured = cache(_is_measured)
        for receiver, found in matches.items():
            if self._judged.get(receiver) is found and receiver not in pending:
                continue
            self._judged[receiver] = found
            model = found.original
            for key, other in _joins_of(found, receiver, seen):
                kind, sources = key[0], (key[1], other)
                if receiver in disturbed and (
                    kind == "merge" or any((each, receiver) in rerouted for each in sources)
                ):
                    self._watch(key, seen, is_faint=False)
                elif seen.shifted and any((each, receiver) in seen.shifted for each in sources):
                    self._watch(key, seen, is_faint=True)
                flow_matches = model.flow_matches.get(sources)
                if not flow_matches or (found.is_waiting if kind == "merge" else flow_matches[0].wanted):
                    continue
                if key not in self.pending:
                    if is_measured(model, sources):
                        self._follow(key, flow_matches, observe(model, kind, sources), graph)
                    continue
                flow_matches, new = (
                    found.flow_matches[sources],
                    observe(model, kind, sources).toward(seen.receivers[receiver]),
                )
                if _was_checked(flow_matches[0], receiver, seen) and (
                    move := self._weigh(key, new, flow_matches, seen, graph)
                ):
                    most = most_shared_by_any_flows(found, sources, receiver, seen, graph)
                    moves.append(move._replace(most_shared=most))
        return moves

    def ttls_in_doubt(self) -> dict[Pair, set[int]]:
        """Where to probe to confirm a change that checks of the new join itself do not show."""
        found: dict[Pair, set[int]] = {}
        for change in self.pending.values():
            for pair, ttls in change.signs.items():
                found.setdefault(pair, set()).update(ttls)
        return found

    def _watch(self, key: Key, seen: Observation, *, is_faint: bool) -> None:
        if key in self.baselines:
            self.baselines[key] = self.baselines[key].toward(seen.receivers[key[2]])
            change = self.pending.setdefault(key, PendingChange(is_faint=is_faint))
            change.is_faint &= is_faint
            change.unsettled_rounds = 0

    def _recall_abandoned_places(self, seen: Observation) -> None:
        """A route may change in two steps: a new branch comes, and later the old one goes."""
        for key, former in list(self._former.items()) if seen.lost_an_ecmp_path else ():
            if any((source, key[2]) in seen.lost_an_ecmp_path for source, _ in former.sides):
                self.baselines[key] = self._former.pop(key)
                self._watch(key, seen, is_faint=False)

    def _follow(self, key: Key, flow_matches: FlowMatches, new: ObservedJoin, graph: RouterGraph) -> None:
        """No route has changed, so this is a sharper view of the same join, or another flow's."""
        self._note_another_flow(key, flow_matches, new, graph)
        self.baselines[key] = new

    def _note_another_flow(
        self, key: Key, flow_matches: FlowMatches, new: ObservedJoin, graph: RouterGraph
    ) -> None:
        old = self._former.pop(key, None) or self.baselines.get(key)
        if old and len(flow_matches) > 1:
            old = old.toward(new.sides[0].trace.destination)
            if is_on_another_ecmp_path(old, new) and differs(key[0], old, new, graph):
                self._former[key] = old

    def _weigh(
        self, key: Key, new: ObservedJoin, flow_matches: FlowMatches, seen: Observation, graph: RouterGraph
    ) -> Move | None:
        change, old = self.pending[key], self.baselines[key]
        place = old_place(key[0], old, new, flow_matches, graph)
        if change.is_faint and not (len(flow_matches) == 1 and contradict_outright(old, new)):
            place = OldPlace.KEPT
        if place is OldPlace.LEFT:
            return self._confirm(key, new, seen, graph)
        change.candidate, change.rounds, change.signs = None, 0, {}
        change.unsettled_rounds += place is not OldPlace.KEPT
        patience = self.confirm_rounds if place is OldPlace.KEPT_BY_OTHER_FLOWS else _UNSETTLED_ROUNDS
        has_waited = change.unsettled_rounds >= patience
        if place is OldPlace.KEPT or (has_waited and (can_be_compared(new, old) or not old.shows_a_join)):
            self._note_another_flow(key, flow_matches, new, graph)
            self._settle(key, new)
        return None

    def _confirm(self, key: Key, new: ObservedJoin, seen: Observation, graph: RouterGraph) -> Move | None:
        """Count this round toward a move, if it heard the hops that show it."""
        change, old = self.pending[key], self.baselines[key]
        is_above = not has_moved(old, new, graph)
        sources = [each.source for each in old.sides if is_above or each.source not in dict(new.sides)]
        signs = _changed_ttls(old, key[2], seen, sources)
        change.signs = {
            pair: [probed_ttl(seen.traces[pair], ttl) for ttl in ttls] for pair, ttls in signs.items()
        }
        if not all(any(seen.was_heard(pair, ttl) for ttl in ttls) for pair, ttls in signs.items()):
            return None
        is_another = change.candidate and differs(key[0], change.candidate, new, graph)
        change.candidate, change.rounds = new, 1 if is_another else change.rounds + 1
        if change.rounds < self.confirm_rounds:
            return None
        self._former.pop(key, None)
        self._settle(key, new)
        return Move(("sharing", *key[1:]) if is_above else key, old, new)

    def _settle(self, key: Key, new: ObservedJoin) -> None:
        self.baselines[key] = new
        del self.pending[key]


def _joins_of(found: ReceiverMatches, receiver: str, seen: Observation) -> Iterator[tuple[Key, str]]:
    """Each with the source that it is with."""
    for source in seen.sources[1:]:
        yield ("join", source, receiver), seen.sources[0]
        yield ("merge", source, receiver), found.merges_with.get(source, "")


def _is_measured(found: ReceiverMatches, sources: tuple[str, str]) -> bool:
    main = found.flow_matches[sources][0]
    return not any(hop.inferred for step in main.decisive_steps() for hop in main.hops_at(step))


def _changed_ttls(
    old: ObservedJoin, receiver: str, seen: Observation, sources: list[str]
) -> dict[Pair, list[int]]:
    """For each of these sources whose path has changed since the join was observed, the hops that show it."""
    latest = [(source, trace) for source in sources if (trace := seen.traces.get((source, receiver)))]
    changed = {(source, receiver): changed_ttls(before, now) for source, before, now in old.beside(latest)}
    return {pair: ttls for pair, ttls in changed.items() if ttls}


def _was_checked(match: Match, receiver: str, seen: Observation) -> bool:
    """Whether this round heard from the routers that the match turns on, on both paths."""
    for place, side in enumerate(match.sides):
        pair = (side.source, receiver)
        steps = [step for step in match.decisive_steps() if step or not seen.doubt(pair, Effect.UNANSWERED)]
        ttls = [match.ttls_at(step)[place] for step in steps if match.hops_at(step)[place].address]
        if seen.doubt(pair, Effect.STALE) or not all(seen.was_heard(pair, ttl) for ttl in ttls):
            return False
    return True
