"""Silence has a cause and a cure, and a receiver may need a protocol of its own."""

import asyncio
import socket
from contextlib import contextmanager

import pytest

from monitord.config import Config
from probes.backends.agent import wire
from probes.netns import entered
from tests.sockets.capabilities import NET_ADMIN, NET_RAW, without
from tests.support.daemon import monitord, write_config
from tests.support.fleet import LabAgent
from tests.support.uplinks import FRESH, answers, down, warnings

pytestmark = pytest.mark.lab


def reasons(document):
    return {each["receiver"]: each["reason"] for each in document["joins"]}


async def test_strict_rp_filter_is_named_only_where_it_drops_replies_and_its_cure_works(host):
    host.lab.sysctl("home", {"ipv4/conf/all/rp_filter": 1})
    assert answers(await host.once()) == FRESH  # the address's own table leads back
    host.ip(f"rule del from {host.address('eth1')}")
    async with host.monitored() as rounds:
        document = await rounds.next()
        cure = down(document)["lte"].split("`")[1]
        assert cure == "sysctl -w net.ipv4.conf.eth1.rp_filter=2"
        assert all(cure in reason for reason in reasons(document).values())
        host.lab.run("home", *cure.split())
        assert (answers(await rounds.next(2)), rounds.events) == (FRESH, [])


def test_check_names_what_the_host_knows_and_sends_nothing(host, tmp_path):
    host.lab.sysctl("home", {"ipv4/conf/all/rp_filter": 1})
    host.ip(f"rule del from {host.address('eth1')}")
    host.lab.nft("home", "table inet sent { chain output { type filter hook output priority 0; counter; }; }")
    settings = host.settings()
    settings["receivers"].append({"address": "six.invalid", "family": "ipv6"})
    settings["sources"].append({"name": "default", "netns": host.lab.netns("home")})
    done = monitord("check", "-c", write_config(tmp_path, settings))
    assert "source lte: strict rp_filter" in done.stderr
    assert "source fibre: strict" not in done.stderr
    assert "source fibre: there is no IPv6 route by eth0" in done.stderr
    assert "as fibre does" in done.stderr
    assert f"lte leaves by eth1 via {host.gateway('eth1')} from {host.address('eth1')}." in done.stdout
    assert "counter packets 0 " in host.lab.run("home", "nft", "list", "table", "inet", "sent")


async def test_a_family_without_a_route_leaves_the_source_up(host):
    host.receivers = host.receivers | {"six": "2001:db8:6::1"}
    document = await host.once()
    assert down(document) == {}
    assert "there is no IPv6 route by eth0" in reasons(document)["six"]
    assert "no IPv6 route by eth1" in warnings(document, "lte")["blocked"]
    assert reasons(document)["shop"] is None


@contextmanager
def slow_answers(host, receiver, seconds):
    """The receiver's kernel ignores pings, and this answers them late."""
    host.lab.sysctl(receiver, {"ipv4/icmp_echo_ignore_all": 1})
    loop, timers = asyncio.get_running_loop(), []
    with entered(host.lab.netns(receiver)):
        sock = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)

    def answer():
        packet, sender = sock.recvfrom(2048)
        checksum = (int.from_bytes(packet[22:24]) + 0x0800) % 0xFFFF
        timers.append(
            loop.call_later(seconds, sock.sendto, bytes(2) + checksum.to_bytes(2) + packet[24:], sender)
        )

    loop.add_reader(sock, answer)
    try:
        yield
    finally:
        loop.remove_reader(sock)
        for timer in timers:
            timer.cancel()
        sock.close()


async def test_replies_that_come_after_the_timeout(host):
    with slow_answers(host, "shop", 0.25):
        found = reasons(await host.once())
    assert "arrive after probe.timeout, which is 0.1s: raise it to" in found["shop"]
    assert found["mail"] is None


@pytest.fixture
def picky(host):
    """shop's network admits only TCP to port 8443, and mail's only TCP to port 443."""
    family = "ip" if host.scenario.pool.version == 4 else "ip6"
    rules = "".join(
        f"{family} daddr {address} tcp dport {port} accept; {family} daddr {address} drop; "
        for address, port in ((host.receivers["shop"], 8443), (host.receivers["mail"], 443))
    )
    host.lab.nft(
        "core", f"table inet picky {{ chain in {{ type filter hook prerouting priority 0; {rules}}}; }}"
    )
    return [
        {"name": "shop", "address": host.receivers["shop"], "protocol": "tcp", "port": 8443},
        {"name": "mail", "address": host.receivers["mail"], "protocol": "tcp"},
    ]


@pytest.mark.parametrize("version", [4, 6])
async def test_a_silent_receiver_gets_a_hint_and_its_own_protocol_places_it(host, picky):
    async with host.monitored(probe=host.settings()["probe"] | {"protocol": "icmp"}) as rounds:
        document = await rounds.next()
        assert reasons(document)["mail"].endswith("give the receiver `protocol: tcp, port: 443`")
        assert {each["receiver"] for each in document["silences"]} == {"mail"}
        await rounds.monitor.configure(Config.model_validate(host.settings(receivers=picky)))
        document = await rounds.next()
        assert (answers(document), document["silences"], rounds.events) == (FRESH, [], [])


async def test_no_other_protocol_is_tried_without_alias_tests(host, picky):
    assert (await host.once(alias_tests=False))["silences"] == []


async def test_an_agent_uses_each_receivers_port_and_so_does_a_released_one(
    host, picky, tmp_path, monkeypatch
):
    agent = LabAgent(host.lab, "lte", tmp_path).start()
    assert answers(await host.once(None, agent.source_config, receivers=picky)) == FRESH
    read = wire.Terms.model_validate_json
    as_released = {"takes_ports": False, "tells_exits": False}
    monkeypatch.setattr(
        wire.Terms, "model_validate_json", lambda body: read(body).model_copy(update=as_released)
    )
    monkeypatch.setattr(
        wire.Batch, "model_dump_json", lambda batch: wire.Message.model_dump_json(batch, exclude={"ports"})
    )
    document = await host.once(None, agent.source_config, receivers=picky)
    assert (answers(document), document["sources"][1]["exits"]) == (FRESH, [])


async def test_a_protocol_that_needs_privileges_says_so(host):
    receivers = host.settings()["receivers"]
    receivers[0]["protocol"], receivers[1]["port"] = "tcp", 5353
    async with host.monitored(receivers=receivers, probe={"protocol": "udp"}) as rounds:
        with without(NET_RAW, NET_ADMIN):
            await rounds.monitor.require_privileges()
        found = reasons(await rounds.next())
    assert "TCP probes need CAP_NET_RAW" in found["shop"]
    assert found["mail"] is None
