"""The claims that evidence rules make about interfaces. Only the router graph weighs them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from probes.evidence import Evidence


class Same(NamedTuple):
    """Two interfaces are one router's."""

    one: str
    other: str
    evidence: Evidence


class Apart(NamedTuple):
    """No two of these interfaces are one router's."""

    keys: tuple[str, ...]
    evidence: Evidence


class Mark(NamedTuple):
    """A trait of the whole router, so interfaces that differ in it are two routers'."""

    key: str
    trait: Hashable
    value: Hashable
    evidence: Evidence


Claim = Same | Apart | Mark
