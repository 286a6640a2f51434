"""Opening, refusing, failing and closing."""

import asyncio
import errno
import json
import os
import socket
import sys

import pytest

from probes.backends.sockets import SocketProber
from probes.model import PrivilegeError, Probe, ProbeError, Protocol, ReplyKind
from probes.netns import entered
from tests.sockets.capabilities import NET_ADMIN, NET_RAW, SYS_ADMIN, without
from tests.sockets.networks import BRIEFLY, PATIENCE, addresses_along, senders

pytestmark = pytest.mark.lab
ipv4_only = pytest.mark.parametrize("version", [4])

UNPRIVILEGED_TRACE = """
import asyncio, json, sys
from probes.model import Probe, Protocol
from probes.backends.sockets import SocketProber
from tests.sockets.capabilities import without

async def main():
    prober = SocketProber("fra", rate=1000, protocol=Protocol.UDP)
    await prober.open()
    replies = await prober.send([Probe(sys.argv[1], ttl, Protocol.UDP) for ttl in (1, 2, 3)], 5)
    print(json.dumps([prober.permits(sys.argv[1], Protocol.ICMP), [reply.address for reply in replies]]))

with without(*range(32)):
    asyncio.run(main())
"""


def descriptors():
    return len(os.listdir("/proc/self/fd"))


def test_a_process_with_no_capabilities_traces_with_udp(lab):
    output = lab.run("home", sys.executable, "-c", UNPRIVILEGED_TRACE, lab.scenario.receivers["near"])
    assert json.loads(output) == [False, addresses_along(lab.scenario, "home", "a", "core", "near")]


@pytest.mark.parametrize(
    ("options", "lacking", "advice"),
    [
        ({}, [NET_RAW], "AmbientCapabilities=CAP_NET_RAW.*`protocol: udp`"),
        ({"protocol": Protocol.TCP}, [NET_RAW], "TCP probes need CAP_NET_RAW"),
        ({"protocol": Protocol.UDP, "fwmark": 1}, [NET_RAW, NET_ADMIN], "`fwmark` needs CAP_NET_ADMIN"),
        ({"netns": "/proc/self/ns/net"}, [SYS_ADMIN], "needs CAP_SYS_ADMIN"),
    ],
)
async def test_a_missing_capability_is_named(options, lacking, advice):
    with without(*lacking), pytest.raises(PrivilegeError, match=advice):
        await SocketProber("fra", rate=10, **options).open()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interface": "wwan7"}, "no interface 'wwan7'"),
        ({"interface": ""}, "no interface ''"),
        ({"source_address": "192.0.2.55"}, "192.0.2.55 is not on this host"),
        ({"source_address": "2001:db8::55"}, "2001:db8::55 is not on this host"),
        ({"source_address": "fe80::1"}, "link-local: set `interface`"),
        ({"source_address": "0.0.0.0"}, "not the address of one host"),
        ({"source_address": "fra.example"}, "not the address of one host"),
        ({"fwmark": 1 << 32}, "does not fit"),
        ({"netns": "nowhere"}, "no network namespace 'nowhere'"),
        ({"netns": __file__}, "is not a network namespace"),
    ],
)
async def test_a_bad_selector_is_explained_and_leaks_nothing(options, message):
    before = descriptors()
    with pytest.raises(ProbeError, match=message):
        await SocketProber("fra", rate=10, **options).open()
    assert descriptors() == before


@ipv4_only
@pytest.mark.parametrize("privileged", [True, False])
async def test_only_single_hosts_are_probed(lab, opened, privileged):
    broadcast = str(lab.scenario.segment_between("home", "a").network.broadcast_address)
    refused = ["224.0.0.1", "255.255.255.255", "0.0.0.0", "0.1.2.3", broadcast, "ff02::1", "::", "fe80::1"]
    refused += ["::ffff:224.0.0.1", "localhost", "", "127.1", "::1%lo", "127.0.0.1\0"]
    prober = await opened(lab, protocol=Protocol.UDP, privileged=privileged)
    assert [address for address in refused if prober.permits(address, Protocol.UDP)] == []
    assert prober.permits(lab.scenario.receivers["far"], Protocol.UDP)
    probes = [Probe(address, 1, Protocol.UDP) for address in refused]
    probes += [Probe("127.0.0.1", ttl, Protocol.UDP, flow) for ttl, flow in [(0, 0), (256, 0), (1, 256)]]
    assert await prober.send(probes, PATIENCE) == [None] * len(probes)
    assert prober.stats.sent == 0


