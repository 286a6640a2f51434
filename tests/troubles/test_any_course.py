"""Whatever happens to a network, troubles keep their contract, and end once all is well."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from monitord.replay import Sample, replay
from monitord.replay.samples import Timing, pack_timings
from monitord.round.analyzer import Options
from monitord.views.document import topology_document
from monitord.views.names import Names
from probes.model import Hop, Trace, TraceEnd
from tests.support.faults import two_uplinks
from tests.support.rounds import config_for, in_virtual_time, monitoring, rounds

FAULTS = [Fault(0.15), Fault(0.7), Fault(1), Fault(delay=0.03), Fault(0.2, 0.05), Fault(delay=2)]
HABITS = ["silent", "rate_limited", "refuses_forwarding", "rewrites_ttl", "balances_per_packet"]


class Contract:
    def __init__(self):
        self.open, self.last_id = {}, 0

    def check(self, report, _events=()):
        now = {each.id: each.kind for each in report.troubles}
        assert self.open.keys() - now.keys() == {each.trouble.id for each in report.ended_troubles}
        assert all(self.open.get(number) is kind or number > self.last_id for number, kind in now.items())
        for each in report.troubles:
            assert each.pairs and each.amount > 0 and each.since <= report.time
            assert not {(source, to) for to, sources in each.spared.items() for source in sources} & {
                *each.pairs
            }
        json.dumps(topology_document(report, Names()), allow_nan=False)
        self.open, self.last_id = now, max(self.last_id, 0, *now)


async def disturb(lab, monitor, chance):
    network = lab.scenario
    link = tuple(chance.choice(network.segments).addresses)
    match chance.randrange(8):
        case 0 | 1 | 2:
            network.impair(*link, chance.choice(FAULTS), one_way=chance.random() < 0.5)
        case 3:
            network.faults.clear()
        case 4:
            network.set_cost(*link, chance.choice([1, 1, 100]))
        case 5:
            lab.down = set(chance.sample(sorted(network.sources), chance.choice([0, 0, 1])))
        case 6:
            setattr(network.nodes[link[0]], chance.choice(HABITS), chance.random() < 0.5)
        case 7:
            names = chance.sample(sorted(network.receivers), 3)
            receivers = [{"name": name, "address": network.receivers[name]} for name in names]
            await monitor.configure(config_for(lab, receivers=receivers, probe=monitor.config.probe))


@pytest.mark.parametrize("seed", [0, 1, 56, 62, 134, 148])
@in_virtual_time
async def test_any_course_of_faults(seed):
    network, chance, contract = two_uplinks(ecmp=seed % 2), random.Random(seed), Contract()
    lab = Simulator(network, seed=seed, round_trip=0.01, jitter=0.001)
    async with monitoring(lab, probe={"protocol": "udp" if seed % 3 else "icmp"}) as monitor:
        for _ in range(60):
            if chance.random() < 0.5:
                await disturb(lab, monitor, chance)
            contract.check((await rounds(monitor))[0])
        network.faults.clear()
        lab.down.clear()
        for node in network.nodes.values():
            vars(node).update(dict.fromkeys(HABITS, False))
        for _ in range(12):
            contract.check((await rounds(monitor))[0])
    assert contract.last_id > 0
    assert contract.open == {}


@st.composite
def recordings(draw):
    addresses = st.sampled_from([None, "198.18.0.5", "198.18.0.9", "198.18.0.13"])
    ends = st.just(TraceEnd.ARRIVED) | st.sampled_from(TraceEnd)
    ways = draw(st.lists(st.lists(addresses.map(Hop), max_size=3).map(tuple), min_size=1, max_size=2))
    samples = []
    for moment in range(draw(st.integers(1, 12))):
        for source in "ab":
            trace = Trace("198.18.0.2", draw(st.sampled_from(ways)), draw(ends))
            timings = {}
            for ttl in range(1, len(trace.hops) + 2):
                sent = draw(st.sampled_from([3, 100]))
                answered = draw(st.sampled_from([sent, sent * 2 // 3, 0]))
                timings[ttl] = Timing(sent, answered, (draw(st.sampled_from([0.0, 0.01, 0.09])),)[:answered])
            samples.append(
                Sample((source, trace.destination), moment + 1, trace, "-", (), pack_timings(timings))
            )
    return samples


@settings(max_examples=60)
@given(recordings())
def test_any_recorded_times(samples):
    replay(samples, None, Options(), on_round=Contract().check)
