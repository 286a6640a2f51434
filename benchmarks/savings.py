"""What the stop set and sampled probing save, and that they cost no answer. All in the simulator.

python -m benchmarks.savings [algorithms|limited|steered|slow]
"""

import random
import sys
from collections import Counter
from itertools import islice, product
from unittest import mock

from benchmarks.report import conclude, percent, table
from monitord.inference import ALGORITHMS
from monitord.lab.simulator import Simulator
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.crowds import FAILED, limit_every_router, links_that_move, routers, steer
from tests.support.lab.truth import Truth
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.reroutes import FlowTruth, detection
from tests.support.rounds import monitoring, one_round, rounds, score
from tests.support.scoring import judge, score_document

PROBE = {"max_ttl": 40}


def abstain(tree, _ask):
    return dict.fromkeys(tree.leaves)


def algorithms():
    lab = Simulator(real_backbone("TataNld", sources=2, receivers=1000, seed=100))
    truth = Truth(lab)

    def row(name, **options):
        report = one_round(lab, probe=PROBE, **options)
        cost, tally = report.cost, score(report.topology, truth)
        return [
            name,
            cost.quartets,
            cost.probes,
            f"{cost.probes / 2000:.2f}",
            tally["exact"],
            tally["right link"],
        ]

    rows = [row(name, algorithm=name) for name in ("rea", "rea-lean", "gbs")]
    with mock.patch.dict(ALGORITHMS, rea=abstain):
        rows.append(row("An algorithm that abstains"))
    rows.append(row("Full traces", quiet_rounds=False))
    headings = ["", "Quartets", "Probes", "A pair", "Exact joins", "Right links"]
    table("A cold round of 2 × 1,000 on TataNld", headings, rows)
    return {
        "every algorithm places every join": all(each[-1] == 1000 for each in rows),
        "abstaining gives REA's exact joins for REA's probes": rows[3][2:] == rows[0][2:],
    }


async def fail_a_busy_link(scenario, link):
    lab, cost = Simulator(scenario, round_trip=0.01), scenario.segment_between(*link).costs[link[0]]
    async with monitoring(lab, probe=PROBE) as monitor:
        await rounds(monitor, 2)
        before = FlowTruth(lab)
        scenario.set_cost(*link, FAILED)
        tally = await detection(lab, monitor, before, FlowTruth(lab), 4)
    scenario.set_cost(*link, cost)
    return tally


def limited():
    total = Counter()
    for name, seed in product(BACKBONES, range(100, 104)):
        scenario = real_backbone(name, sources=2, receivers=300, seed=seed)
        limit_every_router(scenario)
        for link in list(islice(links_that_move(scenario, 100), 2)):
            total.update(run_in_virtual_time(fail_a_busy_link(scenario, link)), reroutes=1)
    shares = [percent(sum(total[each] for each in range(1, last + 1)), total["moves"]) for last in (2, 3, 4)]
    table(
        "2 × 300 pairs, every router rate-limited, and a reroute that moves at least 100 joins",
        ["Reroutes", "Joins moved", "Confirmed in 2 rounds", "In 3", "In 4", "False events"],
        [[total["reroutes"], total["moves"], *shares, total["false"]]],
    )
    return {"all confirmed in 4 rounds, and none false": not (total["missed"] or total["false"])}


def steered():
    rows = []
    for count in (1, 4, 20):
        total = Counter()
        for name, seed in product(BACKBONES, range(100, 104)):
            lab = Simulator(real_backbone(name, sources=2, receivers=200, seed=seed))
            for number, receiver in enumerate(
                random.Random(seed).sample(sorted(lab.scenario.receivers), count)
            ):
                steer(lab.scenario, receiver, seed + number)
            total.update(score_document(topology_document(one_round(lab, probe=PROBE), Names()), Truth(lab)))
        rows.append([count, total["joins"], total["wrong"], total["ranges without the truth"]])
    headings = ["Receivers with routes of their own", "Joins", "Wrong", "Ranges without the truth"]
    table("A cold round of 2 × 200", headings, rows)
    return {"no wrong answer": not any(row[2] or row[3] for row in rows)}


def slow():
    delays = {
        "None": (0.002, 0),
        "600 ms round trips": (0.6, 0),
        "Every fourth router takes 500 ms": (0.002, 0.5),
    }
    totals = {name: Counter() for name in delays}
    for name, kind, delay in product(BACKBONES, ("hard", "hard-unrouted", "everything"), delays):
        scenario = real_backbone(name, sources=4, receivers=32, seed=100, kind=kind)
        round_trip, answers_after = delays[delay]
        for router in routers(scenario)[::4]:
            router.answers_after = answers_after
        totals[delay].update(judge(Simulator(scenario, round_trip=round_trip), probe=PROBE))
    columns = ["exact", "wrong", "settled", "false all-clears", "false alarms"]
    rows = [[name, *(percent(each[key], each["joins"]) for key in columns)] for name, each in totals.items()]
    table("A cold round of 4 × 32, on hard, hard-unrouted and everything", ["Delay", *columns], rows)
    quick = totals["None"]
    return {
        f"{name}: as right as without": all(
            totals[name][key] <= quick[key] for key in (columns[1], *columns[3:])
        )
        for name in list(delays)[1:]
    }


def main():
    parts = {"algorithms": algorithms, "limited": limited, "steered": steered, "slow": slow}
    conclude({target: met for name in sys.argv[1:] or parts for target, met in parts[name]().items()})


if __name__ == "__main__":
    main()
