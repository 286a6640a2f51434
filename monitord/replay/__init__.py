"""The daemon's analysis, on recorded traceroutes."""

from __future__ import annotations

import os
import statistics
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple, TypeVar

from monitord.config import TroubleSettings
from monitord.model.changes import Change
from monitord.model.doubts import Doubt, DoubtKind
from monitord.model.errors import InputError
from monitord.model.events import Event, EventFilter
from monitord.model.health import EndedTrouble
from monitord.model.networks import Network
from monitord.model.report import Cost, Pair, Report, Topology
from monitord.owners.companies import BUILT_IN, Companies
from monitord.owners.database import Database
from monitord.owners.origins import Origins
from monitord.replay.recorded_path import RecordedPath
from monitord.replay.samples import Sample as Sample
from monitord.replay.samples import condense as condense
from monitord.replay.timing import RecordedRound
from monitord.round.analyzer import Analyzer, Options
from monitord.sharing.observation import Observation
from monitord.troubles.annotate import add_round_trips
from monitord.troubles.finder import TroubleFinder
from probes.addresses import is_site_local
from probes.model import Trace
from probes.routes import conflicting_ttls, hop_at

Item = TypeVar("Item")

MAX_PAIRS = 200_000
_ROUND_SHARE = 0.75  # of the usual time between two traces of one pair
_HOPS_THAT_VOUCH = 2
_DAY = 86_400.0
_OUTDATED_AFTER = 1.5 * _DAY  # a daily trace that is a little late is not


class Replay(NamedTuple):
    report: Report
    history: list[Event]
    rounds: int
    traces: int
    path_changes: int  # times that a pair's list of hops differed from its last one
    changes: list[Change]

    def events(self, wanted: EventFilter) -> list[Event]:
        return wanted.select(self.history)


def _batches(
    items: Iterable[Item], key: Callable[[Item], Hashable], moment: Callable[[Item], float], span: float
) -> Iterator[list[Item]]:
    """In time order. A batch ends when a key comes again, or after `span` seconds."""
    batch: dict[Hashable, Item] = {}
    began = 0.0
    for item in sorted(items, key=moment):
        if batch and (key(item) in batch or moment(item) - began > span):
            yield list(batch.values())
            batch = {}
        began = began if batch else moment(item)
        batch[key(item)] = item
    if batch:
        yield list(batch.values())


def group_into_rounds(samples: Sequence[Sample]) -> list[list[Sample]]:
    """First each receiver's traces, since they are compared with each other, and then the receivers."""
    by_receiver: dict[str, list[Sample]] = {}
    times: dict[Pair, list[float]] = {}
    for sample in samples:
        if sample.time is not None:
            by_receiver.setdefault(sample.pair[1], []).append(sample)
            times.setdefault(sample.pair, []).append(sample.time)
    gaps = [later - earlier for each in times.values() for earlier, later in pairwise(sorted(set(each)))]
    span = statistics.median(gaps) * _ROUND_SHARE if gaps else float("inf")
    sets = (
        batch
        for each in by_receiver.values()
        for batch in _batches(each, lambda sample: sample.pair, lambda sample: sample.time or 0, span)
    )
    batches = _batches(sets, lambda batch: batch[0].pair[1], lambda batch: batch[0].time or 0, span)
    rounds = [[sample for batch in each for sample in batch] for each in batches]
    turns: Counter[Pair] = Counter()
    for sample in samples:
        if sample.time is None:  # a pair's Nth trace belongs to the Nth round
            if turns[sample.pair] == len(rounds):
                rounds.append([])
            rounds[turns[sample.pair]].append(sample)
            turns[sample.pair] += 1
    return rounds


