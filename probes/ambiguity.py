"""Addresses that do not say which router answered: placeholders, and private addresses that repeat."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from probes.addresses import is_placeholder, is_site_local
from probes.model import SILENT, Trace, TraceEnd
from probes.routes import has_loop, router_ttls


@dataclass(frozen=True)
class Ambiguous:
    """Such a hop is known by its place on the path, as a silent one is."""

    repeating: frozenset[str] = frozenset()

    def __contains__(self, address: str | None) -> bool:
        return address is not None and (address in self.repeating or is_placeholder(address))


PLACEHOLDERS = Ambiguous()


def find_ambiguous(traces: Iterable[tuple[str, Trace]], listed: Collection[str] = ()) -> Ambiguous:
    """A private address repeats if one source sees it at two TTLs, or after two different hops.

    The paths to private receivers lie in one address plan, where that means load balancing. So it does for an
    address that the operator has `listed`.
    """
    sightings: dict[bool, set[tuple[str, str, int, str | None]]] = {True: set(), False: set()}
    routes = {(source, trace.hops, is_site_local(trace.destination)): trace for source, trace in traces}
    for (source, hops, is_one_plan), trace in routes.items():
        if any(hop.address and is_site_local(hop.address) for hop in hops) and not has_loop(trace):
            previous = None
            for ttl in router_ttls(trace, len(hops) + 1)[:0:-1]:
                address = None if hops[ttl - 1].inferred else hops[ttl - 1].address
                if address and is_site_local(address) and address not in listed:
                    sightings[is_one_plan].add((source, address, ttl, previous))
                previous = address
    ttls: dict[tuple[str, str], set[int]] = {}
    before: dict[tuple[str, str], set[str | None]] = {}
    unplanned = {each[:2] for each in sightings[False] - sightings[True]}
    for source, address, ttl, previous in sightings[False] | sightings[True]:
        if (source, address) in unplanned:
            ttls.setdefault((source, address), set()).add(ttl)
            before.setdefault((source, address), set()).add(previous)
    return Ambiguous(
        frozenset(
            address
            for (source, address), places in ttls.items()
            if len(places) > 1 or len(before[source, address] - {None}) > 1
        )
    )


def without_the_receivers_address(trace: Trace) -> Trace:
    """A Time Exceeded from the probe's own destination comes from a translator, so the hop is unknown."""
    if all(hop.address != trace.destination for hop in trace.hops):
        return trace
    hops = [SILENT if hop.address == trace.destination else hop for hop in trace.hops]
    if trace.end is TraceEnd.UNREACHABLE:  # the last hop is the refusal, which does name its sender
        hops[-1] = trace.hops[-1]
    while hops and not (trace.arrived or hops[-1].address):
        hops.pop()
    return trace._replace(hops=tuple(hops))
