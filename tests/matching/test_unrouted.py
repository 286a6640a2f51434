from monitord.lab.simulator import Simulator
from tests.support.backbones import real_backbone
from tests.support.rounds import in_virtual_time, monitoring, rounds


@in_virtual_time
async def test_only_scouts_go_into_unrouted_space_and_tests_resume_once_it_is_routed():
    network = real_backbone("Uninett2010", kind="unrouted", sources=2, receivers=64, seed=1)
    simulator, tests = Simulator(network), []
    answer, receivers = simulator.answer, set(network.receivers.values())

    def counting(source, probe, now):
        tests.extend({probe.destination} - receivers)
        return answer(source, probe, now)

    def proven(report):
        return sum(join.match.is_certain for join in report.topology.joins.values())

    simulator.answer = counting
    async with monitoring(simulator) as monitor:
        before, _ = await rounds(monitor)
        assert 0 < len(tests) <= 2 * 2 * 8 * 3  # sources × blocks × scouts × tries
        await rounds(monitor, 6)
        tests.clear()
        await rounds(monitor, 10)
        assert not tests
        network.unrouted_links = False
        network.revision += 1
        after, events = await rounds(monitor, 10)
    assert proven(before) < proven(after) == 64
    assert not events
