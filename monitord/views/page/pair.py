"""One source and one receiver: its path, the primary's, and why they are held to join where they do."""

from __future__ import annotations

from typing import Any

from monitord.model.report import Changes, Join, Pair, Report, Topology
from monitord.views.drawing import Drawing
from monitord.views.names import Names
from probes.interfaces import Side

HOP_WARNING = (
    "A hop's own loss and time are not the path's: "
    "routers ration and delay their own replies while they forward well."
)


def pair_document(report: Report, graph: Drawing, names: Names, pair: Pair) -> dict[str, Any]:
    topology = report.topology
    source, receiver = pair
    join, health = topology.joins.get(pair), report.paths.get(pair)
    path, primary_path = (
        _with_health(path_document(topology, graph, names, (each, receiver)), each, report)
        for each in (source, topology.primary)
    )
    return {
        "source": source,
        "receiver": receiver,
        "primary": topology.primary,
        "path": path,
        "primary_path": primary_path,
        "join": join_document(join, graph) if join else None,
        "changes": report.join_changes.get(pair, Changes())._asdict(),
        "sharing_changes": report.sharing_changes.get(pair, Changes())._asdict(),
        "health": health._asdict() if health else None,
        "hop_warning": HOP_WARNING,
    }


def _with_health(path: dict[str, Any] | None, source: str, report: Report) -> dict[str, Any] | None:
    for hop in path["hops"] if path else ():
        health = report.hops.get((source, hop["address"]))
        hop["health"] = health._asdict() if health else None
    return path


def path_document(topology: Topology, graph: Drawing, names: Names, pair: Pair) -> dict[str, Any] | None:
    trace = topology.traces.get(pair)
    if trace is None:
        return None
    side = Side(pair[0], trace)
    routers = graph.routers.routers_on(side)
    ingresses = graph.routers.tunnel_ingresses(side)
    inferred = topology.inferred_ttls(pair)
    hops = [
        {
            "node": router.id,
            "address": hop.address,
            "name": names.name(router.addresses),
            "asn": names.asn(hop.addresses),
            "labels": hop.labels,
            "revealed": hop.revealed_at is not None,
            "inferred": ttl in inferred,
            "hides_hops": ttl in ingresses,
        }
        for ttl, (router, hop) in enumerate(zip(routers, trace.hops, strict=True), 1)
    ]
    return {"hops": hops, "end": str(trace.end)}


def join_document(join: Join, graph: Drawing) -> dict[str, Any]:
    described: dict[str, Any] = {
        "status": str(join.status),
        "stale": join.stale,
        "reason": join.reason,
        "violations": list(map(str, join.violations)),
        "other_routers": join.other_routers,
        "flows": str(join.coverage),
        "match": None,
        "first_merge": None,
    }
    if match := join.match:
        described["match"] = {
            "node": graph.join_node(match, join.receiver),
            "ttl": match.ttls[0][match.likeliest],
            "primary_ttl": match.ttls[1][match.likeliest],
            "shared_hops": match.likeliest,
            "shared_hops_range": join.tail_range,
            "certain": match.is_certain,
            "shared_routers": [
                {"node": graph.shared_node(match, each), **each._asdict()} for each in match.shared_routers
            ],
            "shared_routers_range": join.shared_range,
            "evidence": list(map(str, match.evidence)),
            "steps": [step._asdict() for step in match.steps],
        }
    if merge := join.first_merge:
        described["first_merge"] = {
            "with": merge.other,
            "node": graph.join_node(merge.match, join.receiver),
            "shared_hops": merge.match.likeliest,
            "certain": merge.match.is_certain,
        }
    return described
