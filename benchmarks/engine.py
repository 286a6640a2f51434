"""Probes a second of the engine, of Scapy's sr() and of a bare raw-socket loop, in one kernel lab.

Run it with `python -m benchmarks.engine`.
"""

from __future__ import annotations

import argparse
import asyncio
import socket
import statistics
import struct
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from monitord.lab.isolation import isolate
from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Scenario
from probes.backends.sockets import SocketProber
from probes.backends.sockets.templates import blank_packets
from probes.model import Probe, Protocol
from probes.netns import entered

ROUTERS, RECEIVERS = 8, 200
UNLIMITED = 1e9
TIMEOUT = 2.0
BURST = 64


class Run(NamedTuple):
    answered: float  # the share of probes
    per_second: float
    cpu_microseconds: float  # for each probe; the lab's routers run on the sender's time


def chain() -> Scenario:
    scenario = Scenario()
    routers = [f"router{number}" for number in range(ROUTERS)]
    scenario.chain(*routers)
    scenario.source("source", routers[0])
    scenario.receiver_lan([f"r{number}" for number in range(RECEIVERS)], routers[-1])
    return scenario


def engine(protocol: Protocol, probes: list[Probe]) -> int:
    async def send() -> int:
        prober = SocketProber("benchmark", rate=UNLIMITED, protocol=protocol)
        await prober.open()
        try:
            return sum(map(bool, await prober.send(probes, TIMEOUT)))
        finally:
            await prober.close()

    return asyncio.run(send())


def bare_loop(_: Protocol, probes: list[Probe]) -> int:
    """The ceiling for Python: it sends one fixed echo request, and counts replies without parsing them."""
    request, answered = struct.pack("!BBHHH8x", 8, 0, 0xF7FF, 0, 0), 0
    with socket.socket(socket.AF_INET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.IPPROTO_ICMP) as sock:
        for start in range(0, len(probes), BURST):
            for probe in probes[start : start + BURST]:
                sock.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, probe.ttl)
                sock.sendto(request, (probe.destination, 0))
            with suppress(BlockingIOError):
                while sock.recv(2048):
                    answered += 1
    return answered


def scapy_sr(_: Protocol, probes: list[Probe]) -> int:
    from scapy.layers.inet import ICMP, IP
    from scapy.sendrecv import sr

    packets = [
        IP(dst=probe.destination, ttl=probe.ttl, id=number) / ICMP(id=1, seq=number)
        for number, probe in enumerate(probes)
    ]
    return len(sr(packets, timeout=TIMEOUT, verbose=False)[0])


def load_scapy() -> None:
    """Keeps imports out of the timings, and shows sr() the lab's routes."""
    blank_packets()
    from scapy.config import conf

    conf.ifaces.reload()
    conf.route.resync()


def measure(send: Callable[[list[Probe]], int], probes: list[Probe]) -> Run:
    wall, cpu = time.perf_counter(), time.process_time()
    answered = send(probes)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return Run(answered / len(probes), len(probes) / wall, cpu / len(probes) * 1e6)


def print_table(runs: dict[str, list[Run]]) -> None:
    medians = {name: Run(*map(statistics.median, zip(*each, strict=True))) for name, each in runs.items()}
    print("| Sender | Answered | Probes a second | CPU µs a probe | Against `sr()` | Against the bare loop |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, run in medians.items():
        print(
            f"| {name} | {run.answered:.1%} | {run.per_second:,.0f} | {run.cpu_microseconds:,.1f} "
            f"| {run.per_second / medians['Scapy sr()'].per_second:.1f}× "
            f"| {run.per_second / medians['Bare raw socket'].per_second:.0%} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5, choices=range(1, 21), metavar="1..20")
    repeats = parser.parse_args().repeats
    isolate()
    scenario = chain()
    # Each trace is sent this many times in a run. Once is enough for sr(), which is slow.
    senders = {
        "Bare raw socket": (bare_loop, Protocol.ICMP, 20),
        **{f"Engine, {protocol.name}": (engine, protocol, 20) for protocol in Protocol},
        "Scapy sr()": (scapy_sr, Protocol.ICMP, 1),
    }
    runs: dict[str, list[Run]] = {name: [] for name in senders}
    with KernelLab(scenario) as lab, entered(lab.netns("source")):
        load_scapy()
        for _ in range(repeats):
            for name, (send, protocol, times) in senders.items():
                # A flow for each pass, so that the engine sets up every trace anew, as in a real round.
                probes = [
                    Probe(address, ttl, protocol, flow)
                    for flow in range(times)
                    for address in scenario.receivers.values()
                    for ttl in range(1, ROUTERS + 2)
                ]
                runs[name].append(measure(partial(send, protocol), probes))
    print(f"{RECEIVERS} receivers behind {ROUTERS} routers, IPv4, median of {repeats} runs.\n")
    print_table(runs)


if __name__ == "__main__":
    main()
