"""What the sources know at one moment, as the analysis takes it."""

from __future__ import annotations

from collections.abc import Mapping

from monitord.model.report import Pair
from monitord.round.vantage_point import VantagePoint
from monitord.sharing.observation import Observation
from monitord.sharing.reasons import refusal
from probes.model import Trace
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
    stale: dict[Pair, str] = {}
    unanswered: dict[Pair, str] = {}
    exploration: dict[Pair, str | None] = {}
    fallen_silent: dict[Pair, list[int]] = {}
    renewed, shifted, thinned = [], set(), set()
    missing = {(source, name): failure for source in vantage_points for name, failure in unresolved.items()}
    for source, vantage_point in vantage_points.items():
        outage = vantage_point.why_unchecked
        for (receiver, flow), path in vantage_point.paths.items():
            pair = (source, receiver)
            if flow:
                other_flows.setdefault(pair, []).extend(path.traces[:1])
                continue
            if path.born == round_number:
                renewed.append(pair)
            if path.trace is None:
                missing[pair] = outage or f"{source} has not traced it yet"
                continue
            traces[pair] = path.trace
            if path.from_stop_set:
                from_stop_set[source][receiver] = path.from_stop_set
            if path.has_shifted and not path.ecmp_paths:
                shifted.add(pair)
            if path.ecmp_paths:
                other_flows.setdefault(pair, []).extend(path.ecmp_paths)
            if path.has_lost_an_ecmp_path:
                thinned.add(pair)
            if vantage_point.tracer.settings.explores:
                exploration[pair] = _why_unexplored(source, path)
            if ttls := path.fallen_silent:
                fallen_silent[pair] = ttls
            if outage:
                stale[pair] = outage
            elif path.in_question:
                stale[pair] = f"paths like it have moved, and rate limits have kept {source} from checking it"
            elif path.trace.arrived and not path.arrival_was_heard:
                if path.reachable:
                    stale[pair] = "the round ended before it was checked"
                elif path.refused_by:
                    unanswered[pair] = refusal(source, path.refused_by)
                else:
                    unanswered[pair] = f"{receiver} does not answer {source}"

    hearing = {
        source: vantage_point.tracer.sampled_probing.hearing()
        for source, vantage_point in vantage_points.items()
    }

    def was_heard(pair: Pair, ttl: int) -> bool:
        return hearing[pair[0]](vantage_points[pair[0]].paths[pair[1], 0], ttl)

    return Observation(
        tuple(vantage_points),
        addresses,
        last_traces if traces == last_traces else traces,
        was_heard,
        other_flows=other_flows,
        from_stop_set=from_stop_set,
        thinned=thinned,
        stale=stale,
        unanswered=unanswered,
        exploration=exploration,
        fallen_silent=fallen_silent,
        missing=missing,
        renewed=renewed,
        shifted=shifted,
        testers=[name for name, vantage_point in vantage_points.items() if vantage_point.is_free],
        hostnames=hostnames,
    )


def _why_unexplored(source: str, path: Path) -> str | None:
    if path.is_explored:
        return None
    if path.is_too_wide:
        return f"the balanced paths from {source} are too many to explore within probe.flow_budget"
    if any(hop.others for hop in path.traces[0].hops):
        return f"the path from {source} is balanced by packet, so its flows cannot be explored"
    return f"not all flows from {source} have been explored yet"
