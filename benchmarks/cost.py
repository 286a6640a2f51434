"""Packets and time, in kernel labs of real backbones. The kernel counts the packets, with nftables.

python -m benchmarks.cost [cold|filtered|busiest|quiet|latency]
"""

import asyncio
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import conclude, percent, table
from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from monitord.lab.simulator import Simulator
from probes.backends.sockets.templates import blank_packets
from tests.support.backbones import BACKBONES, real_backbone
from tests.support.crowds import routers
from tests.support.fleet import ProbeCounter
from tests.support.lab.truth import Truth
from tests.support.reroutes import detections
from tests.support.rounds import monitoring, one_round, rounds, score, settings_for

PROBE = {"rate": 100_000, "max_ttl": 40}
RUNS = 5
REROUTES = 200


class Meter:
    """Wall time, CPU time (that of children too) and packets, since it was made."""

    def __init__(self, counters):
        self._counters = counters
        self._count()
        self._start = (time.perf_counter(), self._cpu())

    def read(self):
        seconds, cpu = time.perf_counter() - self._start[0], self._cpu() - self._start[1]
        return seconds, cpu, self._count()

    def _count(self):
        return sum(counter.take() for counter in self._counters)

    @staticmethod
    def _cpu():
        return sum(
            sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )


def run_scamper(lab, rate, trace):
    with tempfile.NamedTemporaryFile("w") as targets:
        print(*lab.scenario.receivers.values(), sep="\n", file=targets, flush=True)
        for source in lab.scenario.sources:
            command = ["scamper", "-p", str(rate), "-w", "0", "-c", trace, "-f", targets.name]
            assert lab.popen(source, *command, stdout=subprocess.DEVNULL).wait(120) == 0


def medians_of(lab, jobs, runs):
    """Runs the jobs in turn. Gives the median seconds, CPU seconds and packets of each."""
    counters, readings = [ProbeCounter(lab, each) for each in lab.scenario.sources], [[] for _ in jobs]
    for _ in range(runs):
        for results, job in zip(readings, jobs, strict=True):
            meter = Meter(counters)
            job()
            results.append(meter.read())
    return [[statistics.median(column) for column in zip(*each, strict=True)] for each in readings]


def cold():
    blank_packets()  # imports Scapy, which belongs to the interpreter's start
    names, reports = ("monitord, 200 ms timeout", "monitord, 1 s timeout", "scamper: traces alone"), []
    with KernelLab(real_backbone("TataNld", sources=2, receivers=1000, seed=100)) as lab:
        jobs = [
            lambda: reports.append(one_round(lab, probe=PROBE | {"timeout": 0.2})),
            lambda: reports.append(one_round(lab, probe=PROBE)),
            lambda: run_scamper(lab, 10_000, "trace -P icmp-paris -q 1"),
        ]
        medians, truth = medians_of(lab, jobs, RUNS), Truth(lab)
    assert all(score(each.topology, truth)["right link"] == 1000 for each in reports)
    rows = [
        [name, f"{seconds:.2f}", f"{packets / 2000:.2f}", f"{cpu / packets * 1e6:.0f}"]
        for name, (seconds, cpu, packets) in zip(names, medians, strict=True)
    ]
    title = f"A cold round, 2 sources × 1,000 receivers, median of {RUNS}"
    table(title, ["", "Seconds", "Probes a pair", "CPU µs a probe"], rows)
    short, default, scamper = medians
    return {
        "at most 6 probes a pair": max(short[2], default[2]) <= 6 * 2000,
        "at 200 ms, at most 0.7 of scamper's time": short[0] <= 0.7 * scamper[0],
        "at 1 s, no longer than scamper": default[0] <= scamper[0],
    }


def run_once(lab):
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "monitord.yaml")
        config.write_text(json.dumps(settings_for(lab)))
        command = [sys.executable, "-m", "monitord", "once", "-c", config]
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


