"""A round's map and paths, without names, packed for the history. `past_map` reads it.

It is gzipped lines of JSON: the outline, and then for each source a line of borrowed hops, a line of the
map's cells, and a line for each pair. Receivers that are reached alike have one of them as their model, and
only models have cells and lines. Being stored, its shape is part of the state's format.
"""

from __future__ import annotations

import json
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from monitord.model.report import Join, Pair, Report, Topology
from monitord.views.drawing import Drawing, Node, draw
from monitord.views.page.documents import cells, map_outline, places_in, weak_points
from monitord.views.page.pair import join_document, path_document
from monitord.views.page.verdict_list import Blanks
from probes.interfaces import node_id
from probes.match import Match

HOP_KEYS = ("address", "labels", "revealed", "inferred", "hides_hops")
_EFFORT, _GZIP = 4, 16 + zlib.MAX_WBITS


def pack_map(report: Report) -> bytes:
    """The same map gives the same bytes."""
    packer, encode = zlib.compressobj(_EFFORT, wbits=_GZIP), json.JSONEncoder(separators=(",", ":")).encode
    pieces = [packer.compress(f"{encode(line)}\n".encode()) for line in _lines(report)]
    return b"".join([*pieces, packer.flush()])


def _lines(report: Report) -> Iterator[object]:
    whole, nameless = report.topology, Blanks()
    model_of = _models(whole)
    models = {name: whole.receivers[name] for name in model_of.values()}
    topology = whole._replace(receivers=models, from_stop_set={})
    graph = _with_every_receiver(draw(topology), whole, model_of)
    places, numbers = places_in(graph), {name: number for number, name in enumerate(models)}
    outline = map_outline(report, graph, nameless)
    del outline["time"]
    yield {
        "outline": outline | {"looks_for_troubles": report.looks_for_troubles},
        "pairs": len(whole.traces),
        "models": [numbers[model] for model in model_of.values()],
        "weak": {key: [numbers[each] for each in names] for key, names in weak_points(topology).items()},
        "in_doubt": [numbers[each] for each in topology.receivers_in_doubt],
    }
    for source in whole.sources:
        from_stop_set = whole.from_stop_set.get(source, {})
        yield [from_stop_set.get(receiver, 0) for receiver in whole.receivers]
        yield [cells(topology, graph, places, (source, receiver)) for receiver in models]
        for receiver in models:
            path = path_document(topology, graph, nameless, (source, receiver))
            hops = path and [[places[hop["node"]], *map(hop.get, HOP_KEYS)] for hop in path["hops"]]
            join = topology.joins.get((source, receiver))
            yield [hops, path and path["end"], join_document(join, graph) if join else None]


def _with_every_receiver(graph: Drawing, whole: Topology, model_of: dict[str, str]) -> Drawing:
    """Its paths are still only the models', but its nodes count the pairs of all."""
    stands_for = Counter(model_of.values())
    crossings: Counter[str] = Counter()
    for pair, path in graph.paths.items():
        for key in set(path).union(*graph.other_flows.get(pair, ())):
            crossings[key] += stands_for[pair[1]]
    nodes = {
        key: node._replace(pairs=crossings[key])
        for key, node in graph.nodes.items()
        if node.kind != "receiver"
    }
    for name, address in whole.receivers.items():
        pairs = graph.nodes[node_id("receiver", model_of[name])].pairs
        nodes[node_id("receiver", name)] = Node("receiver", name, (address,) if address else (), pairs)
    return replace(graph, nodes=nodes)


def _models(topology: Topology) -> dict[str, str]:
    """For each receiver, the first that every source reaches alike."""
    model_of = {}
    by_hops: dict[tuple[int, ...], str] = {}
    for receiver in topology.receivers:
        pairs = [(source, receiver) for source in topology.sources]
        model_of[receiver] = receiver
        if all(_is_plain(topology, pair) for pair in pairs):
            # Equal lists of hops are one object.
            model = by_hops.setdefault(tuple(id(topology.traces[pair].hops) for pair in pairs), receiver)
            if model != receiver and all(
                _likeness(topology.joins.get(pair)) == _likeness(topology.joins.get((pair[0], model)))
                for pair in pairs
            ):
                model_of[receiver] = model
    return model_of


def _is_plain(topology: Topology, pair: Pair) -> bool:
    """A silent last hop is a node of its receiver's own."""
    trace = topology.traces.get(pair)
    if trace is None or not trace.arrived or topology.other_flows.get(pair):
        return False
    return not trace.hops or trace.hops[-1].address is not None


def _likeness(join: Join | None) -> object:
    if join is None:
        return None
    merge = join.first_merge
    remarks = join.status, join.stale, join.reason, join.violations, join.coverage, join.may_share_more
    return (
        remarks,
        join.other_routers,
        join.flows,
        _shape(join.match),
        merge and (merge.other, _shape(merge.match)),
    )


def _shape(match: Match | None) -> object:
    return match and (match.ours.trace.hops, match.theirs.trace.hops, match[2:])
