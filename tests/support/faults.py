"""Faults on a lab's links, and how well troubles place them."""

import random
from collections import Counter
from itertools import pairwise

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Fault, Scenario
from monitord.model.health import TroubleKind
from tests.support.networks import owner
from tests.support.rounds import rounds


def kind_of(fault):
    return TroubleKind.DELAY if fault.delay else TroubleKind.OUTAGE if fault.loss == 1 else TroubleKind.LOSS


def true_nodes(lab, source, receiver):
    """From the source's host to the receiver's."""
    scenario = lab.scenario
    end = next(name for name in scenario.nodes if scenario.receivers[receiver] in scenario.addresses_of(name))
    return [scenario.sources[source].node, *lab.true_path(source, receiver), end]


def true_paths(lab):
    scenario = lab.scenario
    return {(each, to): true_nodes(lab, each, to) for each in scenario.sources for to in scenario.receivers}


def used_links(lab):
    """But for the sources' own, whose black hole is a source that is down, and those that show nothing."""
    answering = [path for path in true_paths(lab).values() if not lab.scenario.nodes[path[-1]].ignores_probes]
    return sorted({link for path in answering for link in pairwise(path[1:])})


def impair(lab, faults, one_way=False):
    """`faults` is by link, and replaces all earlier ones."""
    lab.scenario.faults.clear()
    for link, fault in faults.items():
        lab.scenario.impair(*link, fault, one_way=one_way)
    if isinstance(lab, KernelLab):
        lab.sync()


def true_stretch(lab, trouble):
    """The links between a trouble's two ends, on the true path of the pair that it was placed on."""
    path = true_nodes(lab, *trouble.pairs[0])

    def place_of(addresses):
        return next(
            (n for n, name in enumerate(path) if lab.scenario.addresses_of(name) & {*addresses}), None
        )

    start, stop, length = place_of(trouble.last_fine), place_of(trouble.first_hurt), len(trouble.between) + 1
    if start is None:
        start = 0 if stop is None else stop - length
    return [
        frozenset(link) for link in pairwise(path[start : (start + length if stop is None else stop) + 1])
    ]


def holding(lab, troubles, link, kind):
    return next((each for each in troubles if each.kind is kind and {*link} in true_stretch(lab, each)), None)


def crossing(lab, link):
    return {pair for pair, path in true_paths(lab).items() if {*link} in map(set, pairwise(path))}


async def trial(lab, monitor, faults, one_way=False, rival=None, patience=10):
    """Impair, watch, mend, and wait for the troubles to clear. `rival` scores another method meanwhile."""
    tally, ids, first_held = Counter(trials=1, faults=len(faults)), set(), {}
    impair(lab, faults, one_way)
    sent = monitor.probes_sent
    for number in range(1, patience + 1):
        report, events = await rounds(monitor)
        tally["events"] += len(events)
        ids |= {each.id for each in report.troubles}
        held = {link: holding(lab, report.troubles, link, kind_of(fault)) for link, fault in faults.items()}
        first_held = {link: number for link, trouble in held.items() if trouble} | first_held
        # One round more shows that it stays, and lets the pairs that cross it the other way be found.
        if all(each and not each.between and first_held[link] < number for link, each in held.items()):
            break
    tally.update(rounds=number, probes=monitor.probes_sent - sent, alerts=len(ids))
    for link, trouble in held.items():
        if trouble:
            hurt = crossing(lab, link)
            tally.update(placed=1, links=len(true_stretch(lab, trouble)), rounds_to_place=first_held[link])
            tally.update(pairs=len(hurt), pairs_named=len(hurt & {*trouble.pairs}))
            spared = {(source, to) for to, sources in trouble.spared.items() for source in sources}
            tally.update(spared=len(spared), falsely_spared=len(spared & hurt))
    others = [each for each in report.troubles if each not in held.values()]
    tally.update(elsewhere=len(others), unwarned=sum(not each.may_be_the_way_back for each in others))
    tally.update(await rival(lab, monitor, faults) if rival else {})
    impair(lab, {})
    for number in range(1, 2 * patience + 1):
        report, events = await rounds(monitor)
        tally["events"] += len(events)
        if not report.troubles and number > 1:
            tally.update(cleared=1, rounds_to_clear=number)
            break
    return tally


async def trials(lab, monitor, fault, count, seed, at_once=1, one_way=False, rival=None):
    chance, links, total = random.Random(seed), used_links(lab), Counter()
    await rounds(monitor, 4)
    for _ in range(count):
        total.update(
            await trial(lab, monitor, dict.fromkeys(chance.sample(links, at_once), fault), one_way, rival)
        )
    return total


LOSS, DELAY, BLACK_HOLE = Fault(loss=0.1), Fault(delay=0.02), Fault(loss=1)


def two_uplinks(**options):
    """`fibre` and `lte` meet at `core`. Only `far` has a way of its own for each."""
    network = Scenario(**options)
    network.chain("f1", "f2", "core", "mid", "edge", "last")
    network.chain("l1", "l2", "core")
    network.chain("mid", "side")
    network.chain("f2", "f3", "far-edge", cost=1)
    network.chain("l2", "l3", "far-edge", cost=1.1)
    network.link("core", "spare", cost=3)
    network.link("spare", "edge", cost=3).delay = 0.015
    network.source("fibre", "f1")
    network.source("lte", "l1")
    for name, router in {"shop": "last", "mail": "edge", "crm": "side", "far": "far-edge"}.items():
        network.receiver(name, router)
    return network


def ends(network, trouble):
    """The names of the nodes at a trouble's two ends."""
    return tuple(owner(network, each) if each else None for each in (trouble.last_fine, trouble.first_hurt))


def make_routers_unreliable(scenario, seed):
    """All ration their errors, a fifth drop some of their own replies, and a fifth are slow to answer."""
    chance = random.Random(seed)
    for node in scenario.nodes.values():
        node.rate_limited = True
        if node.is_router and chance.random() < 0.2:
            node.drops_replies = chance.uniform(0.1, 0.6)
        if node.is_router and chance.random() < 0.2:
            node.answers_within = chance.uniform(0.01, 0.2)
