"""Whole rounds on simulated tunnels. In `merge_in_a_tunnel` the paths merge at p2, and share four routers."""

import pytest

from monitord.lab.chance import Chances
from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.sharing.observation import Observation
from monitord.sharing.routers import Routers
from monitord.store.migration import compact_json
from monitord.store.rows import decode, encode_value
from probes.model import Protocol
from probes.splicing import as_probed
from tests.support.guest_networks import CLOUD, inward_address, merge_in_a_tunnel
from tests.support.networks import owner, two_uplinks
from tests.support.rounds import in_virtual_time, monitoring, one_round, rounds

APART = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 3}]
VENDORS = ["linux", "cisco", "juniper"]


def hidden(pool=PUBLIC_POOL, vendor="cisco", **cloud):
    return merge_in_a_tunnel(pool, propagates_ttl=False, vendor=vendor, **cloud)


def path(network, report, source="a"):
    hops = report.topology.traces[source, "r"].hops
    return " ".join(dict.fromkeys(owner(network, [hop.address]) if hop.address else "*" for hop in hops))


def assert_marked(report):
    join = report.topology.joins["b", "r"]
    assert "hidden-hops" in join.violations and join.match.shared_range[1] == 255
    assert join.match.join_may_be_hidden and not join.match.is_certain
    assert [each.broken for each in report.outcomes] == [None]
    return join


class Tap(Simulator):
    def __init__(self, network, **options):
        super().__init__(network, **options)
        self.sent = []
        self.loss_of_tests = 0
        self.chances = Chances(seed=0)

    def answer(self, source, probe, now):
        self.sent.append(probe)
        is_test = probe.destination != self.scenario.receivers["r"]
        if is_test and self.chances.of_next_try(source, probe).happens(self.loss_of_tests, "lost test"):
            return None
        return super().answer(source, probe, now)


@pytest.mark.parametrize("pool", [PUBLIC_POOL, IPV6_POOL])
@pytest.mark.parametrize("one_at_a_time", [False, True])
@pytest.mark.parametrize("vendor", VENDORS)
def test_revealed_routers_show_the_merge(vendor, one_at_a_time, pool):
    network = hidden(pool, vendor, labels_own_links=one_at_a_time)
    report = one_round(Simulator(network), expectations=APART)
    join = report.topology.joins["b", "r"]
    assert path(network, report) == "a1 in p1 p2 p3 out last"
    assert (owner(network, join.router), join.match.shared_range, join.violations) == ("p2", (4, 4), ())
    assert [each.broken for each in report.outcomes] == [True]


@pytest.mark.parametrize("obstacle", ["labels", "unrouted", "no tests", "never_probe"])
@pytest.mark.parametrize("vendor", VENDORS)
def test_a_tunnel_that_cannot_be_revealed_is_marked(vendor, obstacle):
    network = hidden(vendor=vendor, reveals=obstacle != "labels")
    network.unrouted_links = obstacle == "unrouted"
    end, tap = inward_address(network, "out"), Tap(network)
    options = {"no tests": {"alias_tests": False}, "never_probe": {"never_probe": [end]}}.get(obstacle, {})
    join = assert_marked(one_round(tap, expectations=APART, **options))
    assert f"and {end}" in join.reason
    assert (end in {probe.destination for probe in tap.sent}) == (not options)


def test_a_hidden_join_may_lie_on_any_link_above():
    network = hidden(reveals=False)
    network.receiver("early", "a1")
    network.receiver("inner", "in")
    topology = one_round(Simulator(network)).topology
    assert len(topology.joins["b", "r"].candidates) == 3


def test_a_tunnel_below_the_join_leaves_the_join_certain_and_the_range_open():
    network = hidden(reveals=False)
    network.link("b1", "a1", cost=0.1)
    network.set_cost("b1", "in2", 50)
    match = one_round(Simulator(network)).topology.joins["b", "r"].match
    assert (match.is_certain, match.join_may_be_hidden, match.shared_range) == (True, False, (4, 255))


def test_only_the_echo_gives_a_short_tunnel_away():
    network = merge_in_a_tunnel()
    for name in CLOUD:
        network.node(name).cloud = None
    network.mpls(["p2", "p3", "out"], propagates_ttl=False, vendor="juniper")
    assert path(network, one_round(Simulator(network))) == "a1 in p1 p2 p3 out last"


