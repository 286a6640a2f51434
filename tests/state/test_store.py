import contextlib
import sqlite3
from pathlib import Path

import pytest

from monitord.config import EventSettings, HistorySettings
from monitord.lab.simulator import Simulator
from monitord.model.changes import ChangeFilter
from monitord.model.errors import MonitordError
from monitord.model.events import EventFilter
from monitord.model.history import TroubleFilter
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.store.outbox_editing import read_outbox
from monitord.store.store import Store, read_changes, read_events, read_memory, read_troubles
from monitord.views.names import Names
from monitord.views.page.past_map import PastMap
from monitord.views.page.stored_map import pack_map
from tests.support.guest_networks import tunnel_behind_a_diamond
from tests.support.networks import (
    meet_and_part,
    move_join,
    owner,
    three_lines,
    two_branches,
    two_sites,
    two_uplinks,
)
from tests.support.rounds import in_virtual_time, monitoring

HOOK = "http://127.0.0.1:1/secret-path"
APART = [{"name": "apart", "sources": ["a", "b"], "max_shared_hops": 3}]


async def one_life(folder, network, count, keep=None, between=lambda store: None, round_trip=0.0, **options):
    """Start from the folder, run rounds and stop. Gives the recalled report and the last one."""
    store, recalled, report = Store(folder), None, None
    try:
        async with monitoring(Simulator(network, round_trip=round_trip), **options) as monitor:
            if (moment := restore(store.load(), monitor, Vitals())) is not None:
                recalled = monitor.recall(moment)
            for _ in range(count):
                report, events, *_ = await monitor.run_round()
                memory = capture(monitor, Vitals(), report.time)
                store.recorder.record(report, events, HistorySettings())
                store.save(memory, events, [HOOK], keep or EventSettings(), report.time, report.changes)
                if store.recorder.record_map(report, pack_map):
                    store.save_history()
                between(store)
    finally:
        store.close()
    return recalled, report


@in_virtual_time
async def test_a_restart_recalls_the_topology_and_needs_no_cold_round(tmp_path):
    network = two_sites()
    _, first = await one_life(tmp_path, network, 1)
    recalled, second = await one_life(tmp_path, network, 1)
    assert recalled.topology.tree == first.topology.tree
    for pair, join in first.topology.joins.items():
        assert (recalled.topology.joins[pair].link, recalled.topology.joins[pair].router) == (
            join.link,
            join.router,
        )
        assert recalled.topology.joins[pair].stale and not second.topology.joins[pair].stale
    assert second.cost.probes < first.cost.probes / 4
    assert read_events(tmp_path, EventFilter()) == []


@pytest.mark.parametrize("lives", [[3], [1, 3], [2, 3]], ids=["while down", "half confirmed", "confirmed"])
@in_virtual_time
async def test_a_move_is_reported_once_wherever_the_restart_falls(tmp_path, lives):
    network = two_sites()
    await one_life(tmp_path, network, 1)
    move_join(network)
    for count in lives:
        _, report = await one_life(tmp_path, network, count)
    assert [event["id"] for event in read_events(tmp_path, EventFilter())] == [3, 2, 1]
    assert [each.total for each in report.join_changes.values()] == [1, 1, 1]


@in_virtual_time
async def test_explored_paths_outlast_a_restart(tmp_path):
    network, probe = two_branches(), {"flows": "auto", "confidence": 0.999}
    _, first = await one_life(tmp_path, network, 1, probe=probe)
    recalled, second = await one_life(tmp_path, network, 1, probe=probe)
    assert recalled.topology.other_flows == first.topology.other_flows != {}
    assert {join.coverage for join in recalled.topology.joins.values()} == {"all"}
    assert second.cost.probes < first.cost.probes / 4


