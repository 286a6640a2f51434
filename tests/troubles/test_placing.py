import pytest

from monitord.lab.demo import advance, demo_scenario, demo_settings
from monitord.lab.kernel import KernelLab
from monitord.lab.scenario import Fault
from monitord.lab.simulator import Simulator
from monitord.model.health import Ending, TroubleKind
from tests.support.backbones import real_backbone
from tests.support.faults import BLACK_HOLE, DELAY, LOSS, ends, impair, kind_of, trials
from tests.support.rounds import in_virtual_time, monitoring, rounds

FAULTS = pytest.mark.parametrize("fault", [Fault(loss=0.2), DELAY, BLACK_HOLE], ids=kind_of)
BEHIND_THE_CORE = {(source, to) for source in ("fibre", "lte") for to in ("shop", "mail", "crm")}


async def troubles_after(lab, faults, count=8, one_way=True, **options):
    async with monitoring(lab, **options) as monitor:
        await rounds(monitor, 4)
        impair(lab, faults, one_way)
        report, events = await rounds(monitor, count)
    assert events == []
    return report.troubles


@FAULTS
@in_virtual_time
async def test_a_shared_link_is_one_trouble_that_failing_over_does_not_help(network, lab, fault):
    [trouble] = await troubles_after(lab, {("core", "mid"): fault})
    assert (trouble.kind, ends(network, trouble), trouble.between) == (kind_of(fault), ("core", "mid"), ())
    assert trouble.amount == pytest.approx(fault.loss or fault.delay, rel=0.3)
    assert set(trouble.pairs) == BEHIND_THE_CORE
    assert trouble.spared == trouble.unproven == {"shop": (), "mail": (), "crm": ()}
    assert not (trouble.may_be_the_receiver or trouble.may_be_the_way_back or trouble.stale)
    assert 240 <= trouble.since <= 360


@FAULTS
@in_virtual_time
async def test_the_other_uplink_is_named_where_it_is_well(network, lab, fault):
    [trouble] = await troubles_after(lab, {("l2", "core"): fault})
    assert ends(network, trouble) == ("l2", "core")
    assert trouble.spared == dict.fromkeys(["shop", "mail", "crm"], ("fibre",))


@in_virtual_time
async def test_an_uplink_with_a_trouble_of_its_own_is_no_way_out(network, lab):
    troubles = await troubles_after(lab, {("l2", "core"): BLACK_HOLE, ("f2", "core"): Fault(loss=0.2)})
    assert {(each.kind, ends(network, each)) for each in troubles} == {
        (TroubleKind.OUTAGE, ("l2", "core")),
        (TroubleKind.LOSS, ("f2", "core")),
    }
    assert not any(sources for each in troubles for sources in each.spared.values())


@in_virtual_time
async def test_an_uplink_that_is_only_slow_is_not_ruled_out_in_an_outage(lab):
    troubles = await troubles_after(lab, {("l2", "core"): BLACK_HOLE, ("f2", "core"): DELAY})
    assert {each.kind: (each.spared["shop"], each.unproven["shop"]) for each in troubles} == {
        TroubleKind.OUTAGE: ((), ("fibre",)),
        TroubleKind.DELAY: ((), ()),
    }


@in_virtual_time
async def test_a_router_that_refuses_is_where_the_outage_starts_even_if_it_rations(network, lab):
    async with monitoring(lab) as monitor:
        await rounds(monitor, 4)
        network.nodes["mid"].refuses_forwarding = network.nodes["mid"].rate_limited = True
        troubles = (await rounds(monitor, 4))[0].troubles
    assert sorted(ends(network, each) for each in troubles) == [("mid", "edge"), ("mid", "side")]
    assert not any(each.may_be_the_way_back for each in troubles)


@FAULTS
@in_virtual_time
async def test_a_silent_router_widens_the_stretch_to_those_that_answer(network, lab, fault):
    network.nodes["f3"].silent = True
    [trouble] = await troubles_after(lab, {("f2", "f3"): fault})
    assert (ends(network, trouble), trouble.between) == (("f2", "far-edge"), ((),))


@FAULTS
@pytest.mark.parametrize("protocol", ["icmp", "udp"])
@in_virtual_time
async def test_rate_limits_do_not_move_the_blame(network, lab, fault, protocol):
    for node in network.nodes.values():
        node.rate_limited = True
    [trouble] = await troubles_after(lab, {("mid", "edge"): fault}, 10, probe={"protocol": protocol})
    assert ends(network, trouble) == ("mid", "edge")


