"""Who announces which prefix in a lab: what the public tables would say of it, and no more."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from monitord.lab.scenario import Network


class Announcement(NamedTuple):
    prefix: Network
    asn: int
    name: str


def iptoasn_table(announcements: Iterable[Announcement]) -> str:
    """The text of a file for `asn_database`."""
    rows = sorted(announcements, key=lambda each: (each.prefix.version, int(each.prefix[0])))
    return "".join(f"{prefix[0]}\t{prefix[-1]}\t{asn}\tZZ\t{name}\n" for prefix, asn, name in rows)
