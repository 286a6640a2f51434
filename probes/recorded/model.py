"""What the readers produce."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from probes.model import Trace, TraceEnd

MAX_TTL = 255


class RecordingError(Exception):
    """Reading cannot go on: a file is missing or passes a limit. The message has the file and the cure."""


class UnreadableError(Exception):
    """One record cannot be read. It becomes a Problem, and reading goes on."""


class Problem(NamedTuple):
    file: str
    line: int
    message: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}: {self.message}"


class DoubtKind(Enum):
    """What had to be guessed. Each value has what to count, and the cure."""

    DESTINATION = "a guessed destination", "paste the command above the output, or use a format that names it"
    ARRIVAL = "a guessed arrival", "if the output was cut short, end it with ^C"
    DATE = "a date that is not sure", "print dates with `date -Is`"
    SOURCE = "a guessed source", "say which is which with NAME=FOLDER"


class Doubt(NamedTuple):
    """A guess that reading a trace took, which the user should hear of."""

    kind: DoubtKind
    message: str


class Answer(NamedTuple):
    """One reply, or for mtr one responder. It has an address, a name, or both."""

    address: str | None
    name: str | None = None
    rtt_ms: float | None = None
    annotation: str | None = None  # in traceroute's notation, such as `!H`
    asns: tuple[int, ...] = ()  # several where several networks announce the address
    labels: tuple[int, ...] = ()  # the MPLS stack, top first
    reply_ttl: int | None = None
    stray: bool = False  # late or duplicate

    @property
    def responder(self) -> str:
        return self.address or (self.name or "").lower()

    @property
    def refuses(self) -> bool:
        """Whether this is a Destination Unreachable. A bare `!` only marks a reply whose TTL ran low."""
        return self.annotation not in (None, "!")


class RecordedHop(NamedTuple):
    ttl: int
    answers: tuple[Answer, ...]
    lost: int = 0  # probes that got no reply in time
    replies: int | None = None  # their number, where the tool prints a summary in place of each reply

    @property
    def sent(self) -> int:
        replies = sum(not answer.stray for answer in self.answers) if self.replies is None else self.replies
        return self.lost + replies


@dataclass(frozen=True, slots=True)
class Recording:
    """One trace as its format states it, with nothing worked out yet."""

    format: str
    hops: tuple[RecordedHop, ...]
    destination_address: str | None = None
    destination_name: str | None = None
    source: str | None = None
    host: str | None = None  # the machine, where `source` is only an address
    time: float | None = None
    flow: int = 0
    origin: str | None = None  # the address that the probes came from
    max_ttl: int | None = None
    stated_end: TraceEnd | None = None  # why the tool gave up, if it says
    interrupted: bool = False
    arrived: bool | None = None  # whether the last hop is the destination, if the tool says
    by_a_router: bool = False  # most such traces go to routers, which answer from the interface reached
    doubts: tuple[Doubt, ...] = ()


class ParsedRecord(NamedTuple):
    """A recording, or the reason why the record on this line gave none."""

    line: int
    outcome: Recording | str


@dataclass(frozen=True, slots=True)
class Record:
    source: str
    receiver: str  # the destination's address; failing that its name; failing that the file's name
    time: float | None  # seconds since the epoch
    file: str
    line: int
    trace: Trace
    reached: bool  # the destination answered, even if at an unknown distance
    recording: Recording
    doubts: tuple[Doubt, ...] = ()

    @property
    def hops(self) -> tuple[RecordedHop, ...]:
        """The hops as read, the destination's own included."""
        return self.recording.hops
