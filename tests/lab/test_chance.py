"""What the simulator does to a probe depends on the seed and that probe alone, and is still random."""

import random
from collections import Counter
from statistics import correlation, mean

import pytest

from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from probes.model import Probe, Protocol
from tests.support.networks import diamond, two_sites

TRIES = 2000


def unreliable(seed=1):
    network = diamond(loss=0.1)
    network.node("fork").balances_per_packet = True
    network.node("meet").drops_replies, network.node("meet").answers_within = 0.2, 0.01
    network.impair("meet", "last", Fault(loss=0.2))
    return Simulator(network, seed=seed, jitter=0.001)


def replies(simulator, probes):
    """The replies to each probe's tries, in their order."""
    found = {each: [] for each in probes}
    for source, probe in probes:
        found[source, probe].append(simulator.answer(source, probe, 0))
    return found


def losses(simulator, source, probe):
    return [simulator.answer(source, probe, 0) is None for _ in range(TRIES)]


def test_other_probes_and_their_order_change_no_reply():
    receiver = diamond().receivers["r1"]
    probes = [(source, Probe(receiver, ttl)) for source in "ab" for ttl in range(1, 7)] * 20
    others = [(source, probe._replace(flow=1)) for source, probe in probes]
    alone = replies(unreliable(), probes)
    mixed = replies(unreliable(), random.Random(1).sample(probes + others, 2 * len(probes)))
    assert alone == {each: mixed[each] for each in alone}
    assert alone != replies(unreliable(seed=2), probes)


def test_loss_is_independent_between_tries_and_between_probes():
    simulator = Simulator(two_sites(loss=0.3))
    probe = Probe(simulator.scenario.receivers["r1"], 3)
    lost = losses(simulator, "a", probe)
    changes = {
        "destination": simulator.scenario.receivers["r2"],
        "ttl": 4,
        "protocol": Protocol.UDP,
        "flow": 1,
    }
    others = [losses(simulator, "a", probe._replace(**{name: value})) for name, value in changes.items()]
    others += [losses(simulator, "b", probe), lost[1:] + lost[:1]]
    # Each bound is four standard deviations.
    assert mean(lost) == pytest.approx(0.3, abs=0.04)
    assert [correlation(lost, other) for other in others] == pytest.approx([0] * len(others), abs=0.09)


def test_each_link_loses_packets_by_itself():
    def lost_with(*links):
        network = two_sites()
        for link in links:
            network.impair(*link, Fault(loss=0.3))
        return losses(Simulator(network), "a", Probe(network.receivers["r1"], 9))

    first, second = lost_with(("a1", "a2")), lost_with(("a2", "join"))
    assert lost_with(("a1", "a2"), ("a2", "join")) == [
        one or other for one, other in zip(first, second, strict=True)
    ]
    assert mean(first) == pytest.approx(1 - 0.7**2, abs=0.045)
    assert correlation(first, second) == pytest.approx(0, abs=0.09)


def test_jitter_and_per_packet_balancing_have_their_distributions():
    network = diamond()
    network.node("fork").balances_per_packet = True
    simulator = Simulator(network, jitter=0.001)
    answers = [simulator.answer("a", Probe(network.receivers["r1"], 3), 0) for _ in range(TRIES)]
    assert mean(each.rtt for each in answers) == pytest.approx(0.001, rel=0.09)
    assert list(Counter(each.address for each in answers).values()) == pytest.approx(
        [TRIES / 2] * 2, rel=0.09
    )
