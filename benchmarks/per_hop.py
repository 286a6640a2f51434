"""A reading of one path in the manner of mtr, as its guides teach it, to score beside the troubles."""

import asyncio
from itertools import pairwise
from statistics import mean

from monitord.lab.simulator import Simulator
from probes.model import Probe
from tests.support.faults import true_paths

CYCLES = 100
LEAST_LOSS, LEAST_JUMP = 0.03, 0.010


async def table_of(lab, monitor, pair, length):
    """Loss and mean time for each TTL. A simulated cycle takes a second, as mtr's does."""
    prober, probe = monitor.vantage_points[pair[0]].prober, monitor.config.probe
    cycle = [Probe(lab.scenario.receivers[pair[1]], ttl, probe.protocol) for ttl in range(1, length + 1)]
    if isinstance(lab, Simulator):
        replies = []
        for _ in range(CYCLES):
            replies += (await asyncio.gather(prober.send(cycle, probe.timeout), asyncio.sleep(1)))[0]
    else:
        replies = await prober.send(cycle * CYCLES, probe.timeout)
    times = [[each.rtt for each in replies[place::length] if each] for place in range(length)]
    return [(1 - len(each) / CYCLES, mean(each) if each else None) for each in times]


def blamed(rows, *, for_delay):
    """The links on which a loss starts, or the largest delay, that lasts to the end."""
    heard = [(0, 0.0, 0.0), *((ttl, loss, rtt) for ttl, (loss, rtt) in enumerate(rows, 1) if rtt is not None)]
    if heard[-1][0] < len(rows):
        return range(heard[-1][0], heard[-1][0] + 1)
    if for_delay:
        floors = [(ttl, min(rtt for _, _, rtt in heard[place:])) for place, (ttl, _, _) in enumerate(heard)]
        jump, near, far = max((after - before, a, b) for (a, before), (b, after) in pairwise(floors))
        return range(near, far) if jump >= LEAST_JUMP else range(0)
    good = max(place for place, (_, loss, _) in enumerate(heard) if loss < LEAST_LOSS)
    return range(heard[good][0], heard[good + 1][0]) if good + 1 < len(heard) else range(0)


async def score_per_hop(lab, monitor, faults):
    """It is told which path to look at, and of which kind the fault is."""
    found = 0
    paths = {
        pair: path
        for pair, path in true_paths(lab).items()
        if not lab.scenario.nodes[path[-1]].ignores_probes
    }
    for link, fault in faults.items():
        pair, links = next(
            (pair, [*pairwise(path)]) for pair, path in paths.items() if link in pairwise(path)
        )
        rows = await table_of(lab, monitor, pair, len(links))
        found += links.index(link) in blamed(rows, for_delay=bool(fault.delay))
    return {"placed per hop": found}
