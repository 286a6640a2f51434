"""`monitord outbox`, beside notifiers that are running."""

import asyncio
import json

import pytest

from monitord.cli import outbox as command
from monitord.config import Notify
from monitord.model.errors import InputError, MonitordError
from tests.support.daemon import monitord, write_config
from tests.support.endpoints import Sender, choosy_hook, until
from tests.support.published import event


def config_with(folder, *urls):
    notify = [{"webhook": url} for url in urls]
    return write_config(
        folder, {"sources": [{"name": "a"}], "receivers": ["127.0.0.1"], "state_dir": ".", "notify": notify}
    )


async def test_what_is_set_aside_is_listed_resent_and_discarded(tmp_path, capsys):
    async with choosy_hook(lambda *_: 422) as hook, Sender(tmp_path, Notify(webhook=hook.url)) as sender:
        config = config_with(tmp_path, hook.url)
        sender.queue(event(1, 1, receiver="\x1b[2Jshop"), event(2, 2))
        await until(lambda: sender.counts == (2, 2))
        shown = (await asyncio.to_thread(monitord, "outbox", "-c", config)).stdout
        assert shown.count("set aside, for the webhook at 127.0.0.1") == shown.count("status 422") == 2
        assert "secret" not in shown and "\x1b" not in shown
        command.outbox(config, as_json=True)
        listed = json.loads(capsys.readouterr().out)["notifications"]
        assert [(each["id"], each["status"], len(each["events"])) for each in listed] == [
            *((1, "set-aside", 1), (2, "set-aside", 1))
        ]
        hook.judge = lambda *_: 200
        command.outbox(config, resend=["2"])
        await until(lambda: sender.counts == (1, 1))
        command.outbox(config, discard=["all"])
        assert sender.counts == (0, 0)
    assert [each["id"] for each in hook.taken] == [2]


async def test_what_waited_for_a_wrong_url_can_be_sent_to_the_right_one(tmp_path, caplog, capsys):
    async with (
        choosy_hook(lambda *_: 404) as wrong,
        choosy_hook(lambda *_: 200) as right,
        Sender(tmp_path, Notify(webhook=wrong.url)) as sender,
    ):
        sender.queue(event(1, 1), event(2, 2))
        sender.reload(Notify(webhook=right.url))
        assert "no longer in the config: 2" in caplog.text
        config = config_with(tmp_path, right.url)
        command.outbox(config)
        assert capsys.readouterr().out.count("stranded") == 2
        for options, complaint in (
            ({"resend": ["all"]}, "add --to N"),
            ({"resend": ["all"], "to": 2}, "no entry 2"),
            ({"discard": ["1", "x"]}, "no notification 'x'"),
            ({"to": 1}, "add --resend"),
            ({"resend": ["1"], "discard": ["2"]}, "give one"),
        ):
            with pytest.raises(InputError, match=complaint):
                command.outbox(config, **options)
        command.outbox(config, resend=["all"], to=1)
        await until(lambda: sender.counts == (0, 0))
    assert [each["id"] for each in right.taken] == [1, 2]


@pytest.mark.parametrize(
    ("content", "complaint"), [(None, "no daemon has stored"), (b"x" * 999, "not a database")]
)
def test_a_state_that_is_missing_or_broken_is_named(tmp_path, content, complaint):
    if content:
        (tmp_path / "state.db").write_bytes(content)
    with pytest.raises(MonitordError, match=complaint):
        command.outbox(config_with(tmp_path))
