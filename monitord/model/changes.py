"""Confirmed changes of state: of a pair's verdict, of an expectation, or of a source's being up."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol, TypedDict

ChangeKind = Literal["verdict", "expectation", "source"]
Addresses = list[str | None]  # by TTL, with None for silence, and the receiver's last if it answered

MOST_RECEIVERS_WITH_PATHS = 50


class ChangedPath(TypedDict):
    source: str
    receiver: str
    before: Addresses | None  # None where there was no path, as when the source was down
    after: Addresses | None


class NamedNetwork(TypedDict):
    asn: int | None
    name: str | None


class Change(TypedDict):
    """It is stored as it stands, so a key is never renamed."""

    id: int  # rises by one, and is never used again
    time: float  # when it was confirmed, in seconds since the epoch
    kind: ChangeKind
    sources: list[str]  # in the config's order; one for the kind "source"
    receivers: list[str]
    # apart, shared or unknown for a verdict; kept, broken or unsettled for an expectation; up or down
    before: str
    after: str
    expectation: str | None  # its name
    reason: str | None  # why a verdict is unknown or a source is down, or how an expectation stands
    # What a verdict of "shared" rests on, the commonest first. A silent router has no addresses.
    networks: list[NamedNetwork]
    routers: list[list[str]]
    uplink: str | None
    rerouted: list[str]  # the sources whose paths changed; none where only the evidence did
    paths: list[ChangedPath]  # toward at most MOST_RECEIVERS_WITH_PATHS of the receivers


class ChangeFilter(NamedTuple):
    source: str | None = None
    receiver: str | None = None
    kind: str | None = None
    since: float | None = None
    before: int | None = None  # a change's id, for paging
    limit: int = 100

    def accepts(self, change: Change) -> bool:
        return (
            (self.source is None or self.source in change["sources"])
            and (self.receiver is None or self.receiver in change["receivers"])
            and self.kind in (None, change["kind"])
            and (self.since is None or change["time"] >= self.since)
            and (self.before is None or change["id"] < self.before)
        )

    def select(self, changes: Iterable[Change]) -> list[Change]:
        return sorted(filter(self.accepts, changes), key=lambda change: -change["id"])[: self.limit]


class ChangeLog(Protocol):
    def changes(self, wanted: ChangeFilter) -> list[Change]:
        """The newest first. May block briefly, and may be called from any thread."""


class ChangesInMemory:
    """A ChangeLog with no state file, as for a replay."""

    def __init__(self, changes: Iterable[Change] = ()) -> None:
        self._changes = tuple(changes)

    def changes(self, wanted: ChangeFilter) -> list[Change]:
        return wanted.select(self._changes)
