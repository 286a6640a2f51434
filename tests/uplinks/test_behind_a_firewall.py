"""One NIC, and a firewall that chooses the line by DSCP or by source port."""

import json
import socket
from contextlib import nullcontext

import pytest

from monitord.config import Config, ProbeSettings, Source
from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.round.probers import make_prober
from monitord.round.vantage_point import route_selectors_of
from probes.model import Probe, ProbeError, Protocol
from probes.netns import entered
from tests.sockets.capabilities import NET_ADMIN, NET_RAW, without
from tests.support.uplinks import Host, down, warnings

lab = pytest.mark.lab
both_families = pytest.mark.parametrize("version", [4, 6])
BY_DSCP = ({"dscp": "af11"}, {"dscp": 18})
BY_PORT = ({"source_ports": "61000-61255"}, {"source_ports": "62000-62039"})


def unprivileged():
    return without(NET_RAW, NET_ADMIN)


class Office(Host):
    """The firewall sends the second source's probes by `lte`, and counts those that are neither's."""

    def route_by(self, keys):
        ip = "ip" if self.scenario.pool.version == 4 else "ip6"
        fibre, lte = (
            (f"{ip} dscp 10", f"{ip} dscp 18")
            if keys is BY_DSCP
            else (f"meta l4proto {{ tcp, udp }} th sport {each['source_ports']}" for each in keys)
        )
        rules = (
            f"{ip} saddr != {self.lan['home']} accept; icmpv6 type != echo-request accept; "
            f"tcp flags rst accept; {fibre} accept; {lte} meta mark set 2 accept; counter name unmarked"
        )
        chain = f"chain lines {{ type filter hook prerouting priority mangle; {rules}; }}"
        self.lab.nft("fw", f"table {ip} office {{ counter unmarked {{ }}; {chain}; }}")
        onward = self.scenario.segment_between("fw", "lte").addresses["lte"]
        self.ip(f"route add default via {onward} table 2", "rule add fwmark 2 lookup 2", node="fw")

    @property
    def lan(self):
        return self.scenario.segment_between("home", "fw").addresses

    def unmarked(self):
        listed = json.loads(self.lab.run("fw", "nft", "-j", "list", "counters"))["nftables"]
        [count] = (each["counter"]["packets"] for each in listed if "counter" in each)
        return count

    def second_hops(self, report):
        return {
            (source, node)
            for (source, _), trace in report.topology.traces.items()
            for node in ("fibre", "lte")
            if trace.arrived and trace.hops[1].address in self.scenario.addresses_of(node)
        }


@pytest.fixture
def office(version):
    scenario = Scenario({4: PUBLIC_POOL, 6: IPV6_POOL}[version])
    scenario.chain("fw", "fibre", "core", "edge")
    scenario.chain("fw", "lte", "core", cost=2)
    scenario.source("office", "fw", host="home")
    scenario.receiver("shop", "edge")
    with KernelLab(scenario) as kernel_lab:
        yield Office(kernel_lab)


@lab
@both_families
@pytest.mark.parametrize(("keys", "protocols"), [(BY_DSCP, "icmp tcp"), (BY_PORT, "udp tcp")])
async def test_every_probe_takes_its_own_line(office, keys, protocols):
    office.route_by(keys)
    settings = [({"protocol": each}, nullcontext) for each in protocols.split()]
    for probe, privileges in (*settings, ({"protocol": "udp", "flows": "auto"}, unprivileged)):
        with privileges():
            async with office.monitored(*keys, probe=probe) as rounds:
                document = await rounds.next(2)
        assert office.second_hops(rounds.report) == {("fibre", "fibre"), ("lte", "lte")}
        assert (down(document), office.unmarked()) == ({}, 0)
    await office.once({}, keys[1], probe={"protocol": "udp"})
    assert office.unmarked() > 0


@lab
async def test_too_few_ports_to_explore_flows_are_a_doubt(office):
    async def doubts(ports):
        async with office.monitored(BY_PORT[0], {"source_ports": ports}, probe={"flows": "auto"}) as rounds:
            await rounds.next(2)
        return [each.reason for each in rounds.report.topology.results["shop"].pairs["lte", "fibre"].doubts]

    reason = "the flows from lte could not all be explored from its source_ports"
    assert reason in await doubts("62000-62002")
    assert reason not in await doubts("62000-62039")


