"""The alias and tunnel tests that the analysis can ask a source to run."""

from __future__ import annotations

from typing import NamedTuple

from probes.model import Protocol


class HopTest(NamedTuple):
    """What becomes of a probe to the target address, with the TTL of this hop of this source's path?"""

    source: str
    target: str
    ttl: int
    hop: str | None
    previous_hop: str | None
    flow: int = 0
    protocol: Protocol | None = None  # None: ICMP where the source can send it, else UDP


class Ping(NamedTuple):
    """How far does this address's reply travel?"""

    source: str
    address: str


class PairTest(NamedTuple):
    """Mercator and IP-ID tests on two addresses, from one source. What they find becomes a Fact."""

    source: str
    one: str
    other: str


class Tunnel(NamedTuple):
    """Two hops of a source's paths, with none that answers between them, where routers may be hidden."""

    source: str
    ingress: str | None  # None, at TTL 0, where all hops before the end are silent
    ingress_ttl: int
    end: str
    end_ttl: int


HiddenTunnel = tuple[str, str | None, str | None]  # the source, the ingress and the end; None for silence


class TunnelTest(NamedTuple):
    """What lies on the way to the end's own address?"""

    tunnel: Tunnel
    reply_ttls: tuple[int, ...]  # the end's, in the traces
    echo_first: bool  # the sign is faint, so the test goes on only if the end's echo reply bears it out

    @property
    def source(self) -> str:
        return self.tunnel.source


Test = HopTest | Ping | PairTest | TunnelTest