@ipv4_only
async def test_a_kernel_without_ipv6_still_probes_ipv4(lab, opened, monkeypatch):
    class Ipv4Socket(socket.socket):
        def __init__(self, family, *rest):
            if family == socket.AF_INET6:
                raise OSError(errno.EAFNOSUPPORT, "Address family not supported by protocol")
            super().__init__(family, *rest)

    monkeypatch.setattr(socket, "socket", Ipv4Socket)
    prober = await opened(lab)
    assert not prober.permits("::1", Protocol.ICMP)
    assert senders(await prober.send([Probe("::1", 1), Probe("127.0.0.1", 1)], PATIENCE)) == [
        None,
        "127.0.0.1",
    ]


@ipv4_only
async def test_an_interface_that_comes_back_works_after_reopening(own_lab, opened):
    def plug_in():
        own_lab.run("home", "ip", "link", "add", "wwan0", "type", "veth", "peer", "wwan0", "netns", peer)
        for node, address in [("home", "192.0.2.1/24"), ("b", "192.0.2.2/24")]:
            own_lab.run(node, "ip", "-batch", "-", text=f"addr add {address} dev wwan0\nlink set wwan0 up\n")

    peer, probes = own_lab.netns("b"), [Probe("192.0.2.2", 1)]
    plug_in()
    prober = await opened(own_lab, interface="wwan0")
    for break_it, message in [
        (lambda: own_lab.run("home", "ip", "link", "set", "wwan0", "down"), "'wwan0' is down"),
        (lambda: own_lab.run("home", "ip", "link", "del", "wwan0"), "no interface 'wwan0'"),
        (plug_in, "was replaced"),
    ]:
        break_it()
        with pytest.raises(ProbeError, match=message):
            await prober.send(probes, BRIEFLY)
    await prober.close()
    await prober.open()
    assert senders(await prober.send(probes, PATIENCE)) == ["192.0.2.2"]


@ipv4_only
async def test_closing_fails_a_waiting_send_and_cancelling_harms_nothing(lab, router, opened):
    prober = await opened(lab)
    cancelled, waiting = (asyncio.create_task(prober.send([Probe(router.destination, 1)], 600)) for _ in "12")
    for _ in range(2):
        await router.next_probe()
    cancelled.cancel()
    assert all(await prober.send([Probe("127.0.0.1", 1)], PATIENCE))
    await prober.close()
    with pytest.raises(ProbeError, match="closed while"):
        await asyncio.wait_for(waiting, PATIENCE)
    with pytest.raises(ProbeError, match="not open"):
        await prober.send([], 1)


@ipv4_only
async def test_descriptors_do_not_grow(lab, opened):
    before = descriptors()
    prober = await opened(lab)
    probes = [Probe(address, 1, protocol) for address in ("127.0.0.1", "::1") for protocol in Protocol]
    counts = set()
    for round_number in range(200):
        assert all(await prober.send(probes, PATIENCE))
        counts.add(descriptors())
        if round_number % 20 == 0:
            await prober.close()
            assert descriptors() == before
            await prober.open()
    assert len(counts) == 1
    assert prober.stats.sent == 200 * len(probes)


@ipv4_only
async def test_a_huge_batch_is_read_while_it_is_sent(lab, opened):
    prober = await opened(lab, rate=1e6)
    replies = await prober.send([Probe(lab.scenario.receivers["near"], 1)] * 120_000, PATIENCE)
    assert {reply and reply.kind for reply in replies} == {ReplyKind.TIME_EXCEEDED}
    assert (prober.stats.drops, prober.stats.strays) == (0, 0)


@ipv4_only
def test_a_thread_returns_from_a_namespace_after_an_error(lab):
    home = os.readlink("/proc/thread-self/ns/net")
    with pytest.raises(FileNotFoundError), entered(f"/run/netns/{lab.netns('a')}"):
        assert os.readlink("/proc/thread-self/ns/net") != home
        raise FileNotFoundError
    assert os.readlink("/proc/thread-self/ns/net") == home
