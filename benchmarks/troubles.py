"""Placing loss, delay and black holes on real backbones, and staying quiet without them.

python -m benchmarks.troubles [simulator|kernel|quiet-simulator|quiet-kernel]...
"""

import asyncio
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.per_hop import score_per_hop
from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.faults import BLACK_HOLE, DELAY, LOSS, make_routers_unreliable, trials
from tests.support.lab.virtual_time import run_in_virtual_time
from tests.support.reroutes import reroutes
from tests.support.rounds import monitoring, rounds


class Case(NamedTuple):
    title: str
    fault: Fault
    kind: str = "clean"
    count: int = 40  # trials on each backbone
    one_way: bool = False
    at_once: int = 1
    is_unreliable: bool = False
    has_a_target: bool = True
    threshold: str = "3%"


CASES = {
    "kernel": [
        Case("10% loss, one way", LOSS, one_way=True),
        Case("Black hole", BLACK_HOLE, count=20),
        Case("10% loss, one way", LOSS, "hard", 20, one_way=True),
        Case("Black hole", BLACK_HOLE, "hard", 20),
    ],
    "simulator": [
        Case("20 ms, one way", DELAY, one_way=True),
        Case("20 ms, one way", DELAY, "hard", one_way=True),
        Case("20 ms, one way", DELAY, count=20, one_way=True, is_unreliable=True),
        Case("10% loss, one way", LOSS, count=20, one_way=True, is_unreliable=True),
        Case("Black hole", BLACK_HOLE, count=20, is_unreliable=True),
        Case("10% loss", LOSS, "everything", 20),
        Case("2% loss", Fault(0.02), count=20, has_a_target=False),
        Case("2% loss, one way", Fault(0.02), count=20, one_way=True, has_a_target=False),
        Case(
            "2% loss, one way, at `loss: 1%`",
            Fault(0.02),
            count=20,
            one_way=True,
            has_a_target=False,
            threshold="1%",
        ),
        Case("Two of 10% loss", LOSS, count=20, at_once=2, has_a_target=False),
        Case("Two of 20 ms", DELAY, count=20, at_once=2, has_a_target=False),
        Case("Two black holes", BLACK_HOLE, count=20, at_once=2, has_a_target=False),
    ],
}
# For each backbone: its labs, by kind and protocol, and the reroutes in each.
QUIET = {
    "quiet-simulator": ([("hard", "icmp"), ("clean", "icmp"), ("clean", "udp"), ("balanced", "udp")], 25),
    "quiet-kernel": ([("hard", "icmp")], 2),
}
ROUNDS_BETWEEN_REROUTES = 20
IN_A_KERNEL = {"interval": 0.2, "probe": {"max_ttl": 40, "timeout": 0.15, "rate": 20_000}}


def run_in(where, scenario, seed, experiment, jitter=0.001):
    if where.endswith("simulator"):
        lab = Simulator(scenario, seed=seed, round_trip=0.001, jitter=jitter)
        return run_in_virtual_time(experiment(lab))
    with KernelLab(scenario) as lab:
        return asyncio.run(experiment(lab))


def backbone(name, seed, kind, is_unreliable):
    scenario = real_backbone(name, sources=4, receivers=32, seed=seed, kind=kind, has_delays=True)
    if is_unreliable:
        make_routers_unreliable(scenario, seed)
    return scenario


def place(job):
    where, case, name, seed = job

    async def experiment(lab):
        options = IN_A_KERNEL if where == "kernel" else {"probe": {"max_ttl": 40}}
        async with monitoring(lab, troubles={"loss": case.threshold}, **options) as monitor:
            return await trials(
                lab, monitor, case.fault, case.count, seed, case.at_once, case.one_way, score_per_hop
            )

    return run_in(where, backbone(name, seed, case.kind, case.is_unreliable), seed, experiment)


def stay_quiet(job):
    where, kind, protocol, name, seed = job
    interval, timeout = (6, 0.4) if where.endswith("kernel") else (60, 1)

    async def experiment(lab):
        tally, ids, probe = Counter(), set(), {"max_ttl": 40, "timeout": timeout, "protocol": protocol}
        async with monitoring(lab, interval=interval, probe=probe) as monitor:
            await rounds(monitor, 4)
            for _ in reroutes(lab, QUIET[where][1], seed):
                for _ in range(ROUNDS_BETWEEN_REROUTES):
                    report, events = await rounds(monitor)
                    tally.update(rounds=1, moves=len(events))
                    ids |= {(each.kind, each.id) for each in report.troubles}
        return tally + Counter(kind for kind, _ in ids)

    return run_in(where, backbone(name, seed, kind, True), seed, experiment, jitter=0.005)


def summed(where, function, jobs):
    with ProcessPoolExecutor(2 if where.endswith("simulator") else len(jobs)) as pool:
        return sum(pool.map(function, jobs), Counter())


def placing(where):
    rows, targets = [], {}
    for case in CASES[where]:
        total = summed(where, place, [(where, case, name, 200 + n) for n, name in enumerate(BACKBONES)])
        network, placed = case.kind + ", unreliable routers" * case.is_unreliable, max(1, total["placed"])
        rows.append(
            [
                case.title,
                network,
                total["faults"],
                percent(total["placed"], total["faults"]),
                f"{total['links'] / placed:.2f}",
                f"{total['rounds_to_place'] / placed:.1f}",
                percent(total["pairs_named"], total["pairs"]),
                f"{total['elsewhere']} ({total['unwarned']})",
                percent(total["cleared"], total["trials"]),
                total["events"],
                percent(total["placed per hop"], total["faults"]),
            ]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr)
        if case.has_a_target:
            is_narrow = case.kind != "clean" or total["links"] <= 1.5 * placed
            is_placed = total["placed"] >= 0.95 * total["faults"] and is_narrow
            targets[f"{case.title}, {network}"] = (
                is_placed and total["cleared"] == total["trials"] and not total["events"]
            )
    headings = ["Fault", "Network", "Faults", "Placed", "Links", "Rounds", "Pairs named"]
    table(where, [*headings, "Others (unwarned)", "Cleared", "Moves", "Placed per hop"], rows)
    return targets


def quiet(where):
    rows, kinds = [], ("loss", "delay", "outage")
    for kind, protocol in QUIET[where][0]:
        total = summed(
            where, stay_quiet, [(where, kind, protocol, name, 300 + n) for n, name in enumerate(BACKBONES)]
        )
        rows.append(
            [f"{kind}, {protocol}", total["rounds"], total["moves"], *(total[each] for each in kinds)]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr)
    table(where, ["Network", "Rounds", "Moves", *map(str.title, kinds)], rows)
    return {f"{where}: no trouble": not any(count for row in rows for count in row[3:])}


def main():
    isolate()
    targets = {}
    for where in sys.argv[1:] or [*CASES, *QUIET]:
        targets |= quiet(where) if where in QUIET else placing(where)
    conclude(targets)


if __name__ == "__main__":
    main()
