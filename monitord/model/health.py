"""Round trips, loss and troubles, as they are published. Times are in seconds."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple

Pair = tuple[str, str]  # (source, receiver)
Addresses = tuple[str, ...]  # of one router or receiver; none where it is silent


class PathHealth(NamedTuple):
    """From the first probe that each round sends to the receiver. Retries and bursts would bias it."""

    rtt: float | None  # of this round; None if no probe came back
    probes: int  # it only grows, over restarts too
    lost: int
    recent_loss: float  # the share of the last few rounds


class HopHealth(NamedTuple):
    """One router's own replies in the last few rounds that asked it. Their loss is not the path's."""

    rtt: float | None  # the median
    probes: int
    lost: int


class TroubleKind(StrEnum):
    LOSS = "loss"
    DELAY = "delay"
    OUTAGE = "outage"


class Trouble(NamedTuple):
    """Its id and kind stay for as long as it lasts. The rest may be revised by every round."""

    id: int  # rises, and is never used again
    kind: TroubleKind
    last_fine: Addresses  # `from`; none where the stretch starts at the source
    first_hurt: Addresses  # `to`; the receiver's address where the stretch ends there
    between: tuple[Addresses, ...]  # the routers inside the stretch, which has one link more than these
    amount: float  # the share of round trips that are lost, or the seconds added to each
    since: float  # in seconds since the epoch
    pairs: tuple[Pair, ...]  # first the one on whose path it was placed
    # For each receiver of `pairs`, the other sources that are measured to reach it well,
    spared: Mapping[str, tuple[str, ...]] = {}
    # and those of which that is not known, or that have a far milder trouble. The rest are no better.
    unproven: Mapping[str, tuple[str, ...]] = {}
    may_be_the_receiver: bool = False  # the stretch ends at it, and it may drop or delay its own replies
    may_be_the_way_back: bool = False  # replies from beyond the stretch seem to return by other links
    stale: bool = False  # the last known state, which this round could not check


class Ending(StrEnum):
    CLEARED = "cleared"  # measured to be over
    AVOIDED = "avoided"  # no path crosses the stretch any more
    ACCEPTED = "accepted"  # a delay that lasted so long that it is the new normal
    MERGED = "merged"  # it turned out to be part of another trouble, which goes on
    UNWATCHED = "unwatched"  # its pairs left the config


class EndedTrouble(NamedTuple):
    trouble: Trouble  # as it was last published
    ending: Ending
