"""What tests have a guest do. Imports are slow there, so this module does without pytest."""

import asyncio
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

from monitord.lab.scenario import Scenario
from probes.backends.sockets import SocketProber
from probes.model import Probe
from tests.support.lab.guest.uml import MODULES
from tests.support.lab.mpls import MplsLab


def interfaces_at_boot():
    """Calls run in a network namespace of their own, but init stays in the first."""
    return [line.split(":")[0].strip() for line in Path("/proc/1/net/dev").read_text().splitlines()[2:]]


def real_replies(variants, probes):
    """The replies to source a, in each variant of one network. A change is far quicker than a new lab."""

    async def send(lab):
        prober = SocketProber(**lab.source_config("a"), rate=5000)
        await prober.open()
        try:
            # A veth has delivered the reply before `send` returns, so no load makes this wait too short.
            return await prober.send(probes, 0.1)
        finally:
            await prober.close()

    replies = []
    with MplsLab(variants[0]) as lab:
        for lab.scenario in variants:
            lab.sync()
            replies.append(asyncio.run(send(lab)))
    return replies


def round_trips_over_steps(delay, steps):
    """For each step of the guest's clock, the time of a probe that netem holds meanwhile."""
    assert (MODULES / os.uname().release).is_dir(), "only a guest's clock may be set"

    async def send(lab):
        prober, times = SocketProber(**lab.source_config("a"), rate=5000), []
        await prober.open()
        for step in steps:
            sent = prober.stats.sent
            sending = asyncio.create_task(prober.send([Probe(lab.scenario.receivers["r"], 1)], 5))
            while prober.stats.sent == sent and not sending.done():
                await asyncio.sleep(0)
            if step:
                time.clock_settime(time.CLOCK_REALTIME, time.time() + step)
            times.append((await sending)[0].rtt)
        await prober.close()
        return times

    network = Scenario()
    network.source("a", "router")
    network.receiver("r", "router")
    with MplsLab(network) as lab:
        lab.run("a", "tc", "qdisc", "add", "dev", "eth0", "root", "netem", "delay", f"{delay}s")
        return asyncio.run(send(lab))


def monitord_once(network, **options):
    """The topology document that the command prints for a kernel lab of the network."""
    with MplsLab(network) as lab, tempfile.NamedTemporaryFile("w") as config:
        sources = [lab.source_config(name) for name in network.sources]
        receivers = [{"name": name, "address": address} for name, address in network.receivers.items()]
        json.dump({"sources": sources, "receivers": receivers, "reverse_dns": False} | options, config)
        config.flush()
        done = subprocess.run(
            ["monitord", "once", "--json", "-c", config.name], capture_output=True, text=True
        )
    assert done.stdout, done.stderr
    return json.loads(done.stdout)
