"""Two sources' paths to one receiver, what they share, and where the first joins the primary."""

from __future__ import annotations

from typing import Any

from monitord.model.pairs import PairResult, by_router
from monitord.model.report import Changes, Join, Pair, Report
from monitord.views.drawing import join_node
from monitord.views.names import Names
from monitord.views.page.ladder import pair_ladder
from monitord.views.side_by_side import Path, path_document
from monitord.views.verdicts import shared_networks, verdict_sentence
from monitord.views.wording import HOP_WARNING
from probes.match import Match
from probes.router_map import RouterMap, shared_node


def pair_document(report: Report, names: Names, pair: Pair, other: str | None = None) -> dict[str, Any]:
    """`other` is the primary by default. The two must be a judged pair, or both be the primary."""
    topology, (source, receiver) = report.topology, pair
    other = topology.primary if other is None else other
    join, health = topology.joins.get(pair), report.paths.get(pair)
    compared = sorted({source, other}, key=topology.sources.index)
    paths = {each: _path(report, (each, receiver), names) for each in compared}
    document = {
        "source": source,
        "receiver": receiver,
        "primary": topology.primary,
        "path": paths[source],
        "primary_path": _path(report, (topology.primary, receiver), names),
        "join": join and join_document(join, topology.graph),
        "changes": report.join_changes.get(pair, Changes())._asdict(),
        "sharing_changes": report.sharing_changes.get(pair, Changes())._asdict(),
        "health": health._asdict() if health else None,
        "hop_warning": HOP_WARNING,
    }
    if source == other:
        return document | {"other": None, "standing": None, "ladder": pair_ladder(paths)}
    earlier, later = compared
    result = topology.results[receiver].pairs[later, earlier]
    main = result.matches[0] if result.matches else None
    match = main and _match_document(main, receiver, topology.graph, main.tail_range, main.shared_range)
    return document | {
        "other": other,
        "other_path": paths[other],
        "standing": str(result.verdict.standing),
        "summary": verdict_sentence((earlier, later), receiver, result.verdict, names),
        "shared_routers": _shared_routers(result, topology.graph, is_reversed=source == earlier),
        "shared_networks": shared_networks(result, is_reversed=source == earlier),
        "ladder": pair_ladder(paths, match, main.router if main else ()),
    }


def join_document(join: Join, graph: RouterMap) -> dict[str, Any]:
    match, merge = join.match, join.first_merge
    return {
        "status": str(join.status),
        "stale": join.stale,
        "reason": join.reason,
        "violations": list(map(str, join.violations)),
        "other_routers": join.other_routers,
        "flows": str(join.coverage),
        "match": match and _match_document(match, join.receiver, graph, join.tail_range, join.shared_range),
        "first_merge": merge
        and {
            "with": merge.other,
            "node": join_node(merge.match, join.receiver, graph),
            "shared_hops": merge.match.likeliest,
            "certain": merge.match.is_certain,
        },
    }


def _match_document(
    match: Match,
    receiver: str,
    graph: RouterMap,
    tail: tuple[int, int] | None,
    shared: tuple[int, int] | None,
) -> dict[str, Any]:
    return {
        "node": join_node(match, receiver, graph),
        "ttl": match.ttls[0][match.likeliest],
        "primary_ttl": match.ttls[1][match.likeliest],
        "shared_hops": match.likeliest,
        "shared_hops_range": tail,
        "certain": match.is_certain,
        "shared_routers": [
            {"node": shared_node(match.sides, each, graph).id, **each._asdict()}
            for each in match.shared_routers
        ],
        "shared_routers_range": shared,
        "evidence": list(map(str, match.evidence)),
        "steps": [step._asdict() for step in match.steps],
    }


def _shared_routers(result: PairResult, graph: RouterMap, *, is_reversed: bool) -> list[dict[str, Any]]:
    """Over all flows. A result's `ttl` is the later source's, which need not be the one asked for."""
    found = []
    for router, (_, shared, every_flow) in by_router(result.crossings, graph).items():
        turned = shared._replace(ttl=shared.other_ttl, other_ttl=shared.ttl) if is_reversed else shared
        found.append(
            {"node": router.id, "router": router.addresses, **turned._asdict(), "every_flow": every_flow}
        )
    return sorted(found, key=lambda each: each["ttl"])


def _path(report: Report, pair: Pair, names: Names) -> Path | None:
    path = path_document(report.topology, pair, names)
    for hop in path["hops"] if path else ():
        health = report.hops.get((pair[0], hop["address"]))
        hop["health"] = health._asdict() if health else None
    return path
