"""Networks with hundreds of receivers, where paths stand for each other."""

import random
from collections import Counter
from itertools import pairwise

import networkx as nx

from monitord.lab.simulator import Simulator
from tests.support.lab.truth import Truth
from tests.support.rounds import moved_pairs

FAILED = 10**6


def routers(scenario):
    return [node for node in scenario.nodes.values() if node.is_router]


def limit_every_router(scenario):
    for node in routers(scenario):
        node.rate_limited = True


def steer(scenario, receiver, seed):
    """Route one receiver's address by costs of its own, as a policy for one prefix would."""
    chance, graph = random.Random(seed), nx.Graph()
    for segment in scenario.segments:
        members = [name for name in segment.addresses if scenario.nodes[name].is_router]
        if len(members) == 2:
            graph.add_edge(*members, weight=segment.costs[members[0]] * chance.uniform(0.3, 3))
    simulator = Simulator(scenario)
    for source, path in [(each, simulator.true_path(each, receiver)) for each in scenario.sources]:
        for router, neighbour in pairwise(nx.dijkstra_path(graph, path[0], path[-1])):
            scenario.pin(router, receiver, neighbour, source=source)


def links_that_move(scenario, joins):
    """The links in use whose failure would move at least so many joins, the busiest first."""
    before = Truth(Simulator(scenario))
    load = Counter(link for path in before.paths.values() for link in pairwise(path))
    for link, paths in load.most_common():
        if paths < joins:
            return
        cost = scenario.segment_between(*link).costs[link[0]]
        scenario.set_cost(*link, cost + FAILED)
        moved = moved_pairs(before, Truth(Simulator(scenario)))
        scenario.set_cost(*link, cost)
        if len(moved) >= joins:
            yield link


def count_answers(simulator):
    """A counter of the probes that each router is asked to answer. Its user clears it."""
    scenario, asked, answer = simulator.scenario, Counter(), simulator.answer
    owners = {
        address: node.name for node in routers(scenario) for address in scenario.addresses_of(node.name)
    }

    def counting(source, probe, now):
        reply = answer(source, probe, now)
        if reply and reply.address in owners:
            asked[owners[reply.address]] += 1
        return reply

    simulator.answer = counting
    return asked
