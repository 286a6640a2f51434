"""`monitord compare`."""

from __future__ import annotations

from monitord.cli.router_options import As2Org, AsnDatabase
from monitord.cli.text import AsJson, Verbose
from monitord.cli.without_config import (
    AsnLookup,
    Own,
    Receivers,
    Via,
    announced_plan,
    while_the_user_waits,
)


def compare(
    receivers: Receivers,
    via: Via = None,
    own: Own = None,
    asn_lookup: AsnLookup = None,
    asn_database: AsnDatabase = None,
    as2org: As2Org = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Say whether this host's uplinks are independent, or whose routers they share. Needs no config."""
    from monitord.cli.one_round import measure, show_round

    with while_the_user_waits("there is no verdict"):
        _, report, names = measure(
            announced_plan(receivers, via, asn_lookup, asn_database, as2org, own).config
        )
    show_round(report, names, as_json=as_json, verbose=verbose)
