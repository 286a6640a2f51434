"""Delivery to a real Alertmanager that wants a password and a client certificate."""

import asyncio
import time
from datetime import datetime

import pytest
from pydantic import ValidationError

from monitord.config import Notify
from monitord.model.errors import InputError
from monitord.notify.posting import read_credentials
from tests.support.endpoints import QUICK, GuardedAlertmanager, Sender, until
from tests.support.published import event

pytestmark = pytest.mark.needs("prometheus-alertmanager")


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    guarded = GuardedAlertmanager(tmp_path_factory.mktemp("alertmanager"))
    try:
        guarded.start()
        yield guarded
    finally:
        guarded.kill()


def alert_for(guarded, incident):
    return next((each for each in guarded.alerts() if each["labels"]["incident"] == str(incident)), None)


def changed(guarded, changes):
    files = {
        key: guarded.folder / name if key.endswith("_file") and name else name
        for key, name in changes.items()
    }
    return Notify(**guarded.settings | files)


@pytest.mark.parametrize(
    ("incident", "changes", "complaint"),
    [
        (
            1,
            {"username": None, "password_file": None},
            "401; check token_file, or username and password_file",
        ),
        (2, {"username": "other"}, "401; check token_file, or username and password_file"),
        (3, {"cert_file": None, "key_file": None}, "cert_file"),
        (4, {"cert_file": "stranger.pem", "key_file": "stranger.key"}, "cert_file"),
        (5, {"ca_file": None}, "its certificate is not trusted"),
        (6, {"password_file": "missing"}, "missing: no such file"),
    ],
)
async def test_a_wrong_login_is_named_and_a_reload_mends_it(
    guarded, tmp_path, caplog, incident, changes, complaint
):
    async with Sender(tmp_path, changed(guarded, changes), QUICK._replace(patience=0)) as sender:
        sender.queue(event(incident, incident))
        await until(lambda: "cannot notify" in caplog.text)
        assert complaint in caplog.messages[0]
        assert (sender.counts, alert_for(guarded, incident)) == ((1, 0), None)
        sender.reload(Notify(**guarded.settings))
        await until(lambda: sender.counts == (0, 0))
    assert alert_for(guarded, incident)
    assert "sésame" not in caplog.text


@pytest.mark.parametrize(("incident", "step"), [(11, -86400), (12, 86400)])
async def test_an_alert_fires_for_its_time_however_wrong_our_clock_is(
    guarded, tmp_path, monkeypatch, incident, step
):
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + step)
    async with Sender(tmp_path, Notify(**guarded.settings), QUICK._replace(repeat=3600)) as sender:
        sender.queue(event(incident, incident, time=time.time()))
        await until(lambda: sender.counts == (0, 0))
    ends = datetime.fromisoformat(alert_for(guarded, incident)["endsAt"]).timestamp()
    assert ends - real_time() == pytest.approx(QUICK.firing, abs=100)


async def test_a_restarted_alertmanager_is_reminded_despite_quick_rounds_and_a_reload(guarded, tmp_path):
    async with Sender(tmp_path, Notify(**guarded.settings), QUICK._replace(repeat=0.3)) as sender:
        sender.queue(event(21, 21))
        await until(lambda: sender.counts == (0, 0))
        before = alert_for(guarded, 21)
        (guarded.folder / "copy").write_bytes((guarded.folder / "password").read_bytes())
        sender.reload(changed(guarded, {"password_file": "copy"}))
        guarded.kill()
        await asyncio.to_thread(guarded.start)
        async with asyncio.timeout(30):
            while not (after := await asyncio.to_thread(alert_for, guarded, 21)):
                sender.notifiers.wake()
                await asyncio.sleep(0.01)
    assert [after[key] for key in ("labels", "endsAt")] == [before[key] for key in ("labels", "endsAt")]


async def test_a_reboot_of_both_brings_back_the_alerts_that_had_not_ended(guarded, tmp_path):
    for incident, lasts in ((31, 900), (32, 0.01)):
        async with Sender(tmp_path, Notify(**guarded.settings), QUICK._replace(firing=lasts)) as sender:
            sender.queue(event(incident, incident))
            await until(lambda: sender.counts == (0, 0))
    guarded.kill()
    await asyncio.to_thread(guarded.start)
    async with Sender(tmp_path, Notify(**guarded.settings)):
        await until(guarded.alerts)
    assert [each["labels"]["incident"] for each in guarded.alerts()] == ["31"]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"password_file": None}, "username and password_file go together"),
        ({"key_file": None}, "cert_file and key_file go together"),
        ({"token_file": "password"}, "a token or a password, not both"),
        ({"username": "a:b"}, "no colon"),
        ({"alertmanager": "http://127.0.0.1:9093"}, "needs TLS"),
        ({"alertmanager": "https://me:pw@127.0.0.1"}, "username and password_file"),
        ({"key_file": "stranger.key"}, "not a PEM certificate and its unencrypted key"),
        ({"ca_file": "password"}, "holds no PEM certificate"),
    ],
)
def test_a_login_that_cannot_work_is_refused(guarded, changes, complaint):
    with pytest.raises((ValidationError, InputError), match=complaint):
        read_credentials(changed(guarded, changes))
