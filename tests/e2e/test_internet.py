"""The commands on an Internet of real BGP, while a change of policy costs a site its redundancy."""

import json
import re
import subprocess
from typing import NamedTuple

import pytest
import yaml

from probes.netns import entered
from tests.support import unprivileged
from tests.support.daemon import RunningDaemon, monitord
from tests.support.fleet import wait_until
from tests.support.lab.dns_server import CymruServer
from tests.support.lab.internet.lab import InternetLab
from tests.support.lab.internet.world import (
    PART_AGAIN,
    SHOP_RECEIVER,
    STAY_TOGETHER,
    TRANSIT_ROUTER,
    UPLINKS,
    small_internet,
)
from tests.support.lab.truth import Truth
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


@pytest.fixture
def cymru(lab):
    """The site's resolver."""
    with CymruServer(lab.internet.announcements(), lab.netns("site")) as server:
        yield server


def at_the_site(lab, *arguments):
    with entered(lab.netns("site")):
        return monitord(*arguments)


def test_compare_finds_uplinks_apart_and_then_names_the_carrier_at_which_they_cross(lab, cymru):
    command = ("compare", lab.scenario.receivers[SHOP_RECEIVER], "--json")
    before = at_the_site(lab, *command)
    assert "Team Cymru" in before.stderr and "--no-asn-lookup" in before.stderr
    (verdict,) = json.loads(before.stdout)["verdicts"]
    assert (verdict["sources"], verdict["standing"]) == (["eth0", "eth1"], "apart"), verdict
    lab.apply(PART_AGAIN)
    try:
        (verdict,) = json.loads(at_the_site(lab, *command).stdout)["verdicts"]
    finally:
        lab.undo(PART_AGAIN)
    (finding,) = verdict["findings"]
    carrier = lab.internet.system_of[TRANSIT_ROUTER]
    assert (finding["standing"], finding["network"]) == ("shared", {"asn": carrier.asn, "name": carrier.name})
    assert owner(lab.scenario, finding["router"]) == TRANSIT_ROUTER


@pytest.mark.root
def test_compare_names_the_shared_carrier_first_without_privileges(tmp_path, lab, cymru):
    nobody = unprivileged.prefix(lab.netns("site"), str(tmp_path))
    lab.apply(STAY_TOGETHER)
    try:
        command = [*nobody, "monitord", "compare", lab.scenario.receivers[SHOP_RECEIVER]]
        done = subprocess.run(command, capture_output=True, text=True, timeout=150)
    finally:
        lab.undo(STAY_TOGETHER)
    carrier = lab.internet.system_of[TRANSIT_ROUTER]
    assert done.returncode == 0, done.stderr
    assert f"eth0 and eth1 share {carrier.name} (AS {carrier.asn})" in done.stdout.splitlines()[0]


def test_the_expectation_that_init_writes_holds_until_the_uplinks_meet(tmp_path, lab, cymru):
    file = tmp_path / "written.yml"
    done = at_the_site(lab, "init", lab.scenario.receivers[SHOP_RECEIVER], "-c", file)
    assert f"monitord run -c {file}" in done.stdout
    assert "warning" not in at_the_site(lab, "check", "-c", file).stderr
    written = yaml.safe_load(file.read_text())
    (expectation,) = written["expectations"]
    assert (expectation["share_no"], expectation.get("except")) == ("network", None)

    def outcome_once(broken):
        def found():
            (outcome,) = daemon.topology()["expectations"]
            return outcome if outcome["broken"] is broken else None

        return wait_until(found, f"broken to be {broken}", pause=0.2)

    settings = written | {"interval": 1, "listen": f"{lab.attach('site')}:0"}
    prefix = ("nsenter", f"--net=/run/netns/{lab.netns('site')}")
    with RunningDaemon(tmp_path, settings, prefix=prefix) as daemon:
        outcome_once(broken=False)
        lab.apply(STAY_TOGETHER)
        try:
            outcome = outcome_once(broken=True)
            daemon.kill()
            at_the_site(lab, "init", lab.scenario.receivers[SHOP_RECEIVER], "-c", file, "--force")
        finally:
            lab.undo(STAY_TOGETHER)
    carrier = lab.internet.system_of[TRANSIT_ROUTER]
    assert carrier.name in outcome["detail"]
    assert f"- AS{carrier.asn}  # shared today: {carrier.name} (AS {carrier.asn})" in file.read_text()