@pytest.mark.parametrize("router", ["in", "p1", "out"])
def test_routers_that_ignore_probes_do_not_stop_a_direct_revelation(router):
    network = hidden()
    network.node(router).ignores_probes = True
    assert path(network, one_round(Simulator(network))) == "a1 in p1 p2 p3 out last"


@pytest.mark.parametrize("reveals", [True, False])
@pytest.mark.parametrize("vendor", VENDORS)
def test_a_tunnel_behind_silent_first_hops_is_found(vendor, reveals):
    network = hidden(vendor=vendor, reveals=reveals)
    for name in ("a1", "in", "b1", "in2"):
        network.node(name).silent = True
    report = one_round(Simulator(network), expectations=APART)
    if reveals:
        assert path(network, report) == "* p1 p2 p3 out last"
    else:
        assert "its silent first hop" in assert_marked(report).reason


def test_silence_after_a_known_ingress_may_be_another_tunnel():
    network = hidden()
    network.receiver("quiet", "p3")
    network.node("p3").silent = True
    join = one_round(Simulator(network)).topology.joins["b", "quiet"]
    assert join.match.shared_range[1] == 255 and "its silent last hop" in join.reason


def test_a_revelation_that_stops_half_way_is_not_taken_for_the_whole():
    network = hidden(labels_own_links=True)
    network.node("p2").silent = True
    report = one_round(Simulator(network), expectations=APART)
    assert_marked(report)
    assert path(network, report) == "a1 in out last"


def test_ends_that_answer_from_any_link_reveal_no_wrong_path():
    """Each end answers from its first link. x's leads away from the ingress, and y's is a detour to it."""
    network = Scenario()
    network.link("x", "beyond")
    network.link("y", "detour", cost=5)
    network.chain("a1", "in", "p", "x")
    network.link("p", "y", cost=2)
    network.link("in", "detour")
    network.source("a", "a1")
    network.source("b", "a1")
    network.receiver("other", "x")
    network.receiver("r", "y")
    network.mpls(["in", "p", "x", "y", "beyond", "detour"], propagates_ttl=False, pops="ultimate")
    report = one_round(Simulator(network))
    assert path(network, report) == "a1 in y"
    assert "hidden-hops" in report.topology.joins["b", "r"].violations


def with_a_long_way_back(lan=False):
    """far's replies go round by z, y and x, so they leap by three. There is no tunnel."""
    network = Scenario()
    network.chain("a1", "near")
    network.chain("b1", "near")
    direct = network.lan(["near", "far", "third"]) if lan else network.link("near", "far")
    direct.costs["far"] = 50
    network.chain("near", "x", "y", "z", "far", cost=2)
    network.link("far", "last")
    network.source("a", "a1")
    network.source("b", "b1")
    network.receiver("r", "last")
    return network


@pytest.mark.parametrize("habit", [None, "facing", "mute", "lan"])
def test_an_asymmetric_route_is_cleared_by_tests(habit):
    network = with_a_long_way_back(lan=habit == "lan")
    network.node("far").answers_facing = habit == "facing"
    network.node("near").ignores_probes = habit == "mute"
    ranges = [
        one_round(Simulator(network), alias_tests=tests).topology.joins["b", "r"].match.shared_range[1]
        for tests in (False, True)
    ]
    assert ranges == [255, 3]


def test_a_router_that_answers_from_its_way_back_reveals_nothing():
    network = with_a_long_way_back()
    network.node("far").answers_facing = True
    network.segment_between("near", "far").costs["near"] = (
        7  # z is nearer than far, so its link is reached by z
    )
    report = one_round(Simulator(network))
    assert path(network, report) == "a1 near far last"


def test_a_rewritten_ttl_after_a_revealed_tunnel_is_still_noticed():
    network = hidden()
    del network.receivers["r"]
    network.chain("last", "more", "most", "utmost")
    network.receiver("far", "utmost")
    network.node("last").rewrites_ttl = True
    join = one_round(Simulator(network)).topology.joins["b", "far"]
    assert join.violations == ("cut-short",)


def test_a_receiver_whose_replies_alone_count_the_tunnel_is_not_cut_short():
    network = hidden()
    network.node("r").initial_ttl = 255
    assert one_round(Simulator(network)).topology.joins["b", "r"].match.shared_range == (4, 4)


def test_a_tunnel_that_counts_only_for_the_last_hop_excuses_no_rewritten_ttl():
    network = hidden()
    network.chain("last", "more")
    network.receiver("far", "more")
    network.node("out").rewrites_ttl = True
    assert one_round(Simulator(network)).topology.joins["b", "far"].match.is_open


