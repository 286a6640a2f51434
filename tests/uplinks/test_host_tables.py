"""What is read from the host's own tables: stacked interfaces, source addresses and next-hop objects."""

import struct

import pytest

from monitord.first_run.uplinks import survey
from probes.backends.host import netlink, tunnels
from probes.backends.host.tables import Interface, Route
from probes.netns import entered
from tests.support.uplinks import FRESH, answers, verdicts, warnings

only_ipv6 = pytest.mark.parametrize("version", [6])
DELEGATED, OTHERS = "3fff:0:2::1", "3fff:0:1::1"


def exits(host, *via):
    with entered(host.lab.netns("home")):
        found = survey([host.receivers["shop"]], via).source_routes
    return {each.source.name: each.exits[host.receivers["shop"]] for each in found}


@pytest.mark.lab
@pytest.mark.parametrize(
    "stack",
    [
        ["link add up0 up type bridge", "link set vx0 master up0"],
        ["link add up0 up link vx0 type macvlan"],
        [
            "link add br0 up type bridge",
            "link add mv0 up link vx0 master br0 type macvlan",
            "link add port0 up master br0 type veth peer name up0",
            "link set up0 up",
        ],
    ],
)
def test_an_interface_that_is_stacked_on_a_tunnel_is_a_tunnel(host, stack):
    host.ip(
        f"link add vx0 up type vxlan id 7 remote {host.receivers['mail']} dstport 4789",
        *stack,
        "address add 10.7.0.1/30 dev up0",
        "route add default via 10.7.0.2 metric 9",
    )
    found = exits(host, "up0")["up0"]
    assert (found.tunnel, found.underlay.interface) == ("vxlan", "eth0")


@pytest.mark.lab
async def test_a_bridge_is_no_tunnel_where_the_gateway_is_behind_another_port(host):
    host.ip(
        "link add br0 up type bridge",
        f"link add vx0 up master br0 type vxlan id 7 remote {host.receivers['mail']} dstport 4789",
        "address flush dev eth1",
        "link set eth1 master br0",
        f"address add {host.address('eth1')}/24 dev br0 noprefixroute",
        f"route add default via {host.gateway('eth1')} dev br0 onlink metric 9",
    )
    async with host.monitored(None, {"interface": "br0"}, limit=2) as rounds:
        document = await rounds.next(2)
    assert (warnings(document, "lte"), verdicts(document)) == ({}, {False})


class OneInterface:
    """The tables of a kernel that has L2TP, which this one may lack."""

    netns = None

    def __init__(self, name, kind, flags):
        self.interface = lambda _: Interface(1, name, flags, kind, {}, 0, False, 0, 0, False)


@pytest.mark.parametrize(
    ("name", "kind", "flags", "expected"),
    [
        ("wan2", "", 0, "l2tpeth"),
        ("eth0", "", 0, None),
        ("ppp1", "ppp", 0x90, "l2tp"),
        ("ppp0", "ppp", 0x90, None),
    ],
)
def test_l2tp_is_a_tunnel_and_other_ppp_is_not(tmp_path, monkeypatch, name, kind, flags, expected):
    for device, uevent in {"wan2": "DEVTYPE=l2tpeth\nINTERFACE=wan2\n", "eth0": "INTERFACE=eth0\n"}.items():
        (tmp_path / device).mkdir()
        (tmp_path / device / "uevent").write_text(uevent)
    (tmp_path / "pppol2tp").write_text("  SESSION 'ppp0' C0000201/06A5 0001/0001\n   interface ppp1\n")
    monkeypatch.setattr(tunnels, "_SYSFS", tmp_path)
    monkeypatch.setattr(tunnels, "_PPP_OVER_L2TP", tmp_path / "pppol2tp")
    found = tunnels.tunnel_under(Route(1, None, None, False), OneInterface(name, kind, flags))
    assert (found and found.kind) == expected


