"""Missed moves and false events under reroutes.

python -m benchmarks.noise [simulator|kernel|hard|unbalanced|bgp]

The first two have 10% loss, Linux's ICMP rate limit and per-flow ECMP. The others have no noise: they are
the accuracy benchmark's networks of those names. `hard` is simulated, and `bgp` is probed while it converges.
"""

import asyncio
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from monitord.lab.simulator import Simulator
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.convergence import detections_while_converging
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.world import small_internet
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.reroutes import detections
from tests.support.rounds import monitoring, rounds

WITHIN = 4  # confirm_rounds + 2


class Plan(NamedTuple):
    """For each of five networks."""

    habits: dict
    is_simulated: bool
    interval: float
    timeout: float
    steady_rounds: int
    reroutes: int
    target: float  # the share of moves that must be confirmed in time


PLANS = {
    "simulator": Plan({"noisy": True}, True, 60, 1, 100, 100, 0.99),
    "hard": Plan({"hard": True}, True, 60, 1, 20, 100, 0.95),
    "kernel": Plan({"noisy": True}, False, 6, 1, 40, 8, 0.99),
    "unbalanced": Plan({"kind": "unbalanced"}, False, 0.1, 0.1, 20, 40, 0.95),
    "bgp": Plan({}, False, 2, 0.1, 5, 40, 0.95),
}


async def experiment(lab, plan):
    probe = {"max_ttl": 40, "timeout": plan.timeout} | ({} if "noisy" in plan.habits else {"rate": 5000})
    async with monitoring(lab, interval=plan.interval, probe=probe) as monitor:
        report, events = await rounds(monitor, plan.steady_rounds)
        changes = len(events) + report.tree_changes + len(report.merge_changes)
        if isinstance(lab, InternetLab):
            tally = await detections_while_converging(lab, monitor, plan.reroutes, 1, WITHIN + 1)
        else:
            (tally,) = await detections(lab, [monitor], plan.reroutes, 1, WITHIN + 2)
    tally.update({"steady rounds": plan.steady_rounds, "steady changes": changes, "reroutes": plan.reroutes})
    return tally


def measure(case):
    kind, number = case
    plan = PLANS[kind]
    if kind == "bgp":
        lab = InternetLab(small_internet(seed=number))
    else:
        scenario = real_backbone(BACKBONES[number], sources=4, receivers=32, seed=100, **plan.habits)
        if plan.is_simulated:
            return run_in_virtual_time(experiment(Simulator(scenario), plan))
        lab = KernelLab(scenario)
    with lab:
        return asyncio.run(experiment(lab, plan))


def main():
    isolate()
    rows, targets = [], {}
    for kind in sys.argv[1:] or PLANS:
        total, plan = Counter(), PLANS[kind]
        # Kernel labs mostly wait, so all run at once.
        with ProcessPoolExecutor(2 if plan.is_simulated else len(BACKBONES)) as pool:
            for tally in pool.map(measure, [(kind, number) for number in range(len(BACKBONES))]):
                total.update(tally)
        at_once, in_time = (sum(total[number] for number in range(1, last + 1)) for last in (2, WITHIN))
        counts = [total[word] for word in ("steady rounds", "steady changes", "reroutes", "moves")]
        rows.append(
            [
                kind,
                *counts,
                percent(at_once, total["moves"]),
                percent(in_time, total["moves"]),
                total["false"],
            ]
        )
        targets[f"{kind}: no change while routes are unchanged"] = total["steady changes"] == 0
        targets[f"{kind}: {plan.target:.0%} of moves confirmed within {WITHIN} rounds"] = (
            in_time >= plan.target * total["moves"]
        )
        if kind in ("unbalanced", "bgp"):
            targets[f"{kind}: no false event"] = total["false"] == 0
    headings = [
        "Lab",
        "Steady rounds",
        "Changes in them",
        "Reroutes",
        "Joins moved",
        "In 2 rounds",
        "In 4 rounds",
        "False",
    ]
    table("Five networks of each kind, 4 sources × 32 receivers", headings, rows)
    conclude(targets)


if __name__ == "__main__":
    main()
