import asyncio
import socket
import sqlite3
from contextlib import asynccontextmanager

import pytest

from monitord.config import Notify
from monitord.daemon.schedule import Scheduler
from monitord.model.events import Notification
from monitord.notify.alertmanager import FiringAlerts
from monitord.notify.delivery import Notifier, Timing
from tests.support.prometheus import alertmanager, eventually, free_port, get_json, webhook
from tests.support.published import NEW, event, view

QUICK = Timing(first_retry=0.01, longest_retry=0.05, repeat=3600)


class ListOutbox(list):
    def waiting(self, endpoint):
        return next((each for each in self if each.endpoint == endpoint), None)

    def delivered(self, notification):
        self.remove(notification)


@asynccontextmanager
async def delivering(endpoint, timing=QUICK, outbox=None):
    """Gives a function that queues events, and the outbox."""
    outbox, scheduler, numbers = ListOutbox() if outbox is None else outbox, Scheduler(), iter(range(1, 99))
    notifier = Notifier(endpoint, outbox, view(routers={"core": [NEW]}), scheduler, timing, FiringAlerts())

    def queue(*events):
        outbox.append(Notification(next(numbers), endpoint.url, list(events)))
        notifier.wake()

    async with scheduler.running():
        yield queue, outbox


async def until(check):
    return await asyncio.to_thread(eventually, check, "the delivery")


async def test_a_webhook_that_is_down_and_then_refuses_gets_everything_in_order(
    caplog, tmp_path, monkeypatch
):
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    (tmp_path / "token").write_text("secret-token")
    port = free_port()
    endpoint = Notify(webhook=f"http://127.0.0.1:{port}/secret-path?k=secret", token_file=tmp_path / "token")
    caplog.set_level("DEBUG", "monitord")
    async with delivering(endpoint) as (queue, outbox):
        queue(event(1), event(2))
        queue(event(3, 3))
        await until(lambda: "Connection refused" in caplog.text)
        with webhook(port) as hook:
            await until(lambda: not outbox)
            hook.refusals += [500, 302, 400]
            queue(*(event(number, 4) for number in range(4, 1004)))
            await until(lambda: not outbox)
    assert [(each["id"], each["incident"], each["event_count"]) for each in hook.bodies] == [
        *((1, 1, 2), (2, 3, 1), (3, 4, 1000))
    ]
    assert hook.bodies[0]["summary"].startswith(
        "Redundancy lost: toward r1 and r2, ams now meets fra at core"
    )
    assert len(hook.bodies[2]["events"]) == 500
    assert {(path, headers["Authorization"]) for path, headers in hook.requests} == {
        ("/secret-path?k=secret", "Bearer secret-token")
    }
    assert "status 302" in caplog.text
    assert "secret" not in caplog.text


async def test_an_endpoint_that_hangs_keeps_its_notification(caplog):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        endpoint = Notify(webhook=f"http://127.0.0.1:{mute.getsockname()[1]}")
        async with delivering(endpoint, QUICK._replace(request=0.05)) as (queue, outbox):
            queue(event(1))
            await until(lambda: "did not answer in time" in caplog.text)
    assert len(outbox) == 1


async def test_new_notifications_go_at_once_but_do_not_hurry_a_retry():
    with webhook() as hook:
        slow = QUICK._replace(first_retry=3600, poll=3600)
        async with delivering(Notify(webhook=hook.url), slow) as (queue, outbox):
            await asyncio.sleep(0.05)
            hook.refusals += [503]
            queue(event(1))
            await until(lambda: hook.requests)
            await asyncio.sleep(0.1)
            queue(event(2, 2))
            await asyncio.sleep(0.1)
    assert (len(hook.requests), len(outbox)) == (1, 2)


async def test_delivery_outlives_a_failing_outbox():
    class Locked(ListOutbox):
        failures = 2

        def waiting(self, endpoint):
            if self.failures:
                self.failures -= 1
                raise sqlite3.OperationalError("database is locked")
            return super().waiting(endpoint)

    with webhook() as hook:
        async with delivering(Notify(webhook=hook.url), outbox=Locked()) as (queue, outbox):
            queue(event(1))
            await until(lambda: not outbox)
    assert len(hook.bodies) == 1


async def test_https_needs_a_trusted_certificate(identity, caplog):
    with webhook(tls=identity.server) as hook:
        async with delivering(Notify(webhook=hook.url)) as (queue, outbox):
            queue(event(1))
            await until(lambda: "certificate is not trusted" in caplog.text)
        assert not hook.bodies
        async with delivering(Notify(webhook=hook.url, ca_file=identity.cert), outbox=outbox):
            await until(lambda: hook.bodies)


@pytest.mark.parametrize("path", ["/am", "/am/", "/am/api/v2/alerts"])
async def test_a_firing_alert_is_posted_again_unchanged(path):
    with webhook() as hook:
        async with delivering(Notify(alertmanager=hook.url + path), QUICK._replace(repeat=0.01)) as (
            queue,
            _,
        ):
            queue(event(1))
            await until(lambda: len(hook.bodies) > 1)
    assert hook.bodies[0] == hook.bodies[1]
    assert {path for path, _ in hook.requests} == {"/am/api/v2/alerts"}


@pytest.mark.needs("prometheus-alertmanager")
async def test_an_old_incident_notifies_is_updated_and_resolves_in_a_real_alertmanager(tmp_path):
    with webhook() as hook, alertmanager(tmp_path, hook.url) as url:
        async with delivering(Notify(alertmanager=url), QUICK._replace(firing=4)) as (queue, outbox):
            queue(event(1))  # of 1970
            await until(lambda: hook.bodies)
            queue(event(1), event(2))
            await until(lambda: not outbox)
            [alert] = get_json(f"{url}/api/v2/alerts")
            assert alert["annotations"]["summary"].startswith("Redundancy lost: toward r1 and r2, ams now")
            await until(lambda: hook.bodies[-1]["status"] == "resolved")
    assert [(each["status"], len(each["alerts"])) for each in hook.bodies] == [("firing", 1), ("resolved", 1)]
