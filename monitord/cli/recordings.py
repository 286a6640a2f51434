"""Reading recordings with a progress bar, and showing what they hold."""

from __future__ import annotations

import asyncio
import json
import logging
import signal
import sys

from rich.console import Console
from rich.progress import DownloadColumn, Progress

from monitord.cli.display import Display
from monitord.cli.events import show_in_time_order
from monitord.cli.reading_warnings import ReadingWarnings
from monitord.config import Web
from monitord.daemon.http import HttpThread, loopback_listener, url_of
from monitord.model.changes import ChangesInMemory
from monitord.model.errors import InputError
from monitord.model.report import Vitals
from monitord.replay import Replay, condense, replay
from monitord.replay.known_routers import KnownRouters
from monitord.round.analyzer import Options
from monitord.store.history import HistoryInMemory
from monitord.views.changes import change_document
from monitord.views.document import topology_document
from monitord.views.incidents import named_event
from monitord.views.names import Names
from monitord.views.troubles import trouble_document
from monitord.views.view import View
from monitord.views.wording import counted
from probes.recorded import RecordingError, read_records
from probes.recorded.formats import KNOWN

log = logging.getLogger(__name__)


def analyse(
    files: list[str],
    primary: str | None,
    confirm_rounds: int,
    history: HistoryInMemory | None = None,
    known: KnownRouters | None = None,
) -> Replay:
    known = known or KnownRouters()
    console, warnings = Console(stderr=True), ReadingWarnings()
    columns = (*Progress.get_default_columns(), DownloadColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Reading", total=None)
        try:
            records = read_records(
                files,
                warnings.unreadable,
                lambda done, total: progress.update(bar, completed=done, total=total),
            )
            samples = condense(warnings.watch(records))
        except RecordingError as error:
            raise InputError(str(error)) from None
        finally:
            warnings.sum_up()
        if not samples:
            raise InputError(f"found no trace; give {KNOWN}")
        progress.update(bar, description="Analysing")
        options = Options(
            confirm_rounds=confirm_rounds, aliases=known.aliases, routers=known.routers, own=known.own
        )
        result = replay(
            samples,
            primary,
            options,
            database=known.database,
            companies=known.companies,
            on_round=history.record if history else None,
        )
    if len(result.report.topology.sources) == 1:
        log.warning(
            "all traces are from one source, so there are no joins; name each file's source as NAME=FILE"
        )
    return result


def show(result: Replay, names: Names, as_json: bool, verbose: bool) -> None:
    if as_json:
        events = [named_event(event, names) for event in result.history]
        ended = [
            trouble_document(trouble, names) | {"ending": str(ending)}
            for trouble, ending in result.report.ended_troubles
        ]
        changes = [change_document(each, names) for each in result.changes]
        past = {"events": events, "changes": changes, "ended_troubles": ended}
        print(json.dumps(topology_document(result.report, names) | past, indent=2))
        return
    display = Display(names, verbose)
    display.topology(result.report)
    display.say("")
    show_in_time_order(display, result.history, result.changes)
    display.troubles((), result.report.ended_troubles)
    incidents = len({event["incident"] for event in result.history})
    times = counted(result.path_changes, "time")
    display.say(
        f"{counted(result.traces, 'trace')} in {counted(result.rounds, 'round')}: "
        f"{counted(incidents, 'incident')}, where a path's hops changed {times}."
    )


def serve(result: Replay, names: Names, history: HistoryInMemory, port: int | None) -> None:
    async def until_interrupted() -> None:
        stopping, listener = asyncio.Event(), loopback_listener(port)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)
        http = HttpThread(
            View(
                Vitals(),
                result,
                names,
                result.report,
                history=history,
                change_log=ChangesInMemory(result.changes),
            ),
            listener,
        )
        await http.serve(Web())
        log.info("serving on %s", url_of(listener))
        await stopping.wait()
        await http.stop()

    sys.stdout.flush()
    asyncio.run(until_interrupted())
