"""A trouble keeps its id while it lasts, and ends only when that is known."""

import asyncio
import random

import pytest

from monitord.config import EventSettings
from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from monitord.model.health import Ending
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.store.store import Store
from tests.support.faults import BLACK_HOLE, DELAY, ends, holding, impair, kind_of
from tests.support.networks import shops_and_vaults
from tests.support.rounds import config_for, in_virtual_time, monitoring, rounds

FAULTS = pytest.mark.parametrize("fault", [Fault(loss=0.2), DELAY, BLACK_HOLE], ids=kind_of)


async def start(lab, monitor, link, fault):
    await rounds(monitor, 4)
    impair(lab, {link: fault}, one_way=True)
    [trouble] = (await rounds(monitor, 6))[0].troubles
    return trouble


async def course(monitor, count):
    """The ids that are open at the end, and the endings until then."""
    reports = [(await rounds(monitor))[0] for _ in range(count)]
    endings = [(each.trouble.id, each.ending) for report in reports for each in report.ended_troubles]
    return [each.id for each in reports[-1].troubles], endings


@FAULTS
@in_virtual_time
async def test_it_lasts_as_long_as_the_fault_and_comes_back_under_a_new_id(lab, fault):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("core", "mid"), fault)
        assert await course(monitor, 45) == ([1], [])
        impair(lab, {})
        assert await course(monitor, 3) == ([], [(1, Ending.CLEARED)])
        assert (await start(lab, monitor, ("core", "mid"), fault)).id == 2


@pytest.mark.parametrize("seed", [10, 36, 37, 41, 45, 51])
@in_virtual_time
async def test_a_fault_that_ends_during_a_round_stays_in_its_place(seed):
    network, link, places = shops_and_vaults(), ("core", "middle"), []
    network.set_cost("ams-up", "edge", 50)
    lab = Simulator(network, seed=seed, round_trip=0.0005, jitter=0.0001)
    async with monitoring(lab, interval=1, probe={"timeout": 0.1}) as monitor:
        await rounds(monitor, 3)
        impair(lab, {link: Fault(loss=0.1)}, one_way=True)
        for _ in range(12):
            report, _ = await rounds(monitor)
            if [ends(network, each) for each in report.troubles] == [link]:
                break
        share = random.Random(seed).random() * random.Random(seed + 1).random()
        asyncio.get_running_loop().call_later(share * report.cost.seconds, impair, lab, {})
        for _ in range(5):
            places += [ends(network, each.trouble) for each in (await rounds(monitor))[0].ended_troubles]
    assert places == [link]


@in_virtual_time
async def test_a_fault_that_moves_is_followed(network, lab):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("mid", "edge"), DELAY)
        impair(lab, {("core", "mid"): DELAY}, one_way=True)
        [trouble] = (await rounds(monitor, 6))[0].troubles
    assert ends(network, trouble) == ("core", "mid")


@in_virtual_time
async def test_a_receiver_wrongly_taken_to_ration_does_not_keep_a_trouble_open(lab):
    async with monitoring(lab, interval=1, probe={"timeout": 0.1}) as monitor:
        await start(lab, monitor, ("core", "mid"), Fault(loss=0.2))
        for each in monitor.finder._investigations:
            each.receiver.is_rate_limited = True
        impair(lab, {})
        assert await course(monitor, 3) == ([], [(1, Ending.CLEARED)])


@pytest.mark.parametrize("seed", range(4))
@in_virtual_time
async def test_loss_stays_in_place_and_clears_where_receivers_ration_and_rounds_are_short(network, seed):
    for node in network.nodes.values():
        node.rate_limited = True
    lab, probe = Simulator(network, seed=seed, round_trip=0.01), {"protocol": "udp", "timeout": 0.4}
    async with monitoring(lab, interval=1, probe=probe) as monitor:
        await rounds(monitor, 4)
        impair(lab, {("core", "mid"): Fault(loss=0.2)}, one_way=True)
        [trouble] = (await rounds(monitor, 60))[0].troubles
        assert holding(lab, [trouble], ("core", "mid"), trouble.kind)
        impair(lab, {})
        later = [each for _ in range(40) for each in (await rounds(monitor))[0].troubles]
        assert all(holding(lab, [each], ("core", "mid"), trouble.kind) for each in later)
        assert await course(monitor, 20) == ([], [])


@in_virtual_time
async def test_outages_leave_no_loss_behind_where_receivers_ration(network):
    for node in network.nodes.values():
        node.rate_limited = True
    lab, kinds = Simulator(network, round_trip=0.01), set()
    async with monitoring(lab, interval=1, probe={"protocol": "udp", "timeout": 0.4}) as monitor:
        await rounds(monitor, 4)
        for _ in range(6):
            for faults in ({("mid", "edge"): BLACK_HOLE}, {}):
                impair(lab, faults)
                kinds |= {each.kind for _ in range(4) for each in (await rounds(monitor))[0].troubles}
    assert kinds == {kind_of(BLACK_HOLE)}


