"""Confirmed changes of state: of a pair's verdict, of an expectation, or of a source's being up."""

from __future__ import annotations

from typing import Literal, TypedDict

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
