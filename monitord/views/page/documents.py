"""The page's map and its list of routers, present or past: a compact map, with today's names."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from monitord.model.health import Trouble
from monitord.views.names import Names
from monitord.views.page.trouble_marks import marked_troubles
from monitord.views.page.verdict_list import filled_in
from monitord.views.verdicts import unjudged_pairs
from monitord.views.wording import JoinProof

_TABLES = ("paths", "joins", "other_flows", "flows", "join_seen")  # each is [source][receiver]

Cells = list[Any]  # of one source and one receiver, for the first four tables


@dataclass(frozen=True, eq=False)
class CompactMap:
    """Of receivers that all sources reach alike, only the first has cells. It is the others' model."""

    head: dict[str, Any]
    rows: Iterable[list[Cells]]  # by source and model
    time: float
    troubles: Sequence[Trouble]


def map_document(compact: CompactMap, names: Names) -> dict[str, Any]:
    """To stay small, it names a node by its place in `nodes`."""
    outline, models, nodes = compact.head["outline"], compact.head["models"], _named_nodes(compact, names)
    verdicts = outline.get("verdicts")  # the first stored maps lack them, and the networks
    document = {
        **outline,
        "time": compact.time,
        "nodes": nodes,
        "verdicts": verdicts and filled_in(verdicts, names),
        "unjudged_pairs": verdicts
        and unjudged_pairs(len(outline["sources"]), sum(verdicts["counts"].values())),
        **{table: [] for table in _TABLES},
    }
    places = [each["node"] for each in outline["receivers"]]
    model_places = dict(zip(reversed(models), reversed(places), strict=True))
    for row in compact.rows:
        of_models = [[*cells, _is_join_seen(cells[1], nodes)] for cells in row]
        expanded = [
            _cells_toward(place, model_places[model], of_models[model])
            for place, model in zip(places, models, strict=True)
        ]
        for number, table in enumerate(_TABLES):
            document[table].append([cells[number] for cells in expanded])
    return document | {"troubles": marked_troubles(document, compact.troubles, names)}


def routers_document(compact: CompactMap, names: Names) -> dict[str, Any]:
    head, nodes = compact.head, _named_nodes(compact, names)
    receivers = [nodes[each["node"]]["name"] for each in head["outline"]["receivers"]]
    alike: dict[int, list[int]] = {}
    for number, model in enumerate(head["models"]):
        alike.setdefault(model, []).append(number)

    def like(models: list[int]) -> list[str]:
        return [receivers[number] for number in sorted(each for model in models for each in alike[model])]

    routers = (node for node in nodes if node["kind"] == "router")
    ranking, weak = sorted(routers, key=lambda node: (-node["pairs"], node["id"])), head["weak"]
    points = [{**router, "receivers": like(weak[router["id"]])} for router in ranking if router["id"] in weak]
    return {
        "time": compact.time,
        "pairs": head["pairs"],
        "ranking": ranking,
        "single_points_of_failure": sorted(points, key=lambda point: -len(point["receivers"])),
        "more_points_of_failure_possible": like(head["in_doubt"]),
    }


def _named_nodes(compact: CompactMap, names: Names) -> list[dict[str, Any]]:
    return [
        {
            "networks": [],
            "owner_in_doubt": False,
            **node,
            "name": node["name"] or names.name(node["addresses"]),
            "asn": names.asn(node["addresses"]),
        }
        for node in compact.head["outline"]["nodes"]
    ]


def _is_join_seen(join: list[Any] | None, nodes: Sequence[dict[str, Any]]) -> bool:
    if not join or join[1] is None:
        return False
    _, at, _, _, _, is_certain, shared_range, *_ = join
    proof = JoinProof.of(
        is_certain=is_certain,
        is_router=nodes[at]["kind"] == "router",
        answers=bool(nodes[at]["addresses"]),
        shares_any=shared_range[0] > 0,
    )
    return proof is not JoinProof.UNSEEN


def _cells_toward(place: int, model: int, cells: Cells) -> Cells:
    """The model's cells, with the receiver at `place` wherever they name the model."""
    path, join, *unchanged = cells
    if join and model in (join[1], join[4]):
        status, at, hops, stale, merged_at, *rest = join
        at, merged_at = (place if each == model else each for each in (at, merged_at))
        join = [status, at, hops, stale, merged_at, *rest]
    return [[*path[:-1], place] if path[-1:] == [model] else path, join, *unchanged]