@in_virtual_time
async def test_loss_that_turns_into_an_outage_is_stale_until_that_is_over(lab):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("core", "mid"), Fault(loss=0.2))
        impair(lab, {("core", "mid"): BLACK_HOLE})
        troubles = (await rounds(monitor, 4))[0].troubles
        assert [(each.kind, each.stale) for each in troubles] == [("loss", True), ("outage", False)]
        impair(lab, {})
        assert await course(monitor, 5) == ([], [(2, Ending.CLEARED), (1, Ending.CLEARED)])


@FAULTS
@in_virtual_time
async def test_it_ends_when_routes_avoid_the_link(network, lab, fault):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("mid", "edge"), fault)
        network.set_cost("mid", "edge", 100)
        assert await course(monitor, 8) == ([], [(1, Ending.AVOIDED)])


@FAULTS
@in_virtual_time
async def test_it_goes_on_while_any_path_still_crosses_the_link(network, lab, fault):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("core", "mid"), fault)
        network.set_cost("mid", "edge", 100)
        assert await course(monitor, 1 + monitor.config.refresh_rounds) == ([1], [])
        [trouble] = (await rounds(monitor))[0].troubles
    assert (set(trouble.pairs), trouble.stale) == ({("fibre", "crm"), ("lte", "crm")}, False)


@FAULTS
@in_virtual_time
async def test_a_source_that_is_down_gives_no_all_clear(lab, fault):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("l2", "core"), fault)
        lab.down.add("lte")
        [trouble] = (await rounds(monitor, 5))[0].troubles
        assert (trouble.id, trouble.stale) == (1, True)
        lab.down = {"fibre"}
        [trouble] = (await rounds(monitor, 3))[0].troubles
    assert (trouble.id, trouble.stale) == (1, False)
    assert trouble.spared["shop"] == trouble.unproven["shop"] == ()


@in_virtual_time
async def test_a_source_whose_own_link_is_dead_is_down_and_has_no_trouble(lab):
    async with monitoring(lab) as monitor:
        await rounds(monitor, 4)
        impair(lab, {("lte", "l1"): BLACK_HOLE})
        report, _ = await rounds(monitor, 5)
    assert (list(report.down), report.troubles) == (["lte"], ())


@in_virtual_time
async def test_a_black_hole_behind_the_gateway_is_an_outage(network, lab):
    async with monitoring(lab) as monitor:
        trouble = await start(lab, monitor, ("l1", "l2"), BLACK_HOLE)
    assert (ends(network, trouble), len(trouble.pairs)) == (("l1", "l2"), 4)


@in_virtual_time
async def test_a_lasting_delay_becomes_normal_and_the_next_is_still_placed(network, lab):
    async with monitoring(lab, troubles={"accept_delay_after": "10m"}) as monitor:
        await start(lab, monitor, ("core", "mid"), DELAY)
        assert await course(monitor, 12) == ([], [(1, Ending.ACCEPTED)])
        network.impair("edge", "last", DELAY, one_way=True)
        [trouble] = (await rounds(monitor, 5))[0].troubles
    assert ends(network, trouble) == ("edge", "last")


@FAULTS
@in_virtual_time
async def test_a_fault_right_after_the_first_round_is_found(network, lab, fault):
    async with monitoring(lab) as monitor:
        await rounds(monitor)
        impair(lab, {("core", "mid"): fault}, one_way=True)
        [trouble] = (await rounds(monitor, 7))[0].troubles
    assert ends(network, trouble) == ("core", "mid")


@in_virtual_time
async def test_a_delay_that_was_there_at_the_start_is_found_when_it_returns(network, lab):
    impair(lab, {("mid", "edge"): DELAY}, one_way=True)
    async with monitoring(lab) as monitor:
        await rounds(monitor, 5)
        impair(lab, {})
        assert await course(monitor, 4) == ([], [])
        assert ends(network, await start(lab, monitor, ("mid", "edge"), DELAY)) == ("mid", "edge")


@in_virtual_time
async def test_it_ends_when_its_receivers_leave_the_config(network, lab):
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("mid", "side"), BLACK_HOLE)
        await monitor.configure(config_for(lab, receivers=[network.receivers["shop"]]))
        assert await course(monitor, 1) == ([], [(1, Ending.UNWATCHED)])
        assert len((await rounds(monitor))[0].paths) == 2


@FAULTS
@in_virtual_time
async def test_it_outlasts_a_restart_and_so_do_the_counters(network, lab, fault, tmp_path):
    store, now = Store(tmp_path), asyncio.get_running_loop().time
    async with monitoring(lab) as monitor:
        await start(lab, monitor, ("core", "mid"), fault)
        before, _ = await rounds(monitor)
        store.load()
        store.save(capture(monitor, Vitals(), now()), [], [], EventSettings(), now())
    async with monitoring(lab) as monitor:
        recalled = monitor.recall(restore(store.load(), monitor, Vitals()))
        assert recalled.troubles == (before.troubles[0]._replace(stale=True),)
        assert {pair: each[1:3] for pair, each in recalled.paths.items()} == {
            pair: each[1:3] for pair, each in before.paths.items()
        }
        assert await course(monitor, 4) == ([1], [])
        [trouble] = (await rounds(monitor))[0].troubles
        assert (ends(network, trouble), trouble.since) == (("core", "mid"), before.troubles[0].since)
        impair(lab, {})
        assert await course(monitor, 3) == ([], [(1, Ending.CLEARED)])
    store.close()
