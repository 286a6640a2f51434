"""The topology document of `once --json`, `replay --json` and the HTTP API."""

from __future__ import annotations

import json
from collections.abc import Iterator
from itertools import islice, starmap
from typing import Any

from monitord.model.health import PathHealth
from monitord.model.pairs import by_router, describe_shared
from monitord.model.report import Join, Merge, Pair, Report, SourceFacts, Topology
from monitord.views.balancing import routers_by_flows
from monitord.views.names import Names
from monitord.views.troubles import trouble_document
from monitord.views.verdicts import shared_networks, unjudged_pairs, verdict_documents

SCHEMA = 1
_ITEMS_PER_PIECE = 50


def topology_document(report: Report, names: Names) -> dict[str, Any]:
    return _head(report) | {key: list(items) for key, items in _long_lists(report, names).items()}


def topology_json(report: Report, names: Names) -> Iterator[str]:
    """The same in pieces, which takes little memory, and lets other threads run in between."""
    yield json.dumps(_head(report)).removesuffix("}")
    for key, items in _long_lists(report, names).items():
        yield f', "{key}": ['
        separator = ""
        while piece := list(islice(items, _ITEMS_PER_PIECE)):
            yield separator + json.dumps(piece)[1:-1]
            separator = ", "
        yield "]"
    yield "}"


def _long_lists(report: Report, names: Names) -> dict[str, Iterator[dict[str, Any]]]:
    return {
        "verdicts": iter(verdict_documents(report, names)),
        "troubles": (trouble_document(trouble, names) for trouble in report.troubles),
        "paths": starmap(_path, report.paths.items()),
        "joins": (_join(join, report.topology, names) for join in report.topology.joins.values()),
    }


def _head(report: Report) -> dict[str, Any]:
    topology = report.topology
    return {
        "schema": SCHEMA,
        "time": report.time,
        "provisional": report.is_provisional,
        "looks_for_troubles": report.looks_for_troubles,
        "primary": topology.primary,
        "unjudged_pairs": unjudged_pairs(len(topology.sources), len(topology.pairs)),
        "sources": [_source(name, report) for name in topology.sources],
        "receivers": [{"name": name, "address": address} for name, address in topology.receivers.items()],
        "silences": [
            {"source": source, "receiver": receiver, "reason": reason}
            for (source, receiver), reason in report.silences.items()
        ],
        "switched_receivers": [
            {"receiver": receiver, "protocol": protocol, "port": port}
            for receiver, (protocol, port) in sorted(report.switched.items())
        ],
        "explored_paths": [
            {"source": source, "receiver": receiver, "protocol": protocol}
            for (source, receiver), protocol in report.explored_by.items()
        ],
        "tree": [{**link._asdict(), "to": list(link.to)} for link in topology.tree],
        "departures": list(topology.departures),
        "expectations": [outcome._asdict() for outcome in report.outcomes],
        "single_points_of_failure": {
            receiver: [list(router.addresses) for router in found.routers]
            for receiver, found in topology.points_of_failure.items()
        },
        "more_points_of_failure_possible": topology.receivers_in_doubt,
        "balanced_paths": [
            _balanced_path(pair, topology) for pair in topology.other_flows if pair in topology.traces
        ],
        "cost": {**report.cost._asdict(), "seconds": round(report.cost.seconds, 3)},
    }


def _source(name: str, report: Report) -> dict[str, Any]:
    facts = report.sources.get(name, SourceFacts())
    return {
        "name": name,
        "up": name not in report.down,
        "reason": report.down.get(name),
        "exits": [
            {
                "interface": each.interface,
                "address": each.address,
                "gateway": each.gateway,
                "tunnel": each.tunnel,
                "rides_on": each.underlay and each.underlay.interface,
            }
            for each in facts.exits
        ],
        "warnings": [{"kind": str(each.kind), "text": each.text} for each in facts.cautions],
    }


def _path(pair: Pair, health: PathHealth) -> dict[str, Any]:
    return {
        "source": pair[0],
        "receiver": pair[1],
        "rtt": health.rtt and round(health.rtt, 6),
        "probes": health.probes,
        "lost": health.lost,
        "recent_loss": round(health.recent_loss, 4),
    }


def _balanced_path(pair: Pair, topology: Topology) -> dict[str, Any]:
    every, some = routers_by_flows(pair, topology)
    return {
        "source": pair[0],
        "receiver": pair[1],
        "every_flow": [list(router.addresses) for router in every],
        "some_flows": [list(router.addresses) for router in some],
    }


def _join(join: Join, topology: Topology, names: Names) -> dict[str, Any]:
    match, graph = join.match, topology.graph
    return {
        "source": join.source,
        "receiver": join.receiver,
        "status": str(join.status),
        "link": join.link,
        "candidates": list(join.candidates),
        "overruled": join.overruled and str(join.overruled),
        "inferred_ttls": topology.inferred_ttls((join.source, join.receiver)),
        "other_inferred_ttls": topology.inferred_ttls((topology.primary, join.receiver)),
        "router": list(join.router),
        "router_name": names.name(join.router),
        "other_routers": [list(router) for router in join.other_routers],
        "shared_hops": join.shared_hops,
        "shared_hops_range": list(bounds) if (bounds := join.tail_range) else None,
        "shared_routers": [
            {**describe_shared(each.match.sides, each.shared, graph), "every_flow": each.every_flow}
            for each in by_router(join.crossings, graph).values()
        ],
        "shared_networks": shared_networks(join.result),
        "flows": str(join.coverage),
        "evidence": list(map(str, match.evidence)) if match else [],
        "violations": list(map(str, join.violations)),
        "reason": join.reason,
        "stale": join.stale,
        "first_merge": _merge(join.first_merge) if join.first_merge else None,
    }


def _merge(merge: Merge) -> dict[str, Any]:
    return {"with": merge.other, "router": list(merge.match.router), "shared_hops": merge.match.likeliest}
