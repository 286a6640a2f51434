"""The one place that decides which hops are one router."""

from probes.routers.graph.router_graph import RouterGraph

__all__ = ["RouterGraph"]
