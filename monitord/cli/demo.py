"""`monitord demo`."""

from __future__ import annotations

from typing import Annotated

import typer

from monitord.cli.text import Port


def demo(
    lab: Annotated[bool, typer.Option("--lab", help="Send real packets, through kernel namespaces.")] = False,
    rounds: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many rounds.")
    ] = None,
    port: Port = None,
) -> None:
    """Run the daemon on a built-in network whose routes change. No packet leaves this machine."""
    from monitord.cli.narrated_daemon import run_demo

    run_demo(lab, rounds, port)
