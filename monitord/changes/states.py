"""Confirming that a verdict, an expectation or a source has changed its state."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from monitord.model.memory import PathsBefore, Subject
from monitord.model.report import Pair
from monitord.sharing.observation import Observation
from probes.forks import has_been_left
from probes.model import Trace
from probes.routes import changed_ttls
from probes.splicing import probed_ttl

# "Cannot tell" is a change only once it has lasted this many times `confirm_rounds`.
DOUBT_FACTOR = 5
_IN_DOUBT = ("unknown", "unsettled")


class Reading(NamedTuple):
    """How one subject stands in one round."""

    states: Mapping[str, str]  # by receiver; a source has one, under ""
    is_fresh: Callable[[str], bool] = lambda _: True  # whether the round checked the paths to that receiver


class Transition(NamedTuple):
    subject: Subject
    receiver: str
    before: str
    after: str
    paths: PathsBefore


@dataclass(slots=True)
class _Pending:
    paths: PathsBefore
    is_early: bool = False  # it began before the first state had lasted long enough to be confirmed
    state: str = ""
    rounds: int = 0  # that have shown `state`; a round in doubt between them does not start the count again
    rounds_in_doubt: int = 0  # in a row


class StateChanges:
    """The first state of each subject is taken as it is. Only what follows can be a change."""

    def __init__(self, confirm_rounds: int) -> None:
        self.confirm_rounds = confirm_rounds
        self.confirmed: dict[Subject, Mapping[str, str]] = {}  # each value is replaced, and never changed
        self._pending: dict[Subject, dict[str, _Pending]] = {}
        self._last_traces: dict[Subject, Mapping[Pair, Trace]] = {}  # of the last round that judged it
        self._round = 0
        # For what is new to this run: by subject, and by receiver where that was added to it later.
        self._first_rounds: dict[tuple[Subject, str | None], int] = {}

    def judge(self, readings: Mapping[Subject, Reading | None], seen: Observation) -> list[Transition]:
        """Call once a round. A subject with no reading, as while a source is down, stays as it is."""
        self._round += 1
        for gone in (self.confirmed.keys() | self._pending.keys()) - readings.keys():
            for table in (self.confirmed, self._pending, self._last_traces):
                table.pop(gone, None)
        transitions = []
        for subject, reading in readings.items():
            if reading:
                transitions += self._judge(subject, reading, seen)
                self._last_traces[subject] = seen.traces
        oldest = self._round - DOUBT_FACTOR * self.confirm_rounds
        self._first_rounds = {key: first for key, first in self._first_rounds.items() if first > oldest}
        return transitions

    def ttls_in_doubt(self, traces: Mapping[Pair, Trace]) -> dict[Pair, set[int]]:
        """Where to probe, to see whether the paths behind a pending change are still as they seemed."""
        found: dict[Pair, set[int]] = {}
        for subject, by_receiver in self._pending.items():
            for receiver, change in by_receiver.items():
                for pair, ttls in _changed_hops(subject, receiver, change.paths, traces).items():
                    found.setdefault(pair, set()).update(probed_ttl(traces[pair], ttl) for ttl in ttls)
        return found

    def paths_to_keep(self, traces: Mapping[Pair, Trace]) -> dict[tuple[str, ...], PathsBefore]:
        """What a restart could not learn again: the old paths of the changes that are still pending."""
        return {
            (*subject, receiver): change.paths
            for subject, by_receiver in self._pending.items()
            for receiver, change in by_receiver.items()
            if rerouted_sources(subject, receiver, change.paths, traces)
        }

    def restore(
        self, confirmed: Mapping[Subject, Mapping[str, str]], kept: Mapping[tuple[str, ...], PathsBefore]
    ) -> None:
        self.confirmed = dict(confirmed)
        for (*subject, receiver), paths in kept.items():
            self._pending.setdefault(Subject._make(subject), {})[receiver] = _Pending(paths)

    def resume_from(self, traces: Mapping[Pair, Trace]) -> None:
        """`traces` are the stored ones, which the restored states were last judged on."""
        self._last_traces = dict.fromkeys(self.confirmed, traces)

    def _judge(self, subject: Subject, reading: Reading, seen: Observation) -> list[Transition]:
        known, was_pending = self.confirmed.get(subject), self._pending.pop(subject, {})
        if reading.states == known:
            return []
        for new in [None] if known is None else reading.states.keys() - known.keys():
            self._first_rounds[subject, new] = self._round
        confirmed, transitions = {}, []
        for receiver, state in reading.states.items():
            before = confirmed[receiver] = known.get(receiver, state) if known else state
            # An expectation stays broken until it is proven mended.
            if state == before or (before, state) == ("broken", "unsettled"):
                continue
            change = was_pending.get(receiver) or self._open(subject, receiver, before, seen)
            is_checked = reading.is_fresh(receiver) and _was_heard(subject, receiver, change.paths, seen)
            if not self._count(change, state, is_checked):
                self._pending.setdefault(subject, {})[receiver] = change
                continue
            confirmed[receiver] = state
            # A first state that did not last is no news, unless a route has changed or a source has failed.
            if not change.is_early or before == "up" or _has_moved(subject, receiver, change.paths, seen):
                transitions.append(Transition(subject, receiver, before, state, change.paths))
        if confirmed != known:
            self.confirmed[subject] = confirmed
        return transitions

    def _open(self, subject: Subject, receiver: str, before: str, seen: Observation) -> _Pending:
        first_round = self._first_rounds.get((subject, receiver)) or self._first_rounds.get((subject, None))
        is_early = first_round is not None and self._round - first_round < self._rounds_to_confirm(before)
        pairs = [(source, receiver) for source in subject.sources]
        # A silent receiver is soon tried by a fresh flow, which may take another ECMP path.
        is_fresh_start = is_early and any(pair in seen.renewed for pair in pairs)
        traces = seen.traces if is_fresh_start else self._last_traces.get(subject, seen.traces)
        return _Pending(tuple(map(traces.get, pairs)), is_early)

    def _count(self, change: _Pending, state: str, is_checked: bool) -> bool:
        """Whether this round confirms the change."""
        if state in _IN_DOUBT:
            change.rounds_in_doubt += 1
            return change.rounds_in_doubt >= self._rounds_to_confirm(state)
        change.rounds = is_checked + (change.rounds if state == change.state else 0)
        change.state, change.rounds_in_doubt = state, 0
        return change.rounds >= self._rounds_to_confirm(state)

    def _rounds_to_confirm(self, state: str) -> int:
        return self.confirm_rounds * (DOUBT_FACTOR if state in _IN_DOUBT else 1)


def _then_and_now(
    subject: Subject, receiver: str, paths: PathsBefore, traces: Mapping[Pair, Trace]
) -> Iterator[tuple[Pair, Trace, Trace]]:
    for source, before in zip(subject.sources, paths, strict=True):
        if before and (now := traces.get((source, receiver))):
            yield (source, receiver), before, now


def rerouted_sources(
    subject: Subject, receiver: str, paths: PathsBefore, traces: Mapping[Pair, Trace]
) -> list[str]:
    compared = _then_and_now(subject, receiver, paths, traces)
    return [
        source
        for (source, _), before, now in compared
        if before.destination != now.destination or has_been_left(before, now, ())
    ]


def _has_moved(subject: Subject, receiver: str, paths: PathsBefore, seen: Observation) -> bool:
    """Not if a flow has only gone over to another known ECMP path."""
    compared = _then_and_now(subject, receiver, paths, seen.traces)
    return any(has_been_left(before, now, seen.other_flows.get(pair, ())) for pair, before, now in compared)


def _changed_hops(
    subject: Subject, receiver: str, paths: PathsBefore, traces: Mapping[Pair, Trace]
) -> dict[Pair, list[int]]:
    compared = _then_and_now(subject, receiver, paths, traces)
    return {pair: ttls for pair, before, now in compared if (ttls := changed_ttls(before, now))}


def _was_heard(subject: Subject, receiver: str, paths: PathsBefore, seen: Observation) -> bool:
    """A path that went elsewhere for a moment looks the same in later rounds, until it is probed there."""
    changed = _changed_hops(subject, receiver, paths, seen.traces)
    return all(any(seen.was_heard(pair, ttl) for ttl in ttls) for pair, ttls in changed.items())
