"""What a source knows of its path to one destination, kept from round to round."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

from probes.model import Hop, InterfaceRole, Reply, Trace


@dataclass(eq=False, slots=True)
class Path:
    destination: str
    flow: int
    born: int  # the round since which its traces can be compared with each other
    trace: Trace | None = None
    reachable: bool = False
    refused_by: str | None = None  # the router that refused to pass this round's probes on
    silent_rounds: int = 0  # in a row, without an answer from the destination
    unsettled: int = 0  # further rounds in which every hop is checked
    calm_rounds: int = 0  # in a row, in which each balanced hop showed one address
    # Sets of TTLs, as bit masks.
    asked: int = 0  # this round
    heard: int = 0  # this round
    woke: int = 0  # answered this round, though silent until then
    missed: int = 0  # asked in an earlier round, and not heard since
    missed_twice: int = 0
    fresh: bool = field(default=False, repr=False)  # traced in full this round

    def was_heard(self, ttl: int) -> bool:
        return bool(self.heard >> ttl & 1)

    @property
    def arrival_was_heard(self) -> bool:
        return self.trace is not None and self.trace.arrived and self.was_heard(len(self.trace.hops) + 1)

    @property
    def fallen_silent(self) -> list[int]:
        """The TTLs of known hops that went unanswered in this round, and the last two that asked."""
        unheard = self.missed_twice & self.asked & ~self.heard
        hops = enumerate(self.trace.hops, 1) if unheard and self.trace else ()
        return [ttl for ttl, hop in hops if hop.address and unheard >> ttl & 1]

    def set_hop(self, ttl: int, hop: Hop) -> None:
        assert self.trace is not None
        hops = self.trace.hops
        self.trace = self.trace._replace(hops=(*hops[: ttl - 1], hop, *hops[ttl:]))


@lru_cache(maxsize=1 << 16)
def plain_hop(address: str | None, inferred: bool = False, reply_ttl: int | None = None) -> Hop:
    """One object for all the paths that cross a hop, which saves most of their memory."""
    return Hop(address, inferred=inferred, reply_ttl=reply_ttl)


def hop_from(reply: Reply) -> Hop:
    if not (reply.labels or reply.interfaces):
        return plain_hop(reply.address, False, reply.ttl)
    own = (each.address for each in reply.interfaces if each.role is not InterfaceRole.NEXT_HOP)
    aliases = tuple(address for address in own if address and address != reply.address)
    return Hop(reply.address, labels=reply.labels, aliases=aliases, reply_ttl=reply.ttl)
