"""The daemon with remote sources, each in a namespace of its own."""

import signal

import pytest

from monitord.lab.kernel import KernelLab
from tests.support.backbones import real_backbone
from tests.support.daemon import RunningDaemon, assert_true_joins
from tests.support.fleet import LabAgent, LabScamper, cut_off, reconnect, wait_until
from tests.support.lab.truth import Truth
from tests.support.reroutes import reroutes
from tests.support.rounds import moved_pairs, settings_for

pytestmark = [pytest.mark.lab, pytest.mark.needs("nft")]


def start_agents(lab, folder, names):
    agents = [LabAgent(lab, name, folder).start(wait=False) for name in names]
    return [agent.wait() for agent in agents]


def test_a_fleet_of_agents_through_kills_partitions_and_a_reload(tmp_path):
    network = real_backbone("Dfn", sources=5, receivers=24, seed=4)
    with KernelLab(network) as lab:
        agents = start_agents(lab, tmp_path, network.sources)
        fifth = network.sources.pop("s4")
        # Rounds follow each other at once, so that each mishap falls in the middle of one.
        settings = settings_for(
            lab, sources=[each.source_config for each in agents[:4]], interval=0.1, probe={"timeout": 0.3}
        )

        def down():
            return {
                source for (source,), up in daemon.metric("monitord_source_up", "source").items() if not up
            }

        def stale_sources():
            return {join["source"] for join in daemon.topology()["joins"] if join["stale"]}

        def outage(name, begin, end, stale):
            begin()
            wait_until(lambda: down() == {name}, f"{name} to be down")
            daemon.wait_rounds(2)
            # On a busy machine another agent may be left behind for a round, and is stale until then.
            wait_until(lambda: stale_sources() == stale, f"only {stale} to be stale")
            end()
            wait_until(lambda: not down(), f"{name} to be back")

        with RunningDaemon(tmp_path, settings) as daemon:
            assert_true_joins(daemon.topology(), lab)
            assert {join["first_merge"]["with"] for join in daemon.topology()["joins"]} > {"s0"}
            outage("s1", agents[1].kill, agents[1].start, {"s1"})
            outage("s2", lambda: cut_off(lab, "s2"), lambda: reconnect(lab, "s2"), {"s2"})
            freeze = agents[3].process.send_signal
            outage("s3", lambda: freeze(signal.SIGSTOP), lambda: freeze(signal.SIGCONT), {"s3"})
            outage("s0", agents[0].kill, agents[0].start, {"s1", "s2", "s3"})
            network.sources["s4"] = fifth
            daemon.reconfigure(sources=[each.source_config for each in agents], confirm_rounds=4)
            daemon.wait_rounds(4)
            assert_true_joins(daemon.topology(), lab)
            assert daemon.events() == []
            assert daemon.changes() == daemon.changes("monitord_merge_changes_total") == {}

            before, after = next(reroutes(lab, 1, seed=3))
            daemon.wait_rounds(6)
            assert daemon.changes() == dict.fromkeys(moved_pairs(before, after), 1) != {}
            merges = {
                pair
                for pair in before.joins()
                if before.first_merge(*pair)[1].router != after.first_merge(*pair)[1].router
            }
            assert daemon.changes("monitord_merge_changes_total") == dict.fromkeys(merges, 1)
            published = daemon.log + daemon.get("/metrics") + daemon.get("/api/v1/topology")
            assert not any(agent.token in published for agent in agents)


@pytest.mark.root
@pytest.mark.needs("scamper", "sc_remoted")
def test_one_source_driven_through_sc_remoted(tmp_path):
    with (
        KernelLab(real_backbone("Dfn", sources=4, receivers=24, seed=4)) as lab,
        LabScamper(lab, "s2", remote=True) as scamper,
    ):
        sources = [each.source_config for each in start_agents(lab, tmp_path, ["s0", "s1", "s3"])]
        sources.insert(2, scamper.source_config)
        with RunningDaemon(tmp_path, settings_for(lab, sources=sources)) as daemon:
            assert_true_joins(daemon.topology(), lab)
            assert len(Truth(lab).joins()) == 72
