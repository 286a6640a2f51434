"""`monitord events`."""

from __future__ import annotations

import heapq
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from monitord.cli.stored import Since, nothing_stored, start_of
from monitord.cli.text import AsJson, ServicesConfigFile

if TYPE_CHECKING:
    from monitord.cli.display import Display
    from monitord.model.changes import Change
    from monitord.model.events import Event


def events(
    config_file: ServicesConfigFile = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Only this source's.")] = None,
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="Only this receiver's.")] = None,
    incident: Annotated[
        int | None, typer.Option(min=0, max=2**62, metavar="ID", help="Only this incident's events.")
    ] = None,
    since: Since = None,
    limit: Annotated[
        int,
        typer.Option(min=1, max=10**9, metavar="N", help="At most this many events, and as many changes."),
    ] = 1000,
    as_json: AsJson = False,
) -> None:
    """List the stored incidents and changes of state, oldest first. The daemon need not be running."""
    from monitord.cli.display import Display
    from monitord.cli.service_context import chosen_config, with_daemons_state
    from monitord.daemon.names import names_for
    from monitord.model.changes import ChangeFilter
    from monitord.model.events import EventFilter
    from monitord.store.store import read_changes, read_events
    from monitord.views.changes import change_document
    from monitord.views.incidents import named_event

    config = with_daemons_state(chosen_config(config_file))
    start = start_of(since)
    found = read_events(config.state_dir, EventFilter(source, receiver, incident, start, limit=limit))
    if found is None:
        raise nothing_stored(config.state_dir)
    wanted = ChangeFilter(source, receiver, since=start, limit=limit)
    changes = (read_changes(config.state_dir, wanted) or []) if incident is None else []
    names = names_for(config)
    if as_json:
        # Under a key of their own, since a program may read each member of `events` as an event.
        document = {
            "events": [named_event(each, names) for each in reversed(found)],
            "changes": [change_document(each, names) for each in reversed(changes)],
        }
        print(json.dumps(document, indent=2))
    elif found or changes:
        show_in_time_order(Display(names), found[::-1], changes[::-1])
    else:
        print("No changes.")


def show_in_time_order(display: Display, events: Sequence[Event], changes: Sequence[Change]) -> None:
    """Both come oldest first. Each keeps its order, even where the clock was set back."""
    from monitord.views.changes import describe_paths, summary
    from monitord.views.incidents import group
    from monitord.views.wording import in_utc

    def time_of(entry: list[Event] | Change) -> float:
        return entry[0]["time"] if isinstance(entry, list) else entry["time"]

    logs: list[Sequence[list[Event] | Change]] = [group(events), changes]
    for entry in heapq.merge(*logs, key=time_of):
        if isinstance(entry, list):
            display.incidents(entry)
            continue
        display.say(f"{in_utc(entry['time'])}  change {entry['id']}: {summary(entry, display.names)}", "bold")
        for line in describe_paths(entry, display.names):
            display.say(line, margin="  ")
        display.say("")
