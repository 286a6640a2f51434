"""Which interfaces are tunnels, and by which uplink their own packets leave."""

from __future__ import annotations

from typing import NamedTuple

from probes.backends.host.tables import Interface, Route, Tables, address_from, number

_DEEPEST_NESTING = 4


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
    **dict.fromkeys(("wireguard", "amneziawg", "tun", "xfrm", "ovpn", "ovpn-dco", "l2tpeth"), _Settings()),
}


def is_tunnel(interface: Interface) -> bool:
    return interface.kind in _KINDS


def underlay_of(tunnel: Interface, tables: Tables) -> Route | None:
    """The route of the outermost packets, if that can be told."""
    for _ in range(_DEEPEST_NESTING):
        kind = _KINDS[tunnel.kind]
        remote = _address(tunnel, kind.remote)
        if remote is None or tunnel.is_from_another_namespace:
            return None
        route = tables.route(
            remote,
            source=_address(tunnel, kind.local),
            interface=number(tunnel.settings.get(kind.interface, b"")),
            mark=number(tunnel.settings.get(kind.mark, b"")),
        )
        if route is None or not is_tunnel(tunnel := tables.interface(route.interface)):
            return route
    return None


def _address(tunnel: Interface, attributes: tuple[int, ...]) -> str | None:
    values = (tunnel.settings.get(each, b"") for each in attributes)
    return next((address_from(value) for value in values if any(value)), None)
