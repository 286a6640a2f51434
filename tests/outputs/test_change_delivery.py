"""Changes of state on their way to webhooks and to Alertmanager, from a real state file."""

import asyncio
import contextlib
import json
import time

import pytest

from monitord.cli import outbox as command
from monitord.config import EventSettings, Notify
from monitord.model.errors import InputError
from monitord.notify import alertmanager as alerts_module
from monitord.notify.sharing_alerts import SharingAlerts
from monitord.store.rows import decode
from monitord.store.store import Store
from tests.support.daemon import write_config
from tests.support.endpoints import QUICK, Sender, choosy_hook, until
from tests.support.prometheus import alertmanager, get_json, webhook
from tests.support.published import change, event, report, trouble


def asking(hook):
    return Notify(webhook=hook.url, changes=True, troubles=True)


async def drained(sender):
    await until(lambda: sender.counts == (0, 0))


async def test_a_webhook_that_does_not_ask_gets_only_incidents(tmp_path):
    async with choosy_hook(lambda *_: 200) as hook, Sender(tmp_path, Notify(webhook=hook.url)) as sender:
        sender.confirm(change(1), change(2, "up", "down"), events=[event(1)])
        await drained(sender)
    assert [(each["incident"], "type" in each) for each in hook.asked] == [(1, False)]


async def test_each_change_arrives_once_and_in_order_over_restarts_under_an_id_of_its_own(tmp_path):
    changes = [change(1), change(2, "kept", "broken"), change(3, "shared", "apart"), change(4, "up", "down")]
    async with choosy_hook(lambda *_: 503) as hook:
        for number, each in enumerate(changes, 1):
            async with Sender(tmp_path, asking(hook)) as sender:
                sender.confirm(each, events=[event(number, number)], troubles=[trouble()])
        await asyncio.sleep(0.05)  # for a request that was under way
        hook.judge = lambda *_: 200
        async with Sender(tmp_path, asking(hook)) as sender:
            await drained(sender)
    assert [each.get("type") for each in hook.taken] == [None] * 4 + ["change"] * 4 + ["trouble"]
    assert len({each["id"] for each in hook.taken}) == 9
    for body, each in zip(hook.taken[4:8], changes, strict=True):
        assert body["change"] == each | {"summary": body["summary"]}


@pytest.mark.parametrize(("limit", "paths", "receivers"), [(25_000, 25, 2000), (2000, 0, 125)])
async def test_a_wide_change_is_shortened_until_it_is_taken(tmp_path, limit, paths, receivers):
    async with (
        choosy_hook(lambda _, size: 413 if size > limit else 200) as hook,
        Sender(tmp_path, asking(hook)) as sender,
    ):
        sender.confirm(change(receivers=[f"r{n}" for n in range(2000)]))
        await drained(sender)
    [body] = hook.taken
    assert (body["shortened"], body["receiver_count"]) == (True, 2000) and "2,000 receivers" in body[
        "summary"
    ]
    assert (len(body["change"]["paths"]), len(body["change"]["receivers"])) == (paths, receivers)


async def test_one_that_is_refused_is_set_aside_listed_and_resent(tmp_path, capsys):
    async with (
        choosy_hook(lambda body, _: 422 if body["change"]["id"] == 1 else 200) as hook,
        Sender(tmp_path, asking(hook)) as sender,
    ):
        notify = [
            {"webhook": hook.url, "changes": True},
            {"webhook": hook.url + "2"},
            {"alertmanager": hook.url + "3"},
        ]
        settings = {"sources": [{"name": "a"}], "receivers": ["127.0.0.1"], "state_dir": "."}
        config = write_config(tmp_path, settings | {"notify": notify})
        sender.confirm(change(1), change(2, "shared", "apart"))
        await until(lambda: hook.taken and sender.counts == (1, 1))
        command.outbox(config)
        assert "    change 1, " in capsys.readouterr().out
        command.outbox(config, as_json=True)
        [listed] = json.loads(capsys.readouterr().out)["notifications"]
        assert (listed["status"], listed["type"]) == ("set-aside", "change")
        for entry in (2, 3):
            with pytest.raises(InputError, match="a webhook with `changes: true`"):
                command.outbox(config, resend=["all"], to=entry)
        hook.judge = lambda *_: 200
        command.outbox(config, resend=[str(listed["id"])])
        await drained(sender)
    assert [each["change"]["id"] for each in hook.taken] == [2, 1]


