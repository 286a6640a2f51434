"""`monitord run` on an Internet of real BGP, while a change of policy costs a site its redundancy."""

import re
from typing import NamedTuple

import pytest

from monitord.lab.internet.lab import InternetLab
from monitord.lab.internet.world import (
    PART_AGAIN,
    SHOP_RECEIVER,
    STAY_TOGETHER,
    TRANSIT_ROUTER,
    UPLINKS,
    small_internet,
)
from monitord.lab.truth import Truth
from tests.support.daemon import RunningDaemon
from tests.support.networks import owner
from tests.support.rounds import settings_for

pytestmark = [pytest.mark.lab, pytest.mark.needs("bird", "setpriv")]
ROUNDS_TO_CONFIRM = 4  # confirm_rounds + 2
PAIR = ("lte", SHOP_RECEIVER)


@pytest.fixture(scope="module")
def lab():
    with InternetLab(small_internet(seed=1, receivers=14)) as lab:
        yield lab


class Report(NamedTuple):
    """What the daemon says about the two uplinks' paths to the shop."""

    expectation: dict
    metric: float | None
    join: dict
    events: list[dict]

    def says(self, *, broken):
        return self.expectation["broken"] is broken and self.metric == broken


def report(daemon):
    def about_the_pair(entries):
        return [each for each in entries if (each["source"], each["receiver"]) == PAIR]

    document = daemon.topology()
    (expectation,), (join,) = document["expectations"], about_the_pair(document["joins"])
    metric = daemon.metric("monitord_expectation_broken", "expectation", "receiver")
    return Report(expectation, metric.get(("diverse", SHOP_RECEIVER)), join, about_the_pair(daemon.events()))


def report_when(daemon, condition):
    """The first report that meets the condition, or the one after the rounds that a change may take."""
    for _ in range(ROUNDS_TO_CONFIRM):
        if condition(found := report(daemon)):
            return found
        daemon.wait_rounds(1)  # which ends the round under way as well
    return report(daemon)


@pytest.mark.parametrize(
    ("change", "kind", "joining_router"),
    [
        pytest.param(STAY_TOGETHER, "join", TRANSIT_ROUTER, id="stay-together"),
        pytest.param(PART_AGAIN, "sharing", "shop-core", id="part-again"),
    ],
)
def test_uplinks_behind_one_transit_router_break_the_expectation(tmp_path, lab, change, kind, joining_router):
    expectation = {
        "name": "diverse",
        "sources": UPLINKS,
        "receivers": [SHOP_RECEIVER],
        "max_shared_hops": len(Truth(lab).shared_routers(*PAIR)),
    }
    settings = settings_for(lab, interval=1, probe={"rate": 5000, "timeout": 0.1}, expectations=[expectation])
    with RunningDaemon(tmp_path, settings) as daemon:
        daemon.wait_rounds(2)  # a change is told only against a confirmed baseline
        before = report(daemon)
        assert before.says(broken=False) and not before.events, before
        lab.apply(change)
        try:
            during = report_when(daemon, lambda found: found.says(broken=True) and found.events)
        finally:
            lab.undo(change)
        after = report_when(daemon, lambda found: found.says(broken=False))

    assert after.says(broken=False), after
    assert owner(lab.scenario, during.join["router"]) == joining_router
    assert during.says(broken=True), during
    assert [(event["kind"], event["shared"]) for event in during.events] == [(kind, "grew")]
    addresses = lab.scenario.addresses_of(TRANSIT_ROUTER)
    assert addresses & set(re.findall(r"\d+(?:\.\d+){3}", during.expectation["detail"])), during.expectation
    (shared,) = (each for each in during.join["shared_routers"] if addresses & set(each["router"]))
    assert set(shared["router"]) <= addresses
    assert (shared["ttl"], shared["other_ttl"], shared["certain"]) == (3, 3, True)
