"""A source that cannot measure is down, says why, and keeps its last answers."""

import asyncio

import pytest

from monitord.config import Config
from probes.backends.sockets import SocketProber
from tests.sockets.capabilities import NET_ADMIN, NET_RAW, without
from tests.support.fleet import LabAgent
from tests.support.uplinks import FRESH, STALE, answers, down, verdicts, warnings

pytestmark = pytest.mark.lab
both_families = pytest.mark.parametrize("version", [4, 6])


def chosen_by(host, selector):
    values = {"interface": "eth1", "source_address": host.address("eth1"), "fwmark": 2}
    return {selector: values[selector]}


def kill_the_gateway(host, version):
    # The host gives up on the gateway, and says so, while the probes still wait.
    host.lab.sysctl("home", {f"ipv{version}/neigh/eth1/retrans_time_ms": 10})
    address = f"{host.gateway('eth1')}/{host.scenario.segment_between('home', 'lte-gw').network.prefixlen}"
    host.ip(f"address del {address} dev {host.far_end('eth1')}", node="lte-gw")
    host.ip(f"neigh del {host.gateway('eth1')} dev eth1")


async def assert_outage(rounds, cause, count=2):
    for _ in range(count):
        document = await rounds.next()
        assert list(down(document)) == ["lte"]
        assert cause in down(document)["lte"]
        assert (answers(document), verdicts(document), rounds.events) == (STALE, {True}, [])


async def assert_recovery(rounds):
    document = await rounds.next(2)
    assert (down(document), answers(document), rounds.events) == ({}, FRESH, [])


@both_families
@pytest.mark.parametrize("selector", ["interface", "source_address", "fwmark"])
async def test_a_pulled_cable(host, selector):
    async with host.monitored(None, chosen_by(host, selector)) as rounds:
        document = await rounds.next()
        [shown] = document["sources"][1]["exits"]
        assert [*shown.values()] == ["eth1", host.address("eth1"), host.gateway("eth1"), None, None]
        assert (answers(document), warnings(document, "lte")) == (FRESH, {})
        host.pull_cable("eth1")
        await assert_outage(rounds, "eth1 has no carrier")
        host.plug_in("eth1")
        await assert_recovery(rounds)


async def test_an_agent_tells_how_it_leaves_and_of_its_pulled_cable(host, tmp_path):
    agent = LabAgent(host.lab, "lte", tmp_path).start()
    async with host.monitored(None, agent.source_config) as rounds:
        assert (await rounds.next())["sources"][1]["exits"][0]["interface"] == "eth1"
        host.drop_default_route("eth0")
        host.ip("route flush table 1")
        assert list(down(await rounds.next())) == ["fibre"]
        host.add_default_route("eth0")
        host.pull_cable("eth1")
        await assert_outage(rounds, "eth1 has no carrier")
        host.plug_in("eth1")
        await assert_recovery(rounds)


@both_families
async def test_a_lost_route(host, version):
    async with host.monitored() as rounds:
        await rounds.next()
        host.drop_default_route("eth1")
        host.ip("route flush table 2")
        await assert_outage(rounds, f"there is no IPv{version} route by eth1")
        host.add_default_route("eth1")
        await assert_recovery(rounds)


@both_families
@pytest.mark.parametrize("privileged", [True, False])
async def test_a_dead_gateway_and_the_hosts_own_errors(host, version, privileged):
    async with host.monitored(probe={"protocol": "udp"}) as rounds:
        with without() if privileged else without(NET_RAW, NET_ADMIN):
            await rounds.monitor.require_privileges()
        await rounds.next()
        kill_the_gateway(host, version)
        await assert_outage(rounds, f"the gateway {host.gateway('eth1')} on eth1 does not answer")


async def test_the_hosts_own_errors_from_a_source_that_tells_nothing_of_its_host(host, version, monkeypatch):
    class Reticent(SocketProber):
        async def send(self, probes, timeout):
            return [each and each._replace(origin=None) for each in await super().send(probes, timeout)]

    monkeypatch.setattr("monitord.round.probers.LocalProber", Reticent)
    async with host.monitored() as rounds:
        await rounds.next()
        kill_the_gateway(host, version)
        await assert_outage(rounds, "its own host answers its probes with errors")


@pytest.mark.parametrize("action", ["drop", "reject"])
async def test_the_hosts_own_firewall(host, action):
    async with host.monitored() as rounds:
        await rounds.next()
        rule = f'type filter hook output priority 0; oifname "eth1" {action};'
        host.lab.nft("home", f"table inet own {{ chain output {{ {rule} }}; }}")
        await assert_outage(rounds, "firewall", 1)


async def test_a_receiver_on_the_lan_does_not_hide_a_dead_uplink(host):
    host.receivers = host.receivers | {"modem": host.gateway("eth1")}
    async with host.monitored(None, {"fwmark": 2}) as rounds:
        host.ip(f"route add {host.gateway('eth1')} dev eth1 table 2")
        await rounds.next()
        host.ip("route replace unreachable default table 2")
        assert "no IPv4 route for fwmark 2" in down(await rounds.next())["lte"]


async def test_a_cable_that_is_pulled_in_mid_round_spoils_nothing(host):
    async with host.monitored(probe={"rate": 100}) as rounds:
        await rounds.next()
        running = asyncio.create_task(rounds.next())
        await asyncio.sleep(0.015)
        host.pull_cable("eth1")
        await running
        await assert_outage(rounds, "no carrier")


async def test_an_interface_that_is_made_anew_between_rounds_is_no_outage(host):
    def dial():
        host.ip("link add ppp0 link eth1 type macvlan", "link set ppp0 up")
        host.ip(f"address add {host.address('eth1')} peer {host.gateway('eth1')} dev ppp0")
        host.ip(f"route add default via {host.gateway('eth1')} dev ppp0 metric 9")
        host.ip(f"neigh flush dev {host.far_end('eth1')} nud all", node="lte-gw")

    host.ip("address flush dev eth1")
    dial()
    async with host.monitored(None, {"interface": "ppp0"}) as rounds:
        assert answers(await rounds.next()) == FRESH
        host.ip("link del ppp0")
        dial()
        assert down(await rounds.next()) == {}
        host.ip("link del ppp0")
        await assert_outage(rounds, "there is no interface 'ppp0'")


async def test_a_reload_keeps_a_silent_source_down(host):
    async with host.monitored() as rounds:
        await rounds.next()
        host.lab.sysctl("home", {"ipv4/conf/all/rp_filter": 1})
        host.ip(f"rule del from {host.address('eth1')}")
        await assert_outage(rounds, "strict rp_filter", 1)
        await rounds.monitor.configure(Config.model_validate(host.settings()))
        assert "strict rp_filter" in rounds.monitor.recall(0).down["lte"]
