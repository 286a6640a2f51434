"""Unprivileged probing takes a socket for each flow, and must not run out of descriptors."""

import asyncio
import os
import resource
import socket

import pytest

from probes.backends.sockets.identity import Identity
from probes.backends.sockets.leases import MAX_IDLE, MAX_LEASED
from probes.model import Probe, ProbeError, Protocol
from probes.netns import entered
from tests.sockets.crafted import dissect, icmp_error
from tests.sockets.networks import BRIEFLY, PATIENCE, addresses_along, senders

pytestmark = pytest.mark.lab
UNPRIVILEGED = {"protocol": Protocol.UDP, "privileged": False}


def descriptors():
    return len(os.listdir("/proc/self/fd"))


def burst(destination, ttl=1, flows=range(128)):
    return [Probe(destination, ttl, Protocol.UDP, flow) for flow in flows]


@pytest.fixture
def few_descriptors():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (descriptors() + 640, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


async def test_ten_sources_with_silence_on_every_flow_lose_no_reply(lab, router, opened, few_descriptors):
    far = lab.scenario.receivers["far"]
    probers = [await opened(lab, f"source{number}", **UNPRIVILEGED) for number in range(10)]
    before = descriptors()
    a, core = addresses_along(lab.scenario, "home", "a", "core")

    async def overlapping_bursts(prober):
        mixed, answered = await asyncio.gather(
            prober.send(burst(router.destination, 5) + burst(far), BRIEFLY),
            prober.send(burst(far, 2, range(127, 40, -1)), PATIENCE),
        )
        assert (senders(mixed), senders(answered)) == ([None] * 128 + [a] * 128, [core] * 87)

    await asyncio.gather(*map(overlapping_bursts, probers))
    assert descriptors() - before <= 10 * MAX_IDLE


async def test_a_socket_with_a_probe_waiting_outlasts_any_burst(lab, router, opened):
    prober = await opened(lab, **UNPRIVILEGED)
    waiting = asyncio.create_task(prober.send(burst(router.destination, flows=[3]), PATIENCE))
    packet = await router.next_probe()
    assert all(await prober.send(burst(lab.scenario.receivers["far"]), PATIENCE))
    router.send(icmp_error(packet, router.address))
    assert senders(await waiting) == [router.address]


@pytest.mark.parametrize("version", [4])
async def test_bursts_that_wait_for_sockets_can_be_cancelled_and_closed(lab, router, opened):
    before = descriptors()
    prober = await opened(lab, **UNPRIVILEGED)

    async def stuck():
        sending = asyncio.create_task(prober.send(burst(router.destination), 600))
        for _ in range(MAX_LEASED):
            await router.next_probe()
        return sending

    (await stuck()).cancel()
    assert all(await asyncio.wait_for(prober.send(burst("127.0.0.1"), PATIENCE), PATIENCE))
    sending = await stuck()
    await prober.close()
    with pytest.raises(ProbeError, match="closed while"):
        await asyncio.wait_for(sending, PATIENCE)
    assert descriptors() == before


@pytest.mark.parametrize("version", [4])
async def test_a_flow_whose_port_was_taken_keeps_its_stand_in(lab, router, opened):
    prober = await opened(lab, **UNPRIVILEGED)
    usual = Identity("fra", Protocol.UDP, None).identifiers[200]

    async def source_port():
        await prober.send(burst(router.destination, flows=[200]), BRIEFLY)
        return dissect(await router.next_probe()).sport

    with entered(lab.netns("home")):
        rival = socket.socket(type=socket.SOCK_DGRAM)
    with rival:
        rival.bind(("", usual))
        stand_in = await source_port()
    await prober.send(burst("127.0.0.1"), PATIENCE)  # pushes the flow's socket out
    assert await source_port() == stand_in != usual
