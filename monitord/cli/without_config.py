"""What `compare` and `init` have in common: their arguments, and a round on this host's uplinks."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitord.cli.text import printable
from monitord.model.errors import InputError

if TYPE_CHECKING:
    from monitord.first_run.plan import Plan

Receivers = Annotated[
    list[str],
    typer.Argument(
        metavar="RECEIVER", help="Addresses or host names that matter to you.", show_default=False
    ),
]
Via = Annotated[
    list[str] | None,
    typer.Option(
        metavar="INTERFACE|ADDRESS",
        help="An uplink, or the address to send from. Give it for each.",
        show_default="all that are found",
    ),
]
Own = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ADDRESS",
        help="Your own router, prefix or AS number. The verdict starts beyond it.",
        show_default=False,
    ),
]
AsnLookup = Annotated[
    bool | None,
    typer.Option(
        "--asn-lookup/--no-asn-lookup",
        help="Ask Team Cymru whose each router is, which tells it their addresses.",
        show_default="on, unless there is a database",
    ),
]

_INTERRUPTED = 130  # as a shell reports SIGINT
_PATIENT_SECONDS = 8.0
_WHY_SLOW = (
    "Still measuring. Many routers answer only once a second, and silent ones are waited for; "
    "fewer receivers take less time."
)


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def announced_plan(
    receivers: list[str],
    via: list[str] | None,
    asn_lookup: bool | None,
    asn_database: Path | None,
    as2org: Path | None,
    own: list[str] | None,
) -> Plan:
    from monitord.first_run.plan import make_plan
    from monitord.owners.database import open_companies
    from monitord.views.wording import counted

    open_companies({}, as2org, "--as2org")  # so that an error names the option, and comes before any probe
    looks_up = asn_database is None if asn_lookup is None else asn_lookup
    _check_own(own or [], knows_owners=looks_up or asn_database is not None)
    database = asn_database and asn_database.absolute()
    plan = make_plan(receivers, via or [], asn_lookup=looks_up, asn_database=database)
    plan = plan._replace(as2org_file=as2org and as2org.absolute(), own=own or [])
    *most, last = (each.description for each in plan.source_routes)
    protocols = {each.protocol or plan.probe.get("protocol", "icmp") for each in plan.receivers}
    how = f"by {' and '.join(sorted(map(str.upper, protocols)))}" + ", on all flows" * plan.explores
    tell(f"Comparing {', '.join(most)} and {last} toward {counted(len(plan.receivers), 'receiver')}, {how}.")
    if looks_up:
        tell("Naming the routers' owners tells Team Cymru their addresses; --no-asn-lookup turns that off.")
    return plan


def _check_own(own: list[str], *, knows_owners: bool) -> None:
    from monitord.config import addresses
    from monitord.config.expectations import listed_asn
    from monitord.config.problems import quoted

    for place in own:
        if listed_asn(place) and not knows_owners:
            raise InputError(
                f"--own: {quoted(place)} needs the routers' owners; add --asn-database or --asn-lookup"
            )
        try:
            if not listed_asn(place):
                addresses.prefix(place) if "/" in place else addresses.unicast_address(place)
        except ValueError as error:
            raise InputError(
                f"--own: {error}; it takes an address, a prefix, or an AS number like AS64500"
            ) from None


@contextmanager
def while_the_user_waits(if_interrupted: str) -> Iterator[None]:
    reminder = threading.Timer(_PATIENT_SECONDS, tell, [_WHY_SLOW])
    reminder.start()
    try:
        yield
    except KeyboardInterrupt:
        tell(f"Interrupted, so {if_interrupted}.")
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        reminder.cancel()
