"""The options by which a command that reads recordings is told what the traces cannot show."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

AsnDatabase = Annotated[
    Path | None,
    typer.Option(
        "--asn-database", metavar="FILE", help="An IPtoASN table or an MMDB file, for the routers' owners."
    ),
]
As2Org = Annotated[
    Path | None,
    typer.Option("--as2org", metavar="FILE", help="CAIDA's AS2Org file, for the AS numbers of one company."),
]
AliasFiles = Annotated[
    list[Path] | None,
    typer.Option("--aliases", metavar="FILE", help="Addresses of one router, as an ITDK .nodes file."),
]
RouterNames = Annotated[
    list[str] | None,
    typer.Option("--router", metavar="NAME=ADDRESS,...", help="Name a router, with all its addresses."),
]
RoutersConfig = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="Take the owners, aliases and names from a config."),
]
