"""The command line. Each command has a file of its name; the other files are named for their job.

Commands import what they need when they run, so that help and completion are quick.
"""

from __future__ import annotations

import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from monitord import __version__
from monitord.cli import (
    agent,
    check,
    compare,
    demo,
    events,
    explain,
    export,
    init,
    install,
    once,
    outbox,
    replay,
    report,
    run,
    troubles,
)
from monitord.cli.text import printable
from monitord.model.errors import MonitordError
from monitord.service.repeats import RepeatLimit, same_text
from probes.model import ProbeError

_MOST_REPEATS = 10

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    compare.compare,
    init.init,
    demo.demo,
    check.check,
    once.once,
    run.run,
    explain.explain,
    events.events,
    troubles.troubles,
    export.export,
    outbox.outbox,
    replay.replay,
    report.report,
    install.install,
):
    app.command()(command)
app.add_typer(agent.app, name="agent")


class _LogFormat(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        # The journal adds its own time.
        stamp = "" if "JOURNAL_STREAM" in os.environ else self.formatTime(record, "%Y-%m-%d %H:%M:%S ")
        return f"{stamp}{record.levelname.lower()}: {printable(record.message)}"


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"monitord {__version__}")
        raise typer.Exit


@app.callback()
def _set_up(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find where the paths from your sites to your destinations merge, and when that changes."""
    handler = logging.StreamHandler()
    handler.setFormatter(_LogFormat())
    handler.addFilter(RepeatLimit(_MOST_REPEATS, same_text))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in ("monitord", "probes"):
        logging.getLogger(package).setLevel(logging.INFO)


def main() -> None:
    gc.set_threshold(50_000)  # at the default, a tenth of the start goes on searching imports for garbage
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII locale has no characters for the tree
        sys.stdout.reconfigure(errors="replace")
    try:
        app(prog_name="monitord")
    except (MonitordError, ProbeError) as error:
        print("monitord:", "\n".join(map(printable, str(error).splitlines())), file=sys.stderr)
        sys.exit(error.exit_status if isinstance(error, MonitordError) else 1)