def test_a_proxy_behind_a_revealed_tunnel_is_asked_with_the_ttl_on_the_wire():
    network = hidden()
    network.node("last").proxies = frozenset([Protocol.TCP])
    join = one_round(Simulator(network), probe={"protocol": "tcp"}).topology.joins["b", "r"]
    assert "in the receiver's name" in join.reason


def test_a_tunnel_is_tested_once_for_all_receivers():
    def probes_to_the_end(receivers):
        network = hidden()
        network.receiver_lan([f"r{number}" for number in range(receivers)], "last")
        one_round(tap := Tap(network))
        return sum(probe.destination == inward_address(network, "out") for probe in tap.sent)

    assert 0 < probes_to_the_end(30) == probes_to_the_end(2)


@in_virtual_time
async def test_a_longer_path_through_the_tunnel_is_found_at_once():
    network = hidden()
    network.chain("p2", "q1", "q2", "p3", cost=2)
    network.mpls([*CLOUD, "q1", "q2"], propagates_ttl=False, vendor="cisco")
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 2)
        network.set_cost("p2", "p3", 50)
        report, _ = await rounds(monitor)
    assert path(network, report) == "a1 in p1 p2 q1 q2 p3 out last"


@pytest.mark.parametrize("vendor", VENDORS)
@in_virtual_time
async def test_repeats_under_loss_change_nothing(vendor):
    tap = Tap(hidden(vendor=vendor, labels_own_links=True))
    async with monitoring(tap, probe={"timeout": 0.1}) as monitor:
        first = (await rounds(monitor, 2))[0].topology.traces["a", "r"]
        tap.loss_of_tests = 0.5
        for _ in range(30):
            report, events = await rounds(monitor)
            assert report.topology.traces["a", "r"] is first and not events
        assert min(each.round_number for each in monitor.analyzer.alias_cache.tunnels.values()) > 28


@in_virtual_time
async def test_another_path_of_the_same_length_is_found_in_a_few_rounds_and_outlasts_a_restart():
    network = hidden()
    network.chain("in", "q1", "p2", cost=2)
    network.mpls([*CLOUD, "q1"], propagates_ttl=False, vendor="cisco")
    async with monitoring(Simulator(network)) as monitor:
        await rounds(monitor, 2)
        network.set_cost("in", "p1", 50)
        report, _ = await rounds(monitor, 4)
        memory = capture(monitor, Vitals(), 0.0)
    assert path(network, report) == "a1 in q1 p2 p3 out last"
    rows = [
        (kind, compact_json(k), encode_value(kind, v)) for kind in memory for k, v in memory[kind].items()
    ]
    async with monitoring(Simulator(network)) as restarted:
        restore(decode(rows), restarted, Vitals())
        assert restarted.analyzer.alias_cache.tunnels == monitor.analyzer.alias_cache.tunnels


@in_virtual_time
async def test_a_revealed_hop_is_heard_and_falls_silent_with_its_tunnels_end():
    async with monitoring(Simulator(hidden())) as monitor:
        report, _ = await rounds(monitor)
    pair = ("a", "r")
    probed = {each: as_probed(trace) for each, trace in report.topology.traces.items()}
    seen = Observation(("a", "b"), {"r": None}, probed, lambda _, ttl: ttl == 3, fallen_silent={pair: (3, 4)})
    seen = Routers(monitor.analyzer.alias_cache, (), Protocol.ICMP, active=True).update(seen, ())
    assert [place for place in range(1, 9) if seen.was_heard(pair, place)] == [3, 4, 5, 6]
    assert seen.fallen_silent[pair] == (3, 4, 5, 6, 7)


@pytest.mark.lab
def test_one_hidden_router_is_revealed_where_paths_merge_at_it():
    network = two_uplinks()
    receivers = ", ".join(network.receivers.values())
    refund = "; ".join(
        f"ip daddr {{ {receivers} }} ip ttl {ttl} ip ttl set {ttl + 1} accept" for ttl in range(1, 40)
    )
    with KernelLab(network) as lab:
        lab.nft(
            "core", f"table ip hide {{ chain hide {{ type filter hook prerouting priority 0; {refund}; }}; }}"
        )
        join = one_round(lab, probe={"timeout": 0.1}).topology.joins["b", "r1"]
    assert (owner(network, join.router), join.shared_range) == ("core", (3, 3))
