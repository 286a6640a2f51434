"""Uplinks that need a guest's kernel. Each function runs there, and gives topology documents."""

import asyncio
import ctypes
import errno
import os
from functools import cache
from pathlib import Path

from monitord.first_run.uplinks import survey
from monitord.lab.kernel import KernelLab
from probes.netns import entered
from tests.support.lab.guest.uml import MODULES
from tests.support.uplinks import Host, two_uplinks

_SLOW_KERNEL = {"timeout": 1}


@cache
def _load_drivers():
    # Or GRE would add devices of its own to every namespace, for the guest's other tests to find.
    with entered("/proc/1/ns/net"):
        Path("/proc/sys/net/core/fb_tunnels_only_for_init_net").write_text("2")
    for name in ("drivers/net/vrf", "net/ipv4/gre", "net/ipv4/ip_tunnel", "net/ipv4/ip_gre"):
        image = (MODULES / os.uname().release / "kernel" / f"{name}.ko").read_bytes()
        loaded = ctypes.CDLL(None, use_errno=True).init_module(image, ctypes.c_ulong(len(image)), b"") == 0
        assert loaded or ctypes.get_errno() == errno.EEXIST, name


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
