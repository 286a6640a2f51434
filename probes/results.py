"""What alias and tunnel tests have found."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple

from probes.evidence import Evidence
from probes.model import Hop


class HopTestOutcome(StrEnum):
    OWNS = "owns"  # reached at that TTL, by way of the same previous hop
    LEVEL = "level"  # reached at that TTL, by another or an unseen way
    IGNORED = "ignored"  # it got as far as the previous hop, and then nothing answered at any TTL
    FORWARDS = "forwards"  # the hop itself passed the probe on, or had no route: not its address
    ASTRAY = "astray"  # another address has that TTL on the way to it
    ELSEWHERE = "elsewhere"  # it answers, but not at that TTL
    NOTHING = "nothing"  # no conclusion


REACHED = (HopTestOutcome.OWNS, HopTestOutcome.LEVEL)


ANSWERED = (*REACHED, HopTestOutcome.ELSEWHERE)


class Result(NamedTuple):
    verdict: HopTestOutcome
    learned_at: float
    doubts: int = 0  # times in a row that it rested on silence
    retry_round: int = 0
    responder: str | None = None  # where the probe expired


class Fact(NamedTuple):
    same: bool | None  # None: it was taken for an alias, and then contradicted
    evidence: Evidence
    learned_at: float


class Echo(NamedTuple):
    """Routes change, so the distances of two rounds are never compared."""

    round_number: int
    distance: int | None  # None for silence
    learned_at: float


class Passage(StrEnum):
    """What a test found between a tunnel's ingress and its end."""

    REVEALED = "revealed"  # routers, all the way
    REVEALED_ASIDE = "revealed-aside"  # the same, but the end answers from a link that leads away from them
    CLOSED = "closed"  # more signs of routers, but not all of them
    ADJACENT = "adjacent"  # one link joins the two
    ASYMMETRIC = "asymmetric"  # the end's replies have another way back
    UNSEEN = "unseen"  # no conclusion
    UNTRIED = "untried"  # the echo reply did not bear the sign out


class TunnelResult(NamedTuple):
    passage: Passage
    hops: tuple[Hop, ...]  # those that were seen inside
    echo_ttl: int | None  # what was left of the end's echo reply
    reply_ttls: tuple[int, ...]  # those of the last test
    learned_at: float
    doubts: int  # times in a row that the test rested on silence
    round_number: int  # of the last test