def filtered():
    rows = []
    for name in BACKBONES:
        with KernelLab(real_backbone(name, sources=2, receivers=10, seed=100, kind="hard-unrouted")) as lab:
            jobs = [
                lambda lab=lab: run_once(lab),
                lambda lab=lab: run_scamper(lab, 500, "trace -P icmp-paris -W 0 -w 1 -q 3"),
            ]
            rows.append([name, *(round(seconds, 2) for seconds, _, _ in medians_of(lab, jobs, 1))])
    title = "Seconds for 2 × 10 pairs on hard-unrouted, with default settings and the interpreter's start"
    table(title, ["", "monitord once", "scamper"], rows)
    return {"no longer than scamper, in all": sum(row[1] for row in rows) <= sum(row[2] for row in rows)}


async def answers_in_quiet_rounds(lab):
    counters = [
        ProbeCounter(lab, each.name, only="icmp type time-exceeded") for each in routers(lab.scenario)
    ]
    async with monitoring(lab, interval=0.1, probe=PROBE) as monitor:
        most = []
        for _ in range(1 + monitor.config.refresh_rounds):
            await rounds(monitor)
            most.append(max(counter.take() for counter in counters))
    return most[1:]


def busiest():
    rows = []
    for name in ("TataNld", "Dfn"):
        with KernelLab(real_backbone(name, sources=2, receivers=300, seed=100)) as lab:
            most = asyncio.run(answers_in_quiet_rounds(lab))
        rows.append([name, statistics.median(most), max(most)])
    table(
        "Probes that expire at the busiest router, in 20 quiet rounds of 2 × 300",
        ["", "Median", "Most"],
        rows,
    )
    return {"at most 40 at the busiest router": all(row[2] <= 40 for row in rows)}


async def compare_quiet_with_full(lab):
    counters, pairs = [ProbeCounter(lab, source) for source in lab.scenario.sources], 4 * 100
    options = {"interval": 0.1, "probe": PROBE}
    async with monitoring(lab, **options) as quiet, monitoring(lab, quiet_rounds=False, **options) as full:
        costs = []
        for monitor in (quiet, full):
            await rounds(monitor)
            meter, count = Meter(counters), 2 * monitor.config.refresh_rounds
            await rounds(monitor, count)
            costs.append(meter.read()[2] / count / pairs)
        return costs, await detections(lab, [quiet, full], REROUTES, 1, 3)


def quiet():
    with KernelLab(real_backbone("TataNld", sources=4, receivers=100, seed=100)) as lab:
        costs, tallies = asyncio.run(compare_quiet_with_full(lab))
    rows = [
        [
            name,
            f"{cost:.2f}",
            each["moves"],
            percent(each[2], each["moves"]),
            each["false"],
            each["reroutes seen"],
            each["incidents"],
        ]
        for name, cost, each in zip(("Quiet rounds", "Full traces"), costs, tallies, strict=True)
    ]
    headings = [
        "",
        "Probes a pair",
        "Joins moved",
        "Confirmed in 2 rounds",
        "False",
        "Reroutes that moved any",
        "Incidents",
    ]
    table(f"4 sources × 100 receivers: 40 steady rounds, then {REROUTES} reroutes", headings, rows)
    return {
        "at most 4 probes a pair": costs[0] <= 4,
        "as quick and as right as full traces": tallies[0][2] >= tallies[1][2]
        and tallies[0]["false"] <= tallies[1]["false"],
    }


def latency():
    rows, in_bounds = [], True
    for receivers in (10, 100, 1000):
        simulator = Simulator(
            real_backbone("TataNld", sources=2, receivers=receivers, seed=100), round_trip=0.05
        )
        cost = one_round(simulator, probe={"rate": 5000, "max_ttl": 40}).cost
        sending = cost.probes / 2 / 5000
        rows.append([receivers, f"{cost.seconds:.2f}", f"{sending:.2f}", f"{0.05 * cost.quartets:.2f}"])
        in_bounds &= cost.seconds <= 1.5 * sending + 40 * 0.05
    headings = ["Receivers", "Seconds", "Of which the rate limit", "N−1 round trips would take"]
    table(
        "A cold round in the simulator: 50 ms round trips, 5,000 probes a second, simulated time",
        headings,
        rows,
    )
    return {"a round's time follows the rate limit, not N−1 round trips": in_bounds}


def main():
    isolate()
    parts = {"cold": cold, "filtered": filtered, "busiest": busiest, "quiet": quiet, "latency": latency}
    conclude({target: met for name in sys.argv[1:] or parts for target, met in parts[name]().items()})


if __name__ == "__main__":
    main()
