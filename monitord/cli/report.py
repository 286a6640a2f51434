"""`monitord report`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitord.cli.router_options import AliasFiles, As2Org, AsnDatabase, RouterNames
from monitord.cli.text import Output
from monitord.model.errors import InputError

if TYPE_CHECKING:
    from monitord.replay.known_routers import KnownRouters
    from monitord.views.html_report import Material, Scope

_MOST_EVENTS, _MOST_TROUBLES = 20_000, 1000
_CONFIRM_ROUNDS = 2


def report(
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE]...", help="Recordings, as replay takes them.", show_default="the daemon's state"
        ),
    ] = None,
    output: Output = None,
    config_file: Annotated[
        Path | None,
        typer.Option(
            "--config",
            "-c",
            metavar="FILE",
            help="The daemon's config. With recordings, take the database, aliases and names from it.",
            show_default="the service's",
        ),
    ] = None,
    sources: Annotated[
        list[str] | None,
        typer.Option("--source", metavar="NAME", help="Only these. One alone is compared with each other."),
    ] = None,
    receivers: Annotated[
        list[str] | None, typer.Option("--receiver", metavar="NAME", help="Only toward these.")
    ] = None,
    primary: Annotated[
        str | None, typer.Option(metavar="NAME", help="As for replay.", show_default="the first read")
    ] = None,
    confirm_rounds: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="As for replay.", show_default=str(_CONFIRM_ROUNDS))
    ] = None,
    asn_database: AsnDatabase = None,
    as2org: As2Org = None,
    aliases: AliasFiles = None,
    routers: RouterNames = None,
) -> None:
    """Write the verdict, the map and the evidence as one HTML file. Sends no packet and no DNS query."""
    from monitord.cli.new_file import write_whole
    from monitord.cli.service_context import chosen_config
    from monitord.replay.known_routers import load_known_routers
    from monitord.views.html_report import Scope, render_report

    scope = Scope(frozenset(sources or ()), frozenset(receivers or ()))
    if files:
        recorded = (name for each in files for name in (each, each.partition("=")[2]))
        _require_output(output, [*recorded, config_file, asn_database, as2org, *(aliases or ())])
        known = load_known_routers(asn_database, aliases, routers, config_file, as2org)
        material = _from_recordings(files, primary, confirm_rounds or _CONFIRM_ROUNDS, known)
    else:
        given = {
            "--primary": primary,
            "--confirm-rounds": confirm_rounds,
            "--asn-database": asn_database,
            "--as2org": as2org,
            "--aliases": aliases,
            "--router": routers,
        }
        if option := next((name for name, value in given.items() if value), None):
            raise InputError(f"{option} is for recordings; give their files, or set it in the config")
        config_file = chosen_config(config_file)
        _require_output(output, [config_file])
        material = _from_state(config_file, scope)
    text = render_report(material, scope)
    if output:
        write_whole(output, text, replace=True)
    else:
        sys.stdout.buffer.write(text.encode())


def _require_output(output: Path | None, inputs: Iterable[str | Path | None]) -> None:
    from monitord.cli.new_file import require_room

    if output is None:
        if sys.stdout.isatty():
            raise InputError("a report is HTML; give --output FILE")
        return
    require_room(output, replace=True)
    if any(os.path.realpath(each) == os.path.realpath(output) for each in inputs if each):
        raise InputError(f"{output}: the report is made from this file; choose another --output")


def _from_recordings(
    files: list[str], primary: str | None, confirm_rounds: int, known: KnownRouters
) -> Material:
    from monitord.cli.recordings import analyse
    from monitord.model.history import TroubleFilter
    from monitord.store.history import HistoryInMemory
    from monitord.views.html_report import Material

    history = HistoryInMemory(lambda _: b"")  # for when the troubles ended; it needs no maps
    result = analyse(files, primary, confirm_rounds, history, known)
    troubles = history.troubles(TroubleFilter(limit=_MOST_TROUBLES))
    return Material(
        result.report,
        known.names_in(result.report.topology),
        result.history,
        troubles,
        is_recorded=True,
        is_whole_history=len(troubles) < _MOST_TROUBLES,
    )


def _from_state(config_file: Path, scope: Scope) -> Material:
    from monitord.cli.last_round import read_last_round
    from monitord.cli.service_context import with_daemons_state
    from monitord.model.errors import MonitordError
    from monitord.model.events import EventFilter
    from monitord.model.history import TroubleFilter
    from monitord.store.store import read_events, read_troubles
    from monitord.views.html_report import Material
    from monitord.views.names import Names

    config = with_daemons_state(config_file)
    if (stored := read_last_round(config)) is None:
        cure = "start the daemon, set state_dir, or give recordings"
        raise MonitordError(f"{config.state_dir} holds no round of this config; {cure}")
    named: dict[str, list[str]] = {}
    for address, hostname in stored.hostnames.items():
        named.setdefault(hostname, []).append(address)
    names = Names(named | config.routers)
    names.follow(stored.report.topology)
    receiver = next(iter(scope.receivers)) if len(scope.receivers) == 1 else None
    events = read_events(config.state_dir, EventFilter(receiver=receiver, limit=_MOST_EVENTS)) or []
    troubles = read_troubles(config.state_dir, TroubleFilter(receiver=receiver, limit=_MOST_TROUBLES)) or []
    is_whole = len(events) < _MOST_EVENTS and len(troubles) < _MOST_TROUBLES
    return Material(stored.report, names, events, troubles, is_recorded=False, is_whole_history=is_whole)
