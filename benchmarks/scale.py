"""The real daemon on the simulator: time, memory and scrapes as it grows, and over a long run.

python -m benchmarks.scale [growth|release|soak]
"""

import asyncio
import json
import logging
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

from benchmarks.report import conclude, table
from monitord.daemon.core import Daemon
from monitord.daemon.http import loopback_listener, url_of
from monitord.lab.isolation import isolate
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor
from tests.support.backbones import real_backbone
from tests.support.reroutes import reroutes
from tests.support.rounds import config_for

RELEASE = "d4e544d"
QUIET_ROUNDS = 6
SOAK_ROUNDS = 5000
HEADINGS = ["Cold round, s", "Quiet round, s", "Peak MB", "Slowest scrape, s", "State, MB", "Probes a pair"]


def daemon_on(simulator, folder, **options):
    logging.disable(logging.WARNING)
    listener = loopback_listener(0)
    config = config_for(
        simulator, state_dir=folder, interval=0.1, probe={"rate": 100_000, "max_ttl": 40}, **options
    )
    monitor = Monitor(lambda source, probe: simulator.prober(source.name, probe.rate))
    return Daemon(config, None, listener, monitor), url_of(listener) + "metrics"


def fetch(url, encoding="identity"):
    request = urllib.request.Request(url, headers={"Accept-Encoding": encoding})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as response:
        return response.read()


def scrape_until(url, finished, slowest):
    """From a process of its own, as Prometheus would."""
    for _ in range(1000):
        if finished.wait(0.5):
            return
        started = time.perf_counter()
        fetch(url, "gzip")
        slowest.value = max(slowest.value, time.perf_counter() - started)


def measure_size(size):
    simulator = Simulator(real_backbone("TataNld", sources=size[0], receivers=size[1], seed=100))
    context = multiprocessing.get_context("spawn")
    finished, slowest = context.Event(), context.Value("d", 0.0)
    with tempfile.TemporaryDirectory() as folder:
        daemon, url = daemon_on(simulator, folder)
        scraper, ends, probes = (
            context.Process(target=scrape_until, args=[url, finished, slowest]),
            [time.perf_counter()],
            [],
        )

        def after_round(result):
            ends.append(time.perf_counter())
            probes.append(result.report.cost.probes)
            if len(probes) == 1:
                scraper.start()
            elif len(probes) > QUIET_ROUNDS:
                finished.set()
                scraper.join()
                daemon.stop()

        daemon.after_round = after_round
        asyncio.run(daemon.run())
        state = sum(file.stat().st_size for file in Path(folder).iterdir()) / 1e6
    quiet = statistics.median(later - earlier for earlier, later in pairwise(ends[1:]))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return ends[1] - ends[0], quiet, memory, slowest.value, state, probes[-1] / size[0] / size[1]


def growth():
    sizes = [(10, 200), (10, 2000)]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        results = list(pool.map(measure_size, sizes))
    rows = [
        [f"{m} × {n:,}", *(f"{value:.2f}" for value in each)]
        for (m, n), each in zip(sizes, results, strict=True)
    ]
    headings = ["Pairs", *HEADINGS]
    table(
        "Rounds back to back, storing included, and the simulator's own time and memory too", headings, rows
    )
    small, large = results
    return {
        "time and memory grow at most 12-fold": all(
            large[column] <= 12 * small[column] for column in range(3)
        ),
        "under 400 MB": large[2] < 400,
        "every scrape under 0.5 s": large[3] < 0.5,
    }


def measure_checkout(folder):
    """By that checkout's own copy of this benchmark, with three quiet rounds."""
    script = "import benchmarks.scale as s; s.QUIET_ROUNDS = 3; print(list(s.measure_size((50, 2000))))"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def release():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        then, now = measure_checkout(folder), measure_checkout(".")
    rows = [[name, *(f"{value:.2f}" for value in each)] for name, each in (("Release", then), ("Now", now))]
    table("50 × 2,000 pairs", ["", *HEADINGS], rows)
    return {f"{HEADINGS[column]}: within 10%": now[column] <= 1.1 * then[column] for column in range(3)}


def history_figures(history, pair):
    return len(history.moments(None, SOAK_ROUNDS)), len(history.series(pair, 0, time.time()))


def soak():
    simulator = Simulator(real_backbone("TataNld", sources=4, receivers=32, seed=100))
    changes, rows = reroutes(simulator, SOAK_ROUNDS, 1), []
    with tempfile.TemporaryDirectory() as folder:
        kept = {"events": {"limit": 1000}, "history": {"size": "1MB"}}
        daemon, url = daemon_on(simulator, folder, alias_max_age=60, **kept)

        def after_round(result):
            done = daemon.view.vitals.rounds.total()
            if done % 5 == 0:
                next(changes)
            if done % (SOAK_ROUNDS // 5) == 0:
                series = sum(not line.startswith(b"#") for line in fetch(url).splitlines())
                memory = int(Path("/proc/self/statm").read_text().split()[1]) * 4 // 1024
                state = sum(file.stat().st_size for file in Path(folder).iterdir()) // 1024
                moves = sum(each.total for each in result.report.join_changes.values())
                history = history_figures(daemon.view.history, next(iter(result.report.topology.traces)))
                rows.append([done, moves, memory, len(os.listdir("/proc/self/fd")), series, state, *history])
            if done == SOAK_ROUNDS:
                daemon.stop()

        daemon.after_round = after_round
        asyncio.run(daemon.run())
    headings = ["Round", "Joins moved", "MB", "Descriptors", "Series", "State, KB", "Maps", "Points"]
    table("4 × 32 pairs, a reroute every five rounds, 1,000 events and 1 MB of history kept", headings, rows)
    return {
        f"{headings[column]} level off": rows[-1][column] <= 1.1 * rows[2][column] for column in range(2, 6)
    } | {
        "the oldest maps go": 0 < rows[-1][6] < SOAK_ROUNDS / 10,
        "a pair's points are merged": 0 < rows[-1][7] < SOAK_ROUNDS / 10,
    }


def main():
    isolate()
    parts = {"growth": growth, "release": release, "soak": soak}
    conclude({target: met for name in sys.argv[1:] or parts for target, met in parts[name]().items()})


if __name__ == "__main__":
    main()
