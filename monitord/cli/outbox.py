"""`monitord outbox`."""

from __future__ import annotations

from typing import Annotated

import typer

from monitord.cli.text import AsJson, ServicesConfigFile
from monitord.model.errors import InputError

_CHOICE = "Give an id, or `all` for all that are set aside or stranded."


def outbox(
    config_file: ServicesConfigFile = None,
    resend: Annotated[list[str] | None, typer.Option(metavar="ID", help=f"Queue it again. {_CHOICE}")] = None,
    to: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Resend to the Nth entry of `notify` instead.")
    ] = None,
    discard: Annotated[list[str] | None, typer.Option(metavar="ID", help=f"Give it up. {_CHOICE}")] = None,
    as_json: AsJson = False,
) -> None:
    """List the notifications that are not delivered, and resend or discard those that are stuck."""
    from monitord.cli.outbox_listing import OutboxListing
    from monitord.cli.service_context import chosen_config, with_daemons_state

    if sum(map(bool, (resend, discard, as_json))) > 1:
        raise InputError("--resend, --discard and --json do not go together; give one")
    if to and not resend:
        raise InputError("--to says where to resend; add --resend ID")
    listing = OutboxListing(with_daemons_state(chosen_config(config_file)))
    if resend:
        listing.resend(resend, to)
    elif discard:
        listing.discard(discard)
    else:
        listing.show(as_json)
