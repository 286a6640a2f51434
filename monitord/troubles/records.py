"""Each pair's and each hop's recent round trips and loss, and what is normal for them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from statistics import median
from typing import NamedTuple

from monitord.model.health import HopHealth, Pair, PathHealth
from monitord.model.path_table import PathTable
from monitord.model.report import Topology
from monitord.troubles.level import Level
from monitord.troubles.rerouting import LinkChanges
from probes.model import Trace
from probes.routes import conflicting_ttls
from probes.timing import Arrival, HopTiming

HopKey = tuple[str, str]  # source and address

_RECENT_ROUNDS = 16
_RECENT = (1 << _RECENT_ROUNDS) - 1
_RECENT_HOP_ROUNDS = 8
_ROUNDS_AROUND_A_MOVE = 3  # in which a change of delay is put down to it
_ROUNDS_TO_CONFIRM_A_MOVE = 30
_ROUNDS_BETWEEN_SWEEPS = 50
_FADING, _NEXT_TO_NONE = 0.98, 0.3
_HINTS_A_ROUND = 2


class Readings(NamedTuple):
    """The round trips and losses of one round, from the sources that could measure."""

    arrivals: Mapping[Pair, Arrival]
    hops: Mapping[HopKey, HopTiming]


class PathRecord:
    __slots__ = ("has_answered", "level", "losses", "lost", "probes", "rtt", "trace")

    def __init__(self) -> None:
        self.trace: Trace | None = None
        self.probes = self.lost = 0
        self.losses = 0  # a bit for each recent round that lost a probe, the latest lowest
        self.rtt: float | None = None
        self.has_answered = False
        self.level = Level()

    @property
    def health(self) -> PathHealth:
        recent = self.losses.bit_count() / max(1, min(self.probes, _RECENT_ROUNDS))
        return PathHealth(self.rtt, self.probes, self.lost, recent)


class HopRecord:
    __slots__ = ("level", "own_losses", "recent")

    def __init__(self) -> None:
        self.recent: deque[HopTiming] = deque(maxlen=_RECENT_HOP_ROUNDS)
        self.own_losses = 0.0  # replies lost while no path seemed to lose any; it fades
        self.level = Level()

    @property
    def health(self) -> HopHealth:
        rtts = [each.rtt for each in self.recent if each.rtt]
        sent, lost = sum(each.sent for each in self.recent), sum(each.lost for each in self.recent)
        return HopHealth(median(rtts) if rtts else None, sent, lost)


class _Move(NamedTuple):
    round_number: int
    former_rtt: float | None


class Records:
    def __init__(self) -> None:
        self.paths: dict[Pair, PathRecord] = {}
        self.hops: dict[HopKey, HopRecord] = {}
        self.round_number = 0
        self.arrivals: Mapping[Pair, Arrival] = {}  # of this round; the records have their times
        self.raised_since: dict[Pair, float] = {}
        self.rerouted: set[Pair] = set()  # this round
        self.renewed: set[Pair] = set()  # this round gave them a new normal round trip
        self._accepted: set[Pair] = set()  # after `update`, so that the next round must learn of it
        self.link_changes = LinkChanges()
        self._moves: dict[Pair, _Move] = {}
        self._places: dict[Pair, int] = {}

    def update(
        self,
        topology: Topology,
        readings: Readings,
        now: float,
        least_delay: float,
        frozen: Collection[Pair],
    ) -> None:
        """Record one round. `frozen` has the pairs whose delay is being investigated."""
        self.round_number += 1
        self.arrivals = {pair: _untimed(*each[:3]) for pair, each in readings.arrivals.items()}
        self.renewed, self._accepted = self._accepted, set()
        self.follow(topology)
        self.link_changes.follow(topology.traces, self.round_number, is_rerouted=bool(self.rerouted))
        raised: dict[Pair, float] = {}
        for pair, record in self.paths.items():
            _count(record, readings.arrivals.get(pair))
            level = record.level
            if record.rtt:
                level.add(record.rtt, least_delay, is_frozen=pair in frozen)
            if level.deviants and (self.has_just_moved(pair) or level.has_fallen(least_delay)):
                self.accept(pair)
            elif level.raised_rounds:
                raised[pair] = self.raised_since.get(pair, now)
        self.raised_since = raised
        if self.round_number % _ROUNDS_BETWEEN_SWEEPS == 0:
            self._sweep(topology.traces)
        self._update_hops(readings.hops, {*raised, *frozen})

    def follow(self, topology: Topology) -> None:
        """Keep a record for each pair that is traced, and none for those that have left the config."""
        self.rerouted = set()
        for pair, trace in topology.traces.items():
            record = self.paths.get(pair) or self.paths.setdefault(pair, PathRecord())
            if record.trace is not trace:
                self._follow(pair, record, trace)
        if len(self.paths) > len(topology.traces):
            for source, receiver in self.paths.keys() - topology.traces.keys():
                if source not in topology.sources or receiver not in topology.receivers:
                    del self.paths[source, receiver]

    def note_own_losses(self, timings: Mapping[HopKey, HopTiming]) -> list[Pair]:
        """Count the replies that hops lost in a round in which no receiver's reply was lost.

        A hop's first lost reply may still be loss on the path, so this returns a path through a few of those
        hops.
        """
        news = set()
        for key, timing in timings.items():
            hop = self.hops[key]
            if timing.lost and hop.own_losses < _NEXT_TO_NONE:
                news.add(key)
            hop.own_losses = hop.own_losses * _FADING + timing.lost
        found: list[Pair] = []
        for pair, arrival in self.arrivals.items():
            if not news or len(found) == _HINTS_A_ROUND:
                break
            if arrival.has_arrived and not news.isdisjoint(self.hops_of(pair)):
                news.difference_update(self.hops_of(pair))
                found.append(pair)
        return found

    def has_just_moved(self, pair: Pair) -> bool:
        move = self._moves.get(pair)
        return move is not None and self.round_number - move.round_number <= _ROUNDS_AROUND_A_MOVE

    def accept_late(self, pair: Pair) -> None:
        self.accept(pair)
        self._accepted.add(pair)

    def accept(self, pair: Pair) -> None:
        """Take a pair's latest round trips as normal. What was normal for its hops no longer holds."""
        record = self.paths[pair]
        if record.level.deviants:
            record.level.restart(record.level.deviants[-1 if self.has_just_moved(pair) else 0 :])
        self.renewed.add(pair)
        self.raised_since.pop(pair, None)
        for key in self.hops_of(pair):
            if hop := self.hops.get(key):
                hop.level.restart(())

    def hops_of(self, pair: Pair) -> Iterator[HopKey]:
        trace = record.trace if (record := self.paths.get(pair)) else None
        return ((pair[0], hop.address) for hop in (trace.hops if trace else ()) if hop.address)

    def rtts_around_a_move(self, pair: Pair) -> tuple[float | None, float | None]:
        """The baseline before and after a pair's reroute. The two are equal if the path has not moved."""
        record, move = self.paths.get(pair), self._moves.get(pair)
        if record is None:
            return None, None
        normal = record.level.normal and record.level.normal.median
        if move and self.round_number - move.round_number <= _ROUNDS_TO_CONFIRM_A_MOVE:
            return move.former_rtt, normal if record.rtt else None
        return normal, normal

    def path_health(self) -> Mapping[Pair, PathHealth]:
        if list(self._places) != list(self.paths):
            self._places = {pair: place for place, pair in enumerate(self.paths)}
        return PathTable(self._places, (each.health for each in self.paths.values()))

    def hop_health(self) -> dict[HopKey, HopHealth]:
        return {key: hop.health for key, hop in self.hops.items() if hop.recent}

    def _follow(self, pair: Pair, record: PathRecord, new: Trace) -> None:
        old, record.trace = record.trace, new
        if old is None or old == new:
            return
        if old.destination != new.destination:
            record.has_answered, record.losses = False, 0
            record.level.restart(())
        conflicts = conflicting_ttls(old, new)
        if conflicts or _addresses(old) != _addresses(new):
            self.rerouted.add(pair)
        # Any other difference may be a reroute too: among silent hops, on the return path, or of a flow.
        is_old_news = record.level.raised_rounds > 2 * _ROUNDS_AROUND_A_MOVE and not conflicts
        if not is_old_news and (pair in self.rerouted or _manner(old) != _manner(new)):
            earlier = self._moves[pair] if self.has_just_moved(pair) else None
            normal = record.level.normal and record.level.normal.median
            self._moves[pair] = _Move(self.round_number, earlier.former_rtt if earlier else normal)
        for hop in new.hops[conflicts[0] - 1 :] if conflicts else ():
            if known := self.hops.get((pair[0], str(hop.address))):
                known.level.restart(())

    def _update_hops(self, timings: Mapping[HopKey, HopTiming], doubted: set[Pair]) -> None:
        frozen = {key for pair in doubted for key in self.hops_of(pair)}
        for key, timing in timings.items():
            hop = self.hops.get(key) or self.hops.setdefault(key, HopRecord())
            hop.recent.append(timing)
            if timing.rtt and key not in frozen:
                hop.level.add(timing.rtt, math.inf)

    def _sweep(self, traces: Mapping[Pair, Trace]) -> None:
        paths = {(pair[0], trace.hops) for pair, trace in traces.items()}
        in_use = {(source, hop.address) for source, hops in paths for hop in hops}
        self.hops = {key: hop for key, hop in self.hops.items() if key in in_use}
        oldest = self.round_number - _ROUNDS_TO_CONFIRM_A_MOVE
        self._moves = {pair: move for pair, move in self._moves.items() if move.round_number >= oldest}


@lru_cache(maxsize=64)
def _untimed(sent: int, lost: int, has_arrived: bool) -> Arrival:
    """An arrival without its round trip, so that most pairs can share one object."""
    return Arrival(sent, lost, has_arrived, None)


def _count(record: PathRecord, arrival: Arrival | None) -> None:
    record.rtt = arrival.rtt if arrival else None
    if arrival:
        record.probes += arrival.sent
        record.lost += arrival.lost
        record.losses = (record.losses << 1 | (arrival.lost > 0)) & _RECENT
        record.has_answered |= arrival.has_arrived


def _addresses(trace: Trace) -> tuple[object, ...]:
    return trace.destination, trace.arrived, *(hop.addresses for hop in trace.hops)


def _manner(trace: Trace) -> tuple[object, ...]:
    return trace.reply_ttl, trace.flow, trace.origin
