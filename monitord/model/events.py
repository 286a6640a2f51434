"""Confirmed moves, as they are stored and shown, and the notifications that wait in the outbox."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple, NotRequired, Protocol, TypedDict

from monitord.model.changes import Change
from monitord.model.health import Ending, Trouble

Kind = Literal["join", "merge", "sharing"]

# A notification's id. An incident's has that of its last event, and so is below both of these.
FIRST_CHANGE_NOTIFICATION = 5 * 10**11  # to which the change's id is added
FIRST_NOTICE_NOTIFICATION = 10**12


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

    @property
    def subject(self) -> int:
        return -1 - self.trouble.id

    @property
    def title(self) -> str:
        return f"trouble {self.trouble.id}"


class SharingNotice(NamedTuple):
    """For Alertmanager: two sources have turned to shared, toward receivers that one fault reached."""

    id: int  # of the first change
    first_time: float
    time: float  # of the latest news
    severity: Literal["info", "warning"]  # "info" where an incident has paged for the same fault
    changes: list[Change]  # those to "shared", each with only the receivers that are not yet proven apart
    latest: Change
    ending: Literal["apart", "unwatched"] | None = None

    @property
    def sources(self) -> list[str]:
        """Sorted, so that a new order in the config changes no alert's labels."""
        return sorted(self.latest["sources"])

    @property
    def receivers(self) -> list[str]:
        return [receiver for change in self.changes for receiver in change["receivers"]]

    @property
    def phase(self) -> Literal["started", "ended"]:
        return "ended" if self.ending else "started"

    @property
    def subject(self) -> int:
        return FIRST_CHANGE_NOTIFICATION + self.id

    @property
    def title(self) -> str:
        return f"change {self.id}"


Notice = TroubleNotice | SharingNotice  # news of something that lasts until monitord says that it has ended


class Notification(NamedTuple):
    """An incident, a notice or a change, as far as it was known when it was queued, for one endpoint."""

    id: int
    endpoint: str  # the URL in the config
    events: list[Event]
    is_set_aside: bool = False
    notice: Notice | None = None  # in place of events
    change: Change | None = None  # or this

    @property
    def subject(self) -> int:
        """A later notification of the same subject replaces an earlier one. No change replaces another."""
        if self.notice:
            return self.notice.subject
        return self.id if self.change else self.events[0]["incident"]

    @property
    def title(self) -> str:
        if self.notice:
            return self.notice.title
        return f"change {self.change['id']}" if self.change else f"incident {self.subject}"
