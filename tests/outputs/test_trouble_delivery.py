"""Troubles on their way to webhooks and to a real Alertmanager, from a real state file."""

import asyncio
import json
import sqlite3
import time

import pytest

from monitord.cli import outbox as command
from monitord.config import Notify
from monitord.model.errors import InputError
from monitord.model.health import EndedTrouble, Ending
from monitord.notify import alertmanager as alerts_module
from monitord.store.outbox_editing import read_outbox
from tests.support.daemon import write_config
from tests.support.endpoints import QUICK, Sender, choosy_hook, until
from tests.support.prometheus import alertmanager, get_json, webhook
from tests.support.published import event, trouble

SPARED = {"shop": ("lon",), "mail": ("lon",)}


def asking(hook):
    return Notify(webhook=hook.url, troubles=True)


def cleared(*arguments, **fields):
    return [EndedTrouble(trouble(*arguments, **fields), Ending.CLEARED)]


def phases(hook):
    return [(each["trouble"]["id"], each["phase"], each["ending"]) for each in hook.taken]


async def drained(sender):
    await until(lambda: sender.counts == (0, 0))


async def test_a_webhook_hears_of_troubles_only_while_it_asks(tmp_path):
    async with choosy_hook(lambda *_: 200) as hook, Sender(tmp_path, Notify(webhook=hook.url)) as sender:
        sender.publish(trouble())
        assert sender.counts == (0, 0)
        sender.reload(asking(hook))
        sender.publish(trouble())
        await drained(sender)
        sender.publish(ended=cleared())
        sender.reload(Notify(webhook=hook.url))
        await drained(sender)
    assert phases(hook) == [(1, "started", None)]


async def test_the_start_a_change_of_advice_and_the_end_each_arrive_once_over_restarts(tmp_path):
    rounds = [
        ([trouble()], []),
        ([trouble(amount=0.4, last_fine=(), stale=True)], []),
        ([trouble(spared=SPARED), trouble(2)], []),
        ([trouble(2)], cleared()),
        ([], []),
    ]
    async with choosy_hook(lambda *_: 503) as hook:
        for troubles, ended in rounds:
            async with Sender(tmp_path, asking(hook)) as sender:
                sender.publish(*troubles, ended=ended)
        hook.judge = lambda *_: 200
        async with Sender(tmp_path, asking(hook)) as sender:
            await drained(sender)
    assert phases(hook) == [
        *((1, "started", None), (1, "changed", None), (2, "started", None)),
        *((1, "ended", "cleared"), (2, "ended", "unwatched")),
    ]
    start, change, _, end, lost = (each["summary"] for each in hook.taken)
    assert "will not help" in start and "lon still reaches them well" in change
    assert end.endswith("has cleared.") and lost.endswith("may go on.")
    assert len({each["id"] for each in hook.taken}) == 5


async def test_a_round_that_is_not_stored_is_told_all_the_same_and_leaves_no_record(tmp_path):
    def fail(_):
        raise sqlite3.OperationalError("database or disk is full")

    async with choosy_hook(lambda *_: 200) as hook:
        async with Sender(tmp_path, asking(hook)) as sender:
            sender.store.saved_along.append(fail)
            sender.publish(trouble())
            assert sender.store.error and read_outbox(tmp_path) == []
            await drained(sender)
        async with Sender(tmp_path, asking(hook)) as sender:
            sender.publish(trouble())
            await drained(sender)
    assert phases(hook) == [(1, "started", None)] * 2


async def test_a_wide_trouble_is_shortened_until_it_is_taken(tmp_path):
    pairs = tuple(("fra", f"r{n}") for n in range(2000))
    wide = trouble(pairs=pairs, spared={receiver: ("ams",) for _, receiver in pairs})
    async with (
        choosy_hook(lambda _, size: 413 if size > 4000 else 200) as hook,
        Sender(tmp_path, asking(hook)) as sender,
    ):
        sender.publish(wide)
        await drained(sender)
    assert [len(each["trouble"]["pairs"]) for each in hook.asked] == [500, 125, 31]
    [body] = hook.taken
    assert (body["shortened"], body["pair_count"], body["trouble"]["failover"]) == (True, 2000, "helps")


