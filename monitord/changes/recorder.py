"""Reading each round's states from the pair results, and writing the confirmed changes as records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

from monitord.changes.breaches import terms_of
from monitord.changes.states import Reading, StateChanges, Transition, rerouted_sources
from monitord.config import Expectation
from monitord.model.changes import MOST_RECEIVERS_WITH_PATHS, Change, ChangedPath, NamedNetwork
from monitord.model.memory import LastKnown, Subject
from monitord.model.pairs import Sources, Standing, Verdict
from monitord.model.report import Outcome, Topology
from monitord.sharing.expectations import pair_of
from monitord.sharing.observation import Observation
from probes.routes import addresses_on

# By expectation and receiver, each with whether it is fresh.
Checked = Mapping[tuple[str, str], tuple[Outcome, bool]]

_EXPECTATION_STATES = {False: "kept", True: "broken", None: "unsettled"}


class ChangeRecorder:
    def __init__(self, confirm_rounds: int) -> None:
        self.states = StateChanges(confirm_rounds)
        self.next_id = 1
        # By two sources, in the order of their names, and a receiver. Only for verdicts that have changed.
        self.last_known: dict[tuple[str, str, str], LastKnown] = {}

    def record(
        self,
        seen: Observation,
        topology: Topology,
        expectations: Sequence[Expectation],
        outcomes: Sequence[tuple[Outcome, bool]],
        now: float,
    ) -> tuple[Change, ...]:
        """Call once a round. The receivers that changed alike make one change."""
        checked = {(each.expectation, each.receiver): (each, is_fresh) for each, is_fresh in outcomes}
        readings = _readings(seen, topology, expectations, checked)
        alike: dict[Hashable, list[Transition]] = {}
        for each in self.states.judge(readings, seen):
            shared = None
            if each.subject.kind == "verdict":
                self._note_last_known(each, topology, now)
                verdict = _verdict(each, topology)
                shared = verdict.uplink or verdict.network
            alike.setdefault((each.subject, each.before, each.after, shared), []).append(each)
        self.last_known = {
            key: known
            for key, known in self.last_known.items()
            if key[2] in self.states.confirmed.get(Subject("verdict", *key[:2]), ())
        }
        first_id, self.next_id = self.next_id, self.next_id + len(alike)
        return tuple(
            _change(number, now, group, seen, topology, checked)
            for number, group in enumerate(alike.values(), first_id)
        )

    def shared_since(self, topology: Topology) -> dict[tuple[Sources, str], float]:
        """For the report. Sources that have shared since they were first seen are left out."""
        pairs = {tuple(sorted(pair)): pair for pair in topology.pairs}
        return {
            (pairs[one, other], receiver): known.since
            for (one, other, receiver), known in self.last_known.items()
            if known.standing == Standing.SHARED and known.since
            if (one, other) in pairs and receiver in topology.receivers
        }

    def _note_last_known(self, change: Transition, topology: Topology, now: float) -> None:
        """A spell of doubt neither ends the time that two sources have shared, nor starts it again."""
        key = (change.subject.source, change.subject.other, change.receiver)
        known = self.last_known.get(key, LastKnown(change.before, 0.0))
        if change.after not in (Standing.UNKNOWN, known.standing):
            is_rerouted = rerouted_sources(change.subject, change.receiver, change.paths, topology.traces)
            known = LastKnown(change.after, now if known.standing != Standing.UNKNOWN or is_rerouted else 0.0)
        self.last_known[key] = known


def _readings(
    seen: Observation, topology: Topology, expectations: Sequence[Expectation], checked: Checked
) -> dict[Subject, Reading | None]:
    """By name, so that the config's order decides nothing. A source that is down is one change, not many."""
    results = topology.results

    def of_verdicts(pair: Sources) -> Reading:
        standings = {name: each.pairs[pair].verdict.standing for name, each in results.items()}
        return Reading(standings, lambda name: not results[name].pairs[pair].verdict.is_stale)

    def of_outcomes(each: Expectation) -> Reading:
        states = {
            name: _EXPECTATION_STATES[checked[each.name, name][0].broken]
            for name in each.receivers or results
        }
        return Reading(states, lambda name: checked[each.name, name][1])

    def are_up(pair: Sources) -> bool:
        return seen.down.keys().isdisjoint(pair)

    readings: dict[Subject, Reading | None] = {
        Subject("source", name): Reading({"": "down" if name in seen.down else "up"})
        for name in sorted(seen.sources)
    }
    for pair in sorted(topology.pairs, key=sorted):
        readings[Subject("verdict", min(pair), max(pair))] = of_verdicts(pair) if are_up(pair) else None
    for each in expectations:
        pair = pair_of(each, seen.sources)
        subject = Subject("expectation", min(pair), max(pair), each.name, terms_of(each))
        readings[subject] = of_outcomes(each) if are_up(pair) else None
    return readings


