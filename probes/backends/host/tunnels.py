"""Which interfaces are tunnels or lie on one, and by which uplink their own packets leave."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from probes.backends.host.tables import Interface, Route, Tables, address_from, number
from probes.netns import entered

_DEEPEST_NESTING = 4
_SYSFS, _PPP_OVER_L2TP = Path("/sys/class/net"), Path("/proc/thread-self/net/pppol2tp")


class _Settings(NamedTuple):
    """The numbers of a kind's netlink attributes, from linux/if_tunnel.h and linux/if_link.h."""

    remote: tuple[int, ...] = ()
    local: tuple[int, ...] = ()
    interface: int = -1
    mark: int = -1


_GRE = _Settings(remote=(7,), local=(6,), interface=1, mark=20)
_IP_IN_IP = _Settings(remote=(3,), local=(2,), interface=1, mark=20)
_VTI = _Settings(remote=(5,), local=(4,), interface=1, mark=6)
_KINDS = {
    **dict.fromkeys(("gre", "gretap", "ip6gre", "ip6gretap"), _GRE),
    **dict.fromkeys(("ipip", "sit", "ip6tnl"), _IP_IN_IP),
    **dict.fromkeys(("vti", "vti6"), _VTI),
    "vxlan": _Settings(remote=(2, 16), local=(4, 17), interface=3),
    "geneve": _Settings(remote=(2, 7)),
    # Their far ends are known only to a program, or told only along with the private key.
    **dict.fromkeys(("wireguard", "amneziawg", "tun", "xfrm", "ovpn", "ovpn-dco"), _Settings()),
}
_STACKED = ("vlan", "macvlan", "macvtap", "ipvlan", "ipvtap", "macsec")
_IFLA_BOND_ACTIVE_SLAVE = 2


class Tunnel(NamedTuple):
    kind: str
    underlay: Route | None  # of the outermost packets, if that can be told


def tunnel_under(route: Route, tables: Tables, nesting: int = 0) -> Tunnel | None:
    """The tunnel that the route's packets enter, be it their interface or one that it is stacked on."""
    found = [
        Tunnel(kind, _underlay(each, tables, nesting))
        for each in lowest_interfaces(route, tables)
        if (kind := _tunnel_kind(each, tables))
    ]
    if len({each.underlay for each in found}) > 1:
        return found[0]._replace(underlay=None)
    return next(iter(found), None)


def lowest_interfaces(route: Route, tables: Tables) -> list[Interface]:
    """Those that may carry the route's packets, under any bridges, bonds, VLANs and macvlans."""
    lowest, stack, met = [], [tables.interface(route.interface)], {route.interface}
    for interface in stack:
        below = [each for each in _below(interface, route, tables) if each.number not in met]
        met.update(each.number for each in below)
        stack += below
        if not below:
            lowest.append(interface)
    return lowest


def _below(interface: Interface, route: Route, tables: Tables) -> list[Interface]:
    if interface.kind in _STACKED and interface.parent:
        return [tables.interface(interface.parent)]
    if (
        interface.kind == "veth"
        and interface.parent
        and (bridge := tables.interface(interface.parent).master)
    ):
        return [tables.interface(bridge)]
    if interface.kind == "bond" and (active := number(interface.settings.get(_IFLA_BOND_ACTIVE_SLAVE, b""))):
        return [tables.interface(active)]
    if interface.kind in ("bond", "team"):
        return tables.ports(interface.number)
    if interface.kind != "bridge":
        return []
    mac = tables.macs(route.interface).get(route.gateway or "")
    if learned := tables.ports_toward(interface.number, mac):
        return learned
    # Until the bridge has heard the gateway, taps beside other ports are taken for virtual machines'.
    ports = [each for each in tables.ports(interface.number) if each.has_carrier]
    return [each for each in ports if each.kind != "tun"] or ports


def _tunnel_kind(interface: Interface, tables: Tables) -> str | None:
    if interface.kind in _KINDS:
        return interface.kind
    if interface.kind in ("", "ppp") and interface.needs_no_gateway:
        return "l2tp" if interface.name in _ppp_over_l2tp(tables.netns) else None
    return "l2tpeth" if not interface.kind and _is_l2tpeth(interface, tables.netns) else None


def _is_l2tpeth(interface: Interface, netns: str | None) -> bool:
    """Netlink gives it no kind. sysfs does, but shows only the namespace in which it was mounted."""
    if netns is None:
        with suppress(OSError):
            return b"DEVTYPE=l2tpeth" in (_SYSFS / interface.name / "uevent").read_bytes().split()
    return interface.name.startswith("l2tpeth")


def _ppp_over_l2tp(netns: str | None) -> list[str]:
    """The interfaces of the sessions that the kernel carries."""
    with suppress(OSError), entered(netns):
        return re.findall(r"^ +interface (\S+)$", _PPP_OVER_L2TP.read_text(errors="replace"), re.MULTILINE)
    return []


def _underlay(tunnel: Interface, tables: Tables, nesting: int) -> Route | None:
    kind = _KINDS.get(tunnel.kind, _Settings())
    remote = _address(tunnel, kind.remote)
    if remote is None or tunnel.is_from_another_namespace or nesting == _DEEPEST_NESTING:
        return None
    route = tables.route(
        remote,
        source=_address(tunnel, kind.local),
        interface=number(tunnel.settings.get(kind.interface, b"")),
        mark=number(tunnel.settings.get(kind.mark, b"")),
    )
    outer = route and tunnel_under(route, tables, nesting + 1)
    return outer.underlay if outer else route


def _address(tunnel: Interface, attributes: tuple[int, ...]) -> str | None:
    values = (tunnel.settings.get(each, b"") for each in attributes)
    return next((address_from(value) for value in values if any(value)), None)
