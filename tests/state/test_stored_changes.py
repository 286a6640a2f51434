"""The log of changes of state."""

import contextlib
import sqlite3
from pathlib import Path

import pytest

from monitord.config import EventSettings
from monitord.model.changes import ChangeFilter
from monitord.model.events import EventFilter
from monitord.store.rows import decode
from monitord.store.store import Store, read_changes, read_events, read_memory
from tests.support.published import change, event

CHANGES = [
    change(1, receivers=["shop", "caf\xe9"]),
    change(2, "up", "down", receivers=[]),
    change(3, "kept", "broken", receivers=['a","shop', "100%"]),
]


@pytest.fixture
def store(tmp_path):
    with contextlib.closing(Store(tmp_path)) as store:
        yield store


def save(store, changes, events=(), now=1000.0, **keep):
    store.save(decode([]), list(events), [], EventSettings(**keep), now, changes)


@pytest.mark.parametrize(
    ("wanted", "ids"),
    [
        ({}, [3, 2, 1]),
        ({"source": "fra"}, [3, 1]),
        ({"source": "am"}, []),
        ({"receiver": "shop"}, [1]),
        ({"receiver": "caf\xe9"}, [1]),
        ({"receiver": "%"}, []),
        ({"kind": "source"}, [2]),
        ({"since": 1002, "before": 3}, [2]),
        ({"limit": 1}, [3]),
    ],
)
def test_a_reader_beside_the_daemon_finds_what_memory_would_give(store, tmp_path, wanted, ids):
    save(store, CHANGES)
    wanted, expected = ChangeFilter(**wanted), [CHANGES[each - 1] for each in ids]
    assert read_changes(tmp_path, wanted) == store.changes(wanted) == wanted.select(CHANGES) == expected


@pytest.mark.parametrize(("keep", "ids"), [({"limit": 2}, [3, 2]), ({"retention": 7.5}, [3])])
def test_old_changes_go(store, tmp_path, keep, ids):
    save(store, CHANGES, now=1010.0, **keep)
    assert [each["id"] for each in read_changes(tmp_path, ChangeFilter())] == ids


def test_changes_are_written_with_their_round_or_wait_in_memory(store, tmp_path):
    def fail(_):
        raise sqlite3.OperationalError("database or disk is full")

    store.saved_along.append(fail)
    save(store, CHANGES[:1], [event(1)])
    save(store, CHANGES[1:2])
    assert store.error and store.changes(ChangeFilter()) == CHANGES[1::-1]
    assert read_changes(tmp_path, ChangeFilter()) == read_events(tmp_path, EventFilter()) == []
    store.saved_along.clear()
    save(store, CHANGES[2:])
    assert read_changes(tmp_path, ChangeFilter()) == store.changes(ChangeFilter()) == CHANGES[::-1]


@pytest.mark.parametrize("version", [1, 2, 3, "3-outbox"])
def test_an_earlier_format_has_no_changes_and_gains_them(store, tmp_path, version):
    file = tmp_path / "state.db"
    with contextlib.closing(sqlite3.connect(file)) as connection:
        connection.executescript(Path(__file__).with_name(f"format-{version}.sql").read_text())
    content, memory, events = file.read_bytes(), read_memory(tmp_path), read_events(tmp_path, EventFilter())
    assert read_changes(tmp_path, ChangeFilter()) == [] and file.read_bytes() == content
    loaded = store.load()
    assert store.changes(ChangeFilter()) == []
    store.save(
        loaded, [], [], EventSettings(), memory["meta"]["time"], [new := change(time=memory["meta"]["time"])]
    )
    assert read_changes(tmp_path, ChangeFilter()) == [new]
    assert events and (read_memory(tmp_path), read_events(tmp_path, EventFilter())) == (memory, events)
    with store.transaction() as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (4,)