@in_virtual_time
async def test_the_outbox_outlives_a_restart_and_holds_no_url(tmp_path):
    network = two_sites()
    await one_life(tmp_path, network, 1)
    move_join(network)
    await one_life(tmp_path, network, 2)
    store = Store(tmp_path)
    store.load()
    assert (len(store.waiting(HOOK).events), store.undelivered([HOOK])) == (3, 1)
    store.delivered(store.waiting(HOOK))
    assert (store.waiting(HOOK), store.undelivered([HOOK])) == (None, 0)
    store.close()
    assert b"secret-path" not in (tmp_path / "state.db").read_bytes()


@pytest.mark.parametrize(("keep", "left"), [({"limit": 2}, [3, 2]), ({"retention": 0.001}, [])])
@in_virtual_time
async def test_old_events_go_but_counters_stay(tmp_path, keep, left):
    network = two_sites()
    await one_life(tmp_path, network, 1)
    move_join(network)
    await one_life(tmp_path, network, 3, EventSettings(**keep))
    recalled, _ = await one_life(tmp_path, network, 0)
    assert [event["id"] for event in read_events(tmp_path, EventFilter())] == left
    assert len(recalled.join_changes) == 3


def thaw(folder, version):
    with sqlite3.connect(folder / "state.db") as connection:
        connection.executescript(Path(__file__).with_name(f"format-{version}.sql").read_text())
    connection.close()


