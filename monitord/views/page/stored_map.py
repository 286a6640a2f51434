"""A round's map without names, in the compact form that the page is served from and the history keeps.

It is stored as gzipped lines of JSON: the head, and then for each source a line of inferred hops, a line of
cells, and a line for each model's path and join. Its shape is therefore part of the state's format.
"""

from __future__ import annotations

import json
import zlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from monitord.model.networks import Owner, Owners
from monitord.model.report import Join, Pair, Report, SourceFacts, Topology
from monitord.views.balancing import depends_on_flow, has_unseen_flows, shared_on_flows
from monitord.views.drawing import Node, draw, join_node
from monitord.views.page.documents import Cells, CompactMap
from monitord.views.page.pair import join_document
from monitord.views.page.verdict_list import Blanks, verdict_list
from monitord.views.side_by_side import path_document
from probes.interfaces import Router, node_id
from probes.match import Match
from probes.router_map import shared_node

HOP_KEYS = ("address", "labels", "revealed", "inferred", "hides_hops")
_EFFORT, _GZIP = 4, 16 + zlib.MAX_WBITS


def compact_map(report: Report) -> CompactMap:
    builder = _Builder(report)
    rows = [builder.row(source) for source in report.topology.sources]
    return CompactMap(builder.head(), rows, report.time, report.troubles)


def pack_map(report: Report) -> bytes:
    """The same map gives the same bytes."""
    packer, encode = zlib.compressobj(_EFFORT, wbits=_GZIP), json.JSONEncoder(separators=(",", ":")).encode
    pieces = [packer.compress(f"{encode(line)}\n".encode()) for line in _Builder(report).lines()]
    return b"".join([*pieces, packer.flush()])


