"""Events while no route changes, and all else does.

python -m benchmarks.steady [simulator|kernel]

Loss is 10%, routers limit their ICMP errors, and balance UDP by port. Two of four sources are behind NATs
that pick new ports before every round. Before every fifth round, one source gets a new address.
"""

import asyncio
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.report import conclude, table
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from monitord.lab.simulator import Simulator
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.flows import restless_rounds
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.rounds import monitoring

PLANS = {  # labs for each backbone, rounds in each, seconds between them, the timeout
    "simulator": (4, 521, 60, 1),
    "kernel": (1, 40, 6, 0.4),
}


async def experiment(lab, count, interval, timeout):
    probe = {"protocol": "udp", "max_ttl": 40, "timeout": timeout}
    async with monitoring(lab, interval=interval, probe=probe) as monitor:
        report, events = await restless_rounds(lab, monitor, count, behind_nat=("s2", "s3"))
        topology = report.topology
        for event in events:
            print(event, file=sys.stderr)
        return Counter(
            {
                "Rounds": count,
                "Pair-rounds": count * len(topology.joins),
                "Probes": monitor.probes_sent,
                "Paths seen to change their flow": len(topology.other_flows),
                "Events": len(events),
                "Tree changes": report.tree_changes,
            }
        )


def measure(case):
    kind, name, seed = case
    scenario = real_backbone(
        name, sources=4, receivers=32, seed=seed, kind="per-flow", noisy=True, behind_nat=2
    )
    if kind == "simulator":
        return run_in_virtual_time(experiment(Simulator(scenario, seed=seed), *PLANS[kind][1:]))
    with KernelLab(scenario) as lab:
        return asyncio.run(experiment(lab, *PLANS[kind][1:]))


def main():
    isolate()
    totals = {}
    for kind in sys.argv[1:] or PLANS:
        cases = [(kind, name, 100 + seed) for name in BACKBONES for seed in range(PLANS[kind][0])]
        totals[kind] = Counter()
        with ProcessPoolExecutor(2 if kind == "simulator" else len(cases)) as pool:
            for tally in pool.map(measure, cases):
                totals[kind].update(tally)
    rows = [[kind, *total.values()] for kind, total in totals.items()]
    table("4 sources × 32 receivers", ["Lab", *next(iter(totals.values()))], rows)
    conclude(
        {f"{kind}: no event": not (each["Events"] or each["Tree changes"]) for kind, each in totals.items()}
    )


if __name__ == "__main__":
    main()
