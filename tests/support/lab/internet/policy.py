"""Changes of routing policy that a running lab can make and undo."""

from __future__ import annotations

from typing import NamedTuple


class Prefer(NamedTuple):
    """A router ranks one provider above its others."""

    router: str
    neighbour: str


class Steer(NamedTuple):
    """Policy routing: what a router gets from one neighbour goes to another, where that one has a route."""

    router: str
    arriving_from: str
    neighbour: str


Policy = Prefer | Steer
Change = tuple[Policy, ...]  # applied in this order, and undone in reverse
