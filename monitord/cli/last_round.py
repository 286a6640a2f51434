"""The daemon's last round as it stood then, where a daemon that starts takes all of it for stale."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from monitord.config import Config, Source
from monitord.model.doubts import DoubtKind, Effect
from monitord.model.health import HopHealth
from monitord.model.memory import Checks, Memory
from monitord.model.networks import Network
from monitord.model.report import Report, Vitals
from monitord.owners.database import open_companies, open_database
from monitord.owners.origins import Origins
from monitord.round.memory import restore
from monitord.round.monitor import Monitor
from monitord.round.probers import make_prober
from monitord.sharing.observation import Observation
from monitord.store.store import read_memory
from monitord.troubles.records import Records


class LastRound(NamedTuple):
    report: Report  # a path's round trip is its usual one, and not that round's
    hostnames: Mapping[str, str]


def read_last_round(config: Config) -> LastRound | None:
    """None if there is none of this config. It reads no secret, and sends no probe and no query."""
    memory = read_memory(config.state_dir)
    if memory is None:
        return None
    monitor = Monitor(lambda source, probe: make_prober(Source(name=source.name), probe))
    asyncio.run(monitor.configure(config))
    if (moment := restore(memory, monitor, Vitals())) is None:
        return None
    monitor.hostnames = memory["hostname"]
    report = monitor.recall(moment, partial(_as_it_was, memory, config))
    if not report.topology.traces:
        return None
    return LastRound(_with_times(report, memory, monitor.finder.records), monitor.hostnames)


def _as_it_was(memory: Memory, config: Config, seen: Observation) -> Observation:
    checks: Mapping[str, Checks] = {
        source: each for source, each in memory["checks"].items() if source in seen.sources
    }
    unchecked = {(source, receiver) for source, each in checks.items() for receiver in each.stale}
    unchecked.update(pair for pair in seen.traces if pair[0] not in checks)
    # Left out are the doubts of a daemon that has just started, and those that quote why a source is down.
    doubts = {
        pair: tuple(each for each in found if each.kind.effect > Effect.UNANSWERED)
        for pair, found in seen.doubts.items()
    }
    for pair in unchecked:
        doubts[pair] = (DoubtKind.UNCHECKED.of(source=pair[0]), *doubts.get(pair, ()))
    for source, receiver in ((name, each) for name in checks for each in checks[name].unanswered):
        no_answer = DoubtKind.NO_ANSWER.of(source=source, receiver=receiver)
        doubts[source, receiver] = (no_answer, *doubts.get((source, receiver), ()))
    return replace(
        seen,
        doubts=doubts,
        fallen_silent={
            (source, receiver): tuple(ttls)
            for source, each in checks.items()
            for receiver, ttls in each.fallen_silent.items()
        },
        same_uplink={
            frozenset((source, other)): uplink
            for source, each in checks.items()
            for other, uplink in each.same_uplink.items()
        },
        origins=_origins(memory, config) if config.asn_lookup else seen.origins,
    )


def _origins(memory: Memory, config: Config) -> Origins:
    stated = {
        address: tuple(Network(*each) for each in networks)
        for address, networks in memory["announcers"].items()
    }
    database = open_database(config.asn_database) if config.asn_database else None
    companies = open_companies(config.companies, config.as2org_file)
    return Origins(database, stated, is_asking=True, companies=companies)


def _with_times(report: Report, memory: Memory, records: Records) -> Report:
    return replace(
        report,
        paths={
            pair: each.health._replace(rtt=each.level.normal and each.level.normal.median)
            for pair, each in records.paths.items()
        },
        hops={
            (source, address): HopHealth(rtt, 0, 0)
            for source, rtts in memory["hop-rtts"].items()
            for address, rtt in rtts.items()
        },
    )