def apart(number, receivers=("shop",), **fields):
    return change(number, "shared", "apart", receivers, **fields)


def loss(number, **fields):
    return event(number, number, **{"receiver": "shop"} | fields)


# Each round is a list of changes and events, or else the config's sources and receivers.
# After it, the alerts that start have their severity, and those that end have their ending.
STORIES = {
    "other kinds and doubts page nobody": [
        ([change(1, "kept", "broken"), change(2, "up", "down"), change(3, "apart", "unknown")], []),
        ([change(4, "unknown", "apart")], []),
    ],
    "it ends only when all receivers are proven apart": [
        ([change(1, receivers=["shop", "mail"])], ["warning"]),
        ([apart(2)], []),
        ([change(3, "shared", "unknown", ["mail"])], []),
        ([change(4, "unknown", "shared", ["mail"], time=9000)], []),
        ([apart(5, ["mail"], sources=["ams", "fra"], time=9001)], ["apart"]),
    ],
    "a fault that spreads pages once": [
        ([change(1)], ["warning"]),
        ([change(2, receivers=["mail"])], []),
        ([apart(3)], []),
        ([apart(4, ["mail"])], ["apart"]),
    ],
    "a later fault pages again": [
        ([change(1)], ["warning"]),
        ([change(2, receivers=["mail"], time=9000)], ["warning"]),
    ],
    "each pair has its own": [
        ([change(1), change(2, sources=["ams", "lon"])], ["warning", "warning"]),
        ([apart(3)], ["apart"]),
    ],
    "an incident has paged for it": [
        ([loss(1), change(1), change(2, sources=["ams", "lon"])], ["info", "info"]),
        ([change(3, receivers=["mail"])], ["warning"]),
    ],
    "an incident paged a round earlier": [([loss(1)], []), ([change(2)], ["info"])],
    "that incident is long past": [([loss(1)], []), ([change(2, time=9000)], ["warning"])],
    "that incident was undone": [([loss(1)], []), ([loss(2, hops=(3, 1))], []), ([change(3)], ["warning"])],
    "one failed link rerouted two sources": [([loss(1, source="lon"), change(1)], ["info"])],
    "an earlier incident is of another reroute": [([loss(1, source="lon")], []), ([change(2)], ["warning"])],
    "the incident is toward another receiver": [([loss(1, receiver="mail"), change(1)], ["warning"])],
    "a doubt lay between apart and shared": [
        ([change(1, "apart", "unknown")], []),
        ([change(2, "unknown", "shared")], ["warning"]),
    ],
    "a doubt interrupted sharing that is no news": [
        ([change(1, "shared", "unknown")], []),
        ([change(2, "unknown", "shared")], []),
    ],
    "its receivers leave the config": [
        ([change(1, receivers=["shop", "mail"])], ["warning"]),
        ({"receivers": ["mail"]}, []),
        ({"receivers": ["www"]}, ["unwatched"]),
    ],
    "a source leaves the config": [([change(1)], ["warning"]), ({"sources": ["fra", "lon"]}, ["unwatched"])],
}


