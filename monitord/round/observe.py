"""What the sources know at one moment, as the analysis takes it."""

from __future__ import annotations

from collections.abc import Mapping

from monitord.analysis.observation import Observation
from monitord.analysis.reasons import refusal
from monitord.round.station import Station
from monitord.snapshot import Pair
from probes.model import Trace


def observe(
    stations: Mapping[str, Station],
    addresses: Mapping[str, str | None],
    unresolved: Mapping[str, str],
    hostnames: Mapping[str, str],
    round_number: int,
) -> Observation:
    traces: dict[Pair, Trace] = {}
    other_flows: dict[Pair, list[Trace]] = {}
    stale: dict[Pair, str] = {}
    fallen_silent: dict[Pair, list[int]] = {}
    renewed = []
    missing = {(source, name): failure for source in stations for name, failure in unresolved.items()}
    for source, station in stations.items():
        outage = station.why_unchecked
        for (receiver, flow), path in station.paths.items():
            pair = (source, receiver)
            if flow:
                other_flows.setdefault(pair, []).extend([path.trace] if path.trace else [])
                continue
            if path.born == round_number:
                renewed.append(pair)
            if path.trace is None:
                missing[pair] = outage or f"{source} has not traced it yet"
                continue
            traces[pair] = path.trace
            if ttls := path.fallen_silent:
                fallen_silent[pair] = ttls
            if outage:
                stale[pair] = outage
            elif path.trace.arrived and not path.arrival_was_heard:
                silent = f"{receiver} does not answer {source}"
                silent = refusal(source, path.refused_by) if path.refused_by else silent
                stale[pair] = "the round ended before it was checked" if path.reachable else silent

    def was_heard(pair: Pair, ttl: int) -> bool:
        return stations[pair[0]].paths[pair[1], 0].was_heard(ttl)

    return Observation(
        tuple(stations),
        addresses,
        traces,
        was_heard,
        other_flows,
        stale,
        fallen_silent,
        missing,
        renewed,
        testers=[name for name, station in stations.items() if station.is_free],
        hostnames=hostnames,
    )