def replay(
    samples: Sequence[Sample],
    primary: str | None,
    options: Options,
    *,
    database: Database | None = None,
    companies: Companies = BUILT_IN,
    on_round: Callable[[Report, list[Event]], None] | None = None,
) -> Replay:
    started = time.monotonic()
    sources = list(dict.fromkeys(sample.pair[0] for sample in samples))
    if primary is not None and primary not in sources:
        raise InputError(
            f"--primary: no source is named {primary!r}; choose one of {', '.join(sources[:20])}"
        )
    sources.sort(key=lambda name: name != primary)
    receivers = {sample.pair[1]: sample.trace.destination for sample in samples}
    if len(sources) * len(receivers) > MAX_PAIRS:
        sizes = f"{len(sources):,} sources and {len(receivers):,} receivers"
        raise InputError(f"{sizes} make more than {MAX_PAIRS:,} pairs; replay fewer receivers at a time")
    analyzer, finder = Analyzer(options), TroubleFinder(can_probe=False)
    finder.configure(TroubleSettings(), options.confirm_rounds)
    ended: list[EndedTrouble] = []
    paths: dict[Pair, RecordedPath] = {}
    times: dict[Pair, float] = {}
    flows_seen: dict[Pair, int] = {}
    former_flows: dict[Pair, tuple[Trace, ...]] = {}
    hostnames: dict[str, str] = {}
    history: list[Event] = []
    changes: list[Change] = []
    path_changes, moment = 0, 0.0
    rounds = group_into_rounds(samples)
    origins = _origins(chain.from_iterable(rounds), database, companies)
    recorded: dict[Pair, list[Trace]] = {}
    for sample in chain.from_iterable(rounds):
        recorded.setdefault(sample.pair, []).append(sample.trace)

    def report_of(topology: Topology, cost: Cost, ended: tuple[EndedTrouble, ...]) -> Report:
        return Report(
            topology,
            moment,
            cost,
            reachable=frozenset(pair for pair, path in paths.items() if path.latest.arrived),
            join_changes=dict(analyzer.moves["join"]),
            merge_changes=dict(analyzer.moves["merge"]),
            sharing_changes=dict(analyzer.moves["sharing"]),
            tree_changes=analyzer.drift.total,
            shared_since=analyzer.recorder.shared_since(topology),
            paths=finder.records.path_health(),
            hops=finder.records.hop_health(),
            troubles=finder.register.troubles,
            ended_troubles=ended,
            looks_for_troubles=len(rounds) > options.confirm_rounds
            and any(each.packed_timings for each in samples),
        )

    for batch in rounds:
        fresh = {sample.pair: sample.trace for sample in batch}
        for pair, trace in fresh.items():
            if path := paths.get(pair):
                path_changes += [hop.address for hop in path.latest.hops] != [
                    hop.address for hop in trace.hops
                ]
                path.advance()
            else:
                path = paths[pair] = RecordedPath(recorded.pop(pair))
            flows_seen[pair], former_flows[pair] = path.count_flows(), path.former_paths(path.ecmp_paths)
        moment = max(moment, _time_of(batch))
        times |= {sample.pair: sample.time for sample in batch if sample.time is not None}
        hostnames = hostnames | {address: name for sample in batch for address, name in sample.hostnames}
        seen = Observation(
            tuple(sources),
            receivers,
            {pair: path.main for pair, path in paths.items()},
            _hearing(fresh, paths),
            other_flows={pair: path.ecmp_paths for pair, path in paths.items() if path.ecmp_paths},
            renewed=[pair for pair in fresh if paths[pair].is_renewed],
            flows_seen=dict(flows_seen),
            former_flows=dict(former_flows),
            doubts=_doubts(paths, times),
            hostnames=hostnames,
            origins=origins,
        )
        topology, events, _, quartets, confirmed = analyzer.conclude(seen, moment)
        changes += confirmed
        history += events
        timed = RecordedRound(batch, topology.traces)
        finder.begin_round(topology, timed.readings(), moment, moment)
        add_round_trips(events, finder.records)
        finder.overhear(timed.batch_for)
        just_ended = finder.conclude(down=())
        ended += just_ended
        if on_round:
            on_round(report_of(topology, Cost(quartets.total()), just_ended), events)
    if seen.other_flows:
        topology = analyzer.describe(_with_the_latest_as_main(seen, paths))
    report = report_of(topology, Cost(quartets.total(), 0, time.monotonic() - started), tuple(ended))
    return Replay(report, history, len(rounds), len(samples), path_changes, changes)


def _origins(samples: Iterable[Sample], database: Database | None, companies: Companies) -> Origins | None:
    """Of the AS numbers that the recordings give an address, the last holds."""
    asns = {address: origins for sample in samples for address, origins in sample.asns}
    stated = {
        address: tuple(map(Network, each)) for address, each in asns.items() if not is_site_local(address)
    }
    return Origins(database, stated, companies=companies) if database or stated else None


def _with_the_latest_as_main(seen: Observation, paths: dict[Pair, RecordedPath]) -> Observation:
    """Changes are judged on one ECMP path until it is left, but the result is that of the last traces."""
    views = {pair: path.with_the_latest_as_main() for pair, path in paths.items()}
    return replace(
        seen,
        traces={pair: main for pair, (main, _) in views.items()},
        other_flows={pair: ecmp_paths for pair, (_, ecmp_paths) in views.items() if ecmp_paths},
        former_flows={pair: paths[pair].former_paths(others) for pair, (_, others) in views.items()},
    )


def _doubts(paths: dict[Pair, RecordedPath], times: dict[Pair, float]) -> dict[Pair, tuple[Doubt, ...]]:
    newest, found = max(times.values(), default=0.0), {}
    for (source, receiver), path in paths.items():
        age, doubts = newest - times.get((source, receiver), newest), []
        if age > _OUTDATED_AFTER:
            doubts.append(DoubtKind.OUTDATED.of(source=source, days=round(age / _DAY)))
        if path.main.arrived > path.latest.arrived:
            doubts.append(DoubtKind.NO_RECORDED_ANSWER.of(source=source, receiver=receiver))
        if doubts:
            found[source, receiver] = tuple(doubts)
    return found


def _hearing(fresh: dict[Pair, Trace], paths: dict[Pair, RecordedPath]) -> Callable[[Pair, int], bool]:
    """A recording cannot ask again, so a hop that is often silent counts with its neighbours."""

    def was_heard(pair: Pair, ttl: int) -> bool:
        trace, main = fresh.get(pair), paths[pair].main
        if trace is None:
            return False
        if ttl > len(main.hops):
            return trace.arrived
        reach = 0 if conflicting_ttls(main, trace) else _HOPS_THAT_VOUCH
        nearby = range(max(1, ttl - reach), ttl + reach + 1)
        return any(hop_at(trace, each).address in hop_at(main, each).addresses for each in nearby)

    return was_heard


def _time_of(batch: list[Sample]) -> float:
    """The latest time that a record states, else that of the last file."""
    stated = [sample.time for sample in batch if sample.time is not None]
    if stated:
        return max(stated)
    return os.path.getmtime(batch[-1].file) if os.path.isfile(batch[-1].file) else time.time()
