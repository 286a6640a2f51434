"""`monitord init`."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import Annotated

import typer

from monitord.cli.router_options import As2Org, AsnDatabase
from monitord.cli.without_config import (
    AsnLookup,
    Own,
    Receivers,
    Via,
    announced_plan,
    while_the_user_waits,
)


def init(
    receivers: Receivers,
    config_file: Annotated[
        Path, typer.Option("--config", "-c", metavar="FILE", help="Where to write.", show_default=False)
    ],
    via: Via = None,
    own: Own = None,
    asn_lookup: AsnLookup = None,
    asn_database: AsnDatabase = None,
    as2org: As2Org = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Measure as `compare` does, and write a config that expects the uplinks to stay as far apart."""
    from monitord.cli.config_draft import apology, config_text, promise
    from monitord.cli.display import Display
    from monitord.cli.new_file import require_room, write_whole
    from monitord.cli.one_round import measure
    from monitord.first_run.expectations import proven_today
    from monitord.views.verdicts import perhaps_own

    require_room(config_file, replace=force)
    with while_the_user_waits("nothing is written"):
        plan = announced_plan(receivers, via, asn_lookup, asn_database, as2org, own)
        monitor, report, names = measure(plan.config)
        proven = proven_today(monitor, report, names)
    text = config_text(plan, proven, report.time, perhaps_own(report.topology))
    write_whole(config_file, text, replace=force, is_public=True)

    display = Display(names)
    display.topology(report)
    display.say(f"\nWrote {config_file}" + (". It expects what holds today:" if proven.kept else "."), "bold")
    for terms, toward in proven.kept.items():
        display.say(promise(terms, toward), margin="  ")
    for gap, toward in proven.gaps.items():
        display.say(apology(gap, toward), "yellow", "  ")
    display.say(_next_steps(config_file))


def _next_steps(config_file: Path) -> str:
    from monitord.service.units import unit_running

    file = shlex.quote(str(config_file))
    unit = unit_running(config_file)
    start = (
        f"monitord check -c {file} && systemctl restart {unit.name}" if unit else f"monitord run -c {file}"
    )
    return (
        f"\nNext:\n  {start}\n"
        "Then see http://127.0.0.1:9971/. To be alerted, fill in `notify` at the end of the file; "
        "a broken expectation alerts through the Prometheus rules."
    )