@pytest.mark.parametrize("story", STORIES)
def test_which_changes_start_and_end_an_alert_with_a_restart_after_each_round(tmp_path, story):
    for happened, expected in STORIES[story]:
        config, news = (happened, []) if isinstance(happened, dict) else ({}, happened)
        events, changes = ([each for each in news if ("incident" in each) is flag] for flag in (True, False))
        now = max((each["time"] for each in news), default=2000.0)
        published = report(**{"sources": ["fra", "ams", "lon"]} | config, changes=changes, time=now)
        with contextlib.closing(Store(tmp_path)) as store:
            store.load()
            notices = SharingAlerts(store).note(published, events)
            store.save(decode([]), events, [], EventSettings(), now, changes)
        assert [each.ending or each.severity for each in notices] == expected


async def test_an_alertmanager_that_declines_changes_gets_no_alert_and_no_reminder(tmp_path):
    async with (
        choosy_hook(lambda *_: 200) as hook,
        Sender(tmp_path, Notify(alertmanager=hook.url, changes=False)) as sender,
    ):
        sender.confirm(change(), events=[event(1)])
        await until(lambda: len(hook.taken) > 2)
    assert {alert["labels"]["alertname"] for each in hook.taken for alert in each} == {"MonitordIncident"}


@pytest.fixture
def manager(tmp_path_factory):
    """One for each test, since these alerts fall into one group, where a second waits for group_interval."""
    with webhook() as pager, alertmanager(tmp_path_factory.mktemp("manager"), pager.url) as pager.manager:
        yield pager


def firing(manager, number):
    return get_json(f"{manager.manager}/api/v2/alerts", filter=f'change="{number}"')


def pages(manager, number):
    alerts = (alert for each in manager.bodies for alert in each["alerts"])
    return [each for each in alerts if each["labels"].get("change") == str(number)]


@pytest.mark.needs("prometheus-alertmanager")
async def test_the_alert_pages_outlasts_a_restart_and_a_doubt_and_resolves(manager, tmp_path):
    endpoint, now = Notify(alertmanager=manager.manager), time.time()
    async with Sender(tmp_path, endpoint) as sender:
        sender.confirm(change(11, time=now - 600))
        [page] = await until(lambda: pages(manager, 11))
    async with Sender(tmp_path, endpoint) as sender:
        sender.confirm(change(12, "shared", "unknown", time=now - 300))
        await until(lambda: "can no longer tell" in firing(manager, 11)[0]["annotations"]["summary"])
        assert [each["labels"] for each in firing(manager, 11)] == [page["labels"]]
        sender.confirm(change(13, "unknown", "apart", time=now))
        await drained(sender)
        await asyncio.sleep(3 * QUICK.repeat)
        assert firing(manager, 11) == []
    assert [page["labels"][key] for key in ("alertname", "severity")] == ["MonitordPathsNowShared", "warning"]
    assert page["annotations"]["summary"].startswith("fra and ams now share Example Fibre (AS 64501)")


@pytest.mark.needs("prometheus-alertmanager")
async def test_one_reroute_that_is_also_an_incident_pages_once(manager, tmp_path):
    async with Sender(tmp_path, Notify(alertmanager=manager.manager)) as sender:
        sender.confirm(change(21, time=time.time()), events=[loss(21, time=time.time())])
        await until(lambda: any(each["commonLabels"].get("incident") == "21" for each in manager.bodies))
        await drained(sender)
    assert [each["receivers"] for each in firing(manager, 21)] == [[{"name": "nobody"}]]


@pytest.mark.needs("prometheus-alertmanager")
async def test_sharing_that_was_over_before_it_could_be_delivered_still_pages(manager, tmp_path, monkeypatch):
    monkeypatch.setattr(alerts_module, "_LATE_FIRING_SECONDS", alerts_module._TOLERATED_SKEW_SECONDS + 2)
    async with Sender(tmp_path, Notify(alertmanager=manager.manager)) as sender:
        sender.confirm(change(31, time=time.time() - 900))
        sender.confirm(apart(32, time=time.time() - 300))
        await until(lambda: pages(manager, 31))
        await until(lambda: not firing(manager, 31))
    assert pages(manager, 31)[0]["status"] == "firing"