@in_virtual_time
async def test_format_1_is_read_as_it_is_and_upgraded_by_the_first_write(tmp_path):
    thaw(tmp_path, 1)
    before = (tmp_path / "state.db").read_bytes()
    read = read_memory(tmp_path)
    assert (tmp_path / "state.db").read_bytes() == before
    assert [len(read[kind]) for kind in ("path", "test", "fact", "baseline")] == [6, 18, 4, 6]
    store = Store(tmp_path)
    store.save(store.load(), [], [], EventSettings(), 0)
    store.close()
    assert (store.error, read_memory(tmp_path)) == (None, read)
    with contextlib.closing(sqlite3.connect(tmp_path / "state.db")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (4,)


@in_virtual_time
async def test_the_upgrade_itself_reports_no_change(tmp_path):
    thaw(tmp_path, 1)
    change_file(tmp_path, "DELETE FROM state WHERE kind = 'baseline'")  # leaves the join where it is stored
    before = read_events(tmp_path, EventFilter())
    await one_life(tmp_path, two_sites(), 30)
    assert read_events(tmp_path, EventFilter()) == before


@in_virtual_time
async def test_format_2_opens_whole(tmp_path):
    """The dump is frozen: it holds a confirmed change above the join, and half of the way back."""
    thaw(tmp_path, 2)
    assert len(read_memory(tmp_path)["breach"]) == 2
    recalled, report = await one_life(tmp_path, two_uplinks(), 2)
    assert [each.total for each in recalled.sharing_changes.values()] == [1, 1]
    assert [each.total for each in report.sharing_changes.values()] == [2, 2]
    assert [each["shared"] for each in read_events(tmp_path, EventFilter(receiver="r1"))] == [
        "shrank",
        "grew",
    ]


@in_virtual_time
async def test_format_2_keeps_balanced_paths_and_revealed_tunnels(tmp_path):
    """The dump is frozen."""
    thaw(tmp_path, "2-flows")
    recalled, _ = await one_life(tmp_path, tunnel_behind_a_diamond(), 0, probe={"flows": "auto"})
    join = recalled.topology.joins["c", "r"]
    assert (join.coverage, join.shared_range, len(recalled.topology.other_flows["c", "r"])) == (
        "all",
        (4, 4),
        1,
    )


@pytest.mark.parametrize("version", [1, 2])
@in_virtual_time
async def test_an_earlier_format_has_no_history_and_gains_one(tmp_path, version):
    thaw(tmp_path, version)
    assert read_troubles(tmp_path, TroubleFilter()) == []
    await one_life(tmp_path, {1: two_sites, 2: two_uplinks}[version](), 1)
    with contextlib.closing(Store(tmp_path)) as store:
        store.load()
        assert [len(store.history.moments(None, 9)), len(store.history.series(("b", "r1"), 0, 9))] == [1, 1]
        with store.transaction() as connection:
            assert connection.execute("PRAGMA user_version").fetchone() == (4,)


@pytest.mark.lab
def test_a_full_disk_leaves_an_earlier_format_as_it_is(small_disk):
    thaw(small_disk, 2)
    with contextlib.closing(Store(small_disk)) as store:
        memory = store.load()
        with pytest.raises(OSError, match="No space"):
            (small_disk / "ballast").write_bytes(bytes(2 << 20))
        with open(small_disk / "ballast", "r+b") as ballast:
            ballast.truncate(ballast.seek(-3 * 4096, 2))  # room for the version, but not for the tables
        store.save(memory, [], [], EventSettings(), 0)
        with store.transaction() as connection:
            assert store.error and connection.execute("PRAGMA user_version").fetchone() == (2,)


@in_virtual_time
async def test_format_3_opens_whole(tmp_path):
    """The dump is frozen: it holds an outage that cleared, a move, and a delay that is still open."""
    thaw(tmp_path, 3)
    network = two_sites()
    names = Names({name: sorted(network.addresses_of(name)) for name in network.nodes})
    with contextlib.closing(Store(tmp_path)) as store:
        store.load()
        moments = store.history.moments(None, 9)[::-1]
        first, *_, last = maps = [PastMap(store.history.scene(each.id)) for each in moments]
        points = store.history.series(("b", "r3"), 0, 10**6)
    assert [(each.moves, [turn.ending for turn in each.turns]) for each in moments] == [
        (0, []),
        (0, [None]),
        (0, ["cleared"]),
        (3, []),
        (0, [None]),
    ]
    assert last.map(names)["verdicts"] is None
    paths = [[hop["name"] for hop in each.pair(names, ("b", "r1"))["path"]["hops"]] for each in (first, last)]
    assert paths == [["b1", "b2", "join", "left"], ["b1", "a2", "join", "left"]]
    for then, stretch in ((maps[1].map(names), ["join", "right"]), (last.map(names), ["a2", "join"])):
        assert [then["nodes"][place]["name"] for place in then["troubles"][0]["stretch"]] == stretch
    weak = {each["name"]: len(each["receivers"]) for each in last.routers(names)["single_points_of_failure"]}
    assert weak == {"a2": 3, "join": 3, "left": 2, "right": 1}
    assert any(each.lost for each in points) and points[-1].rtt > points[0].rtt + 0.03

    move_join(network)
    recalled, report = await one_life(tmp_path, network, 8, round_trip=0.02)
    assert [(each.id, each.kind, each.stale) for each in recalled.troubles] == [(2, "delay", True)]
    assert report.paths["b", "r3"].lost == sum(each.lost for each in points)
    assert [each.ending for each in read_troubles(tmp_path, TroubleFilter())] == ["cleared", "cleared"]


@in_virtual_time
async def test_format_3_keeps_its_outbox_and_its_broken_expectation(tmp_path):
    """The dump is frozen: it holds an incident and a trouble that the webhook has not yet been told of."""
    thaw(tmp_path, "3-outbox")
    waiting = read_outbox(tmp_path)
    assert [each.notification.title for each in waiting] == ["incident 1", "trouble 1"]
    recalled, _ = await one_life(tmp_path, meet_and_part(two_uplinks()), 3, expectations=APART)
    assert [each.broken for each in recalled.outcomes] == [True, True]
    assert [each.kind for each in recalled.troubles] == ["outage"]
    assert read_outbox(tmp_path) == waiting
    assert read_changes(tmp_path, ChangeFilter()) == [], "the upgrade is no change of state"


@in_virtual_time
async def test_format_4_opens_whole(tmp_path):
    """The dump is frozen: it holds two sources that have turned to shared, and half of the way back."""
    thaw(tmp_path, 4)
    recalled, report = await one_life(tmp_path, three_lines(), 3)
    assert (len(recalled.shared_since), report.shared_since) == (2, {})
    changes = read_changes(tmp_path, ChangeFilter())
    assert [(each["id"], each["after"], each["rerouted"]) for each in changes] == [
        (2, "apart", ["b"]),
        (1, "shared", ["b"]),
    ]


@in_virtual_time
async def test_a_broken_expectation_that_cannot_be_checked_outlasts_a_restart(tmp_path):
    network = meet_and_part(two_uplinks())
    await one_life(tmp_path, network, 1, expectations=APART)
    network.node("b1").rewrites_ttl = True
    await one_life(tmp_path, network, 2, expectations=APART)
    for report in await one_life(tmp_path, network, 2, expectations=APART):
        assert report.topology.joins["b", "r1"].status == "unknown"
        assert [each.broken for each in report.outcomes] == [True, True]


@in_virtual_time
async def test_format_1_opens_whole(tmp_path):
    """The dump is frozen: it holds one confirmed move, and half of the move back."""
    thaw(tmp_path, 1)
    network = two_sites()
    recalled, report = await one_life(tmp_path, network, 2)
    assert [each.total for each in recalled.join_changes.values()] == [1, 1, 1]
    assert [each.total for each in report.join_changes.values()] == [2, 2, 2]
    assert {join.status for join in recalled.topology.joins.values()} == {"exact"}
    events = read_events(tmp_path, EventFilter(receiver="r1"))
    assert [(each["incident"], owner(network, each["after"]["router"])) for each in events] == [
        (4, "join"),
        (1, "a2"),
    ]


def test_a_second_daemon_on_the_folder_is_refused(tmp_path):
    store = Store(tmp_path)
    with pytest.raises(MonitordError, match="another monitord is using it"):
        Store(tmp_path)
    store.close()
    Store(tmp_path).close()


def change_file(folder, statement):
    with sqlite3.connect(folder / "state.db") as connection:
        connection.execute(statement)
    connection.close()


@in_virtual_time
async def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    await one_life(tmp_path, two_sites(), 1)
    change_file(tmp_path, "PRAGMA user_version = 5")
    before = (tmp_path / "state.db").read_bytes()
    with pytest.raises(MonitordError, match="its format is 5"):
        await one_life(tmp_path, two_sites(), 1)
    assert (tmp_path / "state.db").read_bytes() == before


@pytest.mark.parametrize(
    "damage",
    [
        "garbage",
        "cut short",
        "pages",
        "UPDATE state SET value = '[' WHERE kind = 'path'",
        "DELETE FROM state WHERE key = '\"round\"'",
        "DROP TABLE events",
    ],
)
@in_virtual_time
async def test_a_corrupt_file_is_set_aside_whole(tmp_path, damage):
    await one_life(tmp_path, two_sites(), 1)
    file = tmp_path / "state.db"
    whole = file.read_bytes()
    contents = {
        "garbage": b"not a database" * 99,
        "cut short": whole[:6000],
        "pages": whole[:4096] + b"\xff" * (len(whole) - 4096),
    }
    if damage in contents:
        file.write_bytes(contents[damage])
    else:
        change_file(tmp_path, damage)
    damaged = file.read_bytes()
    recalled, _ = await one_life(tmp_path, two_sites(), 1)
    assert recalled is None
    assert damaged in [each.read_bytes() for each in tmp_path.glob("state.db.corrupt-*")]
    assert (await one_life(tmp_path, two_sites(), 0))[0] is not None


@pytest.mark.lab
@pytest.mark.parametrize("lives_before", [0, 1])
@in_virtual_time
async def test_a_full_disk_loses_nothing_once_there_is_room_again(small_disk, lives_before):
    network, seen = two_sites(), []
    for _ in range(lives_before):
        await one_life(small_disk, network, 1)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(2 << 20))

    def between(store):
        seen.append((store.error is not None, len(store.events(EventFilter())), store.undelivered([HOOK])))
        move_join(network)
        if len(seen) == 3:
            (small_disk / "ballast").unlink()

    recalled, _ = await one_life(small_disk, network, 4, between=between)
    assert (recalled is not None) == bool(lives_before)
    assert seen == [(True, 0, 0), (True, 0, 0), (True, 3, 1), (False, 3, 1)]
    assert len(read_events(small_disk, EventFilter())) == 3
