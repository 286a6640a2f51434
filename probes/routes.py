"""Reading a trace, and comparing two of one path, where silence proves nothing."""

from __future__ import annotations

from collections.abc import Sequence

from probes.addresses import is_placeholder, is_site_local
from probes.model import SILENT, Hop, Trace, TraceEnd

_RETURNS_OF_A_PRIVATE_LOOP = 4


def conflict(one: Hop, other: Hop) -> bool:
    """Whether both hops were measured, and have no address in common."""
    if one.address == other.address or one.address is None or other.address is None:
        return False
    return not (one.inferred or other.inferred) and set(one.addresses).isdisjoint(other.addresses)


def conflicting_ttls(old: Trace, new: Trace) -> list[int]:
    """The TTLs at which two traces positively disagree."""
    if old is new:
        return []
    pairs = enumerate(zip(old.hops, new.hops, strict=False), 1)
    ttls = [ttl for ttl, (one, other) in pairs if conflict(one, other)]
    shorter, longer = sorted((old, new), key=lambda trace: len(trace.hops))
    if shorter.arrived:
        beyond = enumerate(longer.hops[len(shorter.hops) :], len(shorter.hops) + 1)
        ttls += [ttl for ttl, hop in beyond if hop.address and not hop.inferred]
    # Next to silent hops, a path can shift with no two addresses at one TTL.
    old_ttls, new_ttls = _ttls_by_address(old), _ttls_by_address(new)
    for address in old_ttls.keys() & new_ttls.keys():
        if old_ttls[address].isdisjoint(new_ttls[address]):
            ttls += old_ttls[address] | new_ttls[address]
    return sorted(set(ttls))


def changed_ttls(old: Trace, new: Trace) -> list[int]:
    """Those of them at which the new trace has an answer, so that a probe can confirm it."""
    return [ttl for ttl in conflicting_ttls(old, new) if ttl <= len(new.hops) and new.hops[ttl - 1].address]


def addresses_on(trace: Trace) -> list[str | None]:
    """By TTL, with None for silence, and the receiver's last if it answered."""
    return [hop.address for hop in trace.hops] + ([trace.destination] if trace.arrived else [])


def _ttls_by_address(trace: Trace) -> dict[str, set[int]]:
    found: dict[str, set[int]] = {}
    for ttl, hop in enumerate(trace.hops, 1):
        for address in () if hop.inferred else hop.addresses:
            found.setdefault(address, set()).add(ttl)
    return found


def is_rerouted(old: Trace, new: Trace) -> bool:
    """Whether the routers differ. One new address between two unchanged hops is just another interface."""
    ttls = conflicting_ttls(old, new)
    if ttls and old.arrived and new.arrived and len(old.hops) != len(new.hops):
        return True
    return any(ttl + 1 in ttls for ttl in ttls)


def has_loop(trace: Trace) -> bool:
    addresses = [hop.address for hop in trace.hops]
    repeats = len(set(addresses)) < len(addresses)
    return trace.end is TraceEnd.LOOP or (
        repeats and first_loop_ttl(addresses, trace.destination) is not None
    )


def first_loop_ttl(addresses: list[str | None], destination: str) -> int | None:
    """Where an address first comes back after another. Twice in a row is a quirk of some routers.

    Private addresses repeat on the way to a public receiver, so there the path must go on circling.
    """
    seen: set[str] = set()
    returns: list[int] = []  # since the last new address
    previous = None
    for ttl, address in enumerate(addresses, 1):
        if address is None or address in (previous, destination) or is_placeholder(address):
            continue
        returns = [*returns, ttl] if address in seen else []
        if returns and (is_site_local(destination) or not is_site_local(address)):
            return returns[0]
        seen.add(address)
        previous = address
    return returns[0] if len(returns) >= _RETURNS_OF_A_PRIVATE_LOOP else None


def combined(old: Trace, new: Trace) -> Trace:
    """Two traces that do not conflict, as one. What was once seen outlasts silence."""
    reaches_farther = new.arrived or (not old.arrived and len(new.hops) >= len(old.hops))
    base = new if reaches_farther else old
    hops = list(base.hops)
    for place, (was, now) in enumerate(zip(old.hops, new.hops, strict=False)):
        if was.address and not was.inferred and now.address and not now.inferred:
            others = tuple(address for address in {*was.addresses, *now.others} if address != now.address)
            hops[place] = now._replace(others=others)
        else:
            hops[place] = min(now, was, key=lambda hop: (hop.address is None, hop.inferred))
    for place, (was, now) in enumerate(zip(old.hops, new.hops, strict=False)):
        # A router and a silent one may have changed places, and then it must not stand at both.
        for beside in (place - 1, place + 1) if now.address and not (was.address or now.inferred) else ():
            if 0 <= beside < min(len(new.hops), len(hops)) and new.hops[beside].address is None:
                hops[beside] = SILENT
    both = base._replace(hops=tuple(hops))
    return old if both == old else both


def router_ttls(trace: Trace, end: int) -> Sequence[int]:
    """`end`, then the TTL of each router before it, the nearest first. One that answers twice counts once."""
    hops = trace.hops
    repeats = [
        ttl
        for ttl in range(2, min(end, len(hops) + 1))
        if hops[ttl - 1].address == hops[ttl - 2].address and answers_twice(trace, ttl)
    ]
    ttls = range(end, 0, -1)
    return tuple(ttl for ttl in ttls if ttl not in repeats) if repeats else ttls


def answers_twice(trace: Trace, ttl: int) -> bool:
    """Whether the hop at this TTL is the router before it once more."""
    one, other = trace.hops[ttl - 2 : ttl]
    if one.address is None or one.address != other.address:
        return False
    return (is_site_local(trace.destination) and not is_placeholder(one.address)) or is_one_router(one, other)


def is_one_router(one: Hop, other: Hop) -> bool:
    """Of two hops in a row. Two routers with one private address differ in how far replies travel."""
    if one.address is None or one.address != other.address or is_placeholder(one.address):
        return False
    return not is_site_local(one.address) or (one.reply_ttl is not None and one.reply_ttl == other.reply_ttl)


def hop_at(trace: Trace, ttl: int) -> Hop:
    if 1 <= ttl <= len(trace.hops):
        return trace.hops[ttl - 1]
    return Hop(trace.destination if trace.arrived and ttl > 0 else None)
