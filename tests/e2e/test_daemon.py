"""`monitord run` on real packets."""

import json
import os
import random
import re
import signal
import socket
import time
from pathlib import Path

import pytest

from monitord.lab.kernel import KernelLab
from tests.support import unprivileged
from tests.support.backbones import real_backbone
from tests.support.daemon import RunningDaemon, assert_true_joins, monitord, write_config
from tests.support.fleet import wait_until
from tests.support.lab.truth import Truth
from tests.support.networks import move_join, two_sites
from tests.support.reroutes import reroutes
from tests.support.rounds import moved_pairs, settings_for

pytestmark = [pytest.mark.lab, pytest.mark.needs("nft")]
ALL_PAIRS = [("b", "r1"), ("b", "r2"), ("b", "r3")]
NOTE_FLOWS = """table inet wedge {
  set flows { type inet_service . inet_service; flags dynamic; }
  chain input { type filter hook input priority 0; meta l4proto udp add @flows { udp sport . udp dport }; }
}"""
DROP_NOTED_FLOWS = """flush chain inet wedge input
add rule inet wedge input udp sport . udp dport @flows drop"""


@pytest.fixture
def lab():
    with KernelLab(two_sites()) as lab:
        yield lab


def reroute(lab, moved=True):
    move_join(lab.scenario, moved)
    lab.sync()


def test_reroutes_on_a_backbone_raise_the_counters_of_exactly_the_moved_pairs(tmp_path):
    expected = {}
    with (
        KernelLab(real_backbone("Surfnet", sources=3, receivers=32, seed=1)) as lab,
        RunningDaemon(tmp_path, settings_for(lab, probe={"rate": 5000}, confirm_rounds=3)) as daemon,
    ):
        for before, after in reroutes(lab, 4, seed=2):
            expected |= {pair: expected.get(pair, 0) + 1 for pair in moved_pairs(before, after)}
            daemon.wait_rounds(4)
            assert daemon.changes() == expected
            assert_true_joins(daemon.topology(), lab)
        assert expected
        listed = json.loads(monitord("events", "-c", daemon.config, "--json").stdout)["events"]
        assert listed == daemon.events()
        assert f"incident {listed[0]['incident']}: " in daemon.log
        assert "moved" in monitord("events", "-c", daemon.config, "--since", "1h").stdout
        assert json.loads(monitord("export", "-c", daemon.config, "-f", "json").stdout)["nodes"]
        assert daemon.stop() == 0


def test_loss_rate_limits_and_ecmp_raise_no_alarm(tmp_path):
    with KernelLab(real_backbone("Geant2012", sources=3, receivers=8, seed=1, noisy=True)) as lab:
        settings = settings_for(lab, probe={"timeout": 0.1}, deadline=9, refresh_rounds=3)
        with RunningDaemon(tmp_path, settings) as daemon:
            for _ in range(3):  # such loss is a trouble, whose bursts double the length of each round
                daemon.wait_rounds(3)  # and the one that is under way
                assert daemon.changes() == daemon.changes("monitord_merge_changes_total") == {}
            assert daemon.metric("monitord_tree_changes_total") == {(): 0}
            assert sum(join["status"] != "unknown" for join in daemon.topology()["joins"]) == len(
                Truth(lab).joins()
            )


def test_a_firewall_that_wedges_one_flow_is_worked_around_with_no_change(tmp_path, lab):
    settings = settings_for(lab, probe={"protocol": "udp", "timeout": 0.1})
    with RunningDaemon(tmp_path, settings) as daemon:
        lab.nft("r1", NOTE_FLOWS)
        daemon.wait_rounds(1)

        def reachable():
            return daemon.metric("monitord_receiver_reachable", "source", "receiver")["b", "r1"]

        def lost():
            return daemon.metric("monitord_path_lost_probes_total", "source", "receiver")["b", "r1"]

        before = lost()
        lab.nft("r1", DROP_NOTED_FLOWS)
        # It is unreachable for only two rounds, which a stalled test may miss. The counter keeps them.
        wait_until(lambda: not reachable() or lost() >= before + 2, "the flow to be wedged")
        wait_until(reachable, "a fresh flow")
        daemon.wait_rounds(3)
        assert daemon.changes() == {}
        assert_true_joins(daemon.topology(), lab)


def test_reloads(tmp_path, lab):
    addresses, listed = lab.scenario.receivers, tmp_path / "receivers.txt"
    listed.write_text(f"{addresses['r1']}\n")

    def receivers():
        return {receiver for (receiver,) in daemon.metric("monitord_join_changes_total", "receiver")}

    def reloaded():
        return daemon.metric("monitord_config_last_reload_successful")[()]

    with RunningDaemon(tmp_path, settings_for(lab, receivers=[], receiver_files=[listed.name])) as daemon:
        listed.write_text(f"{addresses['r2']}\n{addresses['r3']}\n")
        wait_until(lambda: receivers() == {addresses["r2"], addresses["r3"]}, "the list file to be read")
        write_config(tmp_path, daemon.settings | {"intervall": 1})
        wait_until(lambda: not reloaded(), "the bad file to be noticed")
        wait_until(lambda: re.search("keeping the old config.*interval", daemon.log), "the reason in the log")
        daemon.wait_rounds(1)
        daemon.reconfigure()
        reloads = daemon.log.count("reloaded")
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: daemon.log.count("reloaded") > reloads, "SIGHUP to reload")
        daemon.wait_rounds(3)
        assert reloaded() == 1
        assert (daemon.changes(), daemon.metric("monitord_tree_changes_total")) == ({}, {(): 0})
        second = monitord("run", "-c", daemon.config, status=1)
        assert "another monitord is using it" in second.stderr


