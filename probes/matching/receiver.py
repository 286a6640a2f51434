"""Whether two paths that both arrive do so at one machine, with no router unseen."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum

from probes.addresses import parse
from probes.evidence.claims import Relation
from probes.evidence.interfaces import Side
from probes.evidence.knowledge import REACHED, Question, Verdict
from probes.matching.arrival import unseen_hops, why_doubtful
from probes.matching.inquiry import Inquiry

_SHORT_PATH = 3  # routers; middleboxes sit in a site or its carrier's edge


class Sameness(StrEnum):
    SAME = "same"
    UNPROVEN = "unproven"  # one path is suspiciously short, and no test vouches for it
    DOUBTFUL = "doubtful"  # its reply did not travel as far as a trace says
    ANYCAST = "anycast"  # each source reaches a machine of its own
    TWO_NEARBY = "two-nearby"  # the same, but one is so close to its source that it may be a proxy
    STAND_IN = "stand-in"  # one source is answered from far short of the receiver


def same_receiver(ours: Side, theirs: Side, steps: Sequence[Relation], inquiry: Inquiry | None) -> Sameness:
    sides = (ours, theirs)
    if not all(side.trace.arrived for side in sides):
        return Sameness.SAME
    enter_apart = not steps or (steps[0].proven and not steps[0].same)
    if enter_apart and any(unseen_hops(side.trace) for side in sides):
        return Sameness.STAND_IN
    if any(map(why_doubtful, sides)):
        return Sameness.DOUBTFUL
    if steps and steps[0].proven and steps[0].same:
        return Sameness.SAME
    shorter, longer = sorted(sides, key=lambda side: len(side.trace.hops))
    is_lopsided = len(shorter.trace.hops) <= min(_SHORT_PATH, len(longer.trace.hops) - 2)
    far = []
    if inquiry and enter_apart:
        for side in sides:
            inquiry.ask_who_answers(side)
        far = [_to_last_hop(one, other, 2, inquiry) == Verdict.ASTRAY for one, other in (sides, sides[::-1])]
    if sum(far) == 1 or (is_lopsided and any(far)):
        return Sameness.STAND_IN
    if is_lopsided and not (inquiry and _to_last_hop(shorter, longer, 1, inquiry) in REACHED):
        return Sameness.UNPROVEN
    starts = {side.trace.initial_ttl for side in sides} - {None}
    if not (any(far) or (enter_apart and len(starts) == 2)):
        return Sameness.SAME
    return Sameness.ANYCAST if len(shorter.trace.hops) > _SHORT_PATH else Sameness.TWO_NEARBY


def _to_last_hop(side: Side, other: Side, beyond: int, inquiry: Inquiry) -> Verdict | None:
    """How a probe to the other's last hop fares, this many hops beyond the receiver.

    Revealed routers count, since a probe to a router may cross them in the open.
    """
    last = other.trace.hops[-1].address if other.trace.hops else None
    if last is None or parse(last) is None:
        return None
    result = inquiry.result(Question(side.source, last, len(side.trace.hops) + 1 + beyond, last, None))
    if result and result.verdict is Verdict.ELSEWHERE and not result.doubts:
        return Verdict.LEVEL  # reached sooner still
    return result and result.verdict
