"""Changes of state in words: the summary, the log and `monitord events`."""

import contextlib
import json

import pytest

from monitord.cli import events as command
from monitord.config import EventSettings
from monitord.daemon.news_log import NewsLog
from monitord.model.report import Outcome
from monitord.store.rows import decode
from monitord.store.store import Store
from monitord.views.changes import summary
from monitord.views.names import Names
from tests.support.daemon import write_config
from tests.support.published import NEW, OLD, change, event, report

NAMES = Names({"core": [NEW]})
UNSURE = "Until now that could not be told, so it may not be new."
BARE = {"networks": [], "rerouted": []}


@pytest.mark.parametrize(
    ("changed", "text"),
    [
        (
            change(),
            "fra and ams now share Example Fibre (AS 64501) toward shop. They were apart. "
            "The path from ams changed.",
        ),
        (
            change(routers=[[], [NEW], [OLD]], receivers=[*"abcd"], rerouted=["fra", "ams"]),
            "fra and ams now share Example Fibre (AS 64501), the router core (192.0.2.9) and 2 more routers "
            "toward 4 receivers. They were apart. The paths from fra and ams changed.",
        ),
        (
            change(networks=[{"asn": n, "name": None} for n in range(1, 6)], rerouted=[]),
            "fra and ams now share AS 1, AS 2 and 3 more networks toward shop. They were apart.",
        ),
        (change(routers=[[]], **BARE), "fra and ams now share a silent router toward shop. They were apart."),
        (
            change(before="unknown", uplink="eth0", **BARE),
            f"fra and ams are now seen to share the uplink eth0 toward shop. {UNSURE}",
        ),
        (change(1, "unknown", "apart"), f"fra and ams are now seen to be apart toward shop. {UNSURE}"),
        (
            change(1, "shared", "apart", ["shop", "mail"]),
            "fra and ams are now apart toward shop and mail. They shared part of their paths.",
        ),
        (
            change(1, "apart", "unknown", reason="a tunnel hides hops"),
            "monitord can no longer tell whether fra and ams are apart toward shop: a tunnel hides hops. "
            "They were apart.",
        ),
        (
            change(1, "shared", "unknown"),
            "monitord can no longer tell whether fra and ams are apart toward shop. "
            "They shared part of their paths, and may still do so.",
        ),
        (
            change(1, "kept", "broken", reason="they share 2 hops."),
            'The expectation "diverse" is broken for fra and ams toward shop: they share 2 hops. '
            "It was kept.",
        ),
        (
            change(1, "unsettled", "broken"),
            f'The expectation "diverse" is broken for fra and ams toward shop. {UNSURE}',
        ),
        (
            change(1, "broken", "kept"),
            'The expectation "diverse" is kept for fra and ams toward shop. It was broken.',
        ),
        (
            change(1, "broken", "unsettled", reason="ams is down"),
            'monitord can no longer tell whether the expectation "diverse" is kept for fra and ams '
            "toward shop: ams is down. It was broken, and may still be.",
        ),
        (change(1, "up", "down", reason="no route"), "The source ams is down: no route."),
        (change(1, "down", "up"), "The source ams is up again."),
    ],
)
def test_the_summary(changed, text):
    assert summary(changed, NAMES) == text


BROKEN = {"outcomes": (Outcome("diverse", "shop", True, "they share 2 hops"),)}
DOWN = {"down": {"ams": "no route"}}


@pytest.mark.parametrize(
    ("rounds", "starts"),
    [
        ([{"changes": [change()]}, {}], ["change 1: fra and ams now share"]),
        ([{"changes": [change(1, "kept", "broken")], **BROKEN}, BROKEN], ["change 1: The expectation"]),
        (
            [
                BROKEN,
                {"changes": [change(1, "kept", "broken")], **BROKEN},
                {"changes": [change(2, "broken", "kept")]},
            ],
            ["expectation diverse is broken", "change 2: The expectation"],
        ),
        (
            [DOWN, {"changes": [change(1, "up", "down")], **DOWN}, {"changes": [change(2, "down", "up")]}],
            ["source ams is down", "source ams is up again"],
        ),
        ([{"changes": [change(1, "down", "up")]}], ["change 1: The source ams is up again"]),
    ],
    ids=["verdict", "expectation", "confirmed later", "source", "up during a restart"],
)
def test_each_fact_is_logged_once(caplog, rounds, starts):
    caplog.set_level("INFO", "monitord")
    log = NewsLog()
    for fields in rounds:
        log.note(report(**fields), NAMES)
    assert [line[: len(start)] for line, start in zip(caplog.messages, starts, strict=True)] == starts


@pytest.fixture
def config(tmp_path):
    events = [event(1, 1), event(5, 5)]
    changes = [change(3, receivers=["\x1b[2Jshop", *"abcd"]), change(7, "up", "down", receivers=[])]
    with contextlib.closing(Store(tmp_path)) as store:
        store.save(decode([]), events, [], EventSettings(), 1000.0, changes)
    settings = {"sources": [{"name": "a"}], "receivers": ["127.0.0.1"], "routers": {"core": [NEW]}}
    return write_config(tmp_path, settings | {"state_dir": ".", "reverse_dns": False})


def test_the_command_shows_incidents_and_changes_in_time_order(config, capsys):
    command.events(config)
    shown = capsys.readouterr().out
    headings = [
        line.split("  ")[1].partition(":")[0] for line in shown.splitlines() if line.startswith("1970")
    ]
    assert headings == ["incident 1", "change 3", "incident 5", "change 7"]
    assert "\x1b" not in shown and "toward 2 more receivers are not shown" in shown
    assert (
        "  fra to a, before and after: 192.0.2.1 > * > 198.18.0.2\n"
        "  ams to a, before: 192.0.2.1 > * > 198.18.0.2\n"
        "  ams to a, after:  core > 198.18.0.2\n"
    ) in shown


@pytest.mark.parametrize(
    ("options", "events", "changes"),
    [
        ({}, [1, 5], [3, 7]),
        ({"limit": 1}, [5], [7]),
        ({"incident": 1}, [1], []),
        ({"receiver": "a"}, [], [3]),
    ],
)
def test_changes_take_nothing_from_the_events_that_a_program_reads(config, capsys, options, events, changes):
    command.events(config, as_json=True, **options)
    found = json.loads(capsys.readouterr().out)
    assert {key: [each["id"] for each in found[key]] for key in found} == {
        "events": events,
        "changes": changes,
    }
