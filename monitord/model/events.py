"""Confirmed changes, as they are stored and shown."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple, NotRequired, Protocol, TypedDict

from monitord.model.health import Ending, Trouble

Kind = Literal["join", "merge", "sharing"]


class Shared(TypedDict):
    """A router that two paths both cross, or may."""

    router: list[str]
    ttl: int
    other_ttl: int
    certain: bool


class Place(TypedDict):
    """A join, before or after it moved. Events from state format 1 have only the required keys."""

    other: str  # the source that it is with: the primary, unless the event's kind is "merge"
    router: list[str]  # empty where it is silent
    shared_hops: int
    # Addresses by TTL, with None for silence, ending with the receiver's if it answered.
    path: list[str | None]
    other_path: list[str | None]
    ttl: int  # of the join, on `path`
    other_ttl: int
    certain: NotRequired[bool]  # whether `router` and `shared_hops` are proven, or only the likeliest
    shared_routers: NotRequired[list[Shared]]
    open: NotRequired[bool]  # whether the paths may share routers that neither trace shows
    rtt: NotRequired[float | None]  # seconds to the receiver and back, on `path`
    other_rtt: NotRequired[float | None]


class Event(TypedDict):
    id: int  # rises by one, and is never used again
    incident: int  # the id of the first event that the same routing change caused
    time: float  # seconds since the epoch
    # "merge": a first merge with a source other than the primary moved.
    # "sharing": the join stayed, and the paths share other routers above it.
    kind: Kind
    source: str
    receiver: str
    shared: Literal["grew", "shrank", "same"]  # "same" also where neither is proven
    certain: NotRequired[bool]  # False where "same" means only that
    moved: Literal["source", "primary", "other", "both"]  # whose path; "other" only for a merge
    before: Place
    after: Place


class EventFilter(NamedTuple):
    source: str | None = None
    receiver: str | None = None
    incident: int | None = None
    since: float | None = None
    before: int | None = None  # an event's id, for paging
    limit: int = 100

    def accepts(self, event: Event) -> bool:
        return (
            self.source in (None, event["source"])
            and self.receiver in (None, event["receiver"])
            and self.incident in (None, event["incident"])
            and (self.since is None or event["time"] >= self.since)
            and (self.before is None or event["id"] < self.before)
        )

    def select(self, events: Iterable[Event]) -> list[Event]:
        return sorted(filter(self.accepts, events), key=lambda event: -event["id"])[: self.limit]


class EventLog(Protocol):
    def events(self, wanted: EventFilter) -> list[Event]:
        """The newest first. May block briefly, and may be called from any thread."""


class TroubleNotice(NamedTuple):
    phase: Literal["started", "changed", "ended"]
    trouble: Trouble
    time: float
    first_time: float  # of the first notice of this trouble; unlike `since`, it is never revised
    severities: tuple[Literal["warning", "critical"], ...]  # each that it has had; it only rises
    ending: Ending | None = None


class Notification(NamedTuple):
    """An incident or a trouble, as far as it was known when it was queued, for one endpoint."""

    id: int
    endpoint: str  # the URL in the config
    events: list[Event]
    is_set_aside: bool = False
    notice: TroubleNotice | None = None  # in place of events

    @property
    def subject(self) -> int:
        """The incident, or below zero the trouble. A later notification of it replaces an earlier one."""
        return -1 - self.notice.trouble.id if self.notice else self.events[0]["incident"]

    @property
    def title(self) -> str:
        return f"trouble {self.notice.trouble.id}" if self.notice else f"incident {self.subject}"


class Outbox(Protocol):
    """Each method may block briefly, and may be called from any thread."""

    def waiting(self, endpoint: str) -> Notification | None:
        """The oldest one for this endpoint. One that is set aside comes last, and only now and then."""

    def waiting_except(self, endpoint: str, subjects: Collection[int]) -> Notification | None:
        """The oldest one that is of none of these subjects, and is not set aside."""

    def set_aside(self, notification: Notification, reason: str) -> None: ...

    def delivered(self, notification: Notification) -> None: ...