@lab
async def test_a_port_that_is_taken_is_never_replaced_from_outside_the_range(office):
    office.route_by(BY_PORT)
    home, udp = office.lab.netns("home"), ProbeSettings(protocol="udp")
    with entered(home):
        squatter = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with squatter, unprivileged():
        squatter.bind(("", 62000))
        with pytest.raises(ProbeError, match="source_ports has none to spare"):
            await make_prober(Source(name="lte", netns=home, source_ports=62000), udp).open()
        prober = make_prober(Source(name="lte", netns=home, source_ports="62000-62001"), udp)
        await prober.open()
        [reply] = await prober.send([Probe(office.receivers["shop"], 2, Protocol.UDP, 200)], 1)
        await prober.close()
    assert reply.address in office.scenario.addresses_of("lte") and office.unmarked() == 0


@lab
async def test_the_warning_advises_only_what_one_nic_can_do(office):
    async def advice(*keys, **options):
        return warnings(await office.once(*keys, **options), "lte").get("same-uplink")

    alike = await advice({}, {"source_address": office.lan["home"]})
    assert "`dscp`" in alike and "`interface`" not in alike
    assert (await advice(*BY_DSCP)).endswith("list it under `own`")
    assert await advice(*BY_DSCP, own=office.lan["fw"]) is None
    assert await advice({}, {"dscp": 0}, own=office.lan["fw"]) == alike


@lab
@pytest.mark.parametrize("keys", [BY_DSCP, BY_PORT])
async def test_the_lines_are_judged_beyond_the_firewall(office, keys):
    office.route_by(keys)
    document = await office.once(*keys, probe={"flows": "auto"}, own=office.lan["fw"])
    [finding] = document["verdicts"][0]["findings"]
    assert finding["standing"] == "shared" and {*finding["router"]} <= office.scenario.addresses_of("core")
    assert finding["router"]


@lab
@both_families
@pytest.mark.parametrize(
    ("keys", "rule"), [({"dscp": 2}, "tos 0x08"), ({"source_ports": "62000-62039"}, "sport 62000-62039")]
)
async def test_the_hosts_own_rules_apply_to_the_probes_and_to_the_look_up(host, keys, rule):
    host.ip(f"rule add {rule} lookup 2")
    async with host.monitored({}, keys, probe={"protocol": "udp"}) as rounds:
        document = await rounds.next()
    assert [each.interface for each in rounds.report.sources["lte"].exits] == ["eth1"]
    first_hop = rounds.report.topology.traces["lte", "shop"].hops[0].address
    assert first_hop == host.gateway("eth1") and not warnings(document, "lte")


@lab
async def test_tcp_is_refused_where_it_would_pass_the_hosts_port_rule_by(host):
    host.ip("rule add sport 62000-62039 lookup 2")
    assert "do not apply to TCP" in down(await host.once({}, BY_PORT[1], probe={"protocol": "tcp"}))["lte"]


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"dscp": 184}, {}, "is no DSCP"),
        ({"dscp": 10, "scamper": "s"}, {}, "cannot be combined with scamper"),
        ({"dscp": 10, "agent": "https://127.0.0.1"}, {}, "set dscp in the agent's config"),
        ({"source_ports": "61000", "agent": "https://127.0.0.1"}, {}, "cannot be combined with agent"),
        ({"source_ports": "61255-61000"}, {}, "is no range of ports"),
        ({"source_ports": "80-90"}, {}, "is no range of ports"),
        ({"source_ports": "61000-61001"}, {"probe": {}}, "ICMP has no ports; set probe.protocol"),
        (
            {"source_ports": "61000-61001"},
            {"receivers": [{"address": "127.0.0.2", "protocol": "icmp"}]},
            "ICMP has no ports; set the protocol of the receiver",
        ),
        ({"source_ports": "61000-61001"}, {"probe": {"protocol": "udp", "flows": 3}}, "takes a port"),
        ({"source_ports": "10000-30000"}, {}, "'a' sends from the ports"),
    ],
)
def test_what_cannot_work_is_refused(keys, options, message):
    config = {"sources": [{"name": "a"}, {"name": "b", **keys}], "receivers": ["127.0.0.2"]}
    with pytest.raises(ValueError, match=message):
        Config.model_validate(config | {"probe": {"protocol": "udp"}} | options)


def test_they_decide_the_route_and_other_sources_keep_their_stored_text():
    def selectors(**keys):
        return route_selectors_of(Source(name="a", interface="eth0", **keys), ProbeSettings(protocol="udp"))

    assert selectors() == "eth0 None None None None None udp None"
    marked = [{}, *BY_DSCP, *BY_PORT]
    assert len({selectors(**each) for each in marked}) == len(marked)
