"""Balanced paths on real packets, through the command and from each kind of source."""

import json

import pytest

from monitord.lab.kernel import KernelLab
from tests.support import unprivileged
from tests.support.daemon import RunningDaemon, monitord, write_config
from tests.support.fleet import LabAgent, LabScamper, wait_until
from tests.support.networks import owner, two_branches
from tests.support.rounds import settings_for

pytestmark = [pytest.mark.lab, pytest.mark.needs("nft")]
AUTO = {"flows": "auto", "confidence": 0.9999, "timeout": 0.5}


@pytest.fixture
def lab():
    with KernelLab(two_branches(balances_by_port=True)) as lab:
        yield lab


def assert_both_branches_are_found(document, lab):
    def names(routers):
        return {owner(lab.scenario, each) for each in routers}

    assert [(each["source"], each["receiver"]) for each in document["balanced_paths"]] == [
        ("b", "r1"),
        ("b", "r2"),
    ]
    for path in document["balanced_paths"]:
        assert names(path["every_flow"]) == {"b1", "fork", "mid", "edge"}
        assert names(path["some_flows"]) == {"upper", "core", "lower", "lower2"}
    for join in document["joins"]:
        shared = {owner(lab.scenario, each["router"]): each["every_flow"] for each in join["shared_routers"]}
        assert (join["flows"], shared) == ("all", {"core": False, "mid": True, "edge": True})
        assert names(document["single_points_of_failure"][join["receiver"]]) == {"mid", "edge"}


def once(folder, settings):
    return json.loads(monitord("once", "--json", "-c", write_config(folder, settings)).stdout)


def test_from_an_agent(tmp_path, lab):
    sources = [lab.source_config("a"), LabAgent(lab, "b", tmp_path).start().source_config]
    assert_both_branches_are_found(once(tmp_path, settings_for(lab, sources=sources, probe=AUTO)), lab)


@pytest.mark.root
@pytest.mark.needs("scamper")
def test_through_scamper(tmp_path, lab):
    with LabScamper(lab, "b", remote=False) as scamper:
        sources = [lab.source_config("a"), scamper.source_config]
        assert_both_branches_are_found(once(tmp_path, settings_for(lab, sources=sources, probe=AUTO)), lab)


@pytest.mark.root
@pytest.mark.needs("setpriv")
def test_without_privileges(tmp_path):
    network = two_branches(balances_by_port=True)
    for name in ("a", "b"):
        network.source(name, f"{name}1", host="office")
    with KernelLab(network) as lab:
        as_nobody = unprivileged.prefix(lab.netns("office"), tmp_path)
        sources = [{"name": "a"}, {"name": "b", "interface": "eth1"}]
        settings = settings_for(lab, sources=sources, listen=f"{lab.attach('office')}:0", probe=AUTO)
        with RunningDaemon(tmp_path, settings, prefix=as_nobody) as daemon:
            assert_both_branches_are_found(daemon.topology(), lab)


def test_a_nat_that_picks_new_ports_invents_no_move_and_hides_none(tmp_path):
    network = two_branches(balances_by_port=True)
    del network.sources["b"]
    network.branch_office("lte", "b1", shuffles_ports=True)
    with (
        KernelLab(network) as lab,
        RunningDaemon(tmp_path, settings_for(lab, probe={"protocol": "udp", "rate": 5000})) as daemon,
    ):
        for _ in range(14):
            lab.reshuffle("lte")
            daemon.wait_rounds(2)
        assert daemon.events() == []
        assert daemon.topology()["balanced_paths"]
        network.set_cost("b1", "fork", 50)
        lab.sync()
        wait_until(lambda: daemon.changes() == {("lte", "r1"): 1, ("lte", "r2"): 1}, "the move")
