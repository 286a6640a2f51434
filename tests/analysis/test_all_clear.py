"""An all-clear needs proof. In these networks the paths truly share core, mid and edge."""

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL
from monitord.lab.simulator import Simulator
from monitord.views.document import topology_document
from monitord.views.names import Names
from monitord.views.series import series_text
from probes.model import Protocol
from tests.support.networks import meet_and_part, owner, two_uplinks
from tests.support.rounds import config_for, in_virtual_time, monitoring, one_round, rounds

BROKEN = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 2}]
# What a router is made to do, the protocol that is probed with, and the words that name the cause.
FAULTS = {
    "firewall": ("refuses_forwarding", True, "udp", "refuses to pass on"),
    "ttl": ("rewrites_ttl", True, "icmp", "travelled"),
    "tcp proxy": ("proxies", frozenset([Protocol.TCP]), "tcp", "in the receiver's name"),
    "icmp proxy": ("proxies", frozenset([Protocol.ICMP]), "icmp", "in the receiver's name"),
}
PLACES = [(fault, router) for fault in FAULTS for router in ("b1", "b4", "b2", "core", "mid")]


def break_it(network, fault, router):
    habit, value, protocol, _ = FAULTS[fault]
    setattr(network.node(router), habit, value)
    return {"protocol": protocol}


def assert_no_all_clear(report, cause):
    document = topology_document(report, Names())
    for join in document["joins"]:
        assert join["shared_hops_range"] is None or join["shared_hops_range"][1] == 255
        assert cause in join["reason"]
    assert False not in [each["broken"] for each in document["expectations"]]
    assert document["more_points_of_failure_possible"] == ["r1", "r2"]
    assert all(document["single_points_of_failure"].values())
    return document["joins"][0]


@pytest.mark.parametrize(("fault", "router"), PLACES)
def test_a_path_that_is_cut_short_gives_no_all_clear(fault, router):
    network = two_uplinks()
    probe = break_it(network, fault, router)
    join = assert_no_all_clear(
        one_round(Simulator(network), probe=probe, expectations=BROKEN), FAULTS[fault][3]
    )
    if (fault, router) != ("ttl", "mid"):  # a single missing hop is no proof of a fault either
        assert join["status"] != "exact" and "cut-short" in join["violations"]


@pytest.mark.lab
@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL])
@pytest.mark.parametrize("fault", FAULTS)
def test_nor_does_it_on_real_packets(fault, pool):
    network = two_uplinks(pool)
    probe = break_it(network, fault, "b4") | {"timeout": 0.3}
    with KernelLab(network) as lab:
        join = assert_no_all_clear(one_round(lab, probe=probe, expectations=BROKEN), FAULTS[fault][3])
    assert "cut-short" in join["violations"]


@pytest.mark.lab
@pytest.mark.parametrize(
    ("chain", "rule"),
    [("prerouting", "icmp type echo-request drop"), ("output", "icmp type time-exceeded drop")],
)
def test_a_proxy_that_leaves_the_second_opinion_unanswered_gives_none(chain, rule):
    network = two_uplinks()
    probe = break_it(network, "tcp proxy", "mid") | {"timeout": 0.1}
    with KernelLab(network) as lab:
        lab.nft("mid", f"table ip mute {{ chain mute {{ type filter hook {chain} priority 0; {rule}; }}; }}")
        assert_no_all_clear(one_round(lab, probe=probe, expectations=BROKEN), "in the receiver's name")


def test_a_proxy_on_each_uplink_is_not_taken_for_anycast():
    network = two_uplinks()
    network.set_cost("b1", "w1", 50)
    network.node("w1").proxies = network.node("b3").proxies = frozenset(Protocol)
    assert_no_all_clear(one_round(Simulator(network), expectations=BROKEN), "may be a proxy")


@pytest.mark.parametrize("router", ["core", "mid"])
def test_a_silent_router_that_rewrites_the_ttl_gives_none(router):
    network = two_uplinks()
    network.node(router).rewrites_ttl = network.node(router).silent = True
    assert_no_all_clear(one_round(Simulator(network), expectations=BROKEN), "silent end")


