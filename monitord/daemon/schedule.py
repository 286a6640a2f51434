"""The daemon's timed work, run by APScheduler and kept clear of steps of the wall clock.

APScheduler's own triggers and job stores go by the wall clock. Work that repeats at an interval has a trigger
and a job store that go by the event loop's monotonic clock instead. Work at a time of day belongs in the
default job store, with a cron trigger.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Coroutine
from datetime import UTC, datetime

from apscheduler.executors.base import BaseExecutor
from apscheduler.job import Job
from apscheduler.jobstores.base import JobLookupError
from apscheduler.jobstores.memory import MemoryJobStore
from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

_MONOTONIC = "monotonic"
_NOT_BY_THE_WALL_CLOCK = datetime(9999, 1, 1, tzinfo=UTC)
_TIMER_SLACK_SECONDS = 1e-6  # asyncio may fire a timer one tick of the clock early


class Scheduler:
    """Jobs may be added at any time, and run inside `async with scheduler.running()`."""

    def __init__(self) -> None:
        self._tasks = asyncio.TaskGroup()
        self._executor = _TaskExecutor(self._tasks)
        self._scheduler = AsyncIOScheduler(
            timezone=UTC,
            executors={"default": self._executor},
            jobstores={_MONOTONIC: _MonotonicJobStore(self._executor)},
        )

    def every(self, seconds: float, work: Callable[[], Coroutine[None, None, None]]) -> RepeatingJob:
        """It is due now, and then at every interval.

        Runs never overlap. A late one starts as soon as it can, and any number of missed ones run as one.
        """
        job = self._scheduler.add_job(work, _MonotonicTrigger(seconds), jobstore=_MONOTONIC)
        return RepeatingJob(job, self._executor)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Leaving it cancels the running jobs and waits for them. An error in a job ends it too."""
        async with self._tasks:
            self._scheduler.start()
            try:
                yield
            finally:
                self._scheduler.pause()  # at once, whereas the shutdown waits for its turn in the loop
                self._scheduler.shutdown()
                await asyncio.sleep(0)


class RepeatingJob:
    def __init__(self, job: Job, executor: _TaskExecutor) -> None:
        self._job, self._executor = job, executor

    def restart(self, seconds: float) -> None:
        """It is due now, and then at this interval."""
        self._reschedule(_MonotonicTrigger(seconds))

    def run_in(self, seconds: float) -> None:
        """Moves the next run. The later ones follow it at the same interval as before."""
        self._reschedule(_MonotonicTrigger(self._job.trigger.interval, delay=seconds))

    def cancel(self) -> None:
        """Also cancels a run that is under way."""
        with contextlib.suppress(JobLookupError):
            self._job.remove()
        if task := self._executor.tasks.get(self._job.id):
            task.cancel()

    def _reschedule(self, trigger: _MonotonicTrigger) -> None:
        with contextlib.suppress(JobLookupError):  # a job that is being cancelled is gone already
            self._job.reschedule(trigger)


class _MonotonicTrigger(BaseTrigger):
    def __init__(self, interval: float, delay: float = 0.0) -> None:
        self._clock = asyncio.get_running_loop().time
        self.interval, self.due_at = interval, self._clock() + delay

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return _NOT_BY_THE_WALL_CLOCK

    def fire_if_due(self) -> bool:
        late = self._clock() - self.due_at
        if late < -_TIMER_SLACK_SECONDS:
            return False
        self.due_at += (max(late, 0.0) // self.interval + 1) * self.interval
        return True


class _MonotonicJobStore(MemoryJobStore):
    """It holds back a job that is still running, which APScheduler would skip with a warning."""

    def __init__(self, executor: _TaskExecutor) -> None:
        super().__init__()
        self._executor = executor
        self._timer: asyncio.TimerHandle | None = None

    def get_due_jobs(self, now: datetime) -> list[Job]:
        due = [job for job in self._idle_jobs() if job.trigger.fire_if_due()]
        for job in due:
            job.next_run_time = now
        return due

    def get_next_run_time(self) -> None:
        """Sets a timer instead: the wall clock could step before the scheduler turns a time into a wait."""
        self._stop_timer()
        if times := [job.trigger.due_at for job in self._idle_jobs()]:
            self._timer = asyncio.get_running_loop().call_at(min(times), self._scheduler.wakeup)

    def shutdown(self) -> None:
        self._stop_timer()
        super().shutdown()

    def _idle_jobs(self) -> list[Job]:
        return [job for job in self.get_all_jobs() if job.id not in self._executor.tasks]

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()


class _TaskExecutor(BaseExecutor):
    """APScheduler's own would swallow a job's error, log a cancellation as one, and not wait at shutdown."""

    def __init__(self, group: asyncio.TaskGroup) -> None:
        super().__init__()
        self._group = group
        self.tasks: dict[str, asyncio.Task[None]] = {}  # those that are running, by the job's id

    def shutdown(self, wait: bool = True) -> None:
        for task in self.tasks.values():
            task.cancel()

    def _do_submit_job(self, job: Job, run_times: list[datetime]) -> None:
        def finish(task: asyncio.Task[None]) -> None:
            del self.tasks[job.id]
            self._run_job_success(job.id, [])
            if not self._scheduler.running:
                return
            if not task.cancelled() and task.exception():
                self._scheduler.pause()  # the group is ending, and takes no more tasks
            self._scheduler.wakeup()

        self.tasks[job.id] = self._group.create_task(job.func(*job.args, **job.kwargs))
        self.tasks[job.id].add_done_callback(finish)
