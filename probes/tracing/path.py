"""The state of one source's path to one destination, kept from round to round."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from probes.forks import Vertex
from probes.model import Hop, InterfaceRole, Protocol, Reply, ReplyKind, Trace, one_copy, plain_hop


@dataclass(eq=False, slots=True)
class Path:
    destination: str
    flow: int
    born: int  # the round since which its traces can be compared with each other
    trace: Trace | None = None
    reachable: bool = False
    has_answered: bool = False  # the destination, at any time
    refused_by: str | None = None  # the router that refused to pass this round's probes on
    silent_rounds: int = 0  # in a row, without an answer from the destination
    unsettled: int = 0  # further rounds in which every hop is checked
    ecmp_paths: tuple[Trace, ...] = ()  # the traces of other flows; with `trace`, they cover every known link
    is_explored: bool = False  # MDA has found all ECMP paths, to the stated confidence
    is_too_wide: bool = False  # MDA ran out of its budget of probes
    explorations: int = 0
    flow_protocol: Protocol | None = None  # of its other flows, once it is explored on demand
    silent_samples: int = 0  # in a row, of the new flows that look for a new branch
    has_new_ecmp_paths: bool = False  # some ECMP paths have not yet been seen to last
    has_lost_an_ecmp_path: bool = False  # this round
    former_hops: frozenset[Vertex] = frozenset()  # the hops that all flows left at the last reroute
    detour: Trace | None = None  # the other ECMP path on which the main flow was last found
    detour_rounds: int = 0  # in a row
    # The rounds after which a detour becomes the main trace. This grows each time that happens, so that the
    # main trace does not follow a NAT that keeps picking new ports.
    detour_limit: int = 2
    detoured: bool = False  # this round
    unpatched: Trace | None = None  # `trace`, before single replies of this round filled its gaps
    has_shifted: bool = False  # this round, a hop that answers took a long silent one's place, or the reverse
    rerouted_in: int = 0  # the last round in which it was rerouted
    is_verified: bool = False  # this round has measured the stop-set hops that results depend on
    is_singled_out: bool = False  # it is always probed itself, even under sampled probing
    is_lossy: bool = False  # it loses so many probes that silence is no sign of a reroute
    # Sets of TTLs, as bit masks.
    from_stop_set: int = 0  # copied from the paths that it meets, and not yet measured on this one
    in_question: int = 0  # other paths have left these hops; one reply tells if this path has too
    asked: int = 0  # this round
    heard: int = 0  # this round
    woke: int = 0  # answered this round, though silent until then
    missed: int = 0  # asked in an earlier round, and not heard since
    missed_twice: int = 0
    fresh: bool = field(default=False, repr=False)  # traced in full this round

    @property
    def traces(self) -> tuple[Trace, ...]:
        return (self.trace, *self.ecmp_paths) if self.trace else ()

    @property
    def hops(self) -> tuple[Hop, ...]:
        return self.trace.hops if self.trace else ()

    @property
    def last_answering_ttl(self) -> int:
        """0 if no router answers."""
        return max(
            (ttl for ttl, hop in enumerate(self.hops, 1) if hop.address and not hop.inferred), default=0
        )

    @property
    def has_all_flows(self) -> bool:
        """Whether it is explored on demand, and that is finished."""
        return self.is_explored and self.flow_protocol is not None

    @property
    def stop_set_ttls(self) -> list[int]:
        return ttls_in(self.from_stop_set)

    def was_heard(self, ttl: int) -> bool:
        return bool(self.heard >> ttl & 1)

    @property
    def arrival_was_heard(self) -> bool:
        return self.trace is not None and self.trace.arrived and self.was_heard(len(self.trace.hops) + 1)

    @property
    def fallen_silent(self) -> list[int]:
        """The TTLs of known hops that went unanswered in this round, and in the last two that probed them."""
        return self._known_hops(self.missed_twice & self.asked & ~self.heard) if self.missed_twice else []

    @property
    def newly_unheard(self) -> list[int]:
        return self._known_hops(~self.missed & self.asked & ~self.heard)

    @property
    def unheard_again(self) -> list[int]:
        """The TTLs of known hops that were silent in this round, and in the last one that probed them."""
        return self._known_hops(self.missed & self.asked & ~self.heard)

    def _known_hops(self, unheard: int) -> list[int]:
        hops = enumerate(self.trace.hops, 1) if unheard and self.trace else ()
        return [ttl for ttl, hop in hops if hop.address and unheard >> ttl & 1]

    def hear_all(self, trace: Trace, from_stop_set: int = 0) -> None:
        """Count each hop that this trace measured as checked in this round."""
        hops = list(enumerate(trace.hops, 1))
        heard = bits(ttl for ttl, hop in hops if hop.address and not hop.inferred)
        self.heard = heard & ~from_stop_set | (trace.arrived and self.reachable) << len(hops) + 1
        self.asked = self.heard | bits(ttl for ttl, hop in hops if not hop.address) & ~from_stop_set

    def distrust(self, ttl: int) -> None:
        """Mark a hop from the stop set as inferred, since it could not be measured and so proves nothing."""
        self.from_stop_set &= ~(1 << ttl)
        if ttl <= len(self.hops) and (address := self.hops[ttl - 1].address):
            self.set_hop(ttl, plain_hop(address, inferred=True))

    def drop_silent_end(self) -> None:
        while self.trace and not self.trace.arrived and self.trace.hops and not self.trace.hops[-1].address:
            self.trace = self.trace._replace(hops=self.trace.hops[:-1])

    def set_hop(self, ttl: int, hop: Hop) -> None:
        assert self.trace is not None
        self.unpatched = self.unpatched or self.trace
        hops = self.trace.hops
        self.trace = self.trace._replace(hops=one_copy((*hops[: ttl - 1], hop, *hops[ttl:])))
        self.from_stop_set &= ~(1 << ttl)


def bits(ttls: Iterable[int]) -> int:
    return sum(1 << ttl for ttl in ttls)


def ttls_in(mask: int) -> list[int]:
    return [ttl for ttl in range(1, mask.bit_length()) if mask >> ttl & 1]


def hop_from(reply: Reply) -> Hop:
    if not (reply.labels or reply.interfaces):
        return plain_hop(reply.address, False, reply.ttl)
    own = (each.address for each in reply.interfaces if each.role is not InterfaceRole.NEXT_HOP)
    aliases = tuple(address for address in own if address and address != reply.address)
    return Hop(reply.address, labels=reply.labels, aliases=aliases, reply_ttl=reply.ttl)


def is_its_arrival(path: Path, reply: Reply) -> bool:
    if reply.kind is ReplyKind.PORT_UNREACHABLE:
        return path.trace is not None and reply.address == path.trace.answers_as
    return reply.is_from(path.destination) and not (path.trace and reply.is_from_a_gateway(path.trace.hops))


def responder(path: Path, reply: Reply) -> str:
    """The address that answered. Any address of the destination counts as the destination's own."""
    answers_as = path.trace and path.trace.answers_as
    has_arrived = reply.kind is ReplyKind.ARRIVED or reply.address == answers_as
    return path.destination if has_arrived else reply.address
