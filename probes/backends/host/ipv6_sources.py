"""Which of the host's IPv6 addresses an uplink's provider accepts.

The kernel does not ask that. It takes an address of the first leg of a next-hop group for every leg, and on a
link with no global address it takes whichever of the host's is most like the destination.
"""

from __future__ import annotations

from typing import NamedTuple

from probes.addresses import ROUTED_AS_ONE, common_prefix_length, is_site_local, share_a_prefix
from probes.backends.host.tables import Address, Tables


class Candidates(NamedTuple):
    addresses: list[str]  # the likeliest first
    is_a_guess: bool = False


def ipv6_sources(tables: Tables, name: str, mark: int, destination: str, chosen: str | None) -> Candidates:
    """For packets that leave by this interface. `chosen` is the kernel's choice, where it has one."""
    interface = tables.interface(name)
    if chosen and (interface.kind == "vrf" or interface.number in tables.owners(chosen)):
        return Candidates([chosen])
    held = [each for each in tables.ipv6_addresses if tables.interface(each.interface).vrf == interface.vrf]
    held.sort(key=lambda each: is_site_local(each.text) != is_site_local(destination))
    own = [each.text for each in held if each.interface == interface.number]
    others = [each for each in held if each.interface != interface.number]
    foreign = [each.text for each in others if _is_on_an_uplink(each, tables, destination)]
    entry = tables.entry(destination, interface=interface.number, mark=mark)
    if chosen and entry and entry.preferred_source == chosen and chosen not in foreign:
        return Candidates([chosen])
    if own:
        return Candidates(own)
    steered = {each.text: _interface_for(each.text, tables, mark, destination) for each in others}
    if routed_here := [address for address, number in steered.items() if number == interface.number]:
        return Candidates(routed_here)
    # A delegated prefix is on a LAN. Another provider's is likely to resemble that provider's link.
    delegated = [
        address
        for address, number in steered.items()
        if not number and address not in foreign and is_site_local(address) == is_site_local(destination)
    ]
    delegated.sort(key=lambda each: max((common_prefix_length(each, other) for other in foreign), default=0))
    is_one_prefix = all(share_a_prefix(delegated[0], each, ROUTED_AS_ONE) for each in delegated)
    return Candidates(delegated, not (delegated and is_one_prefix))


def _is_on_an_uplink(address: Address, tables: Tables, destination: str) -> bool:
    routes = (
        tables.route(destination, source=source, interface=address.interface)
        for source in (None, address.text)
    )
    return any(route and not route.is_local and route.interface == address.interface for route in routes)


def _interface_for(address: str, tables: Tables, mark: int, destination: str) -> int | None:
    """Where a `from` rule or a `from` route sends this address, if one does."""
    general, special = (tables.entry(destination, source=each, mark=mark) for each in (None, address))
    if special is None or (general and general[:2] == special[:2]):
        return None
    route = tables.route(destination, source=address, mark=mark)
    return route.interface if route else None