@pytest.mark.lab
@pytest.mark.parametrize("version", [4, 6])
async def test_each_leg_of_a_next_hop_group_is_found_and_sends_from_its_own_address(host):
    host.route_by_a_next_hop_group()
    asked = ("ip", "route", "get", host.receivers["shop"], "oif")
    if not all(f"dev {each}" in host.lab.run("home", *asked, each) for each in ("eth0", "eth1")):
        pytest.skip("this kernel ignores the interface in a next-hop group, as the guest's does")
    assert {name: (each.address, each.gateway) for name, each in exits(host).items()} == {
        device: (host.address(device), host.gateway(device)) for device in ("eth0", "eth1")
    }
    assert answers(await host.once()) == FRESH


def without_a_global_address(host, *on_the_lan):
    """eth1 keeps only its link-local address."""
    host.ip(f"address add fe80::1/64 dev {host.far_end('eth1')} nodad", node="lte-gw")
    host.drop_default_route("eth1")
    host.ip(
        "route flush table 2",
        f"rule del from {host.address('eth1')}",
        "address flush dev eth1 scope global",
        "address add fe80::2/64 dev eth1 nodad",
        "route add default via fe80::1 dev eth1 metric 9",
        "link add lan up type veth peer name lan-port",
        "link set lan-port up",
        *(f"address add {each}/128 dev lan nodad" for each in on_the_lan),
    )


@pytest.mark.lab
@only_ipv6
async def test_a_link_with_no_global_address_sends_from_the_prefix_on_the_lan(host):
    without_a_global_address(host, host.address("eth1"), "fd00::1")
    host.ip(f"route add {host.address('eth1')} via fe80::2 dev {host.far_end('eth1')}", node="lte-gw")
    document = await host.once()
    assert document["sources"][1]["exits"][0]["address"] == host.address("eth1")
    assert (warnings(document, "lte"), answers(document)) == ({}, FRESH)


@pytest.mark.lab
@only_ipv6
@pytest.mark.parametrize(
    "choice",
    [
        "route add default from {}/128 via fe80::1 dev eth1",
        "route replace default via fe80::1 dev eth1 metric 9 src {}",
        "route add default via fe80::1 dev eth1 table 7\nrule add from {} lookup 7",
    ],
)
@pytest.mark.parametrize("address", [DELEGATED, OTHERS])
def test_of_two_prefixes_the_routes_choose_and_a_guess_is_told(host, choice, address):
    without_a_global_address(host, DELEGATED, OTHERS)
    assert "eth1 has no global IPv6 address" in exits(host, "eth1")["eth1"].why_misrouted
    host.ip(choice.format(address))
    found = exits(host, "eth1")["eth1"]
    assert (found.address, found.why_misrouted) == (address, None)


@pytest.mark.lab
@only_ipv6
def test_so_is_having_only_the_other_uplinks_address(host):
    without_a_global_address(host)
    assert f"may not accept {host.address('eth0')}" in exits(host, "eth1")["eth1"].why_misrouted


class Readings:
    """A netlink socket whose dumps are given: each is its entries, and whether it was interrupted."""

    def __init__(self, *dumps):
        self.dumps = iter(dumps)

    def send(self, _):
        entries, is_interrupted = next(self.dumps)
        self.answer = b"".join(struct.pack("=IHH8x4s", 20, 20, 0, each) for each in entries)
        self.answer += struct.pack("=IHH12x", 20, 3, 0x10 * is_interrupted)

    def recv(self, _):
        return self.answer


@pytest.mark.parametrize(
    ("dumps", "expected"),
    [
        ([([b"gone"], True), ([b"eth0", b"eth1"], False)], [b"eth0", b"eth1"]),
        ([([b"eth0"], True), ([b"eth1"], True)] * 3, [b"eth0", b"eth1"]),
    ],
)
def test_an_interrupted_dump_is_read_again_but_not_for_ever(monkeypatch, dumps, expected):
    monkeypatch.setattr(netlink, "_open", lambda _: Readings(*dumps))
    assert netlink.Netlink(None).dump(22, b"") == expected
