"""The one place that decides which hops are one router."""

from probes.graph.router_graph import Router, RouterGraph, node_id

__all__ = ["Router", "RouterGraph", "node_id"]
