"""What is kept for a time is kept for that time, whichever way the wall clock steps."""

import asyncio
import time

import pytest

from monitord.config import EventSettings
from monitord.lab.simulator import Simulator
from monitord.model.changes import ChangeFilter
from monitord.model.events import EventFilter
from monitord.model.report import Vitals
from monitord.round.memory import capture, restore
from monitord.round.monitor import Monitor
from monitord.store import retention
from monitord.store.store import Store
from tests.support.networks import move_join, two_sites
from tests.support.published import change, event, report, view
from tests.support.rounds import config_for, in_virtual_time, rounds

HOUR, DAY, YEAR = 3600, 86400, 365 * 86400
HOOK = "http://127.0.0.1:1/"
STEPS = pytest.mark.parametrize("step", [-YEAR, YEAR], ids=["back", "forward"])


class Host:
    """A monitor and its state, in virtual time, under a wall clock that can be set."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.network, self.offset, self.store = folder, two_sites(), 50.0 * YEAR, None
        monkeypatch.setattr(retention, "_uptime", asyncio.get_running_loop().time)

    def wall(self):
        return asyncio.get_running_loop().time() + self.offset

    async def start(self):
        if self.store:
            self.store.close()
        simulator, self.store = Simulator(self.network), Store(self.folder)
        self.monitor = Monitor(lambda source, probe: simulator.prober(source.name, probe.rate), self.wall)
        await self.monitor.configure(config_for(simulator, alias_max_age="1h"))
        if (moment := restore(self.store.load(), self.monitor, Vitals())) is not None:
            self.monitor.recall(moment)
        return self

    def save(self, *numbers, endpoints=()):
        """Stores new events and changes with a retention of 10 days, and gives the ids that are left."""
        events = [event(number, number, time=self.wall()) for number in numbers]
        memory = capture(self.monitor, Vitals(), self.wall())
        changes = [change(100 + number, time=self.wall()) for number in numbers]
        self.store.save(memory, events, endpoints, EventSettings(retention="10d"), self.wall(), changes)
        assert self.store.error is None
        left = [each["id"] for each in self.store.events(EventFilter())]
        assert [each["id"] - 100 for each in self.store.changes(ChangeFilter())] == left
        return left


@STEPS
@pytest.mark.parametrize("restarts", ["never", "across the step", "after the step"])
@in_virtual_time
async def test_events_and_changes_last_for_their_retention(tmp_path, monkeypatch, step, restarts):
    host = await Host(tmp_path, monkeypatch).start()
    host.save(1)
    await asyncio.sleep(5 * DAY)
    host.save()
    host.offset += step
    if restarts == "across the step":
        await host.start()
    assert host.save(2) == [2, 1]
    if restarts == "after the step":
        await host.start()
    for days, left in ((0, [2, 1]), (3, [2, 1]), (3, [2]), (5, [])):
        await asyncio.sleep(days * DAY)
        assert host.save() == left


@STEPS
@in_virtual_time
async def test_a_step_that_is_taken_back_loses_nothing(tmp_path, monkeypatch, step):
    host = await Host(tmp_path, monkeypatch).start()
    host.save(1, endpoints=[HOOK])
    for number, seconds in ((2, step), (3, -step)):
        host.offset += seconds
        host.save(number)
    assert host.save() == [3, 2, 1]
    assert host.store.waiting(HOOK).id == 1, "nor what waits for an endpoint that has left the config"


@STEPS
@pytest.mark.parametrize("restarts", [False, True])
@in_virtual_time
async def test_what_tests_have_shown_ages_by_the_time_that_passes(tmp_path, monkeypatch, step, restarts):
    host = await Host(tmp_path, monkeypatch).start()
    await rounds(host.monitor, 3)
    learned = set(host.monitor.analyzer.alias_cache.results.items())
    host.save()
    host.offset += step
    if restarts:
        await host.start()
    else:
        await rounds(host.monitor, 10)
        assert learned & set(host.monitor.analyzer.alias_cache.results.items())
    await rounds(host.monitor)
    await asyncio.sleep(2 * HOUR)
    _, events = await rounds(host.monitor)
    assert learned and not learned & set(host.monitor.analyzer.alias_cache.results.items())
    assert not events


@pytest.mark.parametrize("restarts", [False, True])
@in_virtual_time
async def test_a_move_is_not_left_in_the_future_where_its_alert_would_last(tmp_path, monkeypatch, restarts):
    host = await Host(tmp_path, monkeypatch).start()
    await rounds(host.monitor)
    move_join(host.network)
    await rounds(host.monitor, 3)
    await asyncio.sleep(HOUR)
    await rounds(host.monitor)
    host.save()
    host.offset -= YEAR
    if restarts:
        await host.start()
    last, _ = await rounds(host.monitor)
    ages = [last.time - each.last_time for each in last.join_changes.values()]
    assert ages == pytest.approx([HOUR] * 3, abs=300)


@STEPS
def test_the_page_is_told_the_true_age_of_the_last_round(monkeypatch, step):
    seen, real_time = view(report()), time.time
    seen.published_at = time.monotonic() - 100
    monkeypatch.setattr(time, "time", lambda: real_time() + step)
    assert seen.now() - seen.report.time == pytest.approx(100, abs=50)
