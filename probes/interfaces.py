"""How the interfaces and routers on a trace are identified."""

from __future__ import annotations

import hashlib
from typing import Literal, NamedTuple

from probes.addresses import is_site_local
from probes.ambiguity import PLACEHOLDERS, Ambiguous
from probes.model import Hop, Trace
from probes.requests import HopTest
from probes.routes import answers_twice

Kind = Literal["source", "router", "receiver"]


class Router(NamedTuple):
    """A node of the graph, as every output names it."""

    id: str
    addresses: tuple[str, ...]  # none where it is silent
    certain: bool  # False where its hops are only likely one router


def node_id(kind: Kind, identity: str) -> str:
    digest = hashlib.blake2s(identity.encode(errors="backslashreplace"), digest_size=6).hexdigest()
    return {"source": "s", "router": "r", "receiver": "d"}[kind] + digest


def interface_key(source: str, address: str) -> str:
    """A site-local address means nothing apart from the source that saw it."""
    return f"{address} {source}" if is_site_local(address) else address


def address_in(key: str) -> str:
    """A star where the hop is silent."""
    return key.partition(" ")[0]


class Side(NamedTuple):
    """One source's trace."""

    source: str
    trace: Trace


class Position(NamedTuple):
    """One router on one source's path, with the hops on either side of it. Addresses are None for silence."""

    source: str
    ttl: int  # its place on the path, where revealed routers count
    probe_ttl: int  # at which a probe expires here
    key: str
    hop: Hop
    previous: str | None
    previous_key: str | None  # None at the first hop
    next: str | None  # None before hidden routers too
    next_key: str | None  # None at the last hop, unless the receiver follows

    @property
    def address(self) -> str | None:
        return self.hop.address

    def hop_test(self, target: str, flow: int = 0) -> HopTest:
        return HopTest(self.source, target, self.probe_ttl, self.address, self.previous, flow)


class HiddenStretch(NamedTuple):
    """Routers that a path crosses unseen, between two hops that answer, or are its first or its last."""

    ingress: Position
    end: Position


class OtherUplink(NamedTuple):
    """A source reaches a receiver by one router, and its replies leave by another."""

    source: str
    destination: str
    last_hop: str | None
    uplink: str


def hop_keys(source: str, trace: Trace, ambiguous: Ambiguous = PLACEHOLDERS) -> list[str]:
    """A key for each TTL. A silent or ambiguous hop is known by its place between the other hops."""
    keys: list[str] = []
    unknown: list[str] = []
    before = ""

    def gap(after: str) -> list[str]:
        ends = " ".join([before, *(each for each in unknown if each != "*"), after])
        return [
            f"{address} {source} {len(keys) + 1}+{place}/{len(unknown)} {ends}"
            for place, address in enumerate(unknown)
        ]

    for ttl, hop in enumerate(trace.hops, 1):
        # A source has only one first hop, whatever its address.
        if hop.address is None or (ttl > 1 and hop.address in ambiguous):
            unknown.append(hop.address or "*")
            continue
        keys += gap(hop.address) if unknown else ()
        keys.append(interface_key(source, hop.address))
        before, unknown = hop.address, []
    keys += gap(trace.destination)
    for ttl in range(2, len(keys) + 1) if ambiguous.repeating else ():
        if answers_twice(trace, ttl):
            keys[ttl - 1] = keys[ttl - 2]
    return keys
