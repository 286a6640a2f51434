"""Waiting until the routers have nothing more to tell each other."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping

import networkx as nx

from monitord.model.errors import MonitordError
from tests.support.lab.internet.bird import Bird
from tests.support.lab.internet.bird_config import IGP
from tests.support.lab.internet.plan import Internet

_PATIENCE = 60.0
_POLL = 0.05
_QUIET_SWEEPS = 3
_IGP_ROUTE = re.compile(r"([\d.]+)/32 .* I \(\d+/(\d+)\)")
_COUNTERS = re.compile(r"(?:Import|Export) (?:updates|withdraws):.*")


def wait_for_convergence(internet: Internet, birds: Mapping[str, Bird]) -> None:
    """OSPF works on timers, so it must show its final costs. BIRD's BGP has none, so quiet means done."""
    deadline = time.monotonic() + _PATIENCE

    def pause(waiting_for: str) -> None:
        if time.monotonic() > deadline:
            raise MonitordError(f"the lab's Internet did not converge: gave up waiting for {waiting_for}")
        time.sleep(_POLL)

    for router, costs in _final_costs(internet).items():
        while not costs.items() <= _costs(birds[router]).items():
            pause(f"OSPF on {router}")
    for router, bird in birds.items():
        sessions = len(internet.sessions[router]) + len(internet.system_of[router].routers) - 1
        while bird.ask("show protocols").count("Established") < sessions:
            pause(f"the BGP sessions of {router}")
    sweeps: list[list[list[str]]] = []
    while len(sweeps) < _QUIET_SWEEPS:
        pause("BGP's updates to end")
        counters = [_COUNTERS.findall(bird.ask("show protocols all")) for bird in birds.values()]
        sweeps = [*sweeps, counters] if counters in sweeps else [counters]


def _costs(bird: Bird) -> dict[str, int]:
    routes = _IGP_ROUTE.findall(bird.ask(f"show route protocol {IGP}"))
    return {loopback: int(cost) for loopback, cost in routes}


def _final_costs(internet: Internet) -> dict[str, dict[str, int]]:
    """From each router to the other loopbacks of its network."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    for segment in filter(internet.is_inner, internet.scenario.segments):
        one, other = segment.addresses
        graph.add_weighted_edges_from([(one, other, segment.costs[one]), (other, one, segment.costs[other])])
    return {
        router: {internet.loopbacks[other]: int(cost) for other, cost in costs.items() if other != router}
        for router, costs in nx.all_pairs_dijkstra_path_length(graph)
    }
