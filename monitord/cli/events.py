"""`monitord events`."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from monitord.cli.stored import Since, nothing_stored, start_of
from monitord.cli.text import AsJson, ServicesConfigFile


def events(
    config_file: ServicesConfigFile = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Only this source's.")] = None,
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="Only this receiver's.")] = None,
    incident: Annotated[
        int | None, typer.Option(min=0, max=2**62, metavar="ID", help="Only this incident's.")
    ] = None,
    since: Since = None,
    limit: Annotated[
        int, typer.Option(min=1, max=10**9, metavar="N", help="At most this many events.")
    ] = 1000,
    as_json: AsJson = False,
) -> None:
    """List the stored incidents, oldest first. Works whether or not the daemon is running."""
    from monitord.cli.display import Display
    from monitord.cli.service_context import chosen_config, with_daemons_state
    from monitord.daemon.names import names_for
    from monitord.model.events import EventFilter
    from monitord.store.store import read_events
    from monitord.views.incidents import named_event

    config = with_daemons_state(chosen_config(config_file))
    found = read_events(
        config.state_dir, EventFilter(source, receiver, incident, start_of(since), limit=limit)
    )
    if found is None:
        raise nothing_stored(config.state_dir)
    names = names_for(config)
    if as_json:
        print(json.dumps({"events": [named_event(each, names) for each in reversed(found)]}, indent=2))
    elif found:
        Display(names).incidents(found[::-1])
    else:
        print("No changes.")
