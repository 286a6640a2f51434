"""Turning moves into events, and grouping those that one routing change caused."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from monitord.changes.joins import Key, Move
from monitord.changes.observed_join import event_place
from monitord.changes.shared_routers import growth
from monitord.model.events import Event
from monitord.model.report import Pair
from monitord.sharing.observation import Observation
from probes.addresses import mates
from probes.forks import has_been_left
from probes.interfaces import interface_key
from probes.model import Trace
from probes.routers.graph import RouterGraph

_Clue = tuple[str, str]


@dataclass
class _Incident:
    id: int
    clues: set[_Clue]
    keys: set[Key]
    rounds_open: int


class Incidents:
    """Moves belong together when their paths left, or took, the same link or router."""

    def __init__(self) -> None:
        self.next_id = 1
        self.former_traces: dict[Pair, Trace] = {}  # of the paths whose change is still being judged
        self._open: list[_Incident] = []

    def events(
        self, moves: list[Move], seen: Observation, graph: RouterGraph, now: float, rounds_open: int
    ) -> list[Event]:
        """Call once a round. An incident takes in moves that are confirmed up to `rounds_open` later."""
        for incident in self._open:
            incident.rounds_open -= 1
        self._open = [incident for incident in self._open if incident.rounds_open >= 0]
        # A first merge that is with the primary before and after is the join itself.
        moves = [m for m in moves if m.key[0] != "merge" or {m.old.other, m.new.other} != {seen.sources[0]}]
        if not moves:
            return []
        import networkx as nx  # slow to import, and needed only once something has moved

        clues = [self._clues(move, seen, graph) for move in moves]
        related: nx.Graph[int | _Clue] = nx.Graph()
        related.add_edges_from((place, clue) for place, found in enumerate(clues) for clue in found)
        events = []
        for group in nx.connected_components(related):
            places = sorted(node for node in group if isinstance(node, int))
            keys = {moves[place].key for place in places}
            incident = self._incident_for(set().union(*(clues[place] for place in places)), keys, rounds_open)
            for place in places:
                rerouted = self._reroutes(moves[place], seen)
                events.append(_event(moves[place], rerouted, graph, self.next_id, incident.id, now))
                self.next_id += 1
        return events

    def _incident_for(self, clues: set[_Clue], keys: set[Key], rounds_open: int) -> _Incident:
        for incident in self._open:
            if incident.clues & clues and not incident.keys & keys:
                incident.clues |= clues
                incident.keys |= keys
                return incident
        self._open.append(_Incident(self.next_id, clues, keys, rounds_open))
        return self._open[-1]

    def _clues(self, move: Move, seen: Observation, graph: RouterGraph) -> set[_Clue]:
        clues = {("receiver", " ".join((move.key[2], *move.old.router, "to", *move.new.router)))}
        for source, (old, new) in self._reroutes(move, seen).items():
            before, after = _marks(source, old, graph), _marks(source, new, graph)
            clues |= {("left", mark) for mark in before - after} | {("took", mark) for mark in after - before}
        return clues

    def _reroutes(self, move: Move, seen: Observation) -> dict[str, tuple[Trace, Trace]]:
        """The paths that changed, before and after. A merge may be with another source than it was."""
        receiver, newcomer = move.key[2], move.new.sides[1]
        before = {newcomer.source: self.former_traces.get((newcomer.source, receiver), newcomer.trace)}
        before |= dict(move.old.sides)
        traces = {source: (old, seen.traces.get((source, receiver), old)) for source, old in before.items()}
        left = {
            source: (old, new)
            for source, (old, new) in traces.items()
            if has_been_left(old, new, seen.other_flows.get((source, receiver), ()))
        }
        # A silent router may have taken the place of one that answers.
        return left or {
            source: (old, new) for source, (old, new) in traces.items() if _silences(old) != _silences(new)
        }


def _silences(trace: Trace) -> list[int]:
    return [ttl for ttl, hop in enumerate(trace.hops, 1) if hop.address is None]


def _marks(source: str, trace: Trace, graph: RouterGraph) -> set[str]:
    """The trace's routers, and its links named alike from either end."""
    addresses = [hop.address for hop in trace.hops if hop.address]
    links = {"link " + min([address, *mates(address)[:1]]) for address in addresses}
    return links | {graph.proven_key(interface_key(source, address)) for address in addresses}


def _event(
    move: Move, rerouted: Collection[str], graph: RouterGraph, event_id: int, incident: int, now: float
) -> Event:
    kind, source, receiver = move.key
    own, theirs = source in rerouted, any(each != source for each in rerouted)
    other: Literal["primary", "other"] = "other" if kind == "merge" else "primary"
    shared = growth(move.old, move.new, move.most_shared)
    return Event(
        id=event_id,
        incident=incident,
        time=now,
        kind=kind,
        source=source,
        receiver=receiver,
        shared=shared or "same",
        certain=shared is not None,
        moved="both" if own and theirs else "source" if own else other,
        before=event_place(move.old, graph),
        after=event_place(move.new, graph),
    )
