"""`monitord troubles`."""

from __future__ import annotations

import json
from typing import Annotated

import typer

from monitord.cli.stored import Since, nothing_stored, start_of
from monitord.cli.text import AsJson, ServicesConfigFile


def troubles(
    config_file: ServicesConfigFile = None,
    source: Annotated[str | None, typer.Option(metavar="NAME", help="Only those that hurt it.")] = None,
    receiver: Annotated[str | None, typer.Option(metavar="NAME", help="Only those toward it.")] = None,
    since: Since = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, metavar="N", help="Only the last N.")] = 100,
    as_json: AsJson = False,
) -> None:
    """List the stored loss, delay and outages, oldest first. Works whether or not the daemon is running."""
    from monitord.cli.display import Display
    from monitord.cli.service_context import chosen_config, with_daemons_state
    from monitord.cli.trouble_listing import show_past_troubles
    from monitord.daemon.names import names_for
    from monitord.model.history import TroubleFilter
    from monitord.store.store import read_troubles
    from monitord.views.past import past_document

    config = with_daemons_state(chosen_config(config_file))
    found = read_troubles(
        config.state_dir, TroubleFilter(source, receiver, since=start_of(since), limit=limit)
    )
    if found is None:
        raise nothing_stored(config.state_dir)
    names = names_for(config)
    if as_json:
        print(json.dumps({"troubles": [past_document(each, names) for each in reversed(found)]}, indent=2))
    elif found:
        show_past_troubles(Display(names), found[::-1])
    else:
        print("No trouble is stored." if config.troubles.enabled else "troubles.enabled is false.")
