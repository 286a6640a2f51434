"""`flows: auto` in kernel labs of real backbones that balance by port, beside scamper's tracelb.

python -m benchmarks.balancing [SEEDS]

nftables counts the packets. monitord's include its alias tests; tracelb has none.
"""

import asyncio
import json
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.fleet import ProbeCounter
from tests.support.flows import expectations_at_the_limit, score_flows
from tests.support.reroutes import FlowTruth
from tests.support.rounds import monitoring, rounds

QUIET_ROUNDS = 20
# The shortest waits that it allows. They change its time, and not what it sends.
TRACELB = ["scamper", "-p", "5000", "-w", "0", "-O", "json", "-c", "tracelb -W 15 -w 1"]


def addresses_in(value):
    if isinstance(value, dict):
        return {value.get("addr")}.union(*map(addresses_in, value.values()))
    return set().union(*map(addresses_in, value)) if isinstance(value, list) else set()


def routers_found_by_tracelb(lab, truth):
    owners = {address: name for name in lab.scenario.nodes for address in lab.scenario.addresses_of(name)}
    names = {address: name for name, address in lab.scenario.receivers.items()}
    found = 0
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/targets", "w") as targets:
            print(*names, sep="\n", file=targets)
        running = {
            source: lab.popen(
                source, *TRACELB, "-o", f"{folder}/{source}", "-f", targets.name, stdout=subprocess.DEVNULL
            )
            for source in truth.sources
        }
        for source, process in running.items():
            assert process.wait(1800) == 0
            with open(f"{folder}/{source}") as output:
                for record in (each for each in map(json.loads, output) if each["type"] == "tracelb"):
                    routers = set().union(*truth.ecmp_paths[source, names[record["dst"]]])
                    found += len(routers & {owners.get(each) for each in addresses_in(record)})
    return found


async def explore(lab, truth, protocol, count_probes):
    probe = {"flows": "auto", "protocol": protocol, "max_ttl": 40, "rate": 5000}
    async with monitoring(
        lab, interval=0.1, probe=probe, expectations=expectations_at_the_limit(truth)
    ) as monitor:
        tally = score_flows(lab, (await rounds(monitor))[0])
        tally["probes"] = count_probes()
        tally["events"] = len((await rounds(monitor, QUIET_ROUNDS))[1])
        tally["quiet probes"] = count_probes()
    return tally


def measure(case):
    name, seed = case
    with KernelLab(real_backbone(name, sources=4, receivers=32, seed=seed, kind="per-flow")) as lab:
        truth, counters = FlowTruth(lab), [ProbeCounter(lab, source) for source in lab.scenario.sources]

        def count_probes():
            return sum(counter.take() for counter in counters)

        tallies = {each: asyncio.run(explore(lab, truth, each, count_probes)) for each in ("udp", "tcp")}
        found = routers_found_by_tracelb(lab, truth)
        return tallies | {"tracelb": Counter(found=found, probes=count_probes())}


def main():
    isolate()
    seeds = int(sys.argv[1]) if sys.argv[1:] else 2
    totals = {name: Counter() for name in ("udp", "tcp", "tracelb")}
    with ProcessPoolExecutor(len(BACKBONES)) as pool:  # tracelb mostly waits
        for tallies in pool.map(measure, [(name, 100 + seed) for name in BACKBONES for seed in range(seeds)]):
            for name, tally in tallies.items():
                totals[name].update(tally)
    peer = totals.pop("tracelb")
    paths, routers, pairs = (totals["udp"][word] for word in ("paths", "routers", "pairs"))
    rows = [
        [
            f"monitord, {protocol}",
            percent(each["found"], routers),
            f"{each['probes'] / paths:.1f}",
            f"{each['quiet probes'] / paths / QUIET_ROUNDS:.1f}",
            each["false pairs"],
            each["false alarms"] + each["events"],
            percent(each["settled"], each["expectations"]),
            percent(each["points found"], each["points"]),
        ]
        for protocol, each in totals.items()
    ]
    rows.append(
        ["scamper tracelb", percent(peer["found"], routers), f"{peer['probes'] / paths:.1f}", *"-----"]
    )
    headings = [
        "",
        "Routers found",
        "Probes a path",
        "In a quiet round",
        "Pairs with a false all-clear or point of failure",
        "False alarms",
        "Settled",
        "Points of failure found",
    ]
    table(f"{paths:,} paths, {totals['udp']['balanced']:,} of them balanced; {pairs:,} pairs", headings, rows)
    conclude(
        {
            f"{protocol}: {target}": is_met
            for protocol, each in totals.items()
            for target, is_met in {
                "95% of routers are found": each["found"] >= 0.95 * routers,
                "at most 0.5% of pairs get a false result": each["false pairs"] <= 0.005 * pairs,
                "fewer probes than tracelb": each["probes"] < peer["probes"],
            }.items()
        }
    )


if __name__ == "__main__":
    main()
