"""The merged graph as DOT, GraphML or JSON."""

from __future__ import annotations

import json
import re
from typing import Any, Literal

import networkx as nx

from monitord.model.report import Report
from monitord.views.drawing import Drawing, draw, join_node
from monitord.views.names import Names

SCHEMA = 1

_Attributes = dict[str, Any]
# XML cannot hold these even as references, and Graphviz would copy them into its SVG.
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_DOT_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n", "&": "&amp;"})
_DOT_SHAPES = {"source": "box", "router": "ellipse", "receiver": "note"}


def render(report: Report, names: Names, format: Literal["dot", "graphml", "json"]) -> str:
    graph = draw(report.topology)
    nodes = _described_nodes(report, graph, names)
    if format == "json":
        return _json(report, graph, nodes)
    return _dot(graph, nodes) if format == "dot" else _graphml(graph, nodes)


def _described_nodes(report: Report, graph: Drawing, names: Names) -> dict[str, _Attributes]:
    owners = report.topology.owners
    joining: dict[str | None, dict[str, None]] = {}
    for join in report.topology.joins.values():
        if match := join.match:
            joining.setdefault(join_node(match, join.receiver, report.topology.graph), {})[join.source] = None
    return {
        key: {
            "kind": node.kind,
            "label": node.name or names.name(node.addresses) or next(iter(node.addresses), "*"),
            "addresses": list(node.addresses),
            "asn": owner.network.asn
            if (owner := owners.of_addresses(node.addresses))
            else names.asn(node.addresses),
            "pairs": node.pairs,
            "certain": node.certain,
            "joins": list(joining.get(key, ())),
        }
        for key, node in graph.nodes.items()
    }


def _json(report: Report, graph: Drawing, nodes: dict[str, _Attributes]) -> str:
    """In networkx's node-link form."""
    document = {
        "schema": SCHEMA,
        "directed": True,
        "multigraph": False,
        "graph": {"time": report.time, "primary": report.topology.primary},
        "nodes": [{"id": key, **attributes} for key, attributes in nodes.items()],
        "edges": [
            {"source": tail, "target": head, "sources": sources, "some_flows": some_flows}
            for tail, head, sources, some_flows in graph.edges()
        ],
        "paths": [
            {
                "source": source,
                "receiver": receiver,
                "nodes": path,
                "other_flows": graph.other_flows.get((source, receiver), ()),
            }
            for (source, receiver), path in graph.paths.items()
        ],
    }
    return json.dumps(document) + "\n"


def _graphml(graph: Drawing, nodes: dict[str, _Attributes]) -> str:
    def flat(value: object) -> object:
        if isinstance(value, list | tuple):  # GraphML has no lists, and a name may hold any separator
            value = json.dumps(value, ensure_ascii=False)
        return _writable(value) if isinstance(value, str) else value

    plain: nx.DiGraph[str] = nx.DiGraph()
    for key, attributes in nodes.items():
        plain.add_node(key, **{name: flat(value) for name, value in attributes.items() if value is not None})
    for tail, head, sources, some_flows in graph.edges():
        plain.add_edge(tail, head, sources=flat(sources), some_flows=flat(some_flows))
    lines = nx.generate_graphml(plain, named_key_ids=True)
    return "\n".join(['<?xml version="1.0" encoding="utf-8"?>', *lines, ""])


def _dot(graph: Drawing, nodes: dict[str, _Attributes]) -> str:
    """Written here because pydot, which networkx would use, lets a name be read as markup."""
    lines = ["digraph monitord {", "  rankdir=LR;"]
    for key, node in nodes.items():
        look = f"shape={_DOT_SHAPES[node['kind']]}"
        if node["joins"]:
            look += ", peripheries=2"
        if node["kind"] == "router" and not (node["addresses"] and node["certain"]):
            look += ", style=dashed"
        lines.append(
            f"  {key} [label={_quoted(node['label'])}, kind={node['kind']}, pairs={node['pairs']}, "
            f"addresses={_quoted(' '.join(node['addresses']))}, {look}];"
        )
    for tail, head, sources, some_flows in graph.edges():
        label = ", ".join(source + " (some flows)" * (source in some_flows) for source in sources)
        look = ", style=dashed" * (some_flows == sources)
        lines.append(f"  {tail} -> {head} [label={_quoted(label)}{look}];")
    return "\n".join([*lines, "}", ""])


def _quoted(text: str) -> str:
    return f'"{_writable(text).translate(_DOT_ESCAPES)}"'


def _writable(text: str) -> str:
    return _UNWRITABLE.sub("\ufffd", text)
