"""Words and lists that the terminal, the page and the HTML report have in common."""

from __future__ import annotations

from collections.abc import Collection
from datetime import UTC, datetime
from enum import StrEnum
from itertools import islice

from monitord.model.pairs import Coverage
from probes.match import Violation
from probes.model import TraceEnd

TRACE_ENDS: dict[str | None, str] = {
    TraceEnd.UNREACHABLE: "reported unreachable",
    TraceEnd.SILENCE: "no further answer",
    TraceEnd.LOOP: "routing loop",
    TraceEnd.MAX_TTL: "TTL limit reached",
    TraceEnd.CUT_SHORT: "cut short: the rest is unseen",
    None: "the rest is unseen",  # an event does not record why
}
VIOLATIONS = {
    Violation.MEET_AND_SPLIT: "The paths meet and part again before the join.",
    Violation.BRANCH_AND_MEET: "Paths from one source branch and meet again.",
    Violation.LOOP: "A path has a loop.",
    Violation.PER_PACKET: "A hop balances each packet, so a trace may mix paths.",
    Violation.ANYCAST: "The sources seem to reach different machines.",
    Violation.CUT_SHORT: "Something on the way answers in the receiver's place, or rewrites the TTL.",
    Violation.HIDDEN_HOPS: "A path seems to cross a tunnel, and no test has revealed the routers inside.",
}
# By the key that a hop has in the JSON.
HOP_NOTES = {
    "revealed": "inside a tunnel, so a plain traceroute skips it",
    "inferred": "measured toward another receiver",
    "hides_hops": "a tunnel seems to hide routers after it",
}
HOP_WARNING = (
    "A hop's own loss and time are not the path's: "
    "routers rate-limit and delay their own replies while they forward well."
)
UNSEEN_FLOWS = {
    Coverage.SOME: "Load balancing was seen, but other flows were not looked at.",
    Coverage.UNFINISHED: "The search for other flows is unfinished.",
}
OWNERS_UNKNOWN = "The routers' owners are not known, so a shared carrier would not show."
NO_JOIN = "no join seen"


class JoinProof(StrEnum):
    PROVEN = "proven"
    LIKELY = "likely"
    UNSEEN = "unseen"

    @classmethod
    def of(cls, *, is_certain: bool, is_router: bool, answers: bool, shares_any: bool) -> JoinProof:
        """Without proof, neither the receiver nor mere silence is a place where paths can be said to join."""
        if is_certain:
            return cls.PROVEN
        return cls.LIKELY if is_router and (answers or shares_any) else cls.UNSEEN


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def in_utc(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def listed(items: Collection[str], most: int) -> str:
    shown = ", ".join(islice(items, most))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def in_a_row(names: Collection[str], most: int) -> str:
    """As `listed`, with "and" before the last."""
    if len(names) > most:
        return listed(names, most)
    *rest, last = names
    return f"{', '.join(rest)} and {last}" if rest else last
