"""What the sources know at one moment, as the analysis takes it."""

from __future__ import annotations

from collections.abc import Mapping

from monitord.model.doubts import Doubt, DoubtKind
from monitord.model.report import Pair
from monitord.round.source_notes import common_uplinks, explained_silences, tunnel_doubts
from monitord.round.vantage_point import VantagePoint
from monitord.sharing.observation import Observation
from probes.model import MAX_FLOW, Protocol, Trace
from probes.tracing import Path


def observe(
    vantage_points: Mapping[str, VantagePoint],
    addresses: Mapping[str, str | None],
    unresolved: Mapping[str, str],
    hostnames: Mapping[str, str],
    round_number: int,
    last_traces: Mapping[Pair, Trace],
) -> Observation:
    """`last_traces` is used again if nothing has changed, which saves its readers time and memory."""
    traces: dict[Pair, Trace] = {}
    other_flows: dict[Pair, list[Trace]] = {}
    from_stop_set: dict[str, dict[str, int]] = {source: {} for source in vantage_points}
    fallen_silent: dict[Pair, tuple[int, ...]] = {}
    renewed, shifted, lost_an_ecmp_path = [], set(), set()
    explored: set[Pair] = set()
    why_unexplored: dict[Pair, Doubt] = {}
    silences = explained_silences(vantage_points.values())
    doubts: dict[Pair, tuple[Doubt, ...]] = {
        (source, receiver): (DoubtKind.CANNOT_TRACE.of(error=failure),)
        for source in vantage_points
        for receiver, failure in unresolved.items()
        if not addresses.get(receiver)
    }
    for source, vantage_point in vantage_points.items():
        outage, tunnels = vantage_point.why_unchecked, tunnel_doubts(vantage_point, vantage_points.values())
        explores = vantage_point.tracer.settings.explores
        untraced = (
            DoubtKind.CANNOT_TRACE.of(error=outage.reason)
            if outage
            else DoubtKind.NOT_TRACED_YET.of(source=source)
        )
        for (receiver, flow), path in vantage_point.paths.items():
            pair = (source, receiver)
            if flow:
                other_flows.setdefault(pair, []).extend(path.traces[:1])
                continue
            if path.born == round_number:
                renewed.append(pair)
            if path.trace is None:
                doubts[pair] = (untraced,)
                continue
            traces[pair] = path.trace
            if path.from_stop_set:
                from_stop_set[source][receiver] = path.from_stop_set
            if path.has_shifted and not path.ecmp_paths:
                shifted.add(pair)
            if path.ecmp_paths:
                other_flows.setdefault(pair, []).extend(path.ecmp_paths)
            if path.has_lost_an_ecmp_path:
                lost_an_ecmp_path.add(pair)
            if ttls := path.fallen_silent:
                fallen_silent[pair] = tuple(ttls)
            if explores or path.has_all_flows:
                explored.add(pair)
            elif receiver in vantage_point.explored:
                why_unexplored[pair] = _why_on_demand_falls_short(vantage_point, path)
            unchecked = outage or _why_unchecked(pair, path, silences)
            unexplored = _why_unexplored(vantage_point, path) if explores else None
            if unchecked or unexplored or tunnels:
                doubts[pair] = tuple(filter(None, (unchecked, tunnels.get(receiver), unexplored)))

    hearing = {
        source: vantage_point.tracer.sampled_probing.hearing()
        for source, vantage_point in vantage_points.items()
    }

    def was_heard(pair: Pair, ttl: int) -> bool:
        return hearing[pair[0]](vantage_points[pair[0]].paths[pair[1], 0], ttl)

    primary = next(iter(vantage_points.values()))
    return Observation(
        tuple(vantage_points),
        addresses,
        last_traces if traces == last_traces else traces,
        was_heard,
        other_flows=other_flows,
        from_stop_set=from_stop_set,
        doubts=doubts,
        silences=silences,
        fallen_silent=fallen_silent,
        renewed=renewed,
        shifted=shifted,
        lost_an_ecmp_path=lost_an_ecmp_path,
        down={name: reason for name, each in vantage_points.items() if (reason := each.down_reason)},
        testers=sorted(name for name, each in vantage_points.items() if each.is_free),
        same_uplink=common_uplinks(vantage_points.values()),
        gateways=[each for name in sorted(vantage_points) for each in vantage_points[name].gateways],
        explored=explored,
        why_unexplored=why_unexplored,
        own_protocol=set(primary.methods.by_receiver),
        switched_to_tcp={name for name, to in primary.methods.chosen.items() if to.protocol is Protocol.TCP},
        hostnames=hostnames,
    )


def _why_unchecked(pair: Pair, path: Path, silences: Mapping[Pair, str]) -> Doubt | None:
    if path.in_question:
        return DoubtKind.RATE_LIMITED.of(source=pair[0])
    if not (path.trace and path.trace.arrived) or path.arrival_was_heard:
        return None
    if path.reachable:
        return DoubtKind.ROUND_ENDED.of()
    if path.refused_by:
        return DoubtKind.REFUSED.of(silences.get(pair), source=pair[0], router=path.refused_by)
    return DoubtKind.NO_ANSWER.of(silences.get(pair), source=pair[0], receiver=pair[1])


def _why_unexplored(vantage_point: VantagePoint, path: Path) -> Doubt | None:
    source = vantage_point.name
    if path.is_explored:
        return None
    if path.is_too_wide:
        has_few_ports = vantage_point.tracer.settings.max_flow < MAX_FLOW
        return (DoubtKind.TOO_FEW_PORTS if has_few_ports else DoubtKind.TOO_MANY_FLOWS).of(source=source)
    if any(hop.others for hop in path.traces[0].hops):
        return DoubtKind.PER_PACKET_FLOWS.of(source=source)
    return DoubtKind.STILL_EXPLORING.of(source=source)


def _why_on_demand_falls_short(vantage_point: VantagePoint, path: Path) -> Doubt:
    if path in vantage_point.tracer.on_demand.unanswered:
        return DoubtKind.FLOWS_UNANSWERED.of(source=vantage_point.name)
    unfinished = _why_unexplored(vantage_point, path) or DoubtKind.STILL_EXPLORING.of(
        source=vantage_point.name
    )
    return DoubtKind.FLOWS_UNFINISHED.of(why=unfinished.reason)
