"""The real daemon and ping, side by side in one kernel lab. A guest can import this."""

import asyncio
import logging
import re
import tempfile
import threading
from collections import defaultdict
from contextlib import ExitStack, contextmanager

from monitord.daemon.core import Daemon
from monitord.daemon.http import loopback_listener
from monitord.lab.kernel import KernelLab
from monitord.round.monitor import Monitor
from tests.support.backbones import real_backbone
from tests.support.rounds import config_for

ROUNDS = 10
PINGED = 8  # receivers, from each source
LONGEST_RUN = 900


@contextmanager
def pinging(lab, pairs):
    """Gives each pair's times once the block has ended."""
    times = {}
    with ExitStack() as stack:
        outputs = {pair: stack.enter_context(tempfile.TemporaryFile("w+")) for pair in pairs}
        command = ["ping", "-n", "-i", "0.25", "-w", str(LONGEST_RUN)]
        pings = [
            lab.popen(source, *command, lab.scenario.receivers[receiver], stdout=output)
            for (source, receiver), output in outputs.items()
        ]
        yield times
        for ping, (pair, output) in zip(pings, outputs.items(), strict=True):
            ping.terminate()
            ping.wait()
            output.seek(0)
            times[pair] = [float(each) / 1000 for each in re.findall(r"time=(\S+) ms", output.read())]


@contextmanager
def a_thread_that_computes():
    finished = threading.Event()

    def compute():
        while not finished.is_set():
            sum(range(100_000))  # holds the GIL for milliseconds at a time
            finished.wait(0.001)

    threading.Thread(target=compute, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def published_times(lab, probe):
    """Of each pair, in rounds that run back to back."""
    times, rounds = defaultdict(list), []
    with tempfile.TemporaryDirectory() as folder:
        config = config_for(lab, state_dir=folder, interval=0.1, probe=probe | {"max_ttl": 40})
        daemon = Daemon(config, None, loopback_listener(0), Monitor())

        def after_round(result):
            rounds.append(result.report.time)
            for pair, health in result.report.paths.items():
                times[pair].append(health.rtt)
            if len(rounds) == ROUNDS:
                daemon.stop()

        daemon.after_round = after_round
        asyncio.run(asyncio.wait_for(daemon.run(), LONGEST_RUN))
    return times


def compare(backbone, probe, delays):
    """For each source and each receiver that it pings: the published times, and those of ping."""
    logging.disable(logging.WARNING)
    scenario = real_backbone(backbone, sources=2, receivers=1000, seed=100)
    receivers = list(scenario.receivers)[:PINGED]
    pairs = [(source, receiver) for source in scenario.sources for receiver in receivers]
    with KernelLab(scenario) as lab:
        for source, delay in delays.items():
            netem = f"tc qdisc add dev eth0 root netem limit 100000 delay {delay * 1000:g}ms"
            lab.run(source, *netem.split())
        with pinging(lab, pairs) as pings, a_thread_that_computes():
            times = published_times(lab, probe)
    return {
        source: [(times[source, each], pings[source, each]) for each in receivers]
        for source in scenario.sources
    }
