"""Random changes of routing in the BGP lab, made while a monitor goes on probing."""

import asyncio
import random
from collections import Counter
from functools import partial
from itertools import pairwise

from tests.support.lab.internet.plan import Role
from tests.support.lab.internet.policy import Prefer
from tests.support.reroutes import FlowTruth, judged
from tests.support.rounds import rounds


def changes_of_routing(lab, truth):
    """Pairs of a change and its undoing: another provider is preferred, or a link's OSPF cost soars."""
    internet = lab.internet
    links = sorted({link for path in truth.paths.values() for link in pairwise(path)})
    preferences, costs = [], []
    for router in sorted({router for router, _ in links}):
        providers = [each.neighbour for each in internet.sessions[router] if each.role is Role.PROVIDER]
        for provider in providers if len(providers) > 1 else ():
            change = (Prefer(router, provider),)
            preferences.append((partial(lab.apply, change), partial(lab.undo, change)))
    for link in links:
        segment = lab.scenario.segment_between(*link)
        if internet.is_inner(segment) and len(internet.system_of[link[0]].routers) > 2:
            costs.append(
                tuple(partial(lab.set_cost, *link, cost) for cost in (20_000, segment.costs[link[0]]))
            )
    return preferences, costs


async def detections_while_converging(lab, monitor, count, seed, rounds_to_wait):
    """Rounds are counted from the first that starts after convergence. Earlier events count for that one."""
    chance, total, before = random.Random(seed), Counter(), FlowTruth(lab)
    kinds = changes_of_routing(lab, before)
    for _ in range(count // 2):
        for change in chance.choice(chance.choice(kinds)):
            converging, early = asyncio.ensure_future(asyncio.to_thread(change)), []
            await asyncio.sleep(chance.random() / 20)  # so that traces meet routes in the midst of changing
            while not converging.done():
                early += (await rounds(monitor))[1]
            await converging
            first, *later = [(await rounds(monitor))[1] for _ in range(rounds_to_wait)]
            after = FlowTruth(lab)
            total.update(judged(lab, before, after, [early + first, *later]))
            before = after
    return total
