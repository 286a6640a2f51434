"""How the interfaces and routers on a trace are identified."""

from __future__ import annotations

import hashlib
from typing import Literal, NamedTuple

from probes.addresses import is_site_local
from probes.model import Hop, Trace
from probes.requests import HopTest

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


def hop_keys(source: str, trace: Trace) -> list[str]:
    """A key for each TTL. A silent hop is known by its place between the hops that answered."""
    keys: list[str] = []
    before, silent = "", 0

    def gap(after: str) -> list[str]:
        return [f"* {source} {len(keys) + 1}+{place}/{silent} {before} {after}" for place in range(silent)]

    for hop in trace.hops:
        if hop.address is None:
            silent += 1
            continue
        keys += gap(hop.address) if silent else ()
        keys.append(interface_key(source, hop.address))
        before, silent = hop.address, 0
    return keys + gap(trace.destination)
