"""Probes as scamper's commands.

scamper runs one task at a time for each destination, and its `trace` waits out each silent hop in turn.
The parallel mode of `trace` is no cure: in release 20211212 it stops without waiting for slow routers, misses
TCP answers, and can crash. `dealias -m radargun` sends any list of probes in order, and waits once.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from probes.backends.sockets.identity import Identity
from probes.model import Probe, Protocol

# Radargun tells the probes of a task apart by 255 IP ids.
MAX_VOLLEY = 200

_PING_METHODS = {Protocol.ICMP: "icmp-echo", Protocol.UDP: "udp", Protocol.TCP: "tcp-syn"}


class Plan(NamedTuple):
    """Places in a batch."""

    volleys: list[list[int]]  # each is one radargun
    queues: list[list[int]]  # each is a row of pings to one destination


def plan(probes: Mapping[int, Probe]) -> Plan:
    volleys: defaultdict[str | bool, list[int]] = defaultdict(list)
    queues: defaultdict[str, list[int]] = defaultdict(list)
    repeats = Counter(probes.values())
    for place, probe in probes.items():
        if not _fits_a_volley(probe):
            queues[probe.destination].append(place)
        elif repeats[probe] > 1:  # an IP-ID test, whose order across destinations is the point
            volleys[is_ipv6(probe)].append(place)
        else:
            volleys[probe.destination].append(place)
    for key, places in list(volleys.items()):
        # A ping ends with its reply, and a radargun only with its timeout. In IPv6 their checksums differ.
        if len(places) == 1 and not is_ipv6(probe := probes[places[0]]):
            queues[probe.destination] += volleys.pop(key)
    parts = [
        each[at : at + MAX_VOLLEY] for each in volleys.values() for at in range(0, len(each), MAX_VOLLEY)
    ]
    return Plan(parts, list(queues.values()))


def is_ipv6(probe: Probe) -> bool:
    return ":" in probe.destination


def _fits_a_volley(probe: Probe) -> bool:
    """Radargun varies a SYN's source port, and matches UDP over IPv6 by nothing but the ports."""
    return probe.protocol is Protocol.ICMP or (probe.protocol is Protocol.UDP and not is_ipv6(probe))


def filled(probes: list[Probe]) -> list[Probe]:
    """Current releases refuse a radargun of one probe."""
    return probes * 2 if len(probes) == 1 else probes


def radargun(probes: Sequence[Probe], identity: Identity, *, number: int, wait: int, gap_ms: int) -> str:
    def definition(probe: Probe) -> str:
        return f"{_flow(probe, identity, checksum_option='-c')} -t {probe.ttl}"

    head = f"dealias -m radargun -U {number} -q 1 -w {wait} -W {gap_ms}"
    return head + "".join(f" -p '{definition(probe)} -i {probe.destination}'" for probe in probes)


def ping(probe: Probe, identity: Identity, *, number: int, wait: int) -> str:
    flow = _flow(probe, identity, checksum_option="-C")
    return f"ping -U {number} -c 1 -o 1 -W {wait} {flow} -m {probe.ttl} {probe.destination}"


def plain_ping(destination: str, *, number: int) -> str:
    """What any release takes, given a route. It goes no farther than the first router."""
    return f"ping -U {number} -c 1 -o 1 -m 1 {destination}"


def _flow(probe: Probe, identity: Identity, checksum_option: str) -> str:
    method = f"-P {_PING_METHODS[probe.protocol]}"
    if probe.protocol is Protocol.ICMP:  # radargun cannot set the echo id, so pings keep scamper's too
        return f"{method} {checksum_option} {identity.icmp_checksum(probe.flow)}"
    return f"{method} -F {identity.identifiers[probe.flow]} -d {probe.port or identity.ports[probe.protocol]}"