async def test_one_that_is_refused_is_set_aside_listed_replaced_and_resent(tmp_path, capsys):
    async with (
        choosy_hook(lambda body, _: 422 if "trouble" in body else 200) as hook,
        Sender(tmp_path, asking(hook)) as sender,
    ):
        notify = [{"webhook": hook.url, "troubles": True}, {"webhook": hook.url + "2"}]
        settings = {"sources": [{"name": "a"}], "receivers": ["127.0.0.1"], "state_dir": "."}
        config = write_config(tmp_path, settings | {"notify": notify})
        sender.publish(trouble())
        await until(lambda: sender.counts == (1, 1))
        sender.queue(event(1, 1))
        await until(lambda: hook.taken and sender.counts == (1, 1))
        command.outbox(config)
        assert "    trouble 1, " in capsys.readouterr().out
        sender.publish(ended=cleared())
        await until(lambda: sender.counts == (1, 1))
        command.outbox(config, as_json=True)
        [listed] = json.loads(capsys.readouterr().out)["notifications"]
        assert (listed["status"], listed["phase"]) == ("set-aside", "ended")
        with pytest.raises(InputError, match="troubles: true"):
            command.outbox(config, resend=["all"], to=2)
        hook.judge = lambda *_: 200
        command.outbox(config, resend=[str(listed["id"])])
        await drained(sender)
    assert [each.get("phase") for each in hook.taken] == [None, "ended"]


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    with webhook() as pager, alertmanager(tmp_path_factory.mktemp("manager"), pager.url) as pager.manager:
        yield pager


def firing(manager, number):
    return get_json(f"{manager.manager}/api/v2/alerts", filter=f'trouble="{number}"')


def pages(manager, number):
    bodies = [each for each in manager.bodies if each["groupLabels"]["trouble"] == str(number)]
    return [(each["commonLabels"]["severity"], each["status"]) for each in bodies]


@pytest.mark.needs("prometheus-alertmanager")
async def test_alertmanager_has_one_alert_through_revisions_and_a_restart(manager, tmp_path):
    endpoint, began = Notify(alertmanager=manager.manager), time.time() - 600
    async with Sender(tmp_path, endpoint) as sender:
        sender.publish(trouble(11), time=began)
        await until(lambda: pages(manager, 11))
    [first] = firing(manager, 11)
    async with Sender(tmp_path, endpoint) as sender:
        await until(lambda: firing(manager, 11)[0]["endsAt"] > first["endsAt"])
        sender.publish(trouble(11, amount=0.5, since=1.0, may_be_the_receiver=True), time=began + 60)
        await until(lambda: "drops 50%" in firing(manager, 11)[0]["annotations"]["summary"])
        assert [each["labels"] for each in firing(manager, 11)] == [first["labels"]]
        sender.publish(ended=cleared(11), time=time.time())
        await drained(sender)
        await asyncio.sleep(3 * QUICK.repeat)
        assert firing(manager, 11) == []
    assert first["labels"]["alertname"] == "MonitordTrouble"


@pytest.mark.needs("prometheus-alertmanager")
async def test_a_warning_that_turns_critical_is_muted_and_not_resolved(manager, tmp_path):
    async with Sender(tmp_path, Notify(alertmanager=manager.manager)) as sender:
        sender.publish(trouble(12, may_be_the_receiver=True), time=time.time())
        await until(lambda: pages(manager, 12))
        sender.publish(trouble(12), time=time.time())
        await until(lambda: len(pages(manager, 12)) == 2)
        states = {each["labels"]["severity"]: each["status"]["state"] for each in firing(manager, 12)}
        assert states == {"warning": "suppressed", "critical": "active"}
        assert pages(manager, 12) == [("warning", "firing"), ("critical", "firing")]
        sender.publish(ended=cleared(12), time=time.time())
        await until(lambda: not firing(manager, 12))


@pytest.mark.needs("prometheus-alertmanager")
async def test_a_trouble_that_was_over_before_it_could_be_delivered_still_notifies(
    manager, tmp_path, monkeypatch
):
    monkeypatch.setattr(alerts_module, "_LATE_FIRING_SECONDS", alerts_module._TOLERATED_SKEW_SECONDS + 2)
    async with Sender(tmp_path, Notify(alertmanager=manager.manager)) as sender:
        sender.publish(trouble(13), time=time.time() - 900)
        sender.publish(ended=cleared(13), time=time.time() - 300)
        await until(lambda: pages(manager, 13))
        await until(lambda: not firing(manager, 13))
    assert pages(manager, 13)[0] == ("critical", "firing")