def _verdict(change: Transition, topology: Topology) -> Verdict:
    results, (one, other) = topology.results[change.receiver].pairs, change.subject.sources
    return (results.get((one, other)) or results[other, one]).verdict


def _change(
    number: int,
    now: float,
    group: Sequence[Transition],
    seen: Observation,
    topology: Topology,
    checked: Checked,
) -> Change:
    subject, receiver, before, after, _ = group[0]
    sources = sorted(subject.sources, key=seen.sources.index)
    verdicts = [_verdict(each, topology) for each in group] if subject.kind == "verdict" else []
    reasons = {each.doubt.reason: None for each in verdicts if each.doubt}
    if subject.kind == "expectation":
        reasons = {checked[subject.expectation, each.receiver][0].detail: None for each in group}
    reason = next(iter(reasons), seen.down.get(subject.source) if subject.kind == "source" else None)
    rerouted = {
        source
        for each in group
        for source in rerouted_sources(subject, each.receiver, each.paths, seen.traces)
    }
    routers = Counter(each.router.addresses for each in verdicts if each.router)
    return Change(
        id=number,
        time=now,
        kind=subject.kind,
        sources=sources,
        receivers=[*seen.receivers] if subject.kind == "source" else [each.receiver for each in group],
        before=str(before),
        after=str(after),
        expectation=subject.expectation or None,
        reason=f"toward {receiver}, for one, {reason}" if len(reasons) > 1 else reason,
        networks=[
            NamedNetwork(asn=system.asn, name=system.name)
            for network in (verdicts[0].networks if verdicts else ())
            if all(network in each.networks for each in verdicts)
            for system in network.systems
        ],
        routers=[list(addresses) for addresses, _ in routers.most_common(MOST_RECEIVERS_WITH_PATHS)],
        uplink=verdicts[0].uplink if verdicts else None,
        rerouted=[each for each in sources if each in rerouted],
        paths=_source_paths(subject.source, after, seen) if subject.kind == "source" else _paths(group, seen),
    )


def _paths(group: Sequence[Transition], seen: Observation) -> list[ChangedPath]:
    return [
        ChangedPath(
            source=source,
            receiver=each.receiver,
            before=addresses_on(before) if before else None,
            after=addresses_on(now) if (now := seen.traces.get((source, each.receiver))) else None,
        )
        for each in group[:MOST_RECEIVERS_WITH_PATHS]
        for source, before in zip(each.subject.sources, each.paths, strict=True)
    ]


def _source_paths(source: str, state: str, seen: Observation) -> list[ChangedPath]:
    """The paths that a source had when it went down, or has now that it is up."""
    traces = {name: trace for name in seen.receivers if (trace := seen.traces.get((source, name)))}
    return [
        ChangedPath(
            source=source,
            receiver=receiver,
            before=addresses_on(trace) if state == "down" else None,
            after=None if state == "down" else addresses_on(trace),
        )
        for receiver, trace in [*traces.items()][:MOST_RECEIVERS_WITH_PATHS]
    ]
