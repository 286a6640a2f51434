"""When a private, CGNAT or link-local address means the same interface to two sources."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from probes.addresses import is_placeholder, is_site_local, lan_neighbours, likely_gateways, mates
from probes.evidence import Evidence
from probes.interfaces import Position, interface_key
from probes.results import HopTestOutcome
from probes.routers.evidence.case import Case
from probes.routers.evidence.claims import Claim, Same
from probes.routers.evidence.interfaces import is_measured


def look_alike_sites(case: Case) -> set[str]:
    """The keys of first hops that are alike for two sources, as they are in sites built to one plan."""
    keys: dict[tuple[str | None, ...], set[str]] = {}
    for path in case.interfaces.loop_free:
        for depth, each in enumerate(path, 1):
            if each.address and not is_site_local(each.address):
                break
            if each.address:
                keys.setdefault(tuple(hop.address for hop in path[:depth]), set()).add(each.key)
    return {key for alike in keys.values() if len(alike) > 1 for key in alike}


def one_address_plan(case: Case) -> Iterator[Claim]:
    """Sources that reach one private receiver share an address plan, outside their own sites."""
    sources = {
        each.source
        for receiver, last_hops in case.interfaces.last_hops.items()
        if is_site_local(receiver) and len(last_hops) > 1
        for each in last_hops
    }
    if not sources:
        return
    own = {each.key for each in case.interfaces.positions if each.ttl == 1}
    for key in look_alike_sites(case):
        own.add(key)
        address, source = key.split(" ", 1)
        own.update(interface_key(source, each) for each in (address, *mates(address)))
    for by_source in case.site_local_keys.values():
        yield from _all_one(key for source, key in by_source.items() if source in sources and key not in own)
    # Other networks may use one of the plan's addresses too, but not on the way to its receivers.
    planned: dict[str, list[str]] = {}
    for path in case.interfaces.to_private_receivers.values():
        for each in path:
            if each.address in case.interfaces.ambiguous.repeating and each.source in sources:
                planned.setdefault(str(each.address), []).append(each.key)
    for keys in planned.values():
        yield from _all_one(key for key in keys if key not in own)


def before_one_interface(case: Case) -> Iterator[Claim]:
    """Hops with one private address before the same interface are one. So are the addresses on their link.

    A public receiver is no such interface: it may be anycast, with one gateway address at all its sites.
    """
    interfaces = case.interfaces
    alike: dict[tuple[str, str, str], list[Position]] = {}
    onward = [(near, far.address, case.routers.router(far.key)) for near, far in interfaces.links]
    onward += [
        (each, receiver, "")
        for receiver, hops in interfaces.last_hops.items()
        for each in (hops if is_site_local(receiver) else ())
    ]
    for near, following, router in onward:
        if near.address and following and _is_private(near.address) and following not in interfaces.ambiguous:
            alike.setdefault((near.address, following, router), []).append(near)
    for (address, *_), hops in alike.items():
        yield from _all_one(dict.fromkeys(each.key for each in hops))
        sources = {each.source for each in hops}
        for each in _on_the_link_of(address) if len(sources) > 1 and address in case.site_local_keys else ():
            keys = [key for source, key in case.site_local_keys.get(each, {}).items() if source in sources]
            # One that a trace shows may be in another network that is numbered alike.
            if interfaces.to_private_receivers or not any(key in interfaces.addresses for key in keys):
                yield from _all_one(keys)


def after_one_router(case: Case) -> Iterator[Claim]:
    """Hops with one private address are one, if they follow one router on the way to the same place."""
    interfaces, router = case.interfaces, case.routers.router
    onward = [(near, far.address) for near, far in interfaces.links]
    onward += [(each, receiver) for receiver, hops in interfaces.last_hops.items() for each in hops]
    alike: dict[tuple[str, str, str], dict[str, None]] = {}
    for each, following in onward:
        if (
            each.address
            and each.previous_key
            and following
            and _is_private(each.address)
            and is_measured(each)
        ):
            alike.setdefault((router(each.previous_key), each.address, following), {})[each.key] = None
    for keys in alike.values():
        yield from _all_one(keys)


def _is_private(address: str) -> bool:
    return is_site_local(address) and not is_placeholder(address)


def owning_one_address(case: Case) -> Iterator[Claim]:
    """Hops with one private address are one, if both own a link by which only one source leaves."""
    onward = {(near.source, near.address, far.address) for near, far in case.interfaces.links}
    owners: dict[tuple[str, str], set[str]] = {}
    for test, result in case.answers:
        if result.verdict is HopTestOutcome.OWNS and test.hop and test.hop in case.site_local_keys:
            owners.setdefault((test.hop, test.target), set()).add(test.source)
    for (address, target), sources in owners.items():
        leaving = {each for each in sources for far in mates(target) if (each, address, far) in onward}
        if len(leaving) == 1:
            yield from _all_one(interface_key(source, address) for source in sorted(sources))


def _on_the_link_of(address: str) -> Iterable[str]:
    return dict.fromkeys((*mates(address), *lan_neighbours(address), *likely_gateways(address)))


def _all_one(keys: Iterable[str]) -> Iterator[Claim]:
    first = None
    for key in keys:
        if first:
            yield Same(first, key, Evidence.SAME_ADDRESS)
        first = first or key