@pytest.mark.parametrize("silent", [["w1"], ["w1", "w2"]])
def test_silent_routers_above_the_join_may_be_shared(silent):
    network = meet_and_part(two_uplinks())
    for name in silent:
        network.node(name).silent = True
    report = one_round(Simulator(network), expectations=[BROKEN[0] | {"max_shared_hops": 4}])
    assert report.topology.joins["b", "r1"].shared_range[1] == 5
    assert False not in [each.broken for each in report.outcomes]


@pytest.mark.lab
def test_so_may_those_whose_replies_to_one_source_are_lost():
    network = meet_and_part(two_uplinks())
    network.set_cost("w2", "b2", 1)
    network.set_cost("b1", "w1", 1)
    rule = f"ip daddr {min(network.addresses_of('b'))} icmp type time-exceeded drop"
    with KernelLab(network) as lab:
        for name in ("w1", "w2"):
            lab.nft(
                name, f"table ip mute {{ chain mute {{ type filter hook output priority 0; {rule}; }}; }}"
            )
        assert one_round(lab, probe={"timeout": 0.1}).topology.joins["b", "r1"].shared_range[1] == 5


@in_virtual_time
async def test_an_outage_on_one_uplink_leaves_the_last_known_join():
    network = two_uplinks()
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 2)
        network.node("b3").refuses_forwarding = network.node("b3").silent = True
        report, events = await rounds(monitor, 8)
    join = report.topology.joins["b", "r1"]
    assert (events, join.stale, join.shared_hops, owner(network, join.router)) == ([], True, 3, "core")


@pytest.mark.parametrize("alias_tests", [True, False])
def test_a_middlebox_that_answers_every_protocol_gives_none(alias_tests):
    network = two_uplinks()
    network.node("b3").proxies = frozenset(Protocol)
    assert_no_all_clear(
        one_round(Simulator(network), alias_tests=alias_tests, expectations=BROKEN), "receiver"
    )


@pytest.mark.parametrize(("fault", "router"), PLACES)
@in_virtual_time
async def test_a_broken_expectation_stays_broken_and_nothing_moves_meanwhile(fault, router):
    network = two_uplinks()
    async with monitoring(
        Simulator(network), probe={"protocol": FAULTS[fault][2]}, expectations=BROKEN
    ) as monitor:
        await rounds(monitor, 3)
        before = dict(vars(network.node(router)))
        break_it(network, fault, router)
        report, events = await rounds(monitor, 25)
        assert [each.broken for each in report.outcomes] == [True, True]
        assert b'monitord_expectation_broken{expectation="apart",receiver="r1"} 1' in b"".join(
            series_text(report)
        )
        assert FAULTS[fault][3] in report.topology.joins["b", "r1"].reason
        assert (("b", "r1") in report.reachable) == (fault != "firewall")
        vars(network.node(router)).update(before)
        report, later = await rounds(monitor, 8)
    assert events + later == []
    assert (report.topology.joins["b", "r1"].match.tail_range, report.tree_changes) == ((3, 3), 0)


@in_virtual_time
async def test_it_clears_on_proof_and_a_source_that_is_down_proves_nothing():
    simulator = Simulator(meet_and_part(two_uplinks()))
    expectations = [BROKEN[0] | {"max_shared_hops": 3}]
    async with monitoring(simulator, expectations=expectations) as monitor:
        standing = []
        for down, meeting in [(False, True), (True, False), (False, False), (True, False), (False, False)]:
            simulator.down = {"b"} if down else set()
            meet_and_part(simulator.scenario, meeting)
            standing.append((await rounds(monitor, 2))[0].outcomes[0].broken)
    assert standing == [True, True, False, None, False]


@in_virtual_time
async def test_an_expectation_that_is_rewritten_starts_afresh():
    simulator = Simulator(two_uplinks())
    async with monitoring(simulator, expectations=BROKEN) as monitor:
        await rounds(monitor)
        simulator.down = {"b"}
        await monitor.configure(config_for(simulator, expectations=[BROKEN[0] | {"max_shared_hops": 3}]))
        assert (await rounds(monitor))[0].outcomes[0].broken is None


