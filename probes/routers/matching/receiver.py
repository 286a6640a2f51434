"""Whether two paths that both arrive do so at one machine, with no router unseen."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from probes.addresses import parse
from probes.evidence import Relation
from probes.interfaces import OtherUplink, Side
from probes.match import Sameness
from probes.requests import HopTest
from probes.results import REACHED, HopTestOutcome
from probes.routers.matching.alias_test_plan import AliasTestPlan
from probes.routers.matching.arrival import unseen_hops, why_doubtful

_SHORT_PATH = 3  # routers; middleboxes sit in a site or its carrier's edge


def same_receiver(
    ours: Side,
    theirs: Side,
    steps: Sequence[Relation],
    test_plan: AliasTestPlan | None,
    uplinks: Collection[OtherUplink],
) -> Sameness:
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
    # A receiver's two uplinks may be far from each other, and the path to one far shorter.
    if any(
        (one.source, one.trace.destination, _last_hop(one), _last_hop(other)) in uplinks
        for one, other in (sides, sides[::-1])
    ):
        return Sameness.SAME
    shorter, longer = sorted(sides, key=lambda side: len(side.trace.hops))
    is_lopsided = len(shorter.trace.hops) <= min(_SHORT_PATH, len(longer.trace.hops) - 2)
    far = []
    if test_plan and enter_apart:
        for side in sides:
            test_plan.ask_who_answers(side)
        far = [
            _to_last_hop(one, other, 2, test_plan) == HopTestOutcome.ASTRAY
            for one, other in (sides, sides[::-1])
        ]
    if sum(far) == 1 or (is_lopsided and any(far)):
        return Sameness.STAND_IN
    if is_lopsided and not (test_plan and _to_last_hop(shorter, longer, 1, test_plan) in REACHED):
        return Sameness.UNPROVEN
    starts = {side.trace.initial_ttl for side in sides} - {None}
    if not (any(far) or (enter_apart and len(starts) == 2)):
        return Sameness.SAME
    return Sameness.ANYCAST if len(shorter.trace.hops) > _SHORT_PATH else Sameness.TWO_NEARBY


def _last_hop(side: Side) -> str | None:
    return side.trace.hops[-1].address if side.trace.hops else None


def _to_last_hop(side: Side, other: Side, beyond: int, test_plan: AliasTestPlan) -> HopTestOutcome | None:
    """How a probe to the other's last hop fares, this many hops beyond the receiver.

    Revealed routers count, since a probe to a router may cross them in the open.
    """
    last = _last_hop(other)
    if last is None or parse(last) is None:
        return None
    result = test_plan.result(HopTest(side.source, last, len(side.trace.hops) + 1 + beyond, last, None))
    if result and result.verdict is HopTestOutcome.ELSEWHERE and not result.doubts:
        return HopTestOutcome.LEVEL  # reached sooner still
    return result and result.verdict
