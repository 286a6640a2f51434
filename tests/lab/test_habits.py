"""Each habit does what it says, and does the same in the simulator as on real packets."""

import asyncio

import pytest

from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import IPV6_POOL, PUBLIC_POOL, Scenario
from monitord.lab.simulator import Simulator
from probes.backends.sockets import SocketProber
from probes.model import Probe, Protocol, ReplyKind
from tests.support.lab.truth import Truth
from tests.support.networks import owner

pytestmark = [pytest.mark.lab, pytest.mark.needs("nft")]
ICMP, UDP, TCP = Protocol.ICMP, Protocol.UDP, Protocol.TCP
LONGEST = 6
MARKS = {
    ReplyKind.TIME_EXCEEDED: "",
    ReplyKind.ARRIVED: "!",
    ReplyKind.PORT_UNREACHABLE: "!port",
    ReplyKind.UNREACHABLE: "!other",
}


def line(pool):
    """s - a - b - c - r, and t at a. From c, replies take the longer way round, by x and y."""
    network = Scenario(pool)
    network.chain("a", "b", "c")
    network.chain("a", "x", "y", "c")
    network.segment_between("b", "c").costs["c"] = 50
    network.source("s", "a")
    network.source("t", "a")
    network.receiver("r", "c")
    network.node("c").initial_ttl = 255
    return network


@pytest.fixture(scope="module", params=[PUBLIC_POOL, IPV6_POOL], ids=["ipv4", "ipv6"])
def built(request):
    with KernelLab(line(request.param)) as lab:
        yield lab


@pytest.fixture
def lab(built):
    built.scenario = line(str(built.scenario.pool))
    return built


def replies(lab, destination, protocol=ICMP, source="s"):
    """The kernel's reply at each TTL, having checked that the simulator's is the same."""
    probes = [Probe(destination, ttl, protocol) for ttl in range(1, LONGEST + 1)]

    async def send():
        prober = SocketProber(source, netns=lab.netns(source), protocol=protocol, rate=2000)
        await prober.open()
        try:
            return await prober.send(probes, 0.15)
        finally:
            await prober.close()

    def essence(reply):
        return reply and (reply.address, reply.kind, reply.code, reply.ttl)

    lab.sync()
    real, simulator = asyncio.run(send()), Simulator(lab.scenario)
    assert [essence(simulator.answer(source, probe, 0)) for probe in probes] == list(map(essence, real))
    return real


def trace(lab, protocol=ICMP, *, to=None, source="s"):
    """Whose address answers at each TTL, up to the first reply that ends a trace."""
    words = []
    for reply in replies(lab, to or lab.scenario.receivers["r"], protocol, source):
        words.append(owner(lab.scenario, [reply.address]) + MARKS[reply.kind] if reply else "*")
        if "!" in words[-1]:
            break
    return " ".join(words)


def address(lab, router, facing):
    return lab.scenario.segment_between(router, facing).addresses[router]


@pytest.mark.parametrize("protocol", Protocol)
def test_a_replys_ttl_counts_the_way_back(lab, protocol):
    found = replies(lab, lab.scenario.receivers["r"], protocol)
    assert [reply.ttl for reply in found[:3]] == [64, 63, 252]
    assert found[3].ttl == 60


@pytest.mark.parametrize(
    ("node", "habit", "value", "protocol", "expected"),
    [
        ("b", "ignores_probes", True, ICMP, "a b c r!"),
        *[("r", "ignores_probes", True, protocol, "a b c * * *") for protocol in Protocol],
        ("b", "refuses_forwarding", True, ICMP, "a b b!other"),
        ("b", "refuses_forwarding", True, UDP, "a b b!port"),
        ("b", "refuses_forwarding", True, TCP, "a b b!other"),
        ("x", "refuses_forwarding", True, TCP, "a b c r!"),
        ("r", "refuses_probes", True, ICMP, "a b c r!"),
        ("r", "refuses_probes", True, UDP, "a b c r!other"),
        ("r", "refuses_probes", True, TCP, "a b c r!other"),
        *[("b", "rewrites_ttl", True, protocol, "a b r!") for protocol in Protocol],
        *[("b", "proxies", {protocol}, protocol, "a r!") for protocol in Protocol],
        ("b", "proxies", {TCP, UDP}, ICMP, "a b c r!"),
        ("b", "answers_twice", True, ICMP, "a b b c r!"),
        ("a", "answers_twice", True, UDP, "a a b c r!"),
    ],
)
def test_a_habit_shows_in_a_trace_and_leaves_the_truth_alone(lab, node, habit, value, protocol, expected):
    setattr(lab.scenario.node(node), habit, value)
    assert trace(lab, protocol) == expected
    assert lab.true_path("s", "r") == Simulator(lab.scenario).true_path("s", "r") == ["a", "b", "c"]


def test_a_router_that_ignores_probes_cannot_be_pinged(lab):
    assert trace(lab, to=address(lab, "b", "c")) == "a b!"
    lab.scenario.node("b").ignores_probes = True
    assert trace(lab, to=address(lab, "b", "c")) == "a * * * * *"


def test_a_fixed_address_is_only_for_time_exceeded(lab):
    fixed = lab.scenario.node("b").answers_from = address(lab, "b", "c")
    assert replies(lab, lab.scenario.receivers["r"])[1].address == fixed
    assert replies(lab, address(lab, "b", "a"), UDP)[1].address == address(lab, "b", "a")


def test_unrouted_links_send_errors_but_cannot_be_probed(lab):
    lab.scenario.unrouted_links = True
    assert trace(lab) == "a b c r!"
    assert trace(lab, to=address(lab, "b", "a")) == "a * * * * *"


def test_a_source_pin_parts_two_paths_that_have_met(lab):
    lab.scenario.pin("a", "r", "x", source="t")
    assert (trace(lab), trace(lab, source="t")) == ("a b c r!", "a x y c r!")
    for truth in (Truth(lab), Truth(Simulator(lab.scenario))):
        assert (truth.join("t", "r"), truth.shared_routers("t", "r")) == (("c", 1), ["a", "c"])
    lab.scenario.unpin("a", "r", source="t")
    assert trace(lab, source="t") == "a b c r!"


def test_a_source_pin_knows_a_source_by_its_address_outside_the_nat():
    network = line(PUBLIC_POOL)
    network.branch_office("office", "a")
    network.pin("a", "r", "x", source="office")
    with KernelLab(network) as lab:
        assert trace(lab, source="office") == "office-gw a x y c r!"
