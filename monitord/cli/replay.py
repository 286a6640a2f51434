"""`monitord replay`."""

from __future__ import annotations

from typing import Annotated

import typer

from monitord.cli.router_options import AliasFiles, As2Org, AsnDatabase, RouterNames, RoutersConfig
from monitord.cli.text import AsJson, Port, Verbose


def replay(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Files, folders, - for stdin, or NAME=FILE to name the source."
        ),
    ],
    primary: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The source that others join.", show_default="the first read"),
    ] = None,
    confirm_rounds: Annotated[
        int, typer.Option(min=1, metavar="N", help="Rounds in a row before a move is a change.")
    ] = 2,
    asn_database: AsnDatabase = None,
    as2org: As2Org = None,
    aliases: AliasFiles = None,
    routers: RouterNames = None,
    config_file: RoutersConfig = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
    serve: Annotated[bool, typer.Option("--serve", help="Then serve the map, until interrupted.")] = False,
    port: Port = None,
) -> None:
    """Find joins and their changes in recorded traceroutes. Sends no packet and no DNS query."""
    from monitord.cli import recordings
    from monitord.replay.known_routers import load_known_routers
    from monitord.store.history import HistoryInMemory
    from monitord.views.page.stored_map import pack_map

    known = load_known_routers(asn_database, aliases, routers, config_file, as2org)
    history = HistoryInMemory(pack_map) if serve else None
    result = recordings.analyse(files, primary, confirm_rounds, history, known)
    names = known.names_in(result.report.topology)
    recordings.show(result, names, as_json, verbose)
    if history:
        recordings.serve(result, names, history, port)
