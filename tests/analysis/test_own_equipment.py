"""Two lines behind the operator's own firewall are judged beyond it."""

import pytest

from monitord.cli.without_config import announced_plan
from monitord.lab.scenario import Scenario
from monitord.lab.simulator import Simulator
from monitord.model.errors import InputError
from monitord.views.names import Names
from monitord.views.verdicts import perhaps_own, verdict_documents
from tests.support.networks import owner
from tests.support.rounds import one_round

DIVERSE = [{"name": "diverse", "sources": ["a", "b"], "share_no": "router"}]


def office(b_goes_by):
    network = Scenario()
    network.chain("firewall", "a1", "a2", "edge")
    network.chain("firewall", "b1", "b2", "edge")
    network.link("b1", "a2", cost=5)
    for name in "ab":
        network.source(name, "firewall")
    network.receiver("shop", "edge")
    network.pin("firewall", "shop", "a1", source="a")
    network.pin("firewall", "shop", "b1", source="b")
    network.pin("b1", "shop", b_goes_by, source="b")
    return network


def measured(network, own):
    routers = {name: sorted(network.addresses_of(name)) for name in ("firewall", "a2")}
    report = one_round(Simulator(network), routers=routers, own=own, expectations=DIVERSE)
    return report, verdict_documents(report, Names(routers))[0]


def test_without_own_the_firewall_is_what_they_share():
    network = office("b2")
    report, verdict = measured(network, [])
    assert "share the router firewall" in verdict["summary"]
    assert report.outcomes[0].broken is True
    assert owner(network, perhaps_own(report.topology)) == "firewall"


@pytest.mark.parametrize(("b_goes_by", "standing"), [("b2", "apart"), ("a2", "shared")])
def test_the_verdict_starts_beyond_it_and_it_stays_a_point_of_failure(b_goes_by, standing):
    network = office(b_goes_by)
    report, verdict = measured(network, ["firewall"])
    assert (verdict["standing"], report.outcomes[0].broken) == (standing, standing == "shared")
    assert verdict["summary"].startswith("Beyond your own firewall")
    assert ("the router a2" in verdict["summary"]) == (standing == "shared")
    assert perhaps_own(report.topology) == []
    assert owner(network, report.topology.points_of_failure["shop"].routers[0].addresses) == "firewall"


@pytest.mark.parametrize(
    ("own", "cure"),
    [("firewall", "it takes an address"), ("10.0.0.0/99", "a prefix"), ("AS64500", "--asn-database")],
)
def test_a_bad_own_is_refused_before_anything_is_sent(own, cure):
    with pytest.raises(InputError, match=f"--own: .*{cure}"):
        announced_plan(["127.0.0.1"], None, False, None, None, [own])
