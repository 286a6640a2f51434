"""Options and wording that the commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[
    Path, typer.Option("--config", "-c", metavar="FILE", help="The config.", show_default=False)
]
ServicesConfigFile = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="The config.", show_default="the service's"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Add the details of each join.")]
Port = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="The map's loopback port.", show_default="9971, or any if taken"),
]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", show_default="stdout")]


def printable(text: str) -> str:
    """Text from a file or the network, with nothing left in it that a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
