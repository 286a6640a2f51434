"""What `compare` and `init` make of a host's routes and of its receivers, in a kernel lab."""

import socket

import pytest

from monitord.model.errors import InputError, MonitordError

pytestmark = pytest.mark.lab
BOTH = [{"name": "eth0", "interface": "eth0"}, {"name": "eth1", "interface": "eth1"}]
both_families = pytest.mark.parametrize("version", [4, 6])


def add_link(host, name, address):
    host.ip(
        f"link add {name} up type veth peer far-end", "link set far-end up", f"addr add {address} dev {name}"
    )


@pytest.fixture
def resolver(monkeypatch):
    """Fill it with names and their addresses."""
    known = {}

    def answer(name, *_):
        if name not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(0, 0, 0, "", (address, 0)) for address in known[name]]

    monkeypatch.setattr(socket, "getaddrinfo", answer)
    return known


@both_families
def test_default_routes_are_uplinks_in_the_order_of_their_metrics(host, caplog):
    assert host.sources() == BOTH
    host.drop_default_route("eth0")
    host.ip(f"route add default via {host.gateway('eth0')} metric 9000")
    assert host.sources() == BOTH[::-1]
    assert host.sources(via=["eth0", "eth1"]) == BOTH
    assert not caplog.messages


@both_families
def test_each_leg_of_a_multipath_route_is_an_uplink(host):
    legs = " ".join(f"nexthop via {host.gateway(each)} dev {each}" for each in ("eth0", "eth1"))
    host.drop_default_route("eth0")
    host.drop_default_route("eth1")
    host.ip("route del default table 1", "route del default table 2", f"route add default {legs}")
    assert host.sources() == BOTH


@both_families
def test_an_uplink_in_a_policy_table_is_chosen_as_the_rules_allow(host, caplog):
    host.drop_default_route("eth1")
    assert host.sources() == BOTH
    host.ip(f"rule del from {host.address('eth1')}")
    assert host.sources() == [BOTH[0], {"name": "eth1", "fwmark": 2}]
    host.ip("rule del fwmark 2")
    with pytest.raises(MonitordError, match="only one uplink, eth0 via"):
        host.plan()
    assert "route by eth1: add one" in caplog.text


def test_a_second_gateway_on_one_link_needs_a_rule(host, caplog):
    host.ip("addr add 10.9.0.2/24 dev eth0", "route add default via 10.9.0.1 metric 50")
    assert [each["name"] for each in host.sources()] == ["eth0", "eth1"]
    assert "left out eth0 via 10.9.0.1, as only a rule can choose that gateway" in caplog.text
    host.ip("route add default via 10.9.0.1 table 7", "rule add from 10.9.0.0/24 table 7")
    assert host.sources() == [
        {"name": f"eth0-via-{host.gateway('eth0')}", "source_address": host.address("eth0")},
        {"name": "eth0-via-10.9.0.1", "source_address": "10.9.0.2"},
        BOTH[1],
    ]


def test_a_router_without_default_routes_has_uplinks_too(host):
    for table, device in enumerate(("eth0", "eth1"), 1):
        host.drop_default_route(device)
        routes = f"via {host.gateway(device)} metric {table}"
        host.ip(f"route del default table {table}", f"route add {host.scenario.pool} {routes}")
    assert host.sources() == BOTH


def test_a_bridge_of_containers_is_no_uplink_and_its_hosts_are_no_receivers(host, caplog):
    host.ip("link add docker0 up type bridge", "addr add 172.17.0.1/16 dev docker0")
    add_link(host, "lan", "10.8.0.1/24")
    host.ip("route add 10.244.0.0/16 via 10.8.0.2")
    assert host.sources() == BOTH and not caplog.messages
    plan = host.plan(host.receivers["shop"], "172.17.0.2", "127.0.0.1", host.gateway("eth0"))
    assert [*plan.addresses] == [host.receivers["shop"]]
    assert f"left out 172.17.0.2, 127.0.0.1, {host.gateway('eth0')}, as no uplink is needed" in caplog.text


def test_a_link_that_is_down_is_named(host, caplog):
    add_link(host, "spare", "10.8.0.2/24")
    host.ip("route add default via 10.8.0.1 metric 90", "link set far-end down")
    assert host.sources() == BOTH
    assert caplog.messages == ["left out spare, as spare has no carrier: check its cable or modem"]
    host.ip("link set spare down", "link set eth1 down")
    with pytest.raises(MonitordError, match=r"(?s)only one uplink.*ip route add default.*monitord agent"):
        host.plan()
    assert "left out eth1, as it is down" in caplog.text


