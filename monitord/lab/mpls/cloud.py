"""How a group of routers is set up to switch labels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Pops = Literal["penultimate", "ultimate"]
Vendor = Literal["linux", "cisco", "juniper"]

# The initial TTLs of a router's errors and of its echo replies.
INITIAL_TTLS: dict[Vendor, tuple[int, int]] = {"linux": (64, 64), "cisco": (255, 255), "juniper": (255, 64)}


@dataclass(frozen=True, eq=False)
class Cloud:
    propagates_ttl: bool  # a new label takes the packet's TTL, and not 255, so the tunnel's hops count
    pops: Pops  # which router takes the label off: the one before the egress, or the egress
    labels_own_links: bool  # packets for a link inside the cloud are labelled too, as far as its near end
    reveals: bool  # if not, they are labelled right up to the router that holds the address
    vendor: Vendor