def test_a_name_with_a_new_address_is_a_new_baseline(tmp_path, lab):
    hosts, other = tmp_path / "hosts", lab.scenario.segment_between("a2", "a1").addresses["a2"]
    hosts.write_text(f"{lab.scenario.receivers['r1']} shop.test\n")
    with_hosts = ["unshare", "--mount", "sh", "-c", 'mount --bind "$0" /etc/hosts && exec "$@"', hosts]
    with RunningDaemon(
        tmp_path, settings_for(lab, receivers=["shop.test"], resolve_interval=1), prefix=with_hosts
    ) as daemon:
        before = daemon.topology()["joins"][0]["router"]
        hosts.write_text(f"{other} shop.test\n")
        wait_until(lambda: daemon.topology()["receivers"][0]["address"] == other, "the new address")
        hosts.write_text("")
        wait_until(lambda: daemon.metric("monitord_receiver_resolved") == {(): 0}, "the look-up to fail")
        daemon.wait_rounds(3)
        assert daemon.topology()["receivers"][0]["address"] == other
        assert daemon.topology()["joins"][0]["router"] not in ([], before)
        assert daemon.changes() == {}


def test_fifty_kills_lose_and_double_nothing(tmp_path, lab):
    chance, counted, moves = random.Random(1), {}, 0
    with RunningDaemon(tmp_path, settings_for(lab, interval=0.1)) as daemon:
        for life in range(50):
            all_counted = dict.fromkeys(ALL_PAIRS * bool(moves), moves)
            if 0 < moves <= life // 10:  # on a slow machine, few lives are long enough for a round
                wait_until(lambda wanted=all_counted: daemon.changes() == wanted, "the last move")
                counted = all_counted
            # Only a confirmed move may be undone, or it would rightly go unreported.
            if counted == all_counted:
                moves += 1
                reroute(lab, moves % 2)
            time.sleep(chance.uniform(0, 0.15))
            daemon.kill()
            daemon.start()
            now = daemon.changes()
            assert all(counted.get(pair, 0) <= now.get(pair, 0) <= moves for pair in ALL_PAIRS), life
            time.sleep(chance.uniform(0, 0.1))
            counted = daemon.changes()
        daemon.wait_rounds(3)
        assert moves >= 5
        assert daemon.changes() == dict.fromkeys(ALL_PAIRS, moves)
        events = daemon.events()
    assert [event["id"] for event in events] == list(range(1, 3 * moves + 1))
    for receiver in lab.scenario.receivers:
        growth = [event["shared"] for event in events if event["receiver"] == receiver]
        assert growth == (["grew", "shrank"] * moves)[:moves]


def test_systemd_is_told_of_readiness_progress_reloads_and_the_stop(tmp_path, lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        address = f"monitord-test-{os.getpid()}"
        manager.bind("\0" + address)
        manager.settimeout(30)

        def expect(field):
            assert any(field in manager.recv(4096).decode() for _ in range(500))

        environment = os.environ | {"NOTIFY_SOCKET": "@" + address, "WATCHDOG_USEC": "400000"}
        with RunningDaemon(tmp_path, settings_for(lab), env=environment) as daemon:
            for field in ("READY=1", "WATCHDOG=1", "STATUS=Round", "WATCHDOG=1"):
                expect(field)
            daemon.process.send_signal(signal.SIGHUP)
            expect("RELOADING=1")
            expect("READY=1")
            daemon.process.terminate()
            expect("STOPPING=1")
            assert daemon.process.wait(30) == 0


@pytest.mark.root
@pytest.mark.needs("setpriv")
@pytest.mark.parametrize(("capability", "protocol"), [("net_raw", "icmp"), ("", "udp")])
def test_as_a_user_other_than_root(tmp_path, capability, protocol):
    network = two_sites()
    network.source("a", "a1", host="office")
    network.source("b", "b1", host="office")
    with KernelLab(network) as lab:
        as_nobody = unprivileged.prefix(lab.netns("office"), tmp_path, capability)
        sources = [{"name": "a"}, {"name": "b", "interface": "eth1"}]
        settings = settings_for(
            lab, sources=sources, listen=f"{lab.attach('office')}:0", probe={"protocol": protocol}
        )
        with RunningDaemon(tmp_path, settings, prefix=as_nobody) as daemon:
            status = Path(f"/proc/{daemon.process.pid}/status").read_text()
            assert "Uid:\t65534" in status
            assert f"CapEff:\t{0x2000 if capability else 0:016x}" in status
            assert_true_joins(daemon.topology(), lab)
            reroute(lab)
            wait_until(lambda: daemon.changes() == dict.fromkeys(ALL_PAIRS, 1), "the change")
            assert daemon.metric("monitord_state_last_write_successful") == {(): 1}


def test_the_first_topology_is_served_while_a_silent_hop_has_its_timeout(tmp_path):
    network = two_sites()
    network.node("b2").silent = True
    with KernelLab(network) as lab:
        daemon = RunningDaemon(tmp_path, settings_for(lab, probe={"timeout": 60}))
        try:
            daemon.start()
            wait_until(lambda: daemon.status("/api/v1/topology") == 200, "a topology")
            topology = daemon.topology()
            assert (topology["provisional"], len(topology["joins"])) == (True, 3)
            assert daemon.status("/-/ready") == 503
            assert "monitord_join_info{" not in daemon.get("/metrics")
        finally:
            daemon.kill()