class _Builder:
    def __init__(self, report: Report) -> None:
        self._report, self._whole = report, report.topology
        self._model_of = _models(self._whole)
        models = {name: self._whole.receivers[name] for name in self._model_of.values()}
        self._topology = self._whole._replace(receivers=models, from_stop_set={})
        alike = Counter(self._model_of.values())
        self._drawing = draw(self._topology, alike)
        self._nodes = {key: node for key, node in self._drawing.nodes.items() if node.kind != "receiver"}
        for name, address in self._whole.receivers.items():
            model = self._model_of[name]
            pairs = self._drawing.nodes[node_id("receiver", model)].pairs // alike[model]
            self._nodes[node_id("receiver", name)] = Node(
                "receiver", name, (address,) if address else (), pairs
            )
        self._places: dict[str | None, int] = {key: place for place, key in enumerate(self._nodes)}

    def lines(self) -> Iterator[object]:
        yield self.head()
        topology, nameless = self._topology, Blanks()
        for source in topology.sources:
            from_stop_set = self._whole.from_stop_set.get(source, {})
            yield [from_stop_set.get(receiver, 0) for receiver in self._whole.receivers]
            yield self.row(source)
            for receiver in topology.receivers:
                path = path_document(topology, (source, receiver), nameless)
                hops = path and [[self._places[hop["node"]], *map(hop.get, HOP_KEYS)] for hop in path["hops"]]
                join = topology.joins.get((source, receiver))
                yield [hops, path and path["end"], join and join_document(join, topology.graph)]

    def head(self) -> dict[str, Any]:
        numbers = {name: number for number, name in enumerate(self._topology.receivers)}
        weak: dict[str, list[int]] = {}
        for receiver, (routers, _) in self._topology.points_of_failure.items():
            for router in routers:
                weak.setdefault(router.id, []).append(numbers[receiver])
        return {
            "outline": self._outline(),
            "pairs": len(self._whole.traces),
            "models": [numbers[model] for model in self._model_of.values()],
            "weak": weak,
            "in_doubt": [numbers[each] for each in self._topology.receivers_in_doubt],
        }

    def row(self, source: str) -> list[Cells]:
        return [self._cells((source, receiver)) for receiver in self._topology.receivers]

    def _outline(self) -> dict[str, Any]:
        report, topology = self._report, self._whole
        unanswered = topology.traces.keys() - report.reachable  # a pair never traced is not unreachable
        return {
            "verdicts": verdict_list(report),
            "nodes": [_node(key, node, topology.owners) for key, node in self._nodes.items()],
            "sources": [
                {
                    "node": self._places[node_id("source", name)],
                    "down": report.down.get(name),
                    "leaves_by": facts.way_out,
                    "warnings": [each.text for each in facts.cautions],
                }
                for name in topology.sources
                for facts in [report.sources.get(name, SourceFacts())]
            ],
            "receivers": [
                {
                    "node": self._places[node_id("receiver", name)],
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
            "looks_for_troubles": report.looks_for_troubles,
        }

    def _cells(self, pair: Pair) -> Cells:
        join, drawing = self._topology.joins.get(pair), self._drawing
        return [
            [self._places[key] for key in drawing.paths.get(pair, ())],
            join and self._join(join),
            [[self._places[key] for key in ecmp_path] for ecmp_path in drawing.other_flows.get(pair, ())],
            join and self._flows(join),
        ]

    def _join(self, join: Join) -> list[object]:
        graph, places, match = self._topology.graph, self._places, join.match
        merge = join.first_merge and join.first_merge.match
        at, merged_at = (
            each and places.get(join_node(each, join.receiver, graph)) for each in (match, merge)
        )
        described: list[object] = [str(join.status), at, join.shared_hops, join.stale, merged_at]
        if match:
            above = [
                [places[shared_node(match.sides, each, graph).id], each.certain]
                for each in match.shared_routers[: -match.least or None]
            ]
            described += [match.is_certain, join.shared_range, above]
        else:
            described += [False, None, []]
        return [*described, merge is not None and merge.is_certain]

    def _flows(self, join: Join) -> dict[str, Any] | None:
        """None where there is no sign of load balancing."""
        places, is_partial = self._places, has_unseen_flows(join)
        if not (join.flows or is_partial):
            return None
        # The other readings of a hop that balances each packet are not drawn.
        shared = [each for each in shared_on_flows(join, self._topology) if each.router.id in places]
        joining = {address for router in join.other_routers for address in router}
        return {
            "unseen": str(join.coverage) if is_partial else None,
            "join_varies": depends_on_flow(join),
            "shared": [[places[each.router.id], each.certain, each.flows] for each in shared],
            "other_joins": [
                places[each.router.id] for each in shared if joining.intersection(each.router.addresses)
            ],
        }


def _node(key: str, node: Node, owners: Owners) -> dict[str, Any]:
    if node.kind == "router":
        owner = owners.of_router(Router(key, node.addresses, node.certain))
    else:
        network = owners.of_receiver(node.addresses[0]) if node.addresses else None
        owner = network and Owner(network)
    networks = (owner.network, *owner.or_else) if owner else ()
    return {
        "id": key,
        "kind": node.kind,
        "name": node.name,
        "addresses": node.addresses,
        "asn": None,  # like a router's name, it is filled in when the map is served
        "pairs": node.pairs,
        "certain": node.certain,
        "networks": [
            {"asn": each.asn, "name": each.name, "is_exchange": each.is_exchange, "label": each.label}
            for each in networks
        ],
        "owner_in_doubt": owner is not None and not owner.is_certain,
    }


def _models(topology: Topology) -> dict[str, str]:
    """For each receiver, the first that every source reaches alike."""
    model_of = {}
    by_hops: dict[tuple[int, ...], str] = {}
    for receiver in topology.receivers:
        pairs = [(source, receiver) for source in topology.sources]
        model_of[receiver] = receiver
        if all(_is_plain(topology, pair) for pair in pairs):
            # Equal lists of hops are one object, and so are equal results.
            key = (id(topology.results[receiver]), *(id(topology.traces[pair].hops) for pair in pairs))
            model = by_hops.setdefault(key, receiver)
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
    remarks = join.status, join.reason, join.violations, join.other_routers, id(join.result)
    return remarks, _shape(join.match), merge and (merge.other, _shape(merge.match))


def _shape(match: Match | None) -> object:
    return match and (match.ours.trace.hops, match.theirs.trace.hops, match[2:])
