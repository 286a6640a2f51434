"""By which uplink each source really leaves, and what follows when that is not the one it was meant to."""

import asyncio

import pytest

from tests.sockets.capabilities import NET_ADMIN, NET_RAW, without
from tests.support.uplinks import FRESH, STALE, answers, down, verdicts, warnings

pytestmark = pytest.mark.lab
both_families = pytest.mark.parametrize("version", [4, 6])
UNBOUND = {}


@both_families
async def test_a_default_route_that_falls_to_the_other_uplink_is_an_outage_and_no_move(host):
    async with host.monitored(UNBOUND, limit=2) as rounds:
        assert verdicts(await rounds.next()) == {False}
        host.drop_default_route("eth0")
        document = await rounds.next(3)
        assert "failed over from eth0" in down(document)["fibre"]
        assert "the uplink of lte" in down(document)["fibre"]
        assert (answers(document), verdicts(document)) == (STALE, {None})
        assert rounds.report.sources["fibre"].interfaces == ("eth0",)
        host.add_default_route("eth0")
        document = await rounds.next(3)
        assert (down(document), answers(document), rounds.events) == ({}, FRESH, [])


@pytest.mark.parametrize("selector", ["source_address", "fwmark"])
async def test_so_is_a_policy_table_that_is_emptied(host, selector):
    lte = {selector: 2 if selector == "fwmark" else host.address("eth1")}
    async with host.monitored(None, lte) as rounds:
        await rounds.next()
        host.ip("route flush table 2")
        document = await rounds.next(3)
        assert "the uplink of fibre" in down(document)["lte"]
        assert (answers(document), rounds.events) == (STALE, [])


async def test_a_failover_in_mid_round_leaves_the_paths_as_they_were(host):
    async with host.monitored(UNBOUND, probe={"rate": 50}) as rounds:
        await rounds.next()
        before = rounds.report.topology.traces
        running = asyncio.create_task(rounds.next())
        await asyncio.sleep(0.01)
        host.drop_default_route("eth0")
        assert "during the round" in down(await running)["fibre"]
        assert answers(await rounds.next()) == STALE
        assert rounds.report.topology.traces == before


async def test_two_sources_on_one_uplink_are_told_and_their_parting_is_no_move(host):
    host.drop_default_route("eth0")
    async with host.monitored(UNBOUND, limit=2) as rounds:
        document = await rounds.next()
        assert "as lte does" in warnings(document, "fibre")["same-uplink"]
        assert "Both sources leave by eth1" in document["expectations"][0]["detail"]
        assert (down(document), verdicts(document)) == ({}, {True})
        host.add_default_route("eth0")
        document = await rounds.next(3)
        assert list(warnings(document, "fibre")) == ["changed-over"]
        assert (answers(document), verdicts(document), rounds.events) == (FRESH, {False}, [])


@both_families
async def test_an_address_that_is_routed_out_of_another_interface(host):
    host.ip(f"rule del from {host.address('eth1')}")
    found = warnings(await host.once(None, {"source_address": host.address("eth1")}), "lte")
    assert "belongs to eth1, but is routed out of eth0" in found["foreign-address"]
    assert "same-uplink" in found


@both_families
async def test_a_new_lease_is_followed_without_a_word(host):
    async with host.monitored() as rounds:
        await rounds.next()
        host.lab.readdress("lte")
        document = await rounds.next(2)
        assert document["sources"][1]["exits"][0]["address"] == host.address("eth1")
        assert (down(document), warnings(document, "lte"), answers(document)) == ({}, {}, FRESH)


@both_families
@pytest.mark.parametrize(("protocol", "privileged"), [("icmp", True), ("tcp", True), ("udp", False)])
async def test_an_interface_whose_default_route_is_only_in_its_addresss_table(host, protocol, privileged):
    host.drop_default_route("eth1")
    async with host.monitored(probe={"protocol": protocol}) as rounds:
        with without() if privileged else without(NET_RAW, NET_ADMIN):
            await rounds.monitor.require_privileges()
        document = await rounds.next()
    assert document["sources"][1]["exits"][0]["gateway"] == host.gateway("eth1")
    assert answers(document) == FRESH


async def test_an_interface_without_a_route_works_where_the_gateway_answers_for_everyone(host):
    host.drop_default_route("eth1")
    host.ip("route flush table 2")
    far_end = host.far_end("eth1")
    host.lab.sysctl("lte-gw", {f"ipv4/conf/{far_end}/proxy_arp": 1, f"ipv4/neigh/{far_end}/proxy_delay": 0})
    document = await host.once()
    assert (down(document), answers(document)) == ({}, FRESH)


def tunnel_to_the_edge(host):
    """VXLAN, over fibre. It comes out at the receivers' own router, so the traces share only that."""
    ends = {
        "home": host.address("eth0"),
        "edge": host.scenario.segment_between("core", "edge").addresses["edge"],
    }
    for place, (node, other) in enumerate([("home", "edge"), ("edge", "home")], 1):
        host.ip(
            f"link add vpn0 type vxlan id 7 local {ends[node]} remote {ends[other]} dstport 4789",
            f"address add 10.7.0.{place}/30 dev vpn0",
            "link set vpn0 up",
            node=node,
        )
    host.ip("route add default via 10.7.0.2 metric 9")


async def test_a_tunnel_that_rides_on_the_other_uplink_gives_no_all_clear(host):
    tunnel_to_the_edge(host)
    async with host.monitored(None, {"interface": "vpn0"}) as rounds:
        document = await rounds.next()
        assert "rides on eth0, the uplink of fibre" in warnings(document, "lte")["tunnel"]
        assert verdicts(document) == {None}
        assert document["more_points_of_failure_possible"] == ["shop", "mail"]
        for join in document["joins"]:
            assert (join["shared_hops_range"], "rides on eth0" in join["reason"]) == ([1, 255], True)
        host.pull_cable("eth0")
        assert "eth0 has no carrier" in down(await rounds.next())["lte"]


async def test_a_tunnel_whose_far_end_is_unknown_may_ride_on_any_uplink(host):
    host.ip("tuntap add wg0 mode tun", "address add 10.7.0.1/32 dev wg0", "link set wg0 up")
    document = await host.once(None, {"interface": "wg0"})
    assert "may ride on the uplink of fibre" in warnings(document, "lte")["tunnel"]
