import asyncio
import logging
import subprocess
import sys
import time
from datetime import datetime, timedelta

import pytest
from apscheduler.schedulers import base as scheduler_module

from monitord.daemon import core
from monitord.daemon.http import loopback_listener
from monitord.daemon.schedule import Scheduler
from monitord.lab.simulator import Simulator
from monitord.round.monitor import Monitor
from tests.support.networks import two_sites
from tests.support.rounds import config_for, in_virtual_time


async def starts(interval, count, working=(), prepare=lambda job: None):
    """The loop's time at the start of each run. `working` has the seconds that the first runs take."""
    found, scheduler, enough, lengths = [], Scheduler(), asyncio.Event(), iter(working)

    async def work():
        found.append(asyncio.get_running_loop().time())
        if len(found) == count:
            enough.set()
        await asyncio.sleep(next(lengths, 0))

    prepare(scheduler.every(interval, work))
    async with asyncio.timeout(10**6), scheduler.running():
        await enough.wait()
    return found


def later(seconds, action):
    return lambda job: asyncio.get_running_loop().call_later(seconds, action, job)


@pytest.fixture(autouse=True)
def apscheduler_warns_of_nothing(caplog):
    yield
    warnings = [each for each in caplog.get_records("call") if each.levelno >= logging.WARNING]
    assert [each.message for each in warnings if not each.name.startswith("monitord")] == []


@pytest.mark.parametrize("interval", [60, 0.06])
@in_virtual_time
async def test_the_time_that_rounds_take_does_not_shift_later_ones(interval):
    found = await starts(interval, 4, working=[interval / 8] * 4)
    assert found == pytest.approx([0, interval, 2 * interval, 3 * interval])


@in_virtual_time
async def test_rounds_missed_during_a_long_one_run_once():
    assert await starts(1, 4, working=[86400.5]) == pytest.approx([0, 86400.5, 86401, 86402], abs=0.01)


@pytest.mark.parametrize(("working", "second"), [(0, 5), (8, 8)])
@in_virtual_time
async def test_a_restart_ends_the_wait_and_sets_the_new_pace(working, second):
    found = await starts(3600, 4, [working], later(5, lambda job: job.restart(10)))
    assert found == pytest.approx([0, second, 15, 25])


@in_virtual_time
async def test_a_run_that_is_put_off_takes_the_later_ones_with_it():
    assert await starts(2, 3, prepare=later(1, lambda job: job.run_in(30))) == pytest.approx([0, 31, 33])


@pytest.mark.parametrize("step", [-3600, 365 * 86400])
@pytest.mark.parametrize("readings_before", range(1, 9))
@in_virtual_time
async def test_a_step_of_the_wall_clock_changes_nothing(monkeypatch, step, readings_before):
    """Wherever it falls among APScheduler's readings of that clock."""
    offsets, real_time = [0] * readings_before, time.time

    class SteppingClock(datetime):
        @classmethod
        def now(cls, tz=None):
            offset = offsets.pop() if offsets else step
            monkeypatch.setattr(time, "time", lambda: real_time() + offset)
            return datetime.now(tz) + timedelta(seconds=offset)

    monkeypatch.setattr(scheduler_module, "datetime", SteppingClock)
    assert await starts(1, 6) == pytest.approx([0, 1, 2, 3, 4, 5])
    assert time.time() - real_time() == pytest.approx(step, abs=100), "the clock has stepped"


@pytest.mark.parametrize("ending", ["cancel", "shutdown"])
@in_virtual_time
async def test_a_running_job_is_cancelled_and_cleans_up(ending):
    scheduler, seen, clock = Scheduler(), [], asyncio.get_running_loop().time

    async def work():
        try:
            await asyncio.sleep(3600)
        finally:
            await asyncio.sleep(1)
            job.run_in(0)
            seen.append(clock())

    job = scheduler.every(1, work)
    async with scheduler.running():
        await asyncio.sleep(5)
        if ending == "cancel":
            job.cancel()
            await asyncio.sleep(100)
    assert seen == pytest.approx([6])


@in_virtual_time
async def test_an_error_in_a_job_ends_the_others_and_is_raised():
    async def fail():
        raise OSError("unforeseen")

    scheduler = Scheduler()
    scheduler.every(1, asyncio.Event().wait)
    scheduler.every(1e-9, fail)
    with pytest.raises(ExceptionGroup) as raised:
        async with scheduler.running():
            await asyncio.sleep(3600)
    assert [str(each) for each in raised.value.exceptions] == ["unforeseen"]
    assert asyncio.all_tasks() == {asyncio.current_task()}


def test_only_the_daemon_imports_apscheduler():
    modules = "monitord.cli, monitord.cli.outbox_listing, monitord.cli.one_round, monitord.notify.notifiers"
    subprocess.run(
        [sys.executable, "-c", f"import sys, {modules}; sys.exit('apscheduler' in sys.modules)"], check=True
    )


async def test_a_round_that_fails_is_logged_once_and_the_next_one_runs(tmp_path, monkeypatch, caplog):
    simulator = Simulator(two_sites())
    monitor = Monitor(lambda source, probe: simulator.prober(source.name))

    async def fail(**_):
        monkeypatch.undo()
        raise RuntimeError("unforeseen")

    monkeypatch.setattr(monitor, "run_round", fail)
    config = config_for(simulator, state_dir=tmp_path, interval=0.1)
    daemon = core.Daemon(config, None, loopback_listener(0), monitor)
    daemon.after_round = lambda _: daemon.stop()
    async with asyncio.timeout(30):
        await daemon.run()
    assert [each.message for each in caplog.records if each.exc_info] == ["the round failed"]
    assert daemon.view.vitals.rounds == {"error": 1, "success": 1}


async def test_the_watchdog_goes_unfed_once_rounds_stop_ending(tmp_path, monkeypatch):
    simulator, told = Simulator(two_sites()), []
    monitor = Monitor(lambda source, probe: simulator.prober(source.name))
    monkeypatch.setattr(core, "notify", told.append)
    monkeypatch.setattr(core, "_ANALYSIS_SECONDS", 0)
    monkeypatch.setenv("WATCHDOG_USEC", "100000")
    config = config_for(simulator, state_dir=tmp_path, interval=0.1, deadline=1)
    daemon = core.Daemon(config, None, loopback_listener(0), monitor)
    daemon.after_round = lambda _: monkeypatch.setattr(
        monitor, "run_round", lambda **_: asyncio.Event().wait()
    )
    running = asyncio.create_task(daemon.run())
    async with asyncio.timeout(30):
        while "WATCHDOG=1" not in told or daemon.view.vitals.healthy:
            await asyncio.sleep(0.05)
    told.clear()
    await asyncio.sleep(0.3)
    daemon.stop()
    await running
    assert told == ["STOPPING=1"]
