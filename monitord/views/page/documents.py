"""The whole map, and its routers by importance."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from monitord.model.networks import Owner, Owners
from monitord.model.report import Join, Pair, Report, SourceFacts, Topology
from monitord.views.balancing import depends_on_flow, has_unseen_flows, shared_on_flows
from monitord.views.drawing import Drawing, Node
from monitord.views.names import Names
from monitord.views.page.verdict_list import verdict_list
from probes.interfaces import Router, node_id

TABLES = ("paths", "joins", "other_flows", "flows")  # each is [source][receiver]
Places = Mapping[str | None, int]


def map_document(report: Report, graph: Drawing, names: Names) -> dict[str, Any]:
    """To stay small, it names a node by its place in `nodes`, and has pairs as [source][receiver] tables."""
    topology, places = report.topology, places_in(graph)
    document: dict[str, Any] = map_outline(report, graph, names) | {table: [] for table in TABLES}
    for source in topology.sources:
        add_row(document, [cells(topology, graph, places, (source, each)) for each in topology.receivers])
    return document


def places_in(graph: Drawing) -> Places:
    return {key: place for place, key in enumerate(graph.nodes)}


def add_row(document: dict[str, Any], row: list[list[Any]]) -> None:
    for number, table in enumerate(TABLES):
        document[table].append([each[number] for each in row])


def map_outline(report: Report, graph: Drawing, names: Names) -> dict[str, Any]:
    """All but the tables."""
    topology, places = report.topology, places_in(graph)
    unanswered = topology.traces.keys() - report.reachable  # a pair never traced is not unreachable
    return {
        "time": report.time,
        "verdicts": verdict_list(report, names),
        "nodes": [node_document(key, node, names, topology.owners) for key, node in graph.nodes.items()],
        "sources": [
            {"node": places[node_id("source", name)], **_source(name, report)} for name in topology.sources
        ],
        "receivers": [
            {
                "node": places[node_id("receiver", name)],
                "unresolved": report.unresolved.get(name),
                "unreachable_from": [
                    place
                    for place, source in enumerate(topology.sources)
                    if source not in report.down and (source, name) in unanswered
                ],
            }
            for name in topology.receivers
        ],
        "expectations": [outcome._asdict() for outcome in report.outcomes],
    }


def cells(topology: Topology, graph: Drawing, places: Places, pair: Pair) -> list[Any]:
    """What each of the tables holds for one pair."""
    join = topology.joins.get(pair)
    return [
        [places[key] for key in graph.paths.get(pair, ())],
        _join(join, graph, places) if join else None,
        [[places[key] for key in ecmp_path] for ecmp_path in graph.other_flows.get(pair, ())],
        _flows(join, topology, places),
    ]


def cells_toward(place: int, model: int, models_cells: list[Any]) -> list[Any]:
    """For the receiver at `place`, from those of one that is reached alike, and by one way."""
    path, join, *unchanged = models_cells
    if join:
        status, at, hops, stale, merged_at, *rest = join
        at, merged_at = (place if each == model else each for each in (at, merged_at))
        join = [status, at, hops, stale, merged_at, *rest]
    return [[*path[:-1], place] if path[-1:] == [model] else path, join, *unchanged]


def _join(join: Join, graph: Drawing, places: Places) -> list[object]:
    merge = join.first_merge.match if join.first_merge else None
    at, merged_at = (
        places.get(graph.join_node(match, join.receiver)) if match else None for match in (join.match, merge)
    )
    described: list[object] = [str(join.status), at, join.shared_hops, join.stale, merged_at]
    if match := join.match:
        above = [
            [places[graph.shared_node(match, each)], each.certain]
            for each in match.shared_routers[: -match.least or None]
        ]
        described += [match.is_certain, join.shared_range, above]
    else:
        described += [False, None, []]
    return [*described, merge is not None and merge.is_certain]


def _source(name: str, report: Report) -> dict[str, Any]:
    facts = report.sources.get(name, SourceFacts())
    return {
        "down": report.down.get(name),
        "leaves_by": facts.way_out,
        "warnings": [each.text for each in facts.cautions],
    }


def _flows(join: Join | None, topology: Topology, places: Places) -> dict[str, Any] | None:
    """None where there is no sign of load balancing."""
    if not (join and join.match):
        return None
    is_partial = has_unseen_flows(join)
    if not (join.flows or is_partial):
        return None
    # The other readings of a hop that balances each packet are not drawn.
    shared = [each for each in shared_on_flows(join, topology) if each.router.id in places]
    joining = {address for router in join.other_routers for address in router}
    return {
        "unseen": str(join.coverage) if is_partial else None,
        "join_varies": depends_on_flow(join),
        "shared": [[places[each.router.id], each.certain, each.flows] for each in shared],
        "other_joins": [
            places[each.router.id] for each in shared if joining.intersection(each.router.addresses)
        ],
    }


def routers_document(report: Report, graph: Drawing, names: Names) -> dict[str, Any]:
    topology = report.topology
    nodes = [node_document(key, node, names, topology.owners) for key, node in graph.nodes.items()]
    return ranked(report.time, nodes, len(graph.paths), weak_points(topology), topology.receivers_in_doubt)


def weak_points(topology: Topology) -> dict[str, list[str]]:
    """By router, the receivers for which it is a single point of failure."""
    exposed: dict[str, list[str]] = {}
    for receiver, (routers, _) in topology.points_of_failure.items():
        for router in routers:
            exposed.setdefault(router.id, []).append(receiver)
    return exposed


def ranked(
    time: float, nodes: list[dict[str, Any]], pairs: int, weak: Mapping[str, list[str]], in_doubt: list[str]
) -> dict[str, Any]:
    routers = (node for node in nodes if node["kind"] == "router")
    ranking = sorted(routers, key=lambda node: (-node["pairs"], node["id"]))
    points = [{**router, "receivers": weak[router["id"]]} for router in ranking if router["id"] in weak]
    return {
        "time": time,
        "pairs": pairs,
        "ranking": ranking,
        "single_points_of_failure": sorted(points, key=lambda point: -len(point["receivers"])),
        "more_points_of_failure_possible": in_doubt,
    }


def node_document(key: str, node: Node, names: Names, owners: Owners) -> dict[str, Any]:
    owner = _owner(key, node, owners)
    networks = (owner.network, *owner.or_else) if owner else ()
    return {
        "id": key,
        "kind": node.kind,
        "name": node.name or names.name(node.addresses),
        "addresses": node.addresses,
        "asn": names.asn(node.addresses),
        "pairs": node.pairs,
        "certain": node.certain,
        "networks": [{**each._asdict(), "label": each.label} for each in networks],
        "owner_in_doubt": owner is not None and not owner.is_certain,
    }


def _owner(key: str, node: Node, owners: Owners) -> Owner | None:
    if node.kind == "router":
        return owners.of_router(Router(key, node.addresses, node.certain))
    network = owners.of_receiver(node.addresses[0]) if node.addresses else None
    return network and Owner(network)
