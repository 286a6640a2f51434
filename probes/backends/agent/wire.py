"""The JSON that a daemon and an agent exchange. Neither side trusts the other's."""

from __future__ import annotations

import ipaddress
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, IPvAnyNetwork, ValidationError

from probes.backends.sockets.wire import pack_unicast
from probes.exits import Exit, HostView, Uplink
from probes.model import MAX_FLOW, InterfaceInfo, InterfaceRole, Probe, Protocol, Reply, ReplyKind

# Raise it only for a change that the other side cannot ignore: unknown keys are skipped.
VERSION = "1"
VERSION_HEADER = "Monitord-Wire"
# Sent ahead of the body: the seconds that a batch waits for its turn under the agent's rate cap.
QUEUE_HEADER = "Monitord-Queue"
HELLO_PATH = "/agent/hello"
PROBES_PATH = "/agent/probes"
EXITS_PATH = "/agent/exits"

MAX_PROBES = 1000
MAX_DESTINATIONS = 2000
MAX_REQUEST_BYTES = 128 * 1024
MAX_RESPONSE_BYTES = 4 * 1024 * 1024
MAX_TIMEOUT = 60.0
MAX_QUEUE_SECONDS = 10.0


@lru_cache(maxsize=4096)
def _parsed(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    if "%" in text:
        raise ValueError("an address has no zone")
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        raise ValueError("not an IP address") from None


def _subnet(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        return ipaddress.ip_network(text)
    except ValueError:
        raise ValueError("not a subnet") from None


Address = Annotated[str, Field(max_length=45), AfterValidator(lambda text: str(_parsed(text)))]
Subnet = Annotated[str, Field(max_length=49), AfterValidator(lambda text: str(_subnet(text)))]
Mac = Annotated[str, Field(pattern=r"^[0-9a-f]{2}(:[0-9a-f]{2}){5}$")]
Byte = Annotated[int, Field(ge=0, le=0xFF)]
Short = Annotated[int, Field(ge=0, le=0xFFFF)]
Word = Annotated[int, Field(ge=0, le=0xFFFF_FFFF)]
Count = Annotated[int, Field(ge=0, le=2**53)]
Port = Annotated[int, Field(ge=1, le=0xFFFF)]
# It ends up in logs and on terminals.
Text = Annotated[
    str,
    Field(max_length=400),
    AfterValidator(lambda text: "".join(each if each.isprintable() else " " for each in text)),
]


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Source(Message):
    """The hello, and the head of each batch, so that an agent may restart between any two requests."""

    name: str = Field(min_length=1, max_length=255)
    protocol: Protocol
    port: Port | None = None
    rate: float = Field(ge=1)


class Terms(Message):
    """The answer to a hello: what the agent will do."""

    allow: list[IPvAnyNetwork]
    rate: float = Field(ge=1)
    max_probes: int = Field(ge=1)
    # Older agents say neither.
    takes_ports: bool = False
    tells_exits: bool = False

    def permits(self, destination: str) -> bool:
        return pack_unicast(destination) is not None and any(
            _parsed(destination) in network for network in self.allow
        )


class Batch(Message):
    source: Source
    timeout: float = Field(gt=0, le=MAX_TIMEOUT)
    probes: list[
        tuple[
            Address, Annotated[int, Field(ge=1, le=255)], Protocol, Annotated[int, Field(ge=0, le=MAX_FLOW)]
        ]
    ]
    ports: list[Port | None] = []  # for each probe, if any has its own

    def model_probes(self) -> list[Probe]:
        ports = dict(enumerate(self.ports))
        return [Probe(*fields, ports.get(place)) for place, fields in enumerate(self.probes)]


class ExitsRequest(Message):
    source: Source
    destinations: list[Address] = Field(max_length=MAX_DESTINATIONS)


class _Exit(Message):
    places: list[Count]  # in the request's destinations
    interface: Text | None = None
    address: Address | None = None
    gateway: Address | None = None
    is_direct: bool = False
    address_owner: Text | None = None
    tunnel: Text | None = None
    underlay: tuple[Text, Address | None] | None = None
    fault: Text | None = None
    why_silent: Text | None = None
    why_filtered: Text | None = None
    is_address_a_guess: bool = False
    peer: Address | None = None
    subnets: tuple[Subnet, ...] = ()
    neighbours: tuple[tuple[Address, Mac], ...] = ()
    is_on_usb: bool = False
    is_provisional: bool = False

    def as_exit(self) -> Exit:
        found = Exit(**self.model_dump(exclude={"places", "underlay"}))
        return found._replace(underlay=self.underlay and Uplink(*self.underlay))


class Exits(Message):
    """A HostView. It has no `machine` where the agent's host will not tell."""

    machine: Text | None = None
    namespace: Count = 0
    protocols: frozenset[Protocol] = frozenset()
    exits: list[_Exit] = []
    revision: Count = 0

    @classmethod
    def of(cls, view: HostView | None, destinations: Sequence[str], revision: int) -> Exits:
        if view is None:
            return cls()
        places: dict[Exit, list[int]] = {}
        for place, destination in enumerate(destinations):
            places.setdefault(view.exits[destination], []).append(place)
        exits = [_Exit(places=each, **found._asdict()) for found, each in places.items()]
        return cls(
            machine=view.machine,
            namespace=view.namespace,
            protocols=view.protocols,
            exits=exits,
            revision=revision,
        )

    def by_destination(self, destinations: Sequence[str]) -> dict[str, Exit]:
        found: dict[str, Exit] = {}
        for each in self.exits:
            named = (destinations[place] for place in each.places if place < len(destinations))
            found |= dict.fromkeys(named, each.as_exit())
        return found


class _Interface(NamedTuple):
    role: InterfaceRole
    ifindex: Word | None
    address: Address | None
    name: Annotated[str, Field(max_length=255)] | None
    mtu: Word | None


class _Reply(NamedTuple):
    """An array, whose length the other side insists on. New facts need a key of their own in `Answer`."""

    address: Address
    kind: ReplyKind
    rtt: Annotated[float, Field(ge=0)]
    ttl: Byte | None
    ip_id: Short | None
    probe_ip_id: Short | None
    code: Byte
    labels: tuple[Word, ...]
    interfaces: tuple[_Interface, ...]


class Answer(Message):
    """The outcome of a batch. The counts are those since the source's last answer."""

    replies: list[_Reply | None] = []
    origins: dict[Address, list[Count]] = {}  # places in `replies`; older agents send none
    sent: Count = 0
    strays: Count = 0
    drops: Count = 0
    error: str | None = None
    revision: Count = 0  # of the host's routing, after the batch

    def model_replies(self) -> list[Reply | None]:
        origin_at = {place: origin for origin, places in self.origins.items() for place in places}
        return [
            reply
            and Reply(
                *reply[:-1], tuple(InterfaceInfo(*each) for each in reply.interfaces), origin_at.get(place)
            )
            for place, reply in enumerate(self.replies)
        ]


def reply_fields(replies: Sequence[Reply | None]) -> dict[str, Any]:
    """The keys of an `Answer` that hold these replies."""
    origins: dict[str, list[int]] = {}
    for place, reply in enumerate(replies):
        if reply and reply.origin:
            origins.setdefault(reply.origin, []).append(place)
    length = len(_Reply._fields)
    return {"replies": [reply and reply[:length] for reply in replies], "origins": origins}


def first_fault(failure: ValidationError) -> str:
    """Where a message is wrong and how, without quoting it."""
    fault = failure.errors(include_url=False, include_input=False)[0]
    # The keys of `origins` are the other side's own text.
    place = fault["loc"][:1] if fault["loc"][:1] == ("origins",) else fault["loc"]
    return f"{'.'.join(map(str, place)) or 'body'}: {fault['msg']}"


def version_mismatch(daemon: str | None, agent: str | None) -> str:
    return (
        f"the daemon speaks wire version {daemon!r:.20} and the agent {agent!r:.20}; "
        "install the same monitord release on both hosts"
    )
