"""One box in front of both lines, and two boxes that look like one, on a real kernel."""

import asyncio
from contextlib import closing, contextmanager
from ipaddress import ip_address, ip_network

import pytest

from monitord.cli.last_round import read_last_round
from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario, Uplink
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.store.store import Store, read_memory
from monitord.views.document import topology_document
from monitord.views.names import Names
from tests.support.fleet import LabAgent
from tests.support.uplinks import Host

pytestmark = pytest.mark.lab
ONE_BOX, TWO_BOXES = ("fw", "fw"), ("fibre-gw", "lte-gw")
TWO_LANS = {4: ("192.168.10.0/24", "192.168.20.0/24"), 6: ("fd00:10::/64", "fd00:20::/64")}
ALIKE = ("192.168.1.0/24", "192.168.1.0/24")
ONE_MAC, VRRP_MAC = "02:00:00:00:00:01", "00:00:5e:00:01:01"


@contextmanager
def site(boxes, lans, mac=None):
    """Beyond their boxes, the two lines meet only at the receiver's own router."""
    scenario = Scenario(IPV6_POOL if ":" in lans[0] else PUBLIC_POOL)
    scenario.host("home")
    for place, (line, box, lan) in enumerate(zip(("fibre", "lte"), boxes, lans, strict=True)):
        scenario.chain(box, f"{line}1", f"{line}2", "edge")
        scenario.node(box).nat = True
        scenario.sources[line] = Uplink("home", place)
        segment = scenario.segment([box, "home"], ip_network(lan), local=True)
        segment.addresses["home"] = str(segment.network[10 + place])
    scenario.receiver("shop", "edge")
    for line, box in zip(("fibre", "lte"), boxes, strict=True):
        scenario.pin(box, "shop", f"{line}1", source=line)

    class Lab(KernelLab):
        def _mac(self, name, segment):
            return mac if mac and name in boxes and segment.local else super()._mac(name, segment)

    with Lab(scenario) as lab:
        host = Host(lab)
        host.ip("neighbour flush nud permanent")  # so that it learns its gateways only by probing
        yield host


def outcome(document):
    """The verdict, and whether a router that may be shared at the first hop is proven to be."""
    [verdict], [join] = document["verdicts"], document["joins"]
    return verdict["standing"], [each["certain"] for each in join["shared_routers"] if each["ttl"] == 1]


SHARED, IN_DOUBT, APART = ("shared", [True]), ("unknown", [False]), ("apart", [])


@pytest.mark.parametrize("version", [4, 6])
async def test_a_firewall_that_answers_for_both_gateways_is_a_single_point_of_failure(version):
    with site(ONE_BOX, TWO_LANS[version]) as host:
        document = await host.once()
    assert outcome(document) == SHARED
    gateways = {str(ip_network(each)[1]) for each in TWO_LANS[version]}
    assert gateways <= set(document["single_points_of_failure"]["shop"][0])


@pytest.mark.parametrize(("boxes", "expected"), [(ONE_BOX, SHARED), (TWO_BOXES, APART)])
async def test_link_local_gateways_are_tested_at_their_first_hops(boxes, expected):
    with site(boxes, TWO_LANS[6]) as host:
        for place, (box, segment) in enumerate(zip(boxes, host.scenario.node("home").segments, strict=True)):
            host.ip(
                f"address add fe80::1/64 dev {host.scenario.node(box).interface(segment)} nodad", node=box
            )
            for table in (f"metric {place + 1}", f"table {place + 1}"):
                host.ip(f"route replace default via fe80::1 dev eth{place} {table}")
        document = await host.once()
    assert {each["exits"][0]["gateway"] for each in document["sources"]} == {"fe80::1"}
    assert outcome(document) == expected


@pytest.mark.parametrize(("boxes", "expected"), [(ONE_BOX, SHARED), (TWO_BOXES, APART)])
async def test_two_links_to_one_private_peer_are_settled_by_probes(boxes, expected):
    with site(boxes, ALIKE) as host:
        for place in (0, 1):
            host.ip(f"address add 10.0.0.{place + 1} peer 192.168.1.1 dev eth{place}")
        assert outcome(await host.once(alias_tests=False)) == IN_DOUBT
        assert outcome(await host.once()) == expected