def with_a_long_gap(last_router_answers):
    network = two_uplinks()
    gap = [f"quiet{number}" for number in range(9)]
    for side in ("a", "b"):
        network.chain(f"{side}1", *(side + name for name in gap), "far", cost=0.01)
    network.chain("far", "farther")
    network.receivers.clear()
    for name in ("r1", "r2"):
        network.receiver(name, "farther")
        network.node(name).ignores_probes = True
    for name, node in network.nodes.items():
        node.silent = "quiet" in name or (name.startswith("far") and not last_router_answers)
    return network


def test_a_trace_looks_past_a_long_silence():
    network = with_a_long_gap(True)
    join = assert_no_all_clear(
        one_round(Simulator(network), expectations=BROKEN), "only silence after hop 12"
    )
    assert owner(network, join["shared_routers"][-1]["router"]) == "farther"


def test_the_range_stays_open_where_the_traces_end_in_silence():
    join = assert_no_all_clear(
        one_round(Simulator(with_a_long_gap(False)), expectations=BROKEN), "only silence"
    )
    assert (join["status"], join["shared_hops_range"]) == ("bounded", [0, 255])


@pytest.mark.parametrize("protocol", ["udp", "tcp"])
@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL])
@in_virtual_time
async def test_a_receivers_own_firewall_is_the_receiver(protocol, pool):
    network = two_uplinks(pool)
    network.node("r1").refuses_probes = True
    async with monitoring(Simulator(network), probe={"protocol": protocol}) as monitor:
        report, _ = await rounds(monitor, 3)
    join = report.topology.joins["b", "r1"]
    assert (join.match.tail_range, join.stale, ("b", "r1") in report.reachable) == ((3, 3), False, True)


@in_virtual_time
async def test_a_receiver_that_refuses_udp_from_another_address_is_reached():
    network = two_uplinks()
    network.stub_receiver("loopback", "edge")
    network.node("edge").mercator = True
    async with monitoring(Simulator(network), probe={"protocol": "udp"}) as monitor:
        report, _ = await rounds(monitor, 3)
    assert report.topology.joins["b", "loopback"].match.tail_range == (2, 2)
    assert ("b", "loopback") in report.reachable


def test_a_router_that_answers_twice_raises_no_alarm():
    network = two_uplinks()
    network.node("mid").answers_twice = True
    report = one_round(Simulator(network), expectations=[BROKEN[0] | {"max_shared_hops": 3}])
    assert [each.broken for each in report.outcomes] == [False, False]
    assert owner(network, report.topology.joins["b", "r1"].router) == "core"


@in_virtual_time
async def test_redundancy_is_not_said_to_be_gained_while_the_rest_of_a_path_is_unseen():
    network = two_uplinks()
    network.link("b2", "mid", cost=2.5)
    network.node("r1").ignores_probes = True
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 3)
        network.set_cost("b2", "core", 50)
        network.node("edge").silent = True
        _, events = await rounds(monitor, 6)
    said = {each["receiver"]: (each["shared"], each["certain"]) for each in events}
    assert said == {"r1": ("same", False), "r2": ("shrank", True)}


@pytest.mark.lab
@pytest.mark.parametrize(
    ("node", "chain", "rule", "tail"),
    [
        ("r1", "input", "reject with icmp type host-unreachable", (3, 3)),
        ("core", "forward", "meta l4proto tcp reject with tcp reset; icmp type echo-request drop", (0, 255)),
    ],
)
def test_other_refusals_on_real_packets(node, chain, rule, tail):
    with KernelLab(two_uplinks()) as lab:
        lab.nft(node, f"table ip wall {{ chain wall {{ type filter hook {chain} priority 0; {rule}; }}; }}")
        join = one_round(lab, probe={"protocol": "tcp", "timeout": 0.2}).topology.joins["b", "r1"]
    least, most = join.match.tail_range
    assert tail[0] <= least <= 3 and most == tail[1]
