"""`monitord once`, `explain` and `export` on real packets."""

import json

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from tests.support.backbones import real_backbone
from tests.support.daemon import assert_true_joins, monitord, write_config
from tests.support.lab.truth import Truth
from tests.support.networks import owner, two_sites
from tests.support.rounds import one_round, score, settings_for

pytestmark = [pytest.mark.lab, pytest.mark.needs("nft")]


def once(folder, settings):
    return json.loads(monitord("once", "-c", write_config(folder, settings), "--json").stdout)


@pytest.mark.parametrize("name", ["TataNld", "Surfnet", "Geant2012"])
def test_every_join_on_a_real_backbone_is_the_true_one(tmp_path, name):
    with KernelLab(real_backbone(name, sources=2, receivers=32, seed=1)) as lab:
        document = once(tmp_path, settings_for(lab, state_dir="state"))
        assert_true_joins(document, lab)
    assert document["cost"]["quartets"] == 31
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL])
def test_each_protocol_and_family(tmp_path, pool):
    with KernelLab(real_backbone("Geant2012", sources=2, receivers=32, seed=2, pool=pool)) as lab:
        for protocol in ("icmp", "udp", "tcp"):
            assert_true_joins(
                once(tmp_path, settings_for(lab, probe={"protocol": protocol, "rate": 5000})), lab
            )


def test_a_hard_network():
    with KernelLab(real_backbone("Dfn", sources=4, receivers=32, seed=2, hard=True)) as lab:
        tally = score(one_round(lab, probe={"rate": 5000, "timeout": 0.2}).topology, Truth(lab))
    assert tally["exact"] >= 0.75 * tally["joins"]
    assert tally["bounded"] and not tally["wrong"]


@pytest.mark.parametrize("selector", ["interface", "source_address", "fwmark"])
def test_one_machine_with_two_uplinks(tmp_path, selector):
    network = two_sites()
    network.source("a", "a1", host="office")
    network.source("b", "b1", host="office")
    with KernelLab(network) as lab:
        second = {
            "interface": "eth1",
            "source_address": network.segment_between("office", "b1").addresses["office"],
            "fwmark": 2,
        }
        sources = [{"name": "a"}, {"name": "b", selector: second[selector]}]
        config = write_config(tmp_path, settings_for(lab, sources=sources))
        assert_true_joins(json.loads(lab.run("office", "monitord", "once", "-c", str(config), "--json")), lab)


def test_branch_offices_behind_real_nat(tmp_path):
    network = Scenario()
    network.chain("join", "last")
    network.branch_office("a", "join")
    network.branch_office("b", "join")
    network.receiver("r1", "last")
    with KernelLab(network) as lab:
        assert_true_joins(once(tmp_path, settings_for(lab)), lab)


def test_a_dead_receiver_a_bad_name_and_a_failed_source_hold_up_nothing_else(tmp_path):
    network = two_sites()
    network.node("r2").silent = True
    with KernelLab(network) as lab:
        settings = settings_for(lab, probe={"timeout": 0.2})
        settings["sources"].append(lab.source_config("b") | {"name": "gone", "interface": "wwan9"})
        settings["receivers"].append("no-such-host.invalid")
        joins = {(each["source"], each["receiver"]): each for each in once(tmp_path, settings)["joins"]}
        settings["sources"].reverse()
        failed = monitord("once", "-c", write_config(tmp_path, settings), status=1)
    assert len(joins) == 8
    assert {owner(network, joins["b", name]["router"]) for name in network.receivers} == {"join"}
    assert "cannot resolve no-such-host.invalid" in joins["b", "no-such-host.invalid"]["reason"]
    assert (joins["gone", "r1"]["status"], joins["gone", "r1"]["link"]) == ("unknown", None)
    assert "wwan9" in joins["gone", "r1"]["reason"]
    assert "the primary, gone, is down" in failed.stderr


def test_per_packet_balancing_in_the_kernel(tmp_path):
    network = two_sites()
    network.chain("join", "detour", "left", cost=5)
    with KernelLab(network) as lab:
        detour = network.segment_between("join", "detour").addresses["detour"]
        lab.run(
            "join",
            "ip",
            "-batch",
            "-",
            text=f"route add default via {detour} table 9\nrule add fwmark 1 table 9\n",
        )
        network.pin("detour", "r1", "left")
        lab.sync()
        rule = f"ip daddr {network.receivers['r1']} meta mark set numgen inc mod 2"
        lab.nft(
            "join",
            f"table ip spray {{ chain pre {{ type filter hook prerouting priority -150; {rule}; }}; }}",
        )
        joins = once(tmp_path, settings_for(lab, probe={"timeout": 0.2}))["joins"]
    assert ["per-packet-balancing" in join["violations"] for join in joins] == [True, False, False]


def test_the_readable_output_explain_and_export(tmp_path):
    network = two_sites()
    name = "[red]<b>hub"
    with KernelLab(network) as lab:
        settings = settings_for(lab, routers={name: network.segment_between("a2", "join").addresses["join"]})
        config = write_config(tmp_path, settings | {"state_dir": "state"})
        shown = monitord("once", "-c", config, "--verbose").stdout
        explained = monitord("explain", "-c", config, "b", "r1").stdout
        graph = monitord("export", "-c", config, "--format", "dot").stdout
        monitord("export", "-c", config, "--format", "tree", "-o", tmp_path / "tree.json")
        pinned = once(tmp_path, settings | {"tree_file": "tree.json"})
        assert_true_joins(pinned, lab)
    assert f"◆ b joins at {name}" in shown
    assert "3 joins: 3 exact, 0 bounded, 0 unknown. 2 quartets" in shown
    assert all(text in explained for text in (f"b joins a at {name}", "subnet-mate", "(r1, r2): type 1"))
    assert "The algorithm chose this link" in explained
    assert "overruled the algorithm for 0 of b's 3 joins" in explained
    assert graph.startswith("digraph")
    assert pinned["tree"] == json.loads((tmp_path / "tree.json").read_text())["tree"]
