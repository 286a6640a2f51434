"""Notifications that an endpoint will not take."""

import asyncio
import json
import sqlite3
import time
from pathlib import Path

import pytest
from aiohttp import web

from monitord.config import Notify
from monitord.store import outbox
from monitord.store.outbox_editing import read_outbox
from tests.support.endpoints import QUICK, Sender, choosy_hook, until
from tests.support.published import event


def refusing(status, *incidents):
    return lambda body, _: status if body["incident"] in incidents else 200


def incidents(bodies):
    return [each["incident"] for each in bodies]


@pytest.mark.parametrize("status", [400, 413, 422, 403, 409, 500, None])
async def test_those_refused_for_good_are_set_aside_and_the_rest_arrive(tmp_path, caplog, status):
    async with (
        choosy_hook(refusing(status, 1, 2)) as hook,
        Sender(tmp_path, Notify(webhook=hook.url)) as sender,
    ):
        sender.queue(*(event(number, number) for number in range(1, 6)))
        await until(lambda: sender.counts == (2, 2))
        asked = len(hook.asked)
        sender.queue(event(6, 6))
        await until(lambda: sender.counts == (2, 2))
    assert incidents(hook.taken) == [3, 4, 5, 6]
    assert incidents(hook.asked[asked:]) == [6]
    assert [(each.id, each.notification.events) for each in read_outbox(tmp_path)] == [
        (n, [event(n, n)]) for n in (1, 2)
    ]
    assert caplog.text.count("set aside") == 2
    assert "secret" not in caplog.text and b"secret" not in (tmp_path / "state.db").read_bytes()


@pytest.mark.parametrize("status", [301, 401, 403, 404, 405, 415, 429, 500, 503, None])
async def test_an_endpoint_that_takes_nothing_gets_all_of_it_later(tmp_path, status):
    async with choosy_hook(lambda *_: status) as hook:
        async with Sender(tmp_path, Notify(webhook=hook.url), QUICK._replace(patience=0)) as sender:
            sender.queue(event(1, 1))
            sender.queue(event(2, 1), event(3, 3))
            await until(lambda: len(hook.asked) > 8)
            assert sender.counts == (3, 0)
        await asyncio.sleep(0.05)  # for a request that was under way
        hook.judge = lambda *_: 200
        async with Sender(tmp_path, Notify(webhook=hook.url)) as sender:
            await until(lambda: sender.counts == (0, 0))
    assert [(each["id"], "shortened" in each) for each in hook.taken] == [(1, False), (2, False), (3, False)]


@pytest.mark.parametrize(("status", "limit"), [(413, 100_000), (413, 450), (400, 5000), (None, 5000)])
async def test_one_that_is_too_large_arrives_shortened_and_says_so(tmp_path, status, limit):
    async with (
        choosy_hook(lambda _, size: status if size > limit else 200) as hook,
        Sender(tmp_path, Notify(webhook=hook.url)) as sender,
    ):
        sender.queue(*(event(number) for number in range(1, 601)))
        await until(lambda: sender.counts == (0, 0))
    [body] = hook.taken
    assert (body["event_count"], body["shortened"], body["redundancy_lost"]) == (600, True, True)
    assert body["summary"].startswith("Redundancy lost: toward r1, r2 and 598 more")
    assert len(json.dumps(body)) > limit / 5, "no shorter than it has to be"


async def test_an_update_takes_the_place_of_what_is_set_aside(tmp_path):
    async with choosy_hook(refusing(422, 1)) as hook, Sender(tmp_path, Notify(webhook=hook.url)) as sender:
        for number in (1, 2):
            sender.queue(event(number))
            await until(lambda: sender.counts == (1, 1))
        hook.judge = refusing(422)
        sender.queue(event(3))
        await until(lambda: sender.counts == (0, 0))
    assert [each["event_count"] for each in hook.taken] == [3]


@pytest.mark.parametrize("occasion", ["restart", "reload", "time"])
async def test_what_is_set_aside_outlasts_a_restart_and_is_tried_again(tmp_path, monkeypatch, occasion):
    async with choosy_hook(refusing(422, 1)) as hook:
        endpoint = Notify(webhook=hook.url)
        async with Sender(tmp_path, endpoint) as sender:
            sender.queue(event(1))
            await until(lambda: sender.counts == (1, 1))
        hook.asked.clear()
        if occasion == "restart":
            hook.judge = refusing(422)
        elif occasion == "time":
            monkeypatch.setattr(outbox, "_LONGEST_RETRY_SECONDS", 0.05)
        async with Sender(tmp_path, endpoint) as sender:
            sender.queue(event(2, 2))
            if occasion != "restart":
                await until(lambda: any(each["description"] == [] for each in hook.asked))
                sender.queue(event(3, 3))
                await until(lambda: sender.counts == (1, 1))
                hook.judge = refusing(422)
            if occasion == "reload":
                sender.reload(endpoint)
            await until(lambda: sender.counts == (0, 0))
    assert incidents(hook.taken).count(1) == 1


async def test_a_state_that_cannot_be_written_does_not_bring_the_block_back(tmp_path):
    async with choosy_hook(refusing(413, 1)) as hook, Sender(tmp_path, Notify(webhook=hook.url)) as sender:
        with sender.store.transaction() as connection:
            connection.execute("PRAGMA query_only = ON")
        sender.queue(event(1, 1), event(2, 2))
        await until(lambda: sender.counts == (1, 1))
        assert sender.store.error
        asked = len(hook.asked)
        with sender.store.transaction() as connection:
            connection.execute("PRAGMA query_only = OFF")
        sender.queue(event(3, 3))
        await until(lambda: sender.counts == (1, 1))
    assert (incidents(hook.taken), incidents(hook.asked[asked:])) == ([2, 3], [3])
    assert [each.id for each in read_outbox(tmp_path)] == [1]


async def test_an_endpoint_that_asks_for_time_is_given_it(tmp_path):
    times = []

    def judge(*_):
        times.append(time.monotonic())
        return 200 if times[1:] else web.Response(status=429, headers={"Retry-After": "86400"})

    timing = QUICK._replace(longest_retry_after=0.3)
    async with choosy_hook(judge) as hook, Sender(tmp_path, Notify(webhook=hook.url), timing) as sender:
        sender.queue(event(1))
        await until(lambda: hook.taken)
    assert times[1] - times[0] > 0.29


@pytest.mark.parametrize("version", ["1", "2"])
async def test_a_state_without_the_table_of_marks_gains_it(tmp_path, version):
    with sqlite3.connect(tmp_path / "state.db") as connection:
        connection.executescript((Path(__file__).parents[1] / "state" / f"format-{version}.sql").read_text())
    connection.close()
    before = read_outbox(tmp_path)
    async with choosy_hook(lambda *_: 422) as hook, Sender(tmp_path, Notify(webhook=hook.url)) as sender:
        sender.queue(event(900, 900))
        await until(lambda: sender.counts == (1, 1))
    *old, new = read_outbox(tmp_path)
    assert (old, new.refusal) == (before, "it answered with status 422")


async def test_reminders_that_are_refused_together_go_one_by_one(tmp_path):
    async with (
        choosy_hook(lambda alerts, _: 413 if len(alerts) > 1 else 200) as hook,
        Sender(tmp_path, Notify(alertmanager=hook.url)) as sender,
    ):
        sender.queue(event(1, 1), event(2, 2))
        await until(lambda: sum(each["labels"]["incident"] == "2" for [each] in hook.taken) > 2)
    assert sum(each["labels"]["incident"] == "1" for [each] in hook.taken) > 2
