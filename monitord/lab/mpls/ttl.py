"""What a router does to the TTLs of a packet that comes with a label.

Cisco and Juniper follow Vanaubel et al., "TNT, Watch me Explode: A Light in the Dark for Revealing MPLS
Tunnels". Linux follows its `mpls_forward`, and tests/guest holds it against a real kernel.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from monitord.lab.mpls.cloud import Cloud

_HIDING_TTL = 255


class Role(Enum):
    SWAPS = auto()
    POPS_FOR_THE_NEXT = auto()
    POPS_AND_ROUTES = auto()  # the only one that goes on to look at the IP header


class Switch(NamedTuple):
    """One router's part in a tunnel, from the second router on. The ingress only routes."""

    cloud: Cloud
    role: Role
    label: int  # the one that the packet comes with

    @property
    def reports_expiry(self) -> bool:
        """Linux drops a packet whose label runs out, and sends nothing."""
        return self.cloud.vendor != "linux"

    @property
    def sees_ports(self) -> bool:
        """Linux balances a labelled packet by its addresses."""
        return self.cloud.vendor != "linux" or self.role is Role.POPS_AND_ROUTES

    def cross(self, ttl: int, label_ttl: int | None) -> tuple[int, int | None] | None:
        """The IP TTL and the label's after this router's switching, or None if the label's runs out.

        The label's TTL is None before the first switch of a tunnel, and after the last.
        """
        if label_ttl is None:
            label_ttl = ttl if self.cloud.propagates_ttl else _HIDING_TTL
        if label_ttl <= 1:
            return None
        return (ttl, label_ttl - 1) if self.role is Role.SWAPS else (self._popped(ttl, label_ttl), None)

    def _popped(self, ttl: int, label_ttl: int) -> int:
        if self.cloud.vendor == "linux":  # the pop costs a hop of its own, so the egress answers twice
            return label_ttl - 1 if self.cloud.propagates_ttl else ttl - 1
        if self.role is Role.POPS_FOR_THE_NEXT:  # so hidden hops count against a reply that starts at 255
            return min(ttl, label_ttl - 1)
        if self.cloud.vendor == "cisco" and not self.cloud.propagates_ttl:
            return max(ttl, 2)  # it passes on what should expire here, so the next router answers twice
        return min(ttl, label_ttl)
