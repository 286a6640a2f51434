"""Lists, as the sentences for people give them."""

from __future__ import annotations

from collections.abc import Collection
from itertools import islice


def listed(items: Collection[str], most: int) -> str:
    shown = ", ".join(islice(items, most))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def in_a_row(names: Collection[str], most: int) -> str:
    """As `listed`, with "and" before the last."""
    if len(names) > most:
        return listed(names, most)
    *rest, last = names
    return f"{', '.join(rest)} and {last}" if rest else last