async def test_one_mac_on_two_lans_needs_no_test_and_names_a_silent_gateway():
    with site(ONE_BOX, TWO_LANS[4], ONE_MAC) as host:
        host.lab.nft("fw", "add table ip t { chain out { type filter hook output priority 0; drop; }; }")
        document = await host.once(alias_tests=False)
    assert outcome(document) == SHARED
    assert document["single_points_of_failure"]["shop"][0] == ["192.168.10.1", "192.168.20.1"]


async def test_one_address_on_two_ports_is_one_box_if_it_holds_the_ends_of_both_lines():
    with site(ONE_BOX, ALIKE) as host:
        assert outcome(await host.once()) == SHARED


@pytest.mark.parametrize(("lans", "mac"), [(ALIKE, None), (ALIKE, VRRP_MAC), (TWO_LANS[4], None)])
async def test_two_modems_stay_two(lans, mac):
    with site(TWO_BOXES, lans, mac) as host:
        assert outcome(await host.once()) == APART


async def test_an_answer_that_comes_by_the_other_port_proves_nothing():
    with site(TWO_BOXES, TWO_LANS[4]) as host:
        host.ip("rule add lookup main suppress_prefixlength 0 priority 1")
        addresses = ({"source_address": each} for each in ("192.168.10.10", "192.168.20.11"))
        assert outcome(await host.once(*addresses)) == APART


def keep_the_ttl(host):
    keeping = " ".join(f"ip ttl {ttl} ip ttl set {ttl + 1} accept;" for ttl in range(1, 65))
    chain = f"chain in {{ type filter hook prerouting priority 0; {keeping} }}"
    host.lab.nft("fw", f"add table ip t {{ {chain}; }}")


async def test_a_firewall_that_leaves_the_ttl_alone_is_a_doubt_though_the_first_hops_are_two_carriers(
    tmp_path,
):
    with site(ONE_BOX, TWO_LANS[4]) as host:
        keep_the_ttl(host)
        table = tmp_path / "owners.tsv"
        asns = {"fibre1": 64501, "fibre2": 64501, "lte1": 64502, "lte2": 64502, "edge": 64509, "shop": 64509}
        rows = sorted(
            (ip_address(a), asn) for node, asn in asns.items() for a in host.scenario.addresses_of(node)
        )
        table.write_text("".join(f"{each}\t{each}\t{asn}\tZZ\tNet{asn}\n" for each, asn in rows))
        document = await host.once(asn_database=str(table))
    assert outcome(document) == IN_DOUBT
    assert "a firewall that does not show" in document["verdicts"][0]["summary"]


@pytest.mark.parametrize("is_unseen", [False, True])
async def test_own_names_the_firewall_by_either_gateway_address(is_unseen):
    with site(ONE_BOX, TWO_LANS[4]) as host:
        if is_unseen:
            keep_the_ttl(host)
        [verdict] = (await host.once(routers={"perimeter": "192.168.20.1"}, own=["perimeter"]))["verdicts"]
    assert (verdict["standing"], "192.168." in verdict["summary"]) == ("apart", True)


async def test_an_agent_tells_its_gateways_mac(tmp_path):
    with site(ONE_BOX, TWO_LANS[4], ONE_MAC) as host:
        agent = LabAgent(host.lab, "lte", tmp_path).start()
        assert outcome(await host.once(None, agent.source_config, alias_tests=False)) == SHARED


async def test_it_outlasts_a_restart_and_an_empty_neighbour_table_and_is_in_the_report(tmp_path):
    options = {"alias_tests": False, "state_dir": str(tmp_path)}
    with site(ONE_BOX, TWO_LANS[4], ONE_MAC) as host:
        async with host.monitored(**options) as rounds:
            await rounds.next()
            with closing(Store(tmp_path)) as store:
                store.load()
                store.save(capture(rounds.monitor, Vitals(), 1.0), [], [], rounds.monitor.config.events, 1.0)
        host.ip("neighbour flush all")
        async with host.monitored(**options) as rounds:
            stored = await asyncio.to_thread(read_last_round, rounds.monitor.config)
            recalled = rounds.monitor.recall(restore(read_memory(tmp_path), rounds.monitor, Vitals()))
            for report in (stored.report, recalled):
                assert outcome(topology_document(report, Names())) == SHARED
            for _ in range(3):
                assert outcome(await rounds.next()) == SHARED
                assert not (rounds.report.changes or rounds.events)
