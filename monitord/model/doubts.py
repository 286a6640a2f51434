"""Every reason why two paths may share more than is proven, with its wording and what would settle it."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum, IntEnum, auto, unique
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from monitord.model.networks import Network


class Effect(IntEnum):
    """What a doubt takes away from a result. The gravest comes first."""

    NO_PATH = auto()  # there is nothing to compare
    STALE = auto()  # a path is the last known one, and this round did not check it
    UNANSWERED = auto()  # the routers were checked, but not what follows the last of them
    TUNNELLED = auto()  # a whole path lies in a tunnel, which may cross anything
    UNVERIFIED = auto()  # the traces are whole, but tests or probes are still owed
    UNSEEN = auto()  # the end of a path does not show
    HIDDEN = auto()  # a tunnel hides routers in the middle of a path
    UNEXPLORED = auto()  # all flows were looked for, and not all were found
    OTHER_FLOWS = auto()  # other flows were not looked for
    ROUTER = auto()  # two hops may be one router, or a shared router may be the receiver's own
    NETWORK = auto()  # no router is shared, but a network may be


_END_STAYS = "what follows the last hop seen stays in {networks}"
_FLOWS_STAY = "the flows from {source} part only in {networks}"
_ASSUMPTIONS = {
    Effect.UNANSWERED: _END_STAYS,
    Effect.UNSEEN: _END_STAYS,
    Effect.HIDDEN: "a tunnel on the path from {source} stays in {networks}",
    Effect.UNEXPLORED: _FLOWS_STAY,
    Effect.OTHER_FLOWS: _FLOWS_STAY,
    Effect.NETWORK: "the hops from {source} that show no owner lie in {networks}",
}

_A_TRACE = "a whole trace from each source"
_FRESH = "fresh traces"
_AN_ANSWER = "another protocol or port, or a receiver beside this one that answers"
_UNDERLAY = "tracing from the uplink that carries the tunnel"
_LATER = "a later round"
_BUDGET = "more rounds, or a larger probe.flow_budget"
_OWNER = "its owner's word"
_ALIASES = "their owner's word, entered under aliases or routers"
_OWNERS = "knowing the owners of those hops"
_COMPANIES = "their owners' word, entered under companies"


@unique
class DoubtKind(Enum):
    """Each has its effect, a clause that can follow "as", and the words that follow "settling it takes"."""

    def __init__(self, effect: Effect, wording: str, remedy: str) -> None:
        self.effect, self.wording, self.remedy = effect, wording, remedy

    def of(self, cause: str | None = None, **details: object) -> Doubt:
        """`details` fill in the wording, and `cause` follows it."""
        reason = with_cause(self.wording.format(**details), cause)
        return Doubt(self, reason, str(details.get("source", "")))

    NO_TRACE = Effect.NO_PATH, "there is no trace from {source}", _A_TRACE
    NOT_TRACED_YET = Effect.NO_PATH, "{source} has not traced it yet", _A_TRACE
    CANNOT_TRACE = Effect.NO_PATH, "{error}", _A_TRACE
    OTHER_ADDRESSES = Effect.NO_PATH, "the two sources traced different addresses", _A_TRACE

    SOURCE_DOWN = Effect.STALE, "source {source} is down: {error}", _FRESH
    SOURCE_BEHIND = Effect.STALE, "source {source} is slower than the others, and still measuring", _FRESH
    RESTORED = Effect.STALE, "it is from the stored state, and has not been checked since", _FRESH
    RATE_LIMITED = (
        Effect.STALE,
        "paths like it have moved, and rate limits have kept {source} from checking it",
        _FRESH,
    )
    ROUND_ENDED = Effect.STALE, "the round ended before it was checked", _FRESH
    UNCHECKED = Effect.STALE, "the last round has not checked the path from {source}", _FRESH
    OUTDATED = Effect.STALE, "the last trace from {source} is {days} days older than the newest", _FRESH
    JOIN_FELL_SILENT = Effect.STALE, "a hop at the join no longer answers {source}", _FRESH

    NO_ANSWER = Effect.UNANSWERED, "{receiver} does not answer {source}", _AN_ANSWER
    NO_RECORDED_ANSWER = Effect.UNANSWERED, "{receiver} did not answer {source}", _AN_ANSWER
    REFUSED = Effect.UNANSWERED, "{router} refuses to pass on the probes from {source}", _AN_ANSWER

    SOURCE_TUNNEL = Effect.TUNNELLED, "{tunnel}", _UNDERLAY
    REMEMBERED_TUNNEL = (
        Effect.TUNNELLED,
        "{source} leaves by a tunnel that hides the routers under it",
        _UNDERLAY,
    )

    TESTS_RUNNING = Effect.UNVERIFIED, "the first round's tests are still running", _LATER
    INFERRED_HOPS = (
        Effect.UNVERIFIED,
        "some hops from {source} are only inferred, and its routes do not form a tree",
        _LATER,
    )

    ALL_SILENT = Effect.UNSEEN, "nothing on the way answers {source}", _AN_ANSWER
    ENDS_EARLY = (
        Effect.UNSEEN,
        "the trace from {source} {how} after hop {ttl}, so the rest of the path is unseen",
        _AN_ANSWER,
    )
    ENDS_REFUSED = Effect.UNSEEN, REFUSED[1], _AN_ANSWER
    FALSE_ARRIVAL = Effect.UNSEEN, "{sign}", _AN_ANSWER  # `probes.routers.matching.arrival` tells the sign
    MIDDLEBOX = (
        Effect.UNSEEN,
        "something answers {source} in the receiver's place, far from the receiver's last router",
        _AN_ANSWER,
    )
    PROXY = (
        Effect.UNSEEN,
        "two machines seem to answer as the receiver, and the one near {source} may be a proxy",
        _AN_ANSWER,
    )
    SHORT_PATH = (
        Effect.UNSEEN,
        "the path from {source} is far shorter, and nothing shows that it is the receiver that answers",
        _AN_ANSWER,
    )
    UNPROVEN_ARRIVAL = Effect.UNSEEN, "it is not proven that the receiver itself answers both", _AN_ANSWER
    ONLY_TCP = (
        Effect.UNSEEN,
        "{receiver} answers only TCP, and a middlebox on each path may be doing so in its name",
        "`protocol: tcp` on the receiver, if you know that it is the one that answers",
    )
    HIDDEN_TUNNEL = (
        Effect.HIDDEN,
        "a tunnel seems to hide routers from {source} between {ingress} and {end}",
        "the carrier's word on where its tunnel runs",
    )

    TOO_MANY_FLOWS = (
        Effect.UNEXPLORED,
        "the balanced paths from {source} are too many to explore within probe.flow_budget",
        _BUDGET,
    )
    TOO_FEW_PORTS = (
        Effect.UNEXPLORED,
        "the flows from {source} could not all be explored from its source_ports",
        "a range of 256 ports, or a larger probe.flow_budget",
    )
    PER_PACKET_FLOWS = (
        Effect.UNEXPLORED,
        "the path from {source} is balanced by packet, so its flows cannot be explored",
        _BUDGET,
    )
    STILL_EXPLORING = Effect.UNEXPLORED, "not all flows from {source} have been explored yet", _BUDGET
    BALANCED = (
        Effect.OTHER_FLOWS,
        "load balancing was seen, but other flows were not looked at",
        "probing all flows, with flows: auto",
    )
    FLOWS_UNFINISHED = Effect.OTHER_FLOWS, "load balancing was seen, and {why}", _BUDGET
    FLOWS_UNANSWERED = (
        Effect.OTHER_FLOWS,
        "load balancing was seen, but {source} can follow other flows by neither UDP nor TCP",
        "a receiver beside this one to which UDP or TCP gets through",
    )

    NO_ROUTERS = Effect.ROUTER, "no router lies on either path", "a receiver beyond the uplinks"
    MAYBE_THE_RECEIVERS = (
        Effect.ROUTER,
        "both cross {router}, which may or may not be the receiver's own",
        _OWNER,
    )
    COMMON_ADDRESS = (
        Effect.ROUTER,
        "both paths show {address}, which is not known to be the receiver's own",
        _OWNER,
    )
    PER_PACKET_CROSSING = (
        Effect.ROUTER,
        "a path is balanced by packet, and some packets may cross one router",
        "the carrier's word",
    )
    SILENT_HOP = (
        Effect.ROUTER,
        "hop {ttl} from {source} is silent, and both may cross it",
        "the carrier's word on that hop",
    )
    SAME_ADDRESS = Effect.ROUTER, "both show {address}, which is not proven to be one router", _OWNER
    MAYBE_ONE_GATEWAY = Effect.ROUTER, "both may leave through one router, since {sign}", _OWNER
    MAYBE_ALIASES = Effect.ROUTER, "{one} and {other} may be one router", _ALIASES
    UNTESTED_ALIASES = Effect.ROUTER, MAYBE_ALIASES[1], f"alias tests, or {_ALIASES}"

    MAYBE_SHARED_NETWORK = Effect.NETWORK, "both may cross {network}", "that network's word"
    LOOKUP_PENDING = (
        Effect.NETWORK,
        "the look-up of owners has not answered for the path from {source}",
        _OWNERS,
    )
    SILENT_OWNER = Effect.NETWORK, "hop {ttl} from {source} is silent, and may be in any network", _OWNERS
    PRIVATE_OWNER = (
        Effect.NETWORK,
        "hop {ttl} from {source} has a private address, and may be in any network",
        _OWNERS,
    )
    UNANNOUNCED = Effect.NETWORK, "no network is known for {address}, hop {ttl} from {source}", _OWNERS
    TUNNEL_AT_BORDER = (
        Effect.NETWORK,
        "a tunnel seems to hide routers from {source} at a border, after hop {ttl}",
        _OWNERS,
    )
    SAME_NAME = Effect.NETWORK, "AS {one} and AS {other} are both called {name}", _COMPANIES
    ALIKE_NAMES = Effect.NETWORK, "{one} and {other} may be one company", _COMPANIES
    MAYBE_ONE_EXCHANGE = Effect.NETWORK, "{one} and {other} may be one exchange", _OWNERS


class Doubt(NamedTuple):
    kind: DoubtKind
    reason: str  # the kind's wording, filled in
    source: str = ""  # on whose path it lies
    within: tuple[Network, ...] = ()  # the networks that it is confined to; none if it may reach anywhere
    is_minor: bool = False  # it is worth saying, but keeps no verdict from being settled

    @property
    def assumption(self) -> str:
        """What an "apart" rests on where this doubt could not change it, in words that follow "that"."""
        networks = " or ".join(each.label for each in self.within)
        return _ASSUMPTIONS[self.kind.effect].format(source=self.source, networks=networks)


def first_with(doubts: Iterable[Doubt], *effects: Effect) -> Doubt | None:
    return next((each for each in doubts if each.kind.effect in effects), None)


def reasons(*doubts: Doubt | None) -> str | None:
    return ", and ".join(each.reason for each in doubts if each) or None


def with_cause(symptom: str, cause: str | None) -> str:
    return f"{symptom}; {cause}" if cause else symptom
