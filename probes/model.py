"""Probes, replies, traces, and the interface that every kind of source implements."""

from __future__ import annotations

import typing
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cache, lru_cache
from typing import NamedTuple


class ProbeError(Exception):
    """A source cannot probe. The message names the cause and the cure, and holds no secret."""


class PrivilegeError(ProbeError):
    """The process lacks a capability that this source needs."""


class Protocol(StrEnum):
    ICMP = "icmp"
    UDP = "udp"
    TCP = "tcp"


class Probe(NamedTuple):
    """One packet.

    Probes from one source with the same destination, protocol and flow look alike to a load balancer,
    whatever their TTL, and still do after a restart. Addresses are in `ipaddress`'s canonical text form.
    """

    destination: str
    ttl: int
    protocol: Protocol = Protocol.ICMP
    flow: int = 0  # 0 to MAX_FLOW
    port: int | None = None  # for UDP and TCP, in place of the prober's


MAX_FLOW = 255


class ReplyKind(StrEnum):
    TIME_EXCEEDED = "time-exceeded"
    # An echo reply, a SYN-ACK or a reset, or Port Unreachable from the destination address itself.
    ARRIVED = "arrived"
    # Port Unreachable for a UDP probe, from an address other than the destination.
    PORT_UNREACHABLE = "port-unreachable"
    # Any other Destination Unreachable.
    UNREACHABLE = "unreachable"


class InterfaceRole(StrEnum):
    INCOMING = "incoming"
    SUB_IP = "sub-ip"
    OUTGOING = "outgoing"
    NEXT_HOP = "next-hop"


class InterfaceInfo(NamedTuple):
    """An RFC 5837 object."""

    role: InterfaceRole
    index: int | None = None  # type: ignore[assignment]  # hides tuple.index
    address: str | None = None
    name: str | None = None
    mtu: int | None = None


class Reply(NamedTuple):
    address: str
    kind: ReplyKind
    rtt: float = 0.0  # seconds; 0.0 where it is not known
    ttl: int | None = None  # what was left of the reply's own TTL
    ip_id: int | None = None  # the reply's IPv4 identification
    probe_ip_id: int | None = None  # the probe's, to tell a counter from an echo
    code: int = 0  # the ICMP code
    labels: tuple[int, ...] = ()  # the MPLS stack (RFC 4950), top first
    interfaces: tuple[InterfaceInfo, ...] = ()
    origin: str | None = None  # the source address that the probe left its host with

    def is_from(self, destination: str) -> bool:
        """Whether the destination itself answered, if only by its firewall's refusal."""
        is_refusal = self.kind is ReplyKind.UNREACHABLE
        return self.address == destination if is_refusal else self.kind is ReplyKind.ARRIVED

    def is_from_a_gateway(self, hops: Sequence[Hop]) -> bool:
        """Whether the last router holds the destination's address for a host that it cannot find."""
        cannot_find = self.kind is ReplyKind.UNREACHABLE and self.code in (
            (0, 3) if ":" in self.address else (0, 1)
        )
        return cannot_find and bool(hops) and hops[-1].address == self.address


@cache
def initial_ttl(reply_ttl: int | None) -> int | None:
    """The TTL that a reply most likely started with."""
    return None if reply_ttl is None else next((ttl for ttl in (32, 64, 128) if reply_ttl <= ttl), 255)


@cache
def return_distance(reply_ttl: int | None) -> int | None:
    """How far a reply travelled, counted as a probe's TTL is: 1 from a neighbour."""
    return None if reply_ttl is None else (initial_ttl(reply_ttl) or 0) - reply_ttl + 1


@dataclass(slots=True)
class ProberStats:
    """Counts since the prober was made. They survive `close` and `open`."""

    sent: int = 0
    strays: int = 0  # replies to our identifiers that match no waiting probe
    drops: int = 0  # packets lost in a full receive buffer


class Prober(typing.Protocol):
    """Sends probes from one source, under that source's rate limit."""

    stats: ProberStats

    async def open(self) -> None:
        """Get ready without sending a probe, or raise ProbeError. May be called again after `close`."""

    def permits(self, destination: str, protocol: Protocol) -> bool:
        """Whether an open prober would send such a probe."""

    async def send(self, probes: Sequence[Probe], timeout: float) -> list[Reply | None]:
        """Send the probes in order, side by side, and give the reply to each, or None for silence.

        Returns when every probe is answered or has waited `timeout` seconds. A probe that is not
        permitted, or has no route, is silent. Raises ProbeError when the source itself fails or hangs.
        Calls may overlap, and may be cancelled.
        """

    async def close(self) -> None:
        """Release everything. Safe to call at any time."""


class Hop(NamedTuple):
    """What one TTL of one flow showed."""

    address: str | None = None  # None where it was silent; a host name where a recording has no address
    others: tuple[str, ...] = ()  # further addresses that answered for the same flow
    inferred: bool = False  # taken from another trace of this source, and not yet measured
    labels: tuple[int, ...] = ()
    aliases: tuple[str, ...] = ()  # more addresses of this router, by its own word (RFC 5837)
    reply_ttl: int | None = None
    # For a router inside a tunnel, which the trace itself does not show: the TTL of the probe that did.
    revealed_at: int | None = None

    @property
    def addresses(self) -> tuple[str, ...]:
        return () if self.address is None else (self.address, *self.others)


SILENT = Hop()


class TraceEnd(StrEnum):
    ARRIVED = "arrived"
    UNREACHABLE = "unreachable"
    SILENCE = "silence"
    LOOP = "loop"
    MAX_TTL = "max-ttl"
    CUT_SHORT = "cut-short"  # it seemed to arrive; only the analysis can tell that it did not


class Trace(NamedTuple):
    """The routers on one path. `hops[0]` is TTL 1, and the destination itself is not among them.

    A trace that did not arrive has no silent hops at its end.
    """

    destination: str
    hops: tuple[Hop, ...]
    end: TraceEnd
    flow: int = 0
    initial_ttl: int | None = None  # of the destination's replies: 32, 64, 128 or 255
    reply_ttl: int | None = None  # what was left of it
    answers_as: str | None = None  # another address of the destination, from which it refuses UDP
    origin: str | None = None  # the source's address, which load balancers hash too

    @property
    def arrived(self) -> bool:
        return self.end is TraceEnd.ARRIVED


@lru_cache(maxsize=1 << 16)
def plain_hop(address: str | None, inferred: bool = False, reply_ttl: int | None = None) -> Hop:
    """One object for all the paths that cross a hop, which saves most of their memory."""
    return Hop(address, inferred=inferred, reply_ttl=reply_ttl)


@lru_cache(maxsize=1 << 15)
def one_copy(hops: tuple[Hop, ...]) -> tuple[Hop, ...]:
    """The same for the paths that differ only in their receiver."""
    return hops
