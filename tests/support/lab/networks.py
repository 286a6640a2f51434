"""Scenarios made from a backbone's graph, from clean to all the quirks of the public Internet."""

from __future__ import annotations

import random
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import networkx as nx

from monitord.lab.scenario import PUBLIC_POOL, Scenario

_KILOMETRES_A_SECOND = 200_000


class Kind(NamedTuple):
    hard: bool = False
    balanced: bool = False  # by source and destination, over paths of equal hop count
    per_flow: bool = False  # the same, by ports too
    unrouted: bool = False
    guarded: bool = False  # some routers and receivers give little away
    private: bool = False  # some routers answer from a few private addresses and placeholders


KINDS = {
    "clean": Kind(),
    "hard": Kind(hard=True),
    "balanced": Kind(balanced=True),
    "per-flow": Kind(per_flow=True),
    "unrouted": Kind(unrouted=True),
    "hard-unrouted": Kind(hard=True, unrouted=True),
    "unbalanced": Kind(hard=True, guarded=True),
    "everything": Kind(hard=True, balanced=True, guarded=True),
    "private": Kind(private=True),
}
_REUSED = {
    4: ["10.0.0.1", "10.0.0.2", "100.64.0.1", "172.16.0.1", "192.168.0.1", "192.0.0.8", "240.0.0.1"],
    6: ["fd00::1", "fd00::2", "fd00:ffff::1"],
}


def backbone(
    edges: Iterable[tuple[str, str, float]],
    *,
    sources: int,
    receivers: int,
    seed: int,
    kind: str = "clean",
    hard: bool = False,
    noisy: bool = False,
    behind_nat: int = 0,
    has_delays: bool = False,
    pool: str = PUBLIC_POOL,
) -> Scenario:
    """Place sources `s0`... and receivers `r0`... at random routers of a graph of (router, router, length).

    Clean: /30 links, one symmetric shortest path, and every router answers from the incoming interface.
    Hard: a shared LAN for every ten routers, 10% of routers silent, 20% answering from the interface
    that faces the source, asymmetric routes, and /30 and /31 links mixed.
    Noisy: 10% loss, Linux's ICMP rate limit, and per-flow balancing over paths of equal hop count.
    Guarded: 15% of routers answer from one address, and 40% of routers and 20% of receivers ignore probes.
    Private: a quarter of the routers answer from one of a few private addresses and placeholders.

    `kind` is one of KINDS, to which `hard` and `noisy` add. All but clean and hard number links in no order.
    The last `behind_nat` sources each stand behind a NAT gateway that shuffles ports.
    With `has_delays`, a length is in kilometres of fibre.
    """
    traits = KINDS[kind]
    hard = hard or traits.hard
    chance = random.Random(seed)
    graph: nx.Graph[str] = nx.Graph()
    graph.add_weighted_edges_from(edges)
    routers = sorted(graph)
    scenario = Scenario(
        pool,
        ecmp=noisy or traits.balanced or traits.per_flow,
        balances_by_address=traits.balanced,
        balances_by_port=traits.per_flow,
        loss=0.1 if noisy else 0.0,
        unrouted_links=traits.unrouted,
        scatter_seed=None if kind in ("clean", "hard") else seed,
    )

    def cost(length: float) -> float:
        return 1.0 if scenario.ecmp else length + 1 + chance.random()

    for members in _lan_groups(graph, chance) if hard else []:
        inside = [pair for pair in combinations(members, 2) if graph.has_edge(*pair)]
        scenario.lan(members, cost(min(graph.edges[pair]["weight"] for pair in inside)))
        graph.remove_edges_from(inside)
    for edge in sorted(graph.edges):
        one, other = chance.sample(edge, 2)
        length = graph.edges[edge]["weight"]
        link = scenario.link(one, other, cost(length), host_bits=chance.choice([1, 2]) if hard else 2)
        link.delay = has_delays * length / _KILOMETRES_A_SECOND
    if hard and not traits.balanced:
        _skew_costs(scenario, chance)
    if hard:
        _roughen(scenario, routers, chance)
    for name in routers:
        scenario.nodes[name].rate_limited = noisy
    for number, router in enumerate(chance.sample(routers, sources)):
        if number < sources - behind_nat:
            scenario.source(f"s{number}", router)
        else:
            scenario.branch_office(f"s{number}", router, shuffles_ports=True)
    _place_receivers(scenario, chance.sample(routers, min(receivers, len(routers))), receivers)
    if traits.guarded:
        _guard(scenario, routers, chance)
    for name in chance.sample(routers, len(routers) // 4) if traits.private else ():
        scenario.nodes[name].answers_from = chance.choice(_REUSED[scenario.pool.version])
    return scenario


def _lan_groups(graph: nx.Graph[str], chance: random.Random) -> list[list[str]]:
    groups: list[list[str]] = []
    free = set(graph)
    for hub in chance.sample(sorted(graph), len(graph)):
        neighbours = sorted(free & set(graph[hub]))
        if hub in free and len(neighbours) >= 2 and len(groups) < len(graph) // 10:
            members = [hub, *chance.sample(neighbours, min(len(neighbours), chance.choice([2, 3])))]
            groups.append(chance.sample(members, len(members)))
            free -= set(members)
    return groups


def _skew_costs(scenario: Scenario, chance: random.Random) -> None:
    for segment in scenario.segments:
        for name in segment.costs:
            segment.costs[name] *= chance.uniform(0.5, 2.0)


def _roughen(scenario: Scenario, routers: list[str], chance: random.Random) -> None:
    shuffled, tenth = chance.sample(routers, len(routers)), round(len(routers) / 10)
    for name in shuffled[:tenth]:
        scenario.nodes[name].silent = True
    for name in shuffled[tenth : 3 * tenth]:
        scenario.nodes[name].answers_facing = True


def _guard(scenario: Scenario, routers: list[str], chance: random.Random) -> None:
    def some(names: list[str], share: float) -> list[str]:
        return chance.sample(names, round(share * len(names)))

    senders = {uplink.node for uplink in scenario.sources.values()}
    hosts = [name for name, node in scenario.nodes.items() if not node.is_router and name not in senders]
    for name in some(routers, 0.4) + some(hosts, 0.2):
        scenario.nodes[name].ignores_probes = True
    for name in some(routers, 0.15):
        scenario.nodes[name].answers_from = chance.choice(sorted(scenario.addresses_of(name)))


def _place_receivers(scenario: Scenario, routers: list[str], count: int) -> None:
    for place, router in enumerate(routers):
        names = [f"r{number}" for number in range(place, count, len(routers))]
        if len(names) == 1:
            scenario.receiver(names[0], router)
            continue
        for start in range(0, len(names), 240):
            scenario.receiver_lan(names[start : start + 240], router)