@in_virtual_time
async def test_routers_that_drop_or_delay_their_own_replies_are_passed_over(network, lab):
    network.nodes["core"].drops_replies = 0.2
    network.nodes["mid"].answers_after = 0.02
    troubles = await troubles_after(lab, {("edge", "last"): Fault(loss=0.2, delay=0.02)})
    assert sorted((each.kind, ends(network, each)) for each in troubles) == [
        (TroubleKind.DELAY, ("edge", "last")),
        (TroubleKind.LOSS, ("edge", "last")),
    ]


@pytest.mark.parametrize(
    ("habit", "value"), [("drops_replies", 0.2), ("answers_after", 0.03), ("silent", True)]
)
@in_virtual_time
async def test_a_fault_at_the_end_may_be_the_receivers_own(network, lab, habit, value):
    async with monitoring(lab) as monitor:
        await rounds(monitor, 4)
        setattr(network.nodes["shop"], habit, value)
        [trouble] = (await rounds(monitor, 8))[0].troubles
    assert ends(network, trouble) == ("last", "shop")
    assert trouble.may_be_the_receiver


@FAULTS
@in_virtual_time
async def test_a_fault_that_only_replies_cross_is_said_to_be_on_the_way_back(network, fault):
    network.chain("edge", "back1", "back2", "back3", "l2", cost=50)
    for one, other in [("edge", "back1"), ("back1", "back2"), ("back2", "back3"), ("back3", "l2")]:
        network.segment_between(one, other).costs[one] = 0.7
    network.segment_between("l2", "core").costs["l2"] = 2
    [trouble] = await troubles_after(Simulator(network, round_trip=0.01), {("back1", "back2"): fault})
    assert trouble.may_be_the_way_back
    assert set(trouble.pairs) == {("lte", "shop"), ("lte", "mail")}
    assert trouble.spared == {"shop": ("fibre",), "mail": ("fibre",)}


@pytest.mark.parametrize("share", [0.6, 0.9])
@in_virtual_time
async def test_heavy_loss_is_neither_an_outage_nor_a_move(network, lab, share):
    [trouble] = await troubles_after(lab, {("mid", "edge"): Fault(loss=share)}, 25)
    assert (trouble.id, trouble.kind, ends(network, trouble)) == (1, TroubleKind.LOSS, ("mid", "edge"))
    assert trouble.amount == pytest.approx(share, abs=0.1)


@pytest.mark.parametrize("fault", [LOSS, DELAY, BLACK_HOLE], ids=kind_of)
@in_virtual_time
async def test_a_link_of_a_backbone_is_one_trouble_from_whichever_end_it_is_crossed(fault):
    lab = Simulator(
        real_backbone("Geant2012", sources=4, receivers=16, seed=1, has_delays=True), jitter=0.001
    )
    async with monitoring(lab) as monitor:
        tally = await trials(lab, monitor, fault, 4, seed=1)
    assert [tally[each] for each in ("placed", "links", "alerts", "cleared")] == [4] * 4
    assert (tally["pairs_named"], tally["falsely_spared"], tally["events"]) == (tally["pairs"], 0, 0)


@pytest.mark.lab
async def test_loss_and_a_black_hole_are_placed_and_clear_on_real_packets(network):
    async def until(monitor, is_reached):
        for _ in range(10):
            report, events = await rounds(monitor)
            assert events == []
            if is_reached(report):
                return report
        pytest.fail(f"after ten rounds: {report.troubles}")

    def places(report):
        return {(each.kind, ends(network, each)) for each in report.troubles}

    wanted = {(TroubleKind.LOSS, ("core", "mid")), (TroubleKind.OUTAGE, ("l3", "far-edge"))}
    with KernelLab(network) as lab:
        async with monitoring(lab, interval=0.1, probe={"timeout": 0.05, "rate": 20_000}) as monitor:
            await rounds(monitor, 2)
            impair(lab, {("core", "mid"): Fault(loss=0.2), ("l3", "far-edge"): BLACK_HOLE}, one_way=True)
            await until(monitor, lambda report: places(report) == wanted)
            impair(lab, {})
            report = await until(monitor, lambda report: not report.troubles)
    assert {each.ending for each in report.ended_troubles} == {Ending.CLEARED}
    assert not any(each.trouble.stale for each in report.ended_troubles)


@in_virtual_time
async def test_the_demo_has_a_lossy_link_that_all_sources_share():
    network = demo_scenario()
    async with monitoring(Simulator(network), **demo_settings(network)) as monitor:
        for number in range(1, 9):
            report, _ = await rounds(monitor)
            advance(network, number)
    [trouble] = report.troubles
    assert (ends(network, trouble), len(trouble.pairs)) == (("lon-core", "dub-edge"), 6)
