"""The history in the state file, fed with made-up rounds."""

import contextlib
import json
import random
import sqlite3
from dataclasses import replace
from itertools import product

import pytest
from pydantic import ValidationError
from typer.testing import CliRunner

from monitord.cli import app
from monitord.config import EventSettings, HistorySettings
from monitord.model.errors import MonitordError
from monitord.model.events import EventFilter
from monitord.model.health import EndedTrouble, Ending, PathHealth
from monitord.model.history import TroubleFilter
from monitord.store import retention
from monitord.store.history import HistoryInMemory, columns, series
from monitord.store.rows import decode
from monitord.store.store import Store, read_events, read_troubles
from tests.support.published import event, report, trouble

HOUR, DAY, YEAR = 3600, 86400, 365 * 86400
PAIR, OTHER = ("ams", "mail"), ("fra", "shop")
SMALL = report()


class Keeper:
    """Does what the daemon does after each round, under clocks that the test moves."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.store, self.settings = folder, None, HistorySettings()
        self.uptime, self.offset, self.counters, self.stored_map = 0.0, 50.0 * YEAR, {}, b"map"
        monkeypatch.setattr(retention, "_uptime", lambda: self.uptime)
        self.restart()

    def restart(self):
        if self.store:
            self.store.close()
        self.store = Store(self.folder)
        self.store.load()
        with contextlib.suppress(sqlite3.Error), self.store.transaction() as connection:
            connection.execute("PRAGMA synchronous = OFF")

    def round(self, rtts=None, events=(), after=60, base=SMALL, **fields):
        """A round trip of None is a lost probe."""
        self.uptime += after
        paths = {}
        for pair, rtt in (rtts or {PAIR: 0.02}).items():
            probes, lost = self.counters.get(pair, (0, 0))
            self.counters[pair] = probes + 1, lost + (rtt is None)
            paths[pair] = PathHealth(rtt, *self.counters[pair], 0.0)
        published = replace(base, time=self.uptime + self.offset, paths=paths, **fields)
        self.store.recorder.record(published, events, self.settings)
        self.store.save(decode([]), [], [], EventSettings(), published.time)
        if self.store.recorder.record_map(published, lambda _: self.stored_map):
            self.store.save_history()
        return published.time

    def points(self, pair=PAIR):
        return self.store.history.series(pair, 0, 100 * YEAR)

    def moments(self):
        return self.store.history.moments(None, 1000)[::-1]

    def troubles(self, **wanted):
        return self.store.history.troubles(TroubleFilter(**wanted))


@pytest.fixture
def keeper(tmp_path, monkeypatch):
    keeper = Keeper(tmp_path, monkeypatch)
    yield keeper
    keeper.store.close()


@pytest.fixture
def short_tiers(monkeypatch):
    monkeypatch.setattr(series, "SAMPLES_PER_TIER", 6)


def cleared(*troubles):
    return tuple(EndedTrouble(each, Ending.CLEARED) for each in troubles)


def test_old_rounds_are_merged_and_no_probe_or_spike_is_lost(keeper, short_tiers):
    rtts = [None if number % 7 == 3 else 0.3 if number == 40 else 0.02 for number in range(200)]
    times = [keeper.round({PAIR: rtt, OTHER: 0.005}) for rtt in rtts]
    points = keeper.points()
    assert len(points) < 20
    assert [each.start for each in points] == [times[0], *(each.end for each in points[:-1])]
    for point in points:
        own = [rtt for time, rtt in zip(times, rtts, strict=True) if point.start < time <= point.end]
        own += rtts[:1] * (point is points[0])
        timed = [rtt for rtt in own if rtt]
        assert (point.probes, point.lost) == (len(own), own.count(None))
        assert point.rtt == (pytest.approx(sum(timed) / len(timed), rel=0.01) if timed else None)
        assert point.worst_rtt == (pytest.approx(max(timed), rel=0.003) if timed else None)
    assert (points[-1].probes, points[0].probes) == (1, 125)
    assert sum(each.lost for each in keeper.points(OTHER)) == 0
    assert keeper.points(("fra", "mail")) == [], "it was never measured"


def test_each_pair_keeps_its_own_figures_when_the_config_changes(keeper, short_tiers, monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_PAIRS", 3)
    wider = report(["lte", "ams", "fra"], ["new", "mail", "shop"])
    for base in [SMALL] * 3 + [wider] * 20:
        keeper.round({PAIR: 0.02, OTHER: None} | ({("lte", "new"): 0.5} if base is wider else {}), base=base)
    for pair, rtt, probes, lost in ((PAIR, 0.02, 23, 0), (OTHER, None, 23, 23), (("lte", "new"), 0.5, 20, 0)):
        points = keeper.points(pair)
        assert [each.rtt for each in points] == [rtt and pytest.approx(rtt, rel=0.003)] * len(points)
        assert (sum(each.probes for each in points), sum(each.lost for each in points)) == (probes, lost)


def test_a_stop_stays_a_gap_and_old_losses_are_not_counted_again(keeper, short_tiers):
    stopped = [keeper.round({PAIR: None}) for _ in range(3)][-1]
    keeper.restart()
    started = keeper.round(after=5 * HOUR)
    for _ in range(40):
        keeper.round()
    before, after, *_ = points = keeper.points()
    assert (before.end, after.start) == (stopped, started)
    assert sum(each.lost for each in points) == before.lost == 3


def test_a_trouble_is_followed_from_its_start_to_its_end_across_a_restart(keeper):
    wide, narrowed = trouble(amount=0.4), trouble(amount=0.1, pairs=(OTHER,), between=((), ("192.0.2.7",)))
    keeper.round()
    began = keeper.round(troubles=(wide,))
    keeper.restart()
    seen = keeper.round(troubles=(narrowed,))
    assert [each[3:] for each in read_troubles(keeper.folder, TroubleFilter())] == [(seen, None)]
    ended = keeper.round(ended_troubles=cleared(narrowed))
    keeper.round()
    (past,) = keeper.troubles(source="ams", receiver="mail")
    assert (past.trouble, past.peak, past.seen, past.ending) == (narrowed, 0.4, ended, Ending.CLEARED)
    assert (
        keeper.troubles(source="mail") == keeper.troubles(since=ended + 1) == keeper.troubles(before=1) == []
    )
    _, start, end = keeper.moments()
    assert [(each.time, each.turns[0].ending) for each in (start, end)] == [(began, None), (ended, "cleared")]
    assert [keeper.store.history.scene(each.id).troubles for each in (start, end)] == [(wide,), ()]


def test_a_trouble_that_vanishes_is_not_called_cleared(keeper):
    seen = keeper.round(troubles=(trouble(),))
    keeper.round()
    assert [each[3:] for each in keeper.troubles()] == [(seen, Ending.UNWATCHED)]


def test_the_map_before_a_move_is_kept_however_long_it_was_quiet(keeper):
    for _ in range(40):
        keeper.round(after=DAY)
    keeper.stored_map = b"moved"
    keeper.round(after=HOUR)  # the move is not confirmed yet
    keeper.round(events=[event(7, 7), event(8, 7)])
    scenes = [keeper.store.history.scene(each.id) for each in keeper.moments()]
    assert [(each.stored_map, each.moment.moves) for each in scenes] == [
        (b"map", 0),
        (b"moved", 0),
        (b"moved", 2),
    ]


@pytest.mark.parametrize("step", [0, -YEAR, YEAR])
@pytest.mark.parametrize("restarts", [False, True])
def test_it_lasts_for_its_retention_whatever_the_clock_does(keeper, step, restarts):
    keeper.settings, lasting = HistorySettings(retention="10d"), trouble(2)
    keeper.round({OTHER: 0.01}, [event(1)], ended_troubles=cleared(trouble()), troubles=(lasting,))
    keeper.round(after=5 * DAY, troubles=(lasting,))
    keeper.offset += step
    if restarts:
        keeper.restart()
    for days, is_kept in ((0, True), (3, True), (3, False)):
        now = keeper.round(after=60 + days * DAY, troubles=(lasting,))
        kept = [keeper.points(OTHER), keeper.store.history.scene(1), keeper.troubles(trouble=1)]
        assert list(map(bool, kept)) == [is_kept] * 3
        ends = [each.end for each in keeper.points()]
        assert ends == sorted(ends) and ends[-1] == now
        assert all(each.end - each.start <= 5 * DAY for each in keeper.points())
    assert [each.ending for each in keeper.troubles()] == [None]


def with_receivers(count):
    receivers = dict.fromkeys(f"r{number}" for number in range(count))
    return replace(SMALL, topology=SMALL.topology._replace(receivers=receivers))


def churn(number, chance, base):
    """A round in which everything is new, and nothing compresses."""
    pairs = product(base.topology.sources, base.topology.receivers)
    ended = trouble(number, last_fine=(chance.randbytes(2000).hex(),))
    return {pair: chance.uniform(0.001, 1) for pair in pairs}, cleared(ended)


def test_the_file_levels_off_within_its_size_and_keeps_the_newest(keeper):
    keeper.settings, chance = HistorySettings(size="1MB"), random.Random(1)
    base, sizes = with_receivers(3000), []
    for number in range(1, 71):
        keeper.offset += HOUR  # so that no points can be merged
        rtts, ended = churn(number, chance, base)
        keeper.stored_map = chance.randbytes(9000)
        now = keeper.round(rtts, base=base, ended_troubles=ended)
        with keeper.store.transaction() as connection:
            sizes.append(connection.execute("PRAGMA page_count").fetchone()[0] * 4096)
    assert 800_000 < sizes[59] == sizes[-1] < 1_100_000
    newest = keeper.points(("fra", "r999"))[-1].end, keeper.moments()[-1].time, keeper.troubles()[0].seen
    assert newest == (now, now, now)


def test_large_points_are_merged_sooner_before_any_is_dropped(keeper):
    keeper.settings, chance = HistorySettings(size="1MB"), random.Random(1)
    base = with_receivers(500)
    times = [keeper.round(churn(1, chance, base)[0], base=base) for _ in range(150)]
    points = keeper.points(("fra", "r0"))
    assert (points[0].start, sum(each.probes for each in points)) == (times[0], 150)
    assert len(points) < 70


def test_a_replays_history_is_bounded_too():
    chance = random.Random(1)
    history = HistoryInMemory(lambda _: chance.randbytes(50_000), size=10**6)
    for number in range(1, 31):
        history.record(replace(SMALL, time=number * YEAR), [event(number)])
    assert [each.id for each in history.moments(None, 100)] == list(range(30, 23, -1))


@pytest.mark.lab
@pytest.mark.parametrize("rounds_before", [0, 2])
def test_on_a_full_disk_it_is_served_from_memory_and_written_later(small_disk, monkeypatch, rounds_before):
    keeper = Keeper(small_disk, monkeypatch)
    for _ in range(rounds_before):
        keeper.round(troubles=(trouble(),))
    keeper.store.close()
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(2 << 20))
    keeper.store = None
    keeper.restart()
    keeper.round(events=[event(1)], ended_troubles=cleared(trouble()))
    keeper.round({PAIR: None})
    assert keeper.store.error
    served = keeper.points(), keeper.moments(), keeper.troubles()
    assert [len(served[0]), served[1][-1].moves, served[2][0].ending] == [rounds_before + 2, 1, "cleared"]
    (small_disk / "ballast").unlink()
    keeper.round()
    keeper.restart()
    assert (keeper.points()[:-1], keeper.moments(), keeper.troubles()) == served
    keeper.store.close()


@pytest.mark.lab
def test_a_history_that_does_not_fit_holds_up_no_event(small_disk, monkeypatch):
    keeper = Keeper(small_disk, monkeypatch)
    keeper.stored_map = random.Random(1).randbytes(2 << 20)
    now = keeper.round()
    keeper.store.save(decode([]), [event(1, time=now)], [], EventSettings(), now)
    assert "full" in keeper.store.error and len(read_events(small_disk, EventFilter())) == 1
    assert keeper.store.history.scene(1).stored_map == keeper.stored_map
    keeper.store.close()


def test_a_map_that_cannot_be_drawn_costs_only_its_moment(keeper, caplog):
    keeper.store.recorder.record(replace(SMALL, troubles=(trouble(),)), [], keeper.settings)
    assert not keeper.store.recorder.record_map(SMALL, lambda _: {}["node"])
    assert (keeper.moments(), len(keeper.troubles())) == ([], 1)
    assert "cannot keep this round's map" in caplog.text


def test_a_damaged_row_is_an_error_for_its_reader_and_sets_the_file_aside_at_a_start(keeper):
    keeper.round(troubles=(trouble(),))
    with keeper.store.transaction() as connection:
        connection.execute("UPDATE troubles SET body = x'00'")
    with pytest.raises(MonitordError, match="the history cannot be read"):
        keeper.troubles()
    keeper.restart()
    assert keeper.troubles() == [] != list(keeper.folder.glob("state.db.corrupt-*"))


@pytest.mark.parametrize("size", ["300", "0.5MB", "1TB", "-2GB", "big", True])
def test_a_size_that_makes_no_sense_is_refused(size):
    with pytest.raises(ValidationError, match="write it like 500MB"):
        HistorySettings(size=size)


def test_the_command_lists_troubles_beside_a_running_daemon(keeper):
    config = keeper.folder / "monitord.yml"
    config.write_text(f"{{sources: [{{name: fra}}], receivers: [127.0.0.2], state_dir: {keeper.folder}}}")

    def run(*arguments):
        return (
            CliRunner()
            .invoke(app, ["troubles", "-c", str(config), *arguments], catch_exceptions=False)
            .stdout
        )

    assert run() == "No trouble is stored.\n"
    escaping = trouble(2, "delay", 0.03, pairs=(("fra", "\x1b[2J"),))
    keeper.round(troubles=(trouble(amount=0.5),))
    keeper.round(ended_troubles=cleared(trouble()), troubles=(escaping,))
    text = run()
    assert text.index("1: loss of up to 50%, cleared at 2019") < text.index(
        "2: delay of up to 30 ms, still open"
    )
    assert "\x1b" not in text
    (listed,) = json.loads(run("--json", "--source", "ams"))["troubles"]
    assert (listed["id"], listed["ending"], listed["peak"], len(listed["pairs"])) == (1, "cleared", 0.5, 4)
