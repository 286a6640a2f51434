"""Uplinks that need a guest's kernel. Each function runs there, and gives topology documents."""

import asyncio
from functools import cache
from pathlib import Path

from monitord.first_run.uplinks import survey
from monitord.lab.kernel import KernelLab
from probes.netns import entered
from tests.support.lab.guest.inside import load_modules
from tests.support.uplinks import GATEWAYS, Host, two_uplinks

_SLOW_KERNEL = {"timeout": 1}


@cache
def _load_drivers():
    # Or GRE would add devices of its own to every namespace, for the guest's other tests to find.
    with entered("/proc/1/ns/net"):
        Path("/proc/sys/net/core/fb_tunnels_only_for_init_net").write_text("2")
    load_modules(("vrf", "ip_gre", "bonding", "8021q"))


def in_a_vrf():
    """By IP version, raw_l3mdev_accept, protocol and the source's `interface`."""
    _load_drivers()
    documents = {}
    for version in (4, 6):
        with KernelLab(two_uplinks(version)) as lab:
            host = Host(lab)
            lab.sysctl("home", {"ipv6/conf/all/keep_addr_on_down": 1})
            host.ip("link add mobile type vrf table 9", "link set mobile up", "link set eth1 master mobile")
            host.ip(
                f"rule del from {host.address('eth1')}",
                f"route add default via {host.gateway('eth1')} dev eth1 table 9",
            )
            with entered(lab.netns("home")):
                found = survey(list(host.receivers.values()), via=()).source_routes
            assert [each.source.interface for each in found if each.reached] == ["eth0", "eth1"], found
            for accept, protocol, interface in (
                (0, "icmp", "eth1"),
                (0, "tcp", "mobile"),
                (1, "udp", "eth1"),
            ):
                lab.sysctl("home", {"ipv4/raw_l3mdev_accept": accept})
                round_ = host.once(
                    None, {"interface": interface}, probe=_SLOW_KERNEL | {"protocol": protocol}
                )
                documents[version, accept, protocol, interface] = asyncio.run(round_)
    return documents


def through_gre():
    """By the uplink that the tunnel rides on."""
    _load_drivers()
    documents = {}
    with KernelLab(two_uplinks()) as lab:
        host = Host(lab)
        far_end = lab.scenario.segment_between("core", "edge").addresses["edge"]
        for device in ("eth0", "eth1"):
            ends = [("home", host.address(device), far_end), ("edge", far_end, host.address(device))]
            for place, (node, local, remote) in enumerate(ends, 1):
                tunnel = f"link add vpn0 up type gre local {local} remote {remote} ttl 64"
                host.ip(tunnel, f"address add 10.7.0.{place}/30 dev vpn0", node=node)
            documents[device] = asyncio.run(host.once(None, {"interface": "vpn0"}, probe=_SLOW_KERNEL))
            for node, *_ in ends:
                host.ip("link del vpn0", node=node)
    return documents


def on_a_vlan_of_a_bond():
    """The tunnel under it and the uplink under that, by the bond's active port."""
    _load_drivers()
    found = {}
    with KernelLab(two_uplinks()) as lab:
        host = Host(lab)
        shop = host.receivers["shop"]
        host.ip(
            "link add bond1 up type bond mode active-backup",
            f"link add vpn0 master bond1 type gretap remote {shop}",
            "link add wire0 master bond1 type veth peer name wire1",
            "link set wire1 up",
            "link add vlan7 up link bond1 type vlan id 7",
            "address add 10.7.0.1/30 dev vlan7",
            "route add default via 10.7.0.2 metric 9",
        )
        for port in ("vpn0", "wire0"):
            host.ip(f"link set bond1 type bond active_slave {port}")
            with entered(lab.netns("home")):
                way_out = survey([shop], via=["vlan7"]).source_routes[0].exits[shop]
            found[port] = (way_out.tunnel, way_out.underlay and way_out.underlay.interface)
    return found


def in_an_ipv6_next_hop_group():
    """Without and with a table for each uplink's address."""
    with KernelLab(two_uplinks(6)) as lab:
        host = Host(lab)
        host.route_by_a_next_hop_group()
        without = asyncio.run(host.once(probe=_SLOW_KERNEL))
        for table, device in enumerate(GATEWAYS, 1):
            host.ip(f"route add default via {host.gateway(device)} dev {device} table {table}")
        return without, asyncio.run(host.once(probe=_SLOW_KERNEL))
