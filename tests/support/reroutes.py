"""Random reroutes in a lab, and how well monitors report them."""

import asyncio
import random
from collections import Counter
from itertools import pairwise, product, takewhile

from monitord.lab.kernel import KernelLab
from tests.support.lab.truth import Truth, all_paths
from tests.support.rounds import moved_pairs, rounds


class FlowTruth(Truth):
    """Also knows the ECMP paths of the flows that a source can send besides its first."""

    def __init__(self, lab):
        super().__init__(lab)
        scenario = lab.scenario
        by_flow = (
            scenario.balances_by_port if isinstance(lab, KernelLab) else not scenario.balances_by_address
        )
        self.ecmp_paths = {
            pair: all_paths(scenario, *pair) if scenario.ecmp and by_flow else [path]
            for pair, path in self.paths.items()
        }

    def pairs_of_ecmp_paths(self, source, receiver):
        return product(self.ecmp_paths[source, receiver], self.ecmp_paths[self.sources[0], receiver])

    def places(self, source, receiver):
        """The routers at which some two flows join."""
        tails = (
            [
                None,
                *(
                    a
                    for a, _ in takewhile(
                        lambda hops: hops[0] == hops[1], zip(one[::-1], other[::-1], strict=False)
                    )
                ),
            ]
            for one, other in self.pairs_of_ecmp_paths(source, receiver)
        )
        return {tail[-1] for tail in tails}

    def most_shared(self, source, receiver):
        return max(len({*one} & {*other}) for one, other in self.pairs_of_ecmp_paths(source, receiver))

    def unavoidable(self, receiver):
        return set.intersection(
            *(set(path) for source in self.sources for path in self.ecmp_paths[source, receiver])
        )


def reroutes(lab, count, seed):
    """Fail a link that some path uses, then mend it, and so on. Yields the truth before and after each."""
    chance, before = random.Random(seed), FlowTruth(lab)
    for number in range(count):
        if number % 2 == 0:
            link = chance.choice([link for path in before.paths.values() for link in pairwise(path)])
            cost = lab.scenario.segment_between(*link).costs[link[0]]
        lab.scenario.set_cost(*link, cost if number % 2 else cost + 10**6)
        if isinstance(lab, KernelLab):
            lab.sync()
        after = FlowTruth(lab)
        yield before, after
        before = after


async def detection(lab, monitor, before, after, rounds_to_wait):
    return judged(lab, before, after, [(await rounds(monitor))[1] for _ in range(rounds_to_wait)])


def is_of_a_withdrawn_path(event, lab, before, after):
    """Whether it is about an ECMP path that only other flows took until this reroute, and none takes now."""
    place, receiver = event["before"], event["receiver"]

    def is_among(addresses, paths):
        return any(
            all(
                a is None or a in lab.scenario.addresses_of(name)
                for a, name in zip(addresses, path, strict=False)
            )
            for path in paths
        )

    return any(
        is_among(addresses, before.ecmp_paths[pair])
        and not is_among(addresses, [before.paths[pair], *after.ecmp_paths[pair]])
        for source, addresses in ((event["source"], place["path"]), (place["other"], place["other_path"]))
        for pair in [(source, receiver)]
    )


def judged(lab, before, after, events_by_round):
    """Counts the real moves between answering routers, the round that confirmed each, and false alarms."""
    moved = moved_pairs(before, after)
    silent = {name for name, node in lab.scenario.nodes.items() if node.silent}
    # Where other flows still join at the old place, a move is no more than another flow.
    expected = {
        pair
        for pair in moved
        if silent.isdisjoint(truth.join(*pair).router for truth in (before, after))
        and before.join(*pair).router not in after.places(*pair)
    }
    tally, incidents = Counter(moves=len(expected)), set()
    for number, events in enumerate(events_by_round, 1):
        for event in events:
            pair = (event["source"], event["receiver"])
            incidents.add(event["incident"])
            if pair not in moved and is_of_a_withdrawn_path(event, lab, before, after):
                continue
            if event["kind"] == "merge":
                tally["false"] += before.first_merge(*pair)[1].router == after.first_merge(*pair)[1].router
                continue
            if event["kind"] == "sharing":
                tally["sharing"] += 1
                tally["false"] += before.shared_routers(*pair) == after.shared_routers(*pair)
                continue
            tally["false"] += pair not in moved
            tally[number] += pair in expected
            moved.discard(pair)
            expected.discard(pair)
    tally.update({"missed": len(expected), "incidents": len(incidents), "reroutes seen": bool(incidents)})
    return tally


async def detections(lab, monitors, count, seed, rounds_to_wait):
    """One tally for each monitor, over the same reroutes."""
    totals = [Counter() for _ in monitors]
    for before, after in reroutes(lab, count, seed):
        tallies = await asyncio.gather(
            *(detection(lab, each, before, after, rounds_to_wait) for each in monitors)
        )
        for total, tally in zip(totals, tallies, strict=True):
            total.update(tally)
    return totals
