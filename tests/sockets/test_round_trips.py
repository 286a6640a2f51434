"""Round trips are the kernel's, whatever holds the process up. A tap on the wire gives the true ones."""

import asyncio
import socket
import struct
import time
from contextlib import closing

import pytest

from probes.backends.sockets import error_queue, raw, stamps
from probes.model import Probe, Protocol
from probes.netns import entered
from tests.sockets.crafted import icmp_error
from tests.sockets.networks import BRIEFLY, PATIENCE, trace

pytestmark = pytest.mark.lab

STALL = 0.03
SO_TIMESTAMPNS, ALL_PROTOCOLS = 35, 3
UNPRIVILEGED = {"protocol": Protocol.UDP, "privileged": False}
BOTH_WAYS = pytest.mark.parametrize(
    "options", [{"protocol": Protocol.UDP}, UNPRIVILEGED], ids=["raw", "unprivileged"]
)


class Tap:
    """The times at which packets cross the first uplink, as tcpdump would show them."""

    def __init__(self, lab):
        with entered(lab.netns("home")):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self._socket.bind(("eth0", ALL_PROTOCOLS))
        self._socket.settimeout(PATIENCE)

    def round_trip(self, destination):
        """From the next packet to `destination` until the next that comes in and names it."""
        packed = socket.inet_pton(socket.AF_INET6 if ":" in destination else socket.AF_INET, destination)
        times = []
        while len(times) < 2:
            packet, [(_, _, stamp)], _, link = self._socket.recvmsg(2048, 64)
            if packed in packet and (link[2] == socket.PACKET_OUTGOING) == (not times):
                seconds, nanoseconds = struct.unpack("ll", stamp)
                times.append(seconds + nanoseconds / 1e9)
        return times[1] - times[0]

    def close(self):
        self._socket.close()


@pytest.fixture
def tap(lab):
    """The kernel starts to stamp arrivals a moment after the first socket on the machine asks it to."""
    with closing(Tap(lab)) as tap, socket.socket(type=socket.SOCK_DGRAM) as sock:
        stamps.ask_for_stamps(sock, stamps.ARRIVALS)
        sock.bind(("127.0.0.1", 0))
        for _ in range(5000):
            sock.sendto(b"?", sock.getsockname())
            if sock.recvmsg(1, stamps.STAMP_SPACE)[1]:
                break
            time.sleep(0.001)
        yield tap


def stall_before(monkeypatch, *calls, seconds=STALL):
    """As if the process lost the CPU just before each of these calls on a socket."""

    def stalling(call):
        def stalled(sock, *arguments):
            time.sleep(seconds)
            return call(sock, *arguments)

        return stalled

    for name in calls:
        monkeypatch.setattr(socket.socket, name, stalling(getattr(socket.socket, name)))


def without_stamps(monkeypatch, which):
    for transport in (raw, error_queue):
        monkeypatch.setattr(
            transport, "ask_for_stamps", lambda sock, wanted: stamps.ask_for_stamps(sock, wanted & ~which)
        )


async def slow_answer(router, prober, meanwhile=lambda: None, timeout=PATIENCE):
    """The router takes its time, and the event loop is held up for as long again."""
    sending = asyncio.create_task(prober.send([Probe(router.destination, 1, Protocol.UDP)], timeout))
    probe = await router.next_probe()
    meanwhile()
    time.sleep(STALL)
    router.send(icmp_error(probe, router.address))
    time.sleep(STALL)
    return (await sending)[0]


def close_to(seconds):
    return pytest.approx(seconds, abs=STALL / 3)


@pytest.mark.parametrize("options", [*({"protocol": each} for each in Protocol), UNPRIVILEGED], ids=str)
async def test_stalls_before_sending_and_before_reading_add_nothing(lab, tap, opened, monkeypatch, options):
    prober, far = await opened(lab, **options), lab.scenario.receivers["far"]
    with monkeypatch.context() as patches:
        stall_before(patches, "sendto", "sendmsg", "recvmsg", seconds=STALL / 2)
        replies = await prober.send(trace(far, 4, options["protocol"])[2:], PATIENCE)
    for reply in replies:
        assert 0 < reply.rtt == close_to(tap.round_trip(far))


@BOTH_WAYS
async def test_a_reply_that_came_in_time_counts_however_late_it_is_read(lab, tap, router, opened, options):
    reply = await slow_answer(router, await opened(lab, **options), timeout=1.5 * STALL)
    assert STALL < reply.rtt == close_to(tap.round_trip(router.destination))


async def test_the_timeout_starts_once_the_probe_has_left(lab, router, opened, monkeypatch):
    prober = await opened(lab)
    stall_before(monkeypatch, "sendto", seconds=2 * BRIEFLY)
    sending = asyncio.create_task(prober.send([Probe(router.destination, 1)], 2 * BRIEFLY))
    answer = icmp_error(await router.next_probe(), router.address)
    monkeypatch.undo()
    for _ in range(10):
        await asyncio.sleep(0)
    router.send(answer)
    assert (await sending)[0]


@BOTH_WAYS
@pytest.mark.parametrize("offset", [-86400, 86400])
async def test_a_faked_wall_clock_changes_nothing(lab, tap, router, opened, monkeypatch, options, offset):
    prober, real_time = await opened(lab, **options), time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + offset)
    assert (await slow_answer(router, prober)).rtt == close_to(tap.round_trip(router.destination))


@pytest.mark.parametrize("step", [-0.01, 0.01, 86400])
async def test_a_probe_in_flight_while_the_clock_steps_has_no_time(
    lab, tap, router, opened, monkeypatch, step
):
    prober, real_time = await opened(lab, protocol=Protocol.UDP), time.time
    reply = await slow_answer(
        router, prober, lambda: monkeypatch.setattr(time, "time", lambda: real_time() + step)
    )
    assert reply.rtt == 0
    assert (await slow_answer(router, prober)).rtt > STALL


async def test_stalls_between_readings_of_the_clocks_are_no_step(lab, tap, router, opened, monkeypatch):
    prober, real_time = await opened(lab, protocol=Protocol.UDP), time.time
    monkeypatch.setattr(time, "time", lambda: (real_time(), time.sleep(0.002))[0])
    assert (await slow_answer(router, prober)).rtt == close_to(tap.round_trip(router.destination))


@BOTH_WAYS
async def test_without_a_stamp_on_sending_only_a_quick_call_gives_a_time(
    lab, tap, router, opened, monkeypatch, options
):
    without_stamps(monkeypatch, stamps.DEPARTURES & ~stamps.ARRIVALS)
    prober = await opened(lab, **options)
    for _ in range(20):  # a busy machine may hold up any one call
        reply, true_time = await slow_answer(router, prober), tap.round_trip(router.destination)
        if reply.rtt:
            break
    assert reply.rtt == close_to(true_time)
    stall_before(monkeypatch, "sendto", "sendmsg")
    assert (await slow_answer(router, prober)).rtt == 0


@BOTH_WAYS
async def test_without_a_stamp_on_arrival_a_reply_that_is_read_late_has_no_time(
    lab, router, opened, monkeypatch, options
):
    without_stamps(monkeypatch, stamps.ARRIVALS | stamps.DEPARTURES)
    assert (await slow_answer(router, await opened(lab, **options))).rtt == 0