def test_a_vpn_is_measured_only_if_it_is_named_or_there_is_no_other_uplink(host, caplog):
    host.ip(f"link add vpn0 up type vxlan id 1 remote {host.receivers['mail']} dstport 4789 dev eth0")
    host.ip("addr add 10.7.0.2/24 dev vpn0", *(f"route add {half}.0.0.0/1 via 10.7.0.1" for half in (0, 128)))
    shop = host.receivers["shop"]
    assert host.sources(shop) == BOTH
    assert "left out vpn0, as a tunnel hides" in caplog.text
    host.ip("link set eth1 down")
    assert {each["name"] for each in host.sources(shop)} == {"eth0", "vpn0"}


@pytest.mark.parametrize("version", [4, 6])
def test_via_an_address_binds_its_interface_only_where_no_rule_routes_it(host):
    fibre, lte = via = [host.address("eth0"), host.address("eth1")]
    host.ip(f"rule del from {lte}")
    assert host.sources(via=via) == [
        {"name": fibre, "source_address": fibre},
        {"name": lte, "source_address": lte, "interface": "eth1"},
    ]


def test_bad_arguments_are_refused_with_their_cure(host):
    add_link(host, "a\x1b[2J", "10.8.0.2/24")
    for via, message in (
        (["eth0", "eht1"], "no interface is named 'eht1'; did you mean 'eth1'"),
        (["eth0", "wwan9"], "use one of: eth0, eth1"),
        (["eth0", "eth0"], "given twice"),
        (["eth0"], "give --via for each"),
        (["eth0", "10.8.0.3"], "10.8.0.3 is no global address of this host"),
        (["10.8.0.2", "10.8.0.2"], "10.8.0.2 is given twice"),
        (["eth0", "a\x1b[2J"], "rename the interface"),
    ):
        with pytest.raises(InputError, match=message):
            host.plan(via=via)
    with pytest.raises(InputError, match="is a URL; write only its host"):
        host.plan("https://shop.test/")


def test_receivers_that_do_not_resolve_or_lack_a_route_are_left_out(host, resolver, caplog):
    shop = host.receivers["shop"]
    resolver |= {"shop.test": ["2001:db8::1", shop], "blocked.test": ["0.0.0.0"]}
    plan = host.plan("shop.test", "SHOP.test", "typo.test", "blocked.test", "2001:db8::2")
    assert [*plan.addresses.values()] == [shop]
    for words in ("typo.test, as it does not resolve", "0.0.0.0, which is no host", "no IPv6 route by eth0"):
        assert words in caplog.text
    with pytest.raises(MonitordError, match="no receiver is left"):
        host.plan("typo.test")


@pytest.mark.parametrize("version", [6])
def test_a_name_takes_the_family_that_both_uplinks_have(host, resolver):
    host.lab.run("home", "ip", "addr", "add", "10.8.0.2/24", "dev", "eth0")
    host.lab.run("home", "ip", "route", "add", "default", "via", "10.8.0.1")
    resolver["shop.test"] = ["192.0.2.1", host.receivers["shop"]]
    plan = host.plan("shop.test")
    assert (plan.addresses, plan.receivers[0].family) == ({"shop.test": host.receivers["shop"]}, "ipv6")


def test_a_receiver_that_ignores_udp_gets_a_protocol_that_it_answers(host, caplog):
    host.deafen("shop", "udp")
    plan = host.plan()
    assert [(each.protocol, each.port) for each in plan.receivers] == [("tcp", 443), (None, None)]
    assert plan.config.probe.explores and not caplog.messages

    host.deafen("shop", "tcp")
    assert host.plan().config.probe.explores and "in a run of their own" in caplog.text

    host.deafen("mail", "udp, tcp, icmp")
    probe = host.plan().config.probe
    assert (probe.protocol, probe.adapts) == ("icmp", True)
    assert "it shows little load balancing" in caplog.text
    assert f"no answer to UDP, TCP or ICMP from {host.receivers['mail']}" in caplog.text


def test_without_privileges_the_cure_for_a_receiver_that_ignores_udp_is_named(host, monkeypatch, caplog):
    monkeypatch.setattr("monitord.first_run.protocols.may_use_raw_sockets", lambda _: False)
    host.deafen("shop", "udp")
    assert [each.protocol for each in host.plan().receivers] == [None, None]
    assert f"no answer to UDP from {host.receivers['shop']}" in caplog.text and "run as root" in caplog.text
