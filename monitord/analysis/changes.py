"""Telling a join that has moved from noise. Nothing is a change unless some path positively changed."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from monitord.analysis.comparisons import Ballots, ReceiverMatches
from monitord.analysis.observation import Observation
from monitord.analysis.sharing import shares_other_routers
from monitord.analysis.sighting import Sighting, has_moved
from monitord.events import Kind
from monitord.snapshot import Pair
from probes.graph import RouterGraph
from probes.matching import Match
from probes.routes import conflicting_ttls

Key = tuple[Kind, str, str]  # kind, source, receiver. A join's baseline serves for its sharing too

_UNSETTLED_ROUNDS = 5  # how long a baseline waits for an answer that is sharp enough to compare
_BALANCED_ROUNDS = 12  # longer than a tracer takes to forget balancing that has stopped
_BALANCED_PLACES = 16


class Move(NamedTuple):
    key: Key
    old: Sighting
    new: Sighting


@dataclass(slots=True)
class Suspicion:
    """Kept for a join from the round in which one of its paths changes, until it is settled."""

    suspect: Sighting | None = None  # where it seems to have moved to
    rounds: int = 0  # in a row that showed the suspect
    on_known_flows: bool = False  # flows that used to join at the baseline now join at the suspect
    unsettled_rounds: int = 0


@dataclass(slots=True)
class Balancing:
    """Only recordings vary their flows. These are the ones seen at the baseline, and where others went."""

    flows: tuple[set[int], set[int]]
    places: list[Sighting] = field(default_factory=list)


class ChangeDetector:
    def __init__(self, confirm_rounds: int) -> None:
        self.confirm_rounds = confirm_rounds
        self.baselines: dict[Key, Sighting] = {}
        self.suspicions: dict[Key, Suspicion] = {}
        self._balancing: dict[Key, Balancing] = {}
        self._judged: dict[str, ReceiverMatches] = {}

    def forget(self, seen: Observation) -> None:
        """Drop the baselines of pairs that are gone, or whose paths start afresh."""
        renewed, sources = set(seen.renewed), set(seen.sources)
        for key, baseline in list(self.baselines.items()):
            kind, source, receiver = key
            if (
                receiver not in seen.receivers
                or not {source, baseline.other} <= sources
                or source == seen.sources[0]
                or (kind == "join" and baseline.other != seen.sources[0])
                or not renewed.isdisjoint([(source, receiver), (baseline.other, receiver)])
            ):
                for table in (self.baselines, self.suspicions, self._balancing):
                    table.pop(key, None)
        self._judged.clear()

    def judge(
        self,
        seen: Observation,
        graph: RouterGraph,
        matches: dict[str, ReceiverMatches],
        changed: Collection[Pair],
    ) -> list[Move]:
        """`changed` holds the paths that positively differ from the round before."""
        self._graph = graph
        disturbed = {receiver for _, receiver in changed}
        suspected = {key[2] for key in self.suspicions}
        moves = []
        for receiver, found in matches.items():
            if self._judged.get(receiver) is found and receiver not in suspected:
                continue
            self._judged[receiver] = found
            for source in seen.sources[1:]:
                merge = found.merges.get(source)
                kinds: tuple[tuple[Kind, str], ...] = (
                    ("join", seen.sources[0]),
                    ("merge", merge.other if merge else ""),
                )
                for kind, other in kinds:
                    key = (kind, source, receiver)
                    touched = (source, receiver) in changed or (other, receiver) in changed
                    if key in self.baselines and (touched or (kind == "merge" and receiver in disturbed)):
                        self.suspicions.setdefault(key, Suspicion())
                    ballots = found.ballots.get((source, other))
                    waiting = found.is_waiting if kind == "merge" else bool(ballots and ballots[0].wanted)
                    if ballots and not waiting and (move := self._judge(key, ballots, seen)):
                        moves.append(move)
        return moves

    def _judge(self, key: Key, ballots: Ballots, seen: Observation) -> Move | None:
        suspicion, new = self.suspicions.get(key), Sighting.of(ballots)
        if suspicion is None:
            if not any(
                hop.inferred for step in ballots[0].decisive_steps() for hop in ballots[0].hops_at(step)
            ):
                self._adopt(key, new)
            return None
        if not _was_checked(ballots[0], key[2], seen):
            return None
        old = self.baselines[key]
        moved = self._differs(key, old, new)
        # Routes that change during a trace look like balancing for a while, so keep the baseline.
        newly_balanced = bool(new.elsewhere) and not old.elsewhere
        if newly_balanced and not moved:
            moved = None
        balancing = self._balancing.get(key) or Balancing(({old.flows[0]}, {old.flows[1]}))
        if moved and all(self._differs(key, place, new) for place in balancing.places):
            if not has_moved(old, new, self._graph) and not _was_heard_above(old, new, key[2], seen):
                return None
            return self._suspect(key, suspicion, new, balancing)
        self._acquit(key, suspicion, balancing)
        suspicion.unsettled_rounds += moved is None
        patience = _BALANCED_ROUNDS if newly_balanced else _UNSETTLED_ROUNDS
        has_waited = moved is None and suspicion.unsettled_rounds > patience
        if moved is False or (has_waited and (new.shows_a_join or not old.shows_a_join)):
            self._adopt(key, new)
        return None

    def _suspect(self, key: Key, suspicion: Suspicion, new: Sighting, balancing: Balancing) -> Move | None:
        if suspicion.suspect and self._differs(key, suspicion.suspect, new):
            self._acquit(key, suspicion, balancing)
        suspicion.suspect = new
        suspicion.rounds += 1
        suspicion.on_known_flows |= all(
            flow in known for flow, known in zip(new.flows, balancing.flows, strict=True)
        )
        if suspicion.rounds < self.confirm_rounds or not suspicion.on_known_flows:
            return None
        old = self.baselines.pop(key)
        move = Move(key if has_moved(old, new, self._graph) else ("sharing", *key[1:]), old, new)
        self._balancing.pop(key, None)
        self._adopt(key, new)
        return move

    def _acquit(self, key: Key, suspicion: Suspicion, balancing: Balancing) -> None:
        """The suspect did not last. If only new flows showed it, it is where load balancing sends those."""
        if suspicion.suspect and not suspicion.on_known_flows:
            balancing.places = [*balancing.places, suspicion.suspect][-_BALANCED_PLACES:]
            self._balancing[key] = balancing
        suspicion.suspect, suspicion.rounds, suspicion.on_known_flows = None, 0, False

    def _adopt(self, key: Key, new: Sighting) -> None:
        old = self.baselines.get(key)
        if old and old.flows != new.flows:
            balancing = self._balancing.setdefault(key, Balancing(({old.flows[0]}, {old.flows[1]})))
            for known, flow in zip(balancing.flows, new.flows, strict=True):
                known.add(flow)
        self.baselines[key] = new
        self.suspicions.pop(key, None)

    def _differs(self, key: Key, old: Sighting, new: Sighting) -> bool | None:
        verdicts = [has_moved(old, new, self._graph)]
        if key[0] == "join":
            verdicts.append(shares_other_routers(old, new, self._graph))
        return any(verdicts) or (None if None in verdicts else False)

    def ttls_in_doubt(self) -> dict[Pair, set[int]]:
        """Where to probe to confirm a change above a join, which checks of the join itself do not show."""
        found: dict[Pair, set[int]] = {}
        for key, suspicion in self.suspicions.items():
            if suspicion.suspect and not has_moved(self.baselines[key], suspicion.suspect, self._graph):
                for source, ttls in _changed_ttls(self.baselines[key], suspicion.suspect).items():
                    found.setdefault((source, key[2]), set()).update(ttls)
        return found


def _changed_ttls(old: Sighting, new: Sighting) -> dict[str, list[int]]:
    """For each source whose path changed, the hops that show it."""
    return {
        after.source: ttls
        for before, after in zip(old.sides, new.sides, strict=True)
        if (
            ttls := [
                each for each in conflicting_ttls(before.trace, after.trace) if each <= len(after.trace.hops)
            ]
        )
    }


def _was_heard_above(old: Sighting, new: Sighting, receiver: str, seen: Observation) -> bool:
    changed = _changed_ttls(old, new).items()
    return all(any(seen.was_heard((source, receiver), ttl) for ttl in ttls) for source, ttls in changed)


def _was_checked(match: Match, receiver: str, seen: Observation) -> bool:
    """Whether this round heard from the hops that the match turns on, on both paths."""
    for place, side in enumerate((match.ours, match.theirs)):
        pair = (side.source, receiver)
        ttls = [
            match.ttls_at(step)[place]
            for step in match.decisive_steps()
            if match.hops_at(step)[place].address
        ]
        if pair in seen.stale or not all(seen.was_heard(pair, ttl) for ttl in ttls):
            return False
    return True
